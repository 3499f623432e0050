"""Which snapshots make up each year's season, such as its winter, and the date that it is given."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from distsvd._base import Array, InputError, import_extra
from distsvd.labels import calendar
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Coordinate, Grid

_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_INITIALS = "".join(name[0] for name in _NAMES)
_ROUNDED_STEP = 1.001  # allows for times that were stored in single precision


def months_of(season: object) -> range:
    """The months of a season, with January as 0. One that passes New Year goes on beyond 11."""
    text = season.strip() if isinstance(season, str) else ""
    if text.title() in _NAMES:
        month = _NAMES.index(text.title())
        return range(month, month + 1)
    starts = [i for i in range(12) if (2 * _INITIALS).startswith(text.upper(), i)]
    if not starts or not 1 <= len(text) <= 12:
        raise InputError(
            "season must be the initials of up to twelve months in a row, such as DJF or JJAS, or "
            f"one month, such as Jan; not {season!r}"
        )
    if len(starts) > 1:
        names = " or ".join(_NAMES[start] for start in starts)
        raise InputError(f"the season {text!r} could be {names}. Give one of those names.")
    return range(starts[0], starts[0] + len(text))


@dataclass(frozen=True)
class Seasons:
    """The whole seasons of a record, in order of time."""

    snapshots: Array  # the positions in the record of the first season's, then of the second's, …
    sizes: Array  # how many each season has
    time: Coordinate  # a date for each
    partial_years: list[int]  # of which the record has only a part of the season

    def axis(self, record: Axis) -> Axis:
        """In place of the record's."""
        places = record.grids[0].places if record.is_line else ()
        grid = Grid(self.time.dims, (len(self.sizes),), places, (self.time,))
        labels = None if record.labels is None else calendar.as_text(self.time)
        return Axis(labels, gaps=record.gaps, grids=(grid,))


def _snapshots_in_whole_month(dates: Array) -> Array:
    """For each date, the fewest snapshots that cover its month at the record's usual interval."""
    if len(dates) == 1:
        return np.ones(1)
    ordered = np.sort(dates)
    intervals = np.array([step / timedelta(days=1) for step in np.diff(ordered)])
    if not intervals.all():
        raise InputError(
            f"`season` needs each time once, and {ordered[intervals.argmin()]} occurs twice. "
            "Leave out the files that overlap."
        )
    days = np.array([date.daysinmonth for date in dates])
    if not any((date.month, date.day) == (2, 29) for date in dates):  # many archives omit it
        days[days == 29] = 28
    return np.maximum(np.floor(days / np.median(intervals) * _ROUNDED_STEP), 1)


def _dated(time: Coordinate, dates: Array) -> Coordinate:
    """A coordinate like `time`, which holds the 15th of the month of each of these dates."""
    cftime = import_extra("cftime", "io", "reading a calendar")
    time = calendar.encoded(time)
    middles = [date.replace(day=15, hour=0, minute=0, second=0, microsecond=0) for date in dates]
    values = cftime.date2num(middles, time.attributes["units"], calendar.calendar_of(time))
    about = {name: text for name, text in time.attributes.items() if name != "stamp"}
    return replace(time, values=np.asarray(values, float), attributes=about)


def whole_seasons(time: Coordinate, season: str) -> Seasons:
    """A season belongs to the year in which it ends.

    It is dated in its middle month, or in January if that month lies in the year before.
    """
    months = months_of(season)
    dates = calendar.dates_of(time) - timedelta(seconds=calendar.ends_its_bounds(time))
    serial_months = np.array([12 * date.year + date.month - 1 for date in dates])
    first_years, month_in_season = np.divmod(serial_months - months.start, 12)
    passes_new_year = months.stop > 12
    years = first_years + 1 if passes_new_year else first_years
    is_in_season = month_in_season < len(months)

    _, month_index, counts = np.unique(serial_months, return_inverse=True, return_counts=True)
    is_in_whole_month = counts[month_index] >= _snapshots_in_whole_month(dates)
    dating_month = len(months) // 2
    if passes_new_year:
        dating_month = max(dating_month, 12 - months.start)

    order = np.argsort(dates)
    order = order[is_in_season[order]]
    members = []
    dating = []
    partial_years = []
    for run in np.split(order, np.flatnonzero(np.diff(years[order])) + 1):
        if len(set(month_in_season[run])) == len(months) and is_in_whole_month[run].all():
            members.append(run)
            dating.append(run[month_in_season[run] == dating_month][0])
        elif run.size:
            partial_years.append(int(years[run[0]]))
    if not members:
        raise InputError(
            f"the {len(dates)} snapshot(s) from {min(dates)} to {max(dates)} hold no whole "
            f"{season}. Give a record with all of its months, or leave out `season`."
        )
    sizes = np.array([len(run) for run in members])
    return Seasons(np.concatenate(members), sizes, _dated(time, dates[dating]), partial_years)
