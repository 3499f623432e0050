"""Subtracting from each snapshot the weighted mean of its anomalies over the whole field.

The whole field is the input before a box was cut from it. One pass over it gives two things for
each variable: the mean g(t) of the anomalies that were observed at each time, and the mean c of the
points' climatologies. New snapshots give a pair g′ and c′ of their own, and their mean anomaly from
the result's climatology is g′ + c′ − c. That is exact unless the new snapshots have gaps. Nothing
is kept of the points outside the box.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from distsvd._base import Array, DType, InputError, Json
from distsvd._options import option, switch
from distsvd.linalg.core import double
from distsvd.matrix.changed import CACHE_PANEL
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.rows import DenseRows, Rows
from distsvd.matrix.view import View
from distsvd.prepare.anomalies import seasons_of
from distsvd.prepare.passes import Needs, Passes
from distsvd.prepare.row_step import observed, require_entries
from distsvd.prepare.step import NewColumns, Place, SavedArray, Step
from distsvd.prepare.variables import notes_on_levels, variables_of_rows

# The key of the `WholeField` among the options of a pipeline, and of its description in a report.
WHOLE_FIELD = "whole_field"
_SEASONS = 367  # months and days of the year count from 1; 0 stands for all of the year


class WholeField(NamedTuple):
    """The matrix before a box was cut from its rows."""

    matrix: Distributed
    weights: Array  # of this process's rows
    description: Json  # by which that of new snapshots is found and checked


class _Sums:
    """Weighted sums over the points of each variable, of anomalies and of climatologies."""

    def __init__(self, variables: int, n: int, seasons: Array | None, dtype: DType) -> None:
        from scipy import sparse

        self.seasons = seasons
        if seasons is not None:
            self.members = sparse.csr_array((np.ones(n), (seasons, np.arange(n))), (_SEASONS, n))
        self.anomalies = np.zeros((variables, n), dtype)
        self.anomaly_weights = np.zeros((variables, n))
        self.climatologies = np.zeros((variables, _SEASONS), dtype)
        self.climatology_weights = np.zeros((variables, _SEASONS))
        self.rows_with_gaps = 0

    def add(self, variable: int, entries: Array, weights: Array) -> None:
        """Rows without gaps commute with the climatology, so their mean stands for them all."""
        has_gaps = np.isnan(entries).any(axis=1)
        if has_gaps.any():
            self._add_rows(variable, entries[has_gaps], weights[has_gaps])
            self.rows_with_gaps += int(np.count_nonzero(weights[has_gaps]))
            entries = entries[~has_gaps]
            weights = weights[~has_gaps]
        if total := weights.sum():
            self._add_rows(variable, (weights @ entries / total)[None], np.array([total]))

    def _add_rows(self, variable: int, entries: Array, weights: Array) -> None:
        values, is_observed = observed(entries)
        if self.seasons is not None:
            counts = self.members @ is_observed.T
            climatologies = self.members @ values.T / np.maximum(counts, 1)
            values = (values - climatologies[self.seasons].T) * is_observed
            self.climatologies[variable] += climatologies @ weights
            self.climatology_weights[variable] += (counts > 0) @ weights
        self.anomalies[variable] += weights @ values
        self.anomaly_weights[variable] += weights @ is_observed


class _GlobalMeans(NamedTuple):
    anomalies: Array  # variables × snapshots
    climatologies: Array  # variables × _SEASONS
    has_gaps: bool


def _global_means(field: WholeField, seasons: Array | None) -> _GlobalMeans:
    """Collective, one pass. Without `seasons`, the anomalies are the entries themselves."""
    matrix = field.matrix
    group = matrix.group
    wide = double(matrix.dtype)
    variable, count = variables_of_rows(matrix)
    sums = _Sums(count, matrix.shape[1], seasons, wide)
    height = CACHE_PANEL // (max(matrix.shape[1], _SEASONS) * wide.itemsize)
    for span, panel in matrix.store.panels(CACHE_PANEL):
        for rows, run in panel.runs(span, height):
            entries = run.dense()
            if np.isinf(entries).any():
                raise InputError(
                    f"{matrix.origin.name} has an infinite value (inf), so it has no global mean. "
                    "Fill it in, or mark it as missing."
                )
            weights = np.where(matrix.store.present(rows), field.weights[rows], 0)
            for own in np.unique(variable[rows]):
                part = slice(*np.searchsorted(variable[rows], [own, int(own) + 1]))
                sums.add(own, entries[part].astype(wide), weights[part])

    def mean(totals: Array, weights: Array) -> Array:
        weights = group.allreduce(weights)
        return np.asarray(group.allreduce(totals) / np.where(weights > 0, weights, 1))

    return _GlobalMeans(
        mean(sums.anomalies, sums.anomaly_weights),
        mean(sums.climatologies, sums.climatology_weights),
        bool(group.allreduce(sums.rows_with_gaps)),
    )


@dataclass(eq=False)
class RemoveGlobalMean(Step):
    """Subtract from each snapshot the weighted mean of its anomalies over the whole field.

    The mean is taken before a box is cut, over the points that have a value at that time. Each
    variable has its own.
    """

    remove_global_mean: bool = option(
        False,
        "fields",
        "after anomalies, subtract each snapshot's weighted mean over the whole, uncut field",
        check=switch,
    )
    means = SavedArray("global_mean", "columns")  # a row for each variable
    climatologies = SavedArray("global_climatology")
    variable = SavedArray("row_variables", "rows")

    def __post_init__(self) -> None:
        self.field: WholeField | None = None
        self.climatology: str | None = None  # "month", "dayofyear", or "mean" for all of the year

    @classmethod
    def from_options(cls, options: Mapping[str, object]) -> Self | None:
        if not options.get("remove_global_mean"):
            return None
        step = cls(True)
        if isinstance(field := options.get(WHOLE_FIELD), WholeField):
            step.field = field
        if options.get("anomalies"):
            step.climatology = str(options["anomalies"])
        elif options.get("center") == "rows" or options.get("detrend"):
            step.climatology = "mean"
        return step

    def _seasons(self, A: View) -> Array | None:
        if self.climatology is None:
            return None
        if self.climatology == "mean":
            return np.zeros(A.shape[1], int)
        return seasons_of(A.origin, self.climatology)

    def needs(self, A: View) -> Needs:
        require_entries(A, "`remove_global_mean=True`")
        return Needs()

    def fit(self, A: View, passes: Passes) -> None:
        if A.has_count_steps or passes.needs.means == "columns":
            raise InputError(
                "`remove_global_mean=True` is for the svd of a field. It does not go with pca, "
                "`center='columns'` or the options for counts."
            )
        assert self.field is not None
        passes.work.passes += 1
        self.means, self.climatologies, _ = _global_means(self.field, self._seasons(A))
        self.variable, count = variables_of_rows(A.source)
        if count != len(self.means):
            raise InputError(
                f"`remove_global_mean=True` cannot tell to which of the {len(self.means)} "
                "variables the chosen rows belong. Choose a box that holds points of each."
            )

    def transform(self, A: View) -> View:
        means = self.means.astype(A.dtype)

        def change(span: slice, panel: Rows) -> Rows:
            variable = self.variable[span]
            is_one_variable = variable[0] == variable[-1]
            return DenseRows(panel.dense() - means[variable[0] if is_one_variable else variable])

        return A.changed(change, dense=True)

    def invert(self, tile: Array, place: Place) -> Array:
        if place.rows is not None:
            tile += self.means[:, place.columns][self.variable[place.rows]]
        return tile

    def report(self, A: View) -> Json:
        assert self.field is not None
        notes = notes_on_levels(A.source, "global mean")
        if A.weights is None and any(g.geographic("latitude") for g in A.origin.rows.grids):
            notes.append("the global mean counts every point alike; for areas, give `weights`")
        return super().report(A) | {WHOLE_FIELD: self.field.description, "notes": notes}

    def for_new_rows(self, A: View) -> Step:
        if len(self.means) > 1:
            raise InputError(
                "each variable of the result has its own global mean, and new rows do not say to "
                "which they belong. Decompose the old and the new together."
            )
        step = copy.copy(self)
        step.variable = np.zeros(A.layout.count, int)
        return step

    def for_new_columns(self, A: View, columns: NewColumns) -> Step:
        assert self.field is not None
        seasons = self._seasons(A)
        found = _global_means(self.field, seasons)
        step = copy.copy(self)
        step.means = found.anomalies
        if seasons is not None:
            step.means = found.anomalies + (found.climatologies - self.climatologies)[:, seasons]
            if found.has_gaps:
                columns.notes.append(
                    "the new field has gaps, so its global mean was estimated with the help of "
                    "its own climatology"
                )
        return step
