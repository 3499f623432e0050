"""Keeping each point's mean and deviation in time, from which maps of correlation are made.

They are those of the prepared entries, before `Standardize` and `Weight`. The usual analyses find
them in the pass that all steps share. The others take a pass of their own.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from distsvd._base import Array
from distsvd.linalg.core import double
from distsvd.matrix.changed import CACHE_PANEL
from distsvd.matrix.rows import DenseRows
from distsvd.matrix.view import View
from distsvd.prepare.moments import ColumnMoments, row_moments
from distsvd.prepare.passes import Needs, Passes
from distsvd.prepare.step import SavedArray, SolverStep

# The key, among the options of a pipeline, of the side on which a field's points lie.
POINTS_ALONG = "points_along"


def _prepared_panels(A: View, passes: Passes) -> Iterator[tuple[slice, DenseRows]]:
    for span, entries in passes.products(A).row_panels(CACHE_PANEL, double(A.dtype)):
        yield span, DenseRows(entries)


def _has_only_these_means(A: View, passes: Passes) -> bool:
    """Whether the terms subtract nothing but the means that the shared pass found."""
    subtracted = 0 if A.terms.L is None else A.terms.L.shape[1]
    return subtracted == (0 if passes.needs.means is None else 1) and A.row_factors is None


@dataclass(eq=False)
class MomentsOfRows(SolverStep):
    moments = SavedArray("row_moments", "rows", nan_where_absent=True, mapped=True, required=False)

    @classmethod
    def from_options(cls, options: Mapping[str, object]) -> Self | None:
        return cls() if options.get(POINTS_ALONG) == "rows" else None

    def needs(self, A: View) -> Needs:
        return Needs(row_moments=True, can_wait=True)

    def fit(self, A: View, passes: Passes) -> None:
        rows = passes.statistics(A).rows
        means = np.zeros(A.layout.count, double(A.dtype))
        if rows is not None and _has_only_these_means(A, passes) and A.terms.c is None:
            spreads = rows.spreads
            if passes.needs.means is None:
                means = rows.means
        else:
            spreads = np.zeros(A.layout.count)
            for span, panel in _prepared_panels(A, passes):
                means[span], _, squares = row_moments(panel, centre=True, unit=1.0)
                spreads[span] = np.sqrt(squares)
        self.moments = np.column_stack([means, spreads / np.sqrt(max(A.shape[1] - 1, 1))])


@dataclass(eq=False)
class MomentsOfColumns(SolverStep):
    allows_split_columns = False
    moments = SavedArray("column_moments", "columns", required=False)

    @classmethod
    def from_options(cls, options: Mapping[str, object]) -> Self | None:
        return cls() if options.get(POINTS_ALONG) == "columns" else None

    def fit(self, A: View, passes: Passes) -> None:
        means: Array
        if passes.needs.means == "columns" and _has_only_these_means(A, passes):
            means = np.zeros(A.shape[1])
            deviations = passes.statistics(A).deviations
            if A.terms.c is not None:
                deviations = deviations * A.terms.c[:, 0]
        else:
            found = ColumnMoments(A.shape[1], A.dtype)
            for span, panel in _prepared_panels(A, passes):
                found.add(panel, A.entries.present(span).astype(float), unit=1.0)
            found.finish(A.columns)
            means = found.mean
            deviations = found.deviations()
        self.moments = np.vstack([means, deviations])
