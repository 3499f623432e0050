"""Subtracting each row's or each column's mean."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from distsvd._base import Array
from distsvd._options import option
from distsvd.matrix.changed import CACHE_PANEL
from distsvd.matrix.view import Means, View
from distsvd.prepare.moments import ObservedMeans
from distsvd.prepare.passes import Needs, Passes
from distsvd.prepare.step import NewColumns, Place, SavedArray, Step


@dataclass(eq=False)
class _Centre(Step):
    """`means` are in the units of the input. `subtracted` is what the entries have of them."""

    center: str | None = option(
        None,
        "preparation",
        "subtract each row's or each column's mean",
        choices=("rows", "columns"),
        doc="""
            Subtract the mean of each row, or of each column. A sparse matrix stays sparse. `pca`
            always takes the columns: it refuses "rows", and warns if this is None.
        """,
    )
    side: ClassVar[str]
    means = SavedArray("mean")
    allows_split_columns = True

    @classmethod
    def from_options(cls, options: Mapping[str, object]) -> Self | None:
        return cls(cls.side) if options.get("center") == cls.side else None

    def needs(self, A: View) -> Needs:
        return Needs(means=self.side, can_wait=True)

    def fit(self, A: View, passes: Passes) -> None:
        self.subtracted = passes.statistics(A).means
        self.means = self.subtracted.values + A.offset

    def transform(self, A: View) -> View:
        return A.centred(self.subtracted, by_rows=self.side == "rows")

    def _subtracting(self, means: Means) -> Self:
        step = copy.copy(self)
        step.subtracted = means
        return step


@dataclass(eq=False)
class CentreRows(_Centre):
    means = SavedArray("mean", "rows", nan_where_absent=True)
    side = "rows"

    def invert(self, tile: Array, place: Place) -> Array:
        if place.rows is not None:  # the means of other rows are unknown
            tile += self.means[place.rows, None]
        return tile

    def for_new_rows(self, A: View) -> Step:
        """A new row has a mean of its own, which is that of its observed entries."""
        means = np.zeros(A.layout.count, A.dtype)
        for span, panel in A.entries.panels(CACHE_PANEL):
            values = panel.values()
            is_gap = np.isnan(values)
            counts = np.maximum(A.shape[1] - panel.row_sums(is_gap), 1)
            means[span] = panel.row_sums(np.where(is_gap, 0, values)) / counts
        return self._subtracting(Means(means, dominant=False))

    def for_new_columns(self, A: View, columns: NewColumns) -> Step:
        return self._subtracting(Means(np.nan_to_num(self.means)))


@dataclass(eq=False)
class CentreColumns(_Centre):
    means = SavedArray("mean", "columns")
    side = "columns"

    def invert(self, tile: Array, place: Place) -> Array:
        tile += self.means[place.columns]
        return tile

    def for_new_rows(self, A: View) -> Step:
        means = Means(self.means - A.offset)
        if A.sparse:  # only a column that is mostly full can lose digits to a term
            m = A.layout.count
            means = means._replace(dominant=A.source.store.unstored_by_column(np.ones(m)) < m / 2)
        return self._subtracting(means)

    def for_new_columns(self, A: View, columns: NewColumns) -> Step:
        """A new column has a mean of its own, which takes a pass."""
        return self._subtracting(Means(ObservedMeans(A, A.entries.panels(CACHE_PANEL)).values))
