"""Scaling each row of counts to the same total."""

from dataclasses import dataclass

import numpy as np

from distsvd._base import Array, InputError, Json
from distsvd._options import option, positive
from distsvd.matrix.changed import CACHE_PANEL
from distsvd.matrix.rows import Rows
from distsvd.matrix.view import View
from distsvd.prepare.counts import CountStep
from distsvd.prepare.passes import Passes
from distsvd.prepare.step import Place, SavedArray


def _target(name: str, value: object) -> float | str:
    if isinstance(value, str) and value == "median":
        return value
    try:
        number = float(value) if isinstance(value, str) else value
        return positive(name, None if isinstance(value, bool) else number)
    except ValueError:
        raise InputError(
            f"{name} must be a number above 0, such as 1e4, or 'median', not {value!r}"
        ) from None


def row_totals(panel: Rows) -> Array:
    """A gap adds nothing."""
    values = panel.values()
    totals = panel.row_sums(values)
    if np.isnan(totals).any():
        totals = panel.row_sums(np.where(np.isnan(values), 0, values))
    return totals


@dataclass(eq=False)
class NormalizeTotal(CountStep):
    """The median of the totals takes a pass of its own."""

    normalize_total: str | float | None = option(
        None,
        "counts",
        "scale each row to this total, as 1e4, or median",
        "COUNT",
        check=_target,
        kind='float or "median"',
        doc="""
            Scale each row of counts to this total, such as 1e4, or to the median of the totals that
            are above zero.
        """,
    )
    totals = SavedArray("totals", "rows")
    target = SavedArray("target")  # one number
    option_name = "`normalize_total`"

    def allocate(self, A: View) -> None:
        self.totals = np.zeros(A.layout.count)

    def fit(self, A: View, passes: Passes) -> None:
        super().fit(A, passes)
        if self.normalize_total == "median":
            self.target = np.array([self._median_total(A, passes)])
        else:
            self.target = np.array([self.normalize_total], float)

    def _median_total(self, A: View, passes: Passes) -> float:
        """Collective: among the rows that have counts."""
        for span, panel in passes.panels(A, CACHE_PANEL):
            self.fit_rows(span, panel)
        self.is_fitted = np.ones(A.layout.count, bool)
        totals = A.layout.fetch(self.totals, 0, A.layout.total if A.group.rank == 0 else 0)
        positive_totals = totals[totals > 0]
        return A.group.broadcast(float(np.median(positive_totals)) if positive_totals.size else 1.0)

    def fit_rows(self, span: slice, panel: Rows) -> None:
        super().fit_rows(span, panel)
        self.totals[span] = row_totals(panel)

    def change(self, span: slice, panel: Rows) -> Rows:
        totals = self.totals[span]
        # A row with an infinite entry stays as it is, for the statistics to refuse. A factor of
        # zero would turn that entry into a gap.
        has_counts = (totals > 0) & np.isfinite(totals)
        factors = np.where(has_counts, self.target / totals, 1).astype(panel.dtype)
        return panel.with_values(panel.per_row(factors) * panel.values())

    def invert(self, tile: Array, place: Place) -> Array:
        if place.rows is not None:  # the totals of other rows are unknown
            tile *= self.totals[place.rows, None] / self.target
        return tile

    def report(self, A: View) -> Json:
        fields: Json = super().report(A) | {"normalize_total": float(self.target[0])}
        empty = A.group.allreduce(np.count_nonzero((self.totals == 0) & A.present))
        if empty:
            fields["notes"].append(
                f"{empty} row(s) have no counts and stay zero; "
                "filter the cells if that is not meant"
            )
        return fields
