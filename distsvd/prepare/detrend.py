"""Subtracting each row's least-squares line in the index of the snapshot."""

import copy
from dataclasses import dataclass

import numpy as np

from distsvd._base import Array, InputError, Json
from distsvd._options import option, switch
from distsvd.labels import calendar
from distsvd.labels.axis import Axis
from distsvd.linalg.core import double, is_single
from distsvd.matrix.rows import DenseRows, Rows
from distsvd.matrix.view import View
from distsvd.prepare.passes import Needs
from distsvd.prepare.row_step import RowStep, about_pivots, lies_by_columns, observed
from distsvd.prepare.step import NewColumns, Place, SavedArray, Step

_SNAP_TO_WHOLE = 0.15  # of a step; months differ in length by a tenth
_STRIP = 2**15  # entries; 256 KB of doubles, which a second-level cache holds


def _basis(index: Array, n: int) -> Array:
    """A constant, and the index counted from the middle of n snapshots."""
    return np.column_stack([np.ones(len(index)), index - (n - 1) / 2])


def _indices(A: View) -> tuple[Array, int]:
    """Each column's index among the input's snapshots, and their number. Missing ones count."""
    present = A.origin.columns.present
    if present is None:
        return np.arange(A.shape[1]), A.shape[1]
    return np.flatnonzero(present), len(present)


def _intervals(A: View) -> Array:
    """The time from each index to the next; none if the snapshots have no times."""
    time = calendar.time_of(A.origin.columns)
    if time is None:
        return np.zeros(0)
    times = calendar.encoded(time).values.astype(float)
    return np.asarray(np.diff(times) / np.diff(_indices(A)[0]))


def _indices_by_time(fitted: Axis, new: Axis) -> Array | None:
    """Where new snapshots lie among a result's own, or beyond them; None if no times say."""
    own_time = calendar.time_of(fitted)
    new_time = calendar.time_of(new)
    if not (own_time and new_time):
        return None
    own = calendar.encoded(own_time).values.astype(float)
    times = calendar.in_units_of(own_time, new_time)
    if times is None:
        own = calendar.years_of(own_time)
        times = calendar.years_of(new_time)
    if np.array_equal(own, times):
        return np.arange(len(own))
    if not (np.diff(own) > 0).all():
        return None
    # Beyond the ends of the record, the index goes on at its mean rate.
    beyond = (times - np.clip(times, own[0], own[-1])) * (len(own) - 1) / (own[-1] - own[0])
    index = np.interp(times, own, np.arange(len(own))) + beyond
    # A mean that is stamped with the end of its period stands for a time half a step earlier.
    index += (calendar.ends_its_bounds(own_time) - calendar.ends_its_bounds(new_time)) / 2
    whole = np.round(index)
    return np.asarray(whole if np.abs(index - whole).max() < _SNAP_TO_WHOLE else index)


def _lines(entries: Array, t: Array) -> Array:
    """Each row's least-squares line against t: its value at t = 0, and its slope."""
    centred = t - t.mean()  # the mean is not zero if snapshots are missing
    lines = entries @ np.column_stack([np.ones(len(t)), centred])
    lines /= [len(t), centred @ centred]
    lines[:, 0] -= t.mean() * lines[:, 1]
    return np.asarray(lines)


def _lines_with_gaps(entries: Array, t: Array) -> Array:
    """As `_lines`, over each row's finite entries. A row with one of those has no slope."""
    values, is_observed = observed(entries)
    count = np.maximum(is_observed.sum(axis=1), 1)
    mean = values.sum(axis=1) / count
    middle = is_observed @ t / count
    apart = (t - middle[:, None]) * is_observed
    slope = (apart * (values - mean[:, None])).sum(axis=1)
    slope /= np.maximum((apart**2).sum(axis=1), 0.5)  # two neighbours give 0.5
    return np.column_stack([mean - slope * middle, slope])


def _subtract_product(entries: Array, left: Array, right: Array, out: Array) -> None:
    """out = entries − left·rightᵀ, in strips of rows whose product stays in cache."""
    across = np.ascontiguousarray(right.T)
    height = max(_STRIP // entries.shape[1], 1)
    for start in range(0, len(entries), height):
        strip = slice(start, start + height)
        np.subtract(entries[strip], left[strip] @ across, out=out[strip])


@dataclass(eq=False)
class Detrend(RowStep):
    detrend: bool = option(
        False,
        "fields",
        "subtract each row's least-squares line",
        check=switch,
        kind="bool",
        doc="Whether to subtract from each row its least-squares line along the columns.",
    )
    # For each row, its value in the middle of the record and its slope.
    lines = SavedArray("trend", "rows", nan_where_absent=True)
    option_name = "`detrend=True`"
    densifies = True

    def needs(self, A: View) -> Needs:
        super().needs(A)
        if A.shape[1] < 3:
            raise InputError(
                f"`detrend=True` leaves nothing of {A.shape[1]} column(s). Use `center='rows'`."
            )
        intervals = _intervals(A)
        if (intervals < 0).any() and (intervals > 0).any():
            raise InputError(
                f"`detrend=True` needs the snapshots in order of time, and {A.origin.name} turns "
                f"back after snapshot {np.argmax(intervals < 0)}. List the files by date, or sort "
                "them."
            )
        return Needs(bytes_per_row=2 * double(A.dtype).itemsize, centres_rows=True)

    def allocate(self, A: View) -> None:
        self.basis = _basis(*_indices(A))
        self.lines = np.zeros((A.layout.count, 2), double(A.dtype))

    def fit_rows(self, span: slice, panel: Rows) -> None:
        t = self.basis[:, 1]
        if is_single(panel.dtype) and t.sum() == 0:  # the sums of a constant row are then exact
            entries = panel.dense().astype(self.lines.dtype)
            pivots = np.zeros(len(entries))
        else:
            entries, pivots = about_pivots(panel.dense(), self.lines.dtype)
        lines = _lines(entries, t)
        gappy = np.flatnonzero(~np.isfinite(lines).all(axis=1))
        if gappy.size:
            lines[gappy] = _lines_with_gaps(entries[gappy], t)
        lines[:, 0] += pivots
        self.lines[span] = lines

    def change(self, span: slice, panel: Rows) -> Rows:
        entries = panel.dense()
        lines = self.lines[span]
        out = np.empty_like(entries)
        if lies_by_columns(entries):
            _subtract_product(entries.T, self.basis, lines, out.T)
        else:
            _subtract_product(entries, lines, self.basis, out)
        return DenseRows(out)

    def invert(self, tile: Array, place: Place) -> Array:
        if place.rows is not None:  # the lines of other rows are unknown
            basis = _basis(np.arange(*place.columns.indices(place.width)), place.width)
            tile += self.lines[place.rows] @ basis.T
        return tile

    def report(self, A: View) -> Json:
        intervals = np.abs(_intervals(A))
        notes = []
        if intervals.size and not intervals.max() < 1.5 * intervals.min():
            notes.append("the times are uneven, but the trend is fitted against their index")
        return super().report(A) | {"notes": notes}

    def for_new_columns(self, A: View, columns: NewColumns) -> Step:
        index = _indices_by_time(columns.fitted.loaded(), A.origin.columns)
        where = "placed by their times"
        if index is None:
            index = _indices(A)[0]
            where = "counted from the result's first"
        columns.notes.append(f"the saved trend was subtracted, with the new snapshots {where}")
        step = copy.copy(self)
        step.basis = _basis(index, columns.fitted_count)
        return step
