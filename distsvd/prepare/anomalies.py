"""Subtracting each row's mean over the snapshots of the same calendar month, or day."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distsvd._base import Array, InputError, Json
from distsvd._options import option
from distsvd.labels import calendar
from distsvd.labels.grid import Coordinate
from distsvd.linalg.core import double
from distsvd.matrix.distributed import Origin
from distsvd.matrix.rows import DenseRows, Rows
from distsvd.matrix.view import View
from distsvd.prepare.passes import Needs
from distsvd.prepare.row_step import RowStep, about_pivots, lies_by_columns, observed
from distsvd.prepare.step import NewColumns, Place, SavedArray, Step

_WORDS = {"month": "calendar month", "dayofyear": "day of the year"}
_ROUNDED_SUM = 1e-10  # bounds the relative error of a mean of up to 400,000 equal doubles


def time_of_columns(origin: Origin, option_name: str) -> Coordinate:
    """The dates of the snapshots, without which this option cannot work."""
    if time := calendar.time_of(origin.columns):
        return time
    has_time = any(c.is_time for grid in origin.rows.grids for c in grid.coordinates)
    if has_time or calendar.time_of(origin.rows):
        hint = "Its dates lie along the rows: give `snapshot_axis` or `transpose=True`."
    else:
        hint = (
            "Give `snapshot_axis` a dimension whose coordinate has units such as 'days since "
            "2000-01-01', in one calendar"
        )
        hint += "; or use `center='rows'`." if option_name == "`anomalies`" else "."
    raise InputError(
        f"{option_name} needs a date for each column, and {origin.name} has no calendar there. "
        f"{hint}"
    )


def seasons_of(origin: Origin, kind: str) -> Array:
    """The month, or the day of the year, of each column."""
    return calendar.seasons_of(time_of_columns(origin, "`anomalies`"), kind)


@dataclass(eq=False)
class Anomalies(RowStep):
    """The means are held in double precision.

    Entries in single precision lose a mean in two parts: its rounded value, and then the rest. That
    is faster than a double subtraction. It is as accurate, since the first difference is exact
    wherever it cancels (Sterbenz's lemma).
    """

    anomalies: str | None = option(
        None,
        "fields",
        "subtract each row's mean over the snapshots of the same calendar month, or day",
        choices=("month", "dayofyear"),
        doc="""
            Subtract from each row its mean over the columns of the same calendar month, or of the
            same day of the year. The columns need dates.
        """,
    )
    # A column for each season that occurs, in ascending order. NaN where a row has no value in one.
    climatology = SavedArray("climatology", "rows", nan_where_absent=True, mapped=True)
    seasons = SavedArray("seasons", "columns", for_dropped_column=None)
    option_name = "`anomalies`"
    densifies = True

    @cached_property
    def season_index(self) -> Array:
        """For each snapshot, its column of the climatology."""
        return np.unique(self.seasons, return_inverse=True)[1]

    @cached_property
    def season_sizes(self) -> Array:
        return np.bincount(self.season_index)

    def needs(self, A: View) -> Needs:
        super().needs(A)
        self.seasons = seasons_of(A.origin, str(self.anomalies))
        if self.season_sizes.max() == 1:
            raise InputError(
                f"no {_WORDS[str(self.anomalies)]} occurs twice among the {A.shape[1]} snapshots, "
                "so every anomaly would be zero. Give several years, or use `center='rows'`."
            )
        nbytes = len(self.season_sizes) * double(A.dtype).itemsize
        return Needs(bytes_per_row=nbytes, centres_rows=True)

    def allocate(self, A: View) -> None:
        from scipy import sparse

        n = len(self.seasons)
        self.members = sparse.csr_array((np.ones(n), (self.season_index, np.arange(n))))
        self.climatology = np.zeros((len(self.season_sizes), A.layout.count), double(A.dtype)).T

    def fit_rows(self, span: slice, panel: Rows) -> None:
        entries = panel.dense()
        means = self.members @ entries.T / self.season_sizes[:, None]
        has_gaps = ~np.isfinite(means).all(axis=0)
        first_mean = means[self.season_index[0]]
        may_be_constant = np.abs(entries[:, 0] - first_mean) < _ROUNDED_SUM * np.abs(first_mean)
        delicate = np.flatnonzero(has_gaps | may_be_constant)
        if delicate.size:
            means[:, delicate] = self._careful_means(entries[delicate])
        self.climatology[span] = means.T

    def _careful_means(self, entries: Array) -> Array:
        """Of the finite entries alone, and exact for a row that is constant."""
        centred, pivots = about_pivots(entries, self.climatology.dtype)
        values, is_observed = observed(centred)
        means = self.members @ values.T / (self.members @ is_observed.T)
        means[:, np.isinf(entries).any(axis=1)] = 0  # so that inf is not taken for a gap later
        return np.asarray(means + pivots)

    def change(self, span: slice, panel: Rows) -> Rows:
        entries = panel.dense()
        means = self.climatology[span]
        rounded = means.astype(entries.dtype, copy=False)
        out = self._by_snapshot(rounded, like=entries)
        np.subtract(entries, out, out=out)
        if rounded.dtype != means.dtype:
            out -= self._by_snapshot((means - rounded).astype(entries.dtype), like=entries)
        return DenseRows(out)

    def _by_snapshot(self, means: Array, like: Array) -> Array:
        """A new array with each snapshot's means, laid out as the entries are, for speed."""
        if lies_by_columns(like):
            return np.asarray(means.T[self.season_index].T)
        return np.ascontiguousarray(means).take(self.season_index, axis=1)

    def invert(self, tile: Array, place: Place) -> Array:
        if place.rows is None:  # whose means are unknown
            return tile
        return np.asarray(tile + self.climatology[place.rows][:, self.season_index[place.columns]])

    def report(self, A: View) -> Json:
        word = _WORDS[str(self.anomalies)]
        notes = []
        if lone := np.count_nonzero(self.season_sizes == 1):
            notes.append(
                f"{lone} snapshot(s) are alone in their {word}, so their anomalies are zero"
            )
        days = len(self.season_sizes)
        if self.anomalies == "dayofyear" and days <= 24 < len(self.seasons) / 2:
            notes.append(f"only {days} days of the year occur; for monthly data, give month")
        time = calendar.time_of(A.origin.columns)
        if time and calendar.ends_its_bounds(time):
            notes.append(f"each time ends its bounds, so it counts for the {word} before it")
        return super().report(A) | {"notes": notes}

    def for_new_columns(self, A: View, columns: NewColumns) -> Step:
        known = np.unique(self.seasons)
        seasons = seasons_of(A.origin, str(self.anomalies))
        unknown = np.setdiff1d(seasons, known)
        if unknown.size:
            raise InputError(
                f"the new snapshots include month or day {unknown[0]} of the year, for which the "
                "result has no mean. Leave those out, or decompose a record that has them."
            )
        step = copy.copy(self)
        # The copy serves only `change`, which reads no other fact of the seasons.
        step.season_index = np.searchsorted(known, seasons)
        return step
