"""Scattered missing values: leaving out their rows, or filling them with a mean.

A mean is rounded when it is written into a gap, which a large mean's small spread would not
survive. So the steps that fill first take most of it out of the whole row or column, wherever that
leaves no zero to be stored, and tell the view of this offset.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distsvd._base import Array, InputError, Json
from distsvd._options import option
from distsvd.linalg.core import double
from distsvd.matrix.rows import Rows
from distsvd.matrix.view import View
from distsvd.prepare.moments import ObservedMeans
from distsvd.prepare.passes import Passes
from distsvd.prepare.row_step import RowStep, require_entries
from distsvd.prepare.step import NewColumns, SavedArray, Step

_PANEL_BYTES = 2**21


def gaps_by_row(panel: Rows) -> Array:
    return panel.row_sums(np.isnan(panel.values())).astype(int)


def _filled(panel: Rows, offset: Array, filler: Array | None) -> Rows:
    """Both arrays broadcast against the panel's values. Without gaps there need be no `filler`."""
    values = panel.values() - offset
    if filler is not None:
        np.copyto(values, filler, where=np.isnan(values))
    return panel.with_values(values)


@dataclass(eq=False)
class _GapStep(RowStep):
    """New data have their own rule for gaps. Only the steps that fill see them, and only rows."""

    missing: str | None = option(
        None,
        "preparation",
        "gaps: refuse them (default), drop their rows, or fill in the mean that is removed",
        choices=("error", "drop", "mean"),
        doc="""
            What to do about gaps, which are NaN. "error" refuses them, "drop" leaves out each row
            that has one, and "mean" fills each with the mean that is removed, so `svd` must then be
            told to remove one, as by `center`. The default is the rule that was given to `load`, or
            else "error".
        """,
    )
    option_name = "`missing`"
    allows_split_columns = True

    def allocate(self, A: View) -> None:
        self.gaps = np.zeros(A.layout.count, int)
        self.absent = np.zeros(A.layout.count, bool)

    def fit_rows(self, span: slice, panel: Rows) -> None:
        self.gaps[span] = gaps_by_row(panel)

    def report(self, A: View) -> Json:
        gaps = int(A.group.allreduce(self.gaps.sum()))
        return {"missing": self.missing, "gaps": gaps, "notes": self.notes(A, gaps) if gaps else []}

    def notes(self, A: View, gaps: int) -> list[str]:
        """Collective: what was done about so many gaps."""
        raise NotImplementedError

    def for_new_rows(self, A: View) -> Step | None:
        return None

    def for_new_columns(self, A: View, columns: NewColumns) -> None:
        return None


@dataclass(eq=False)
class DropRows(_GapStep):
    @classmethod
    def from_options(cls, options: Mapping[str, object]) -> Self | None:
        return cls("drop") if options.get("missing") == "drop" else None

    def fit_rows(self, span: slice, panel: Rows) -> None:
        super().fit_rows(span, panel)
        assert self.absent is not None
        self.absent[span] |= self.gaps[span] > 0

    def change(self, span: slice, panel: Rows) -> Rows:
        dropped = self.gaps[span] > 0
        if not dropped.any():
            return panel
        return panel.with_values(np.where(panel.per_row(dropped), 0, panel.values()))

    def notes(self, A: View, gaps: int) -> list[str]:
        rows = A.group.allreduce(np.count_nonzero(self.gaps))
        return [f"{rows} row(s) with {gaps} gap(s) were left out; they are NaN in U"]


@dataclass(eq=False)
class FillRows(_GapStep):
    """A row without any value is left out."""

    @classmethod
    def from_options(cls, options: Mapping[str, object]) -> Self | None:
        is_wanted = options.get("missing") == "mean" and options.get("center") != "columns"
        return cls("mean") if is_wanted else None

    def fit(self, A: View, passes: Passes) -> None:
        self.may_offset = passes.needs.means == "rows"  # then the offsets go with the means
        if not self.may_offset and not passes.needs.centres_rows:
            raise InputError(
                "`missing='mean'` fills with the mean that is removed, and none is. Add "
                "`center='rows'` or `center='columns'`, or use pca, or `missing='drop'`."
            )
        super().fit(A, passes)

    def allocate(self, A: View) -> None:
        super().allocate(A)
        self.offset, self.filler = np.zeros((2, A.layout.count), A.dtype)
        self.observed = np.full(A.layout.count, A.shape[1])

    def fit_rows(self, span: slice, panel: Rows) -> None:
        super().fit_rows(span, panel)
        has_gaps = self.gaps[span] > 0
        if not has_gaps.any():
            return
        values = panel.values()
        zeros = panel.unstored_by_row()
        seen = np.isfinite(values)
        counts = panel.row_sums(seen) + zeros
        # As for columns in `ObservedMeans`, the sums are taken about one of the values.
        pivot = panel.pick_by_row(seen).astype(double(panel.dtype))
        sums = panel.row_sums(np.where(seen, values - panel.per_row(pivot), 0)) - zeros * pivot
        rest = sums / np.maximum(counts, 1)
        self.observed[span] = counts
        if self.may_offset:
            self.offset[span] = np.where(has_gaps & (zeros == 0), pivot + rest, 0)
        self.filler[span] = pivot - self.offset[span] + rest
        assert self.absent is not None
        self.absent[span] |= counts == 0

    def change(self, span: slice, panel: Rows) -> Rows:
        if not self.gaps[span].any():
            return panel
        return _filled(panel, panel.per_row(self.offset[span]), panel.per_row(self.filler[span]))

    def transform(self, A: View) -> View:
        return replace(super().transform(A), offset=self.offset, observed=self.observed)

    def notes(self, A: View, gaps: int) -> list[str]:
        return [f"{gaps} gap(s) were filled with the mean of their row"]

    def for_new_rows(self, A: View) -> Step:
        step = copy.copy(self)
        step.may_offset = False  # new rows come in double precision
        step._start(A)
        return step


@dataclass(eq=False)
class FillColumns(_GapStep):
    """The means take a pass of their own."""

    # A result of genotypes reports this step, but fills its gaps by their codes.
    means = SavedArray("fill", "columns", required=False)

    @classmethod
    def from_options(cls, options: Mapping[str, object]) -> Self | None:
        is_wanted = options.get("missing") == "mean" and options.get("center") == "columns"
        return cls("mean") if is_wanted else None

    def fit(self, A: View, passes: Passes) -> None:
        super().fit(A, passes)
        found = ObservedMeans(A, passes.panels(A, _PANEL_BYTES))
        self.means = found.values
        self.observed: Array | None = found.counts
        self.offset = np.where(found.zeros == 0, self.means, 0).astype(A.dtype)
        self.filler = found.means_minus(self.offset).astype(A.dtype)

    def change(self, span: slice, panel: Rows) -> Rows:
        narrow = self._columns.narrow(span, panel)
        filler = narrow.per_column(self._touched_filler) if self.gaps[span].any() else None
        return _filled(panel, narrow.per_column(self._touched_offset), filler)

    def transform(self, A: View) -> View:
        self._columns = A.columns
        self._touched_offset = A.columns.spread(self.offset)
        self._touched_filler = A.columns.spread(self.filler)
        return replace(super().transform(A), offset=self.offset, observed=self.observed)

    def notes(self, A: View, gaps: int) -> list[str]:
        notes = [f"{gaps} gap(s) were filled with the mean of their column"]
        empty, names = A.first_columns(np.asarray(self.observed == 0), 1)
        if empty:
            notes.append(f"{empty} column(s) have no value at all and are zero, such as {names[0]}")
        return notes

    def for_new_rows(self, A: View) -> Step:
        require_entries(A, self.option_name)
        step = copy.copy(self)
        step._start(A)
        step.observed = None
        step.offset = np.zeros(len(self.means), A.dtype)  # new rows come in double precision
        step.filler = self.means
        return step
