"""Limiting each entry to so many deviations from its column's mean."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from distsvd._base import Array, InputError
from distsvd._options import option, positive
from distsvd.matrix.rows import Rows
from distsvd.matrix.view import View
from distsvd.prepare.passes import Needs, Passes
from distsvd.prepare.scale import column_deviations
from distsvd.prepare.step import SavedArray, Step

_PANEL_BYTES = 2**21


@dataclass(eq=False)
class Clip(Step):
    """It clips in the entries' own units. `CentreColumns` then finds the means that are left.

    Each column first loses `offset`, which is what its zeros would be clipped to. So zeros stay
    zeros, and a large mean costs the limits no digits.
    """

    clip: float | None = option(
        None,
        "pca",
        "with `scale=True`: limit each entry to ±LIMIT",
        "LIMIT",
        check=positive,
        kind="float",
        doc="""
            With ``scale=True``, limit each entry to so many standard deviations on either side, and
            centre the columns again.
        """,
    )
    bounds = SavedArray("bounds", "columns")  # lower and upper, in the units of the input
    allows_split_columns = True

    def needs(self, A: View) -> Needs:
        if not A.stored or A.dtype.kind == "c":
            raise InputError("`clip` needs real entries: give an array or a sparse matrix")
        return Needs(means="columns", deviations=True)

    def fit(self, A: View, passes: Passes) -> None:
        statistics = passes.statistics(A)
        means = statistics.means
        self.deviations: Array | None = column_deviations(A, statistics)
        reach = np.outer([-1, 1], self.deviations * (self.clip or 0))
        self.bounds = means.values + A.offset + reach
        low, high = means.values + reach
        self.offset = np.clip(0, low, high).astype(A.dtype)
        self.bounds_after_offset = (means.values - self.offset + means.remainder + reach).astype(
            A.dtype
        )
        self.is_done_in_place = A.is_copy
        if A.is_copy:
            limits = self._touched_limits(A)
            for span, panel in A.entries.panels(_PANEL_BYTES):
                self._clipped(A.columns.narrow(span, panel), limits, out=panel.values())

    def _touched_limits(self, A: View) -> list[Array]:
        """Collective: the offset and the two bounds of the columns that this process touches."""
        return [A.columns.spread(values) for values in (self.offset, *self.bounds_after_offset)]

    def _clipped(self, panel: Rows, limits: list[Array], out: Array | None = None) -> Array:
        offset, low, high = limits
        values = panel.values()
        if offset.any():
            values = out = np.subtract(values, panel.per_column(offset), out=out)
        values = np.minimum(values, panel.per_column(high), out=out)
        are_above_low = (low <= 0).all() and values.min(initial=0) >= 0  # as counts are; NaN is not
        if not are_above_low:
            np.maximum(values, panel.per_column(low), out=values)
        return values

    def transform(self, A: View) -> View:
        if self.is_done_in_place:
            # Another object over the same arrays, so that their statistics are measured again.
            entries = A.entries.with_values(A.entries.values())
            entries.absent = A.entries.absent
            clipped = replace(A, entries=entries)
        else:
            limits = self._touched_limits(A)
            columns = A.columns

            def change(span: slice, panel: Rows) -> Rows:
                return panel.with_values(self._clipped(columns.narrow(span, panel), limits))

            clipped = A.changed(change)
        offset = A.offset + self.offset.astype(np.result_type(A.dtype, float))
        return replace(clipped, offset=offset, deviations=self.deviations)

    def for_new_rows(self, A: View) -> Step:
        step = copy.copy(self)
        bounds = self.bounds - A.offset
        low, high = bounds
        step.offset = np.clip(0, low, high).astype(A.dtype)
        step.bounds_after_offset = bounds - step.offset
        step.deviations = None
        step.is_done_in_place = False
        return step
