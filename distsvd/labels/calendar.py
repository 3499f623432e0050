"""The dates of the snapshots, in any of CF's calendars."""

import re
from contextlib import suppress
from datetime import timedelta
from typing import Any

import numpy as np

from distsvd._base import Array, InputError, import_extra
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Coordinate

_ISO_DATE = re.compile(
    r"\d{4}-\d\d(-\d\d([T ]\d\d(:\d\d(:\d\d(\.\d+)?)?)?)?)?(?=$|Z$|[+-]\d\d:\d\d$)"
)
_ALIASES = {"360": "360_day", "365": "noleap", "365_day": "noleap", "366_day": "all_leap"}
_ALIASES |= {"gregorian": "standard", "no_leap": "noleap"}
# These differ from the standard calendar by leap seconds, which do not change a month or a day.
_ATOMIC = ("utc", "tai")
# The units that cftime lacks.
_WEEKS = ("week", "weeks")
_NANOSECONDS = ("nanosecond", "nanoseconds", "nanosec", "nanosecs", "nsec", "nsecs", "ns")


def time_of(axis: Axis) -> Coordinate | None:
    """The times along a whole axis: a coordinate, or labels such as 2024-03-01."""
    if axis.is_line and (times := [c for c in axis.grids[0].coordinates if c.is_time]):
        return min(times, key=lambda c: (c.name != c.dims[0], c.name != "time"))
    if axis.labels and _ISO_DATE.match(axis.labels[0]):
        dates = [found[0] for found in map(_ISO_DATE.match, axis.labels) if found]
        if len(dates) == len(axis.labels):
            with suppress(ValueError):
                return Coordinate("time", ("time",), np.array(dates, "datetime64[s]"))
    return None


def respelt(time: Coordinate) -> Coordinate:
    """CF's numbers in units and a calendar that cftime knows. Others are returned as they are."""
    if not time.is_time or time.values.dtype.kind not in "iuf":
        return time
    unit, epoch = re.split(r"\s+since\s+", time.attributes["units"], maxsplit=1, flags=re.I)
    unit = unit.lower()
    values = time.values
    if unit in _WEEKS:
        unit = "days"
        values = 7.0 * values
    elif unit in _NANOSECONDS:
        unit = "microseconds"
        values = values / 1000
    about = time.attributes | {"units": f"{unit} since {epoch}"}
    if name := about.get("calendar", "").lower():
        about["calendar"] = "standard" if name in _ATOMIC else name
    return Coordinate(time.name, time.dims, values, about)


def calendar_of(time: Coordinate) -> str:
    time = respelt(time)
    name = time.attributes.get("calendar", "standard").lower()
    if time.attributes.get("units", "").startswith("month"):  # in no other is a month one length
        return "360_day"
    return str(_ALIASES.get(name, name))


def has_whole_days(dates: Array) -> bool:
    return bool((dates == dates.astype("datetime64[D]")).all())


def encoded(time: Coordinate, whole_days: bool | None = None) -> Coordinate:
    """A time as CF's numbers, which cftime can read. Any other coordinate is returned as it is.

    If these dates are a run of a longer line, `whole_days` says whether that `has_whole_days`.
    """
    if time.values.dtype.kind != "M":
        return respelt(time)
    since = time.values - np.datetime64("1970-01-01")
    if whole_days is None:
        whole_days = has_whole_days(time.values)
    unit, step = (
        ("days", np.timedelta64(1, "D")) if whole_days else ("seconds", np.timedelta64(1, "s"))
    )
    about = {"units": f"{unit} since 1970-01-01", "calendar": "proleptic_gregorian"}
    return Coordinate(time.name, time.dims, since / step, time.attributes | about)


def dates_of(time: Coordinate) -> Array:
    """Objects with `year`, `month`, `dayofyr` and the like."""
    time = encoded(time)
    cftime = import_extra("cftime", "io", "reading a calendar")
    units = time.attributes["units"]
    values = time.values.astype(float)
    try:
        if not np.isfinite(values).all():
            raise ValueError("some of its values are missing")
        year_zero = {"has_year_zero": True} if re.search(r"since +0+-", units) else {}
        return np.asarray(cftime.num2date(values, units, calendar_of(time), **year_zero))
    except (ValueError, OverflowError, TypeError) as error:
        raise InputError(
            f"the coordinate {time.name!r}, in {units!r}, cannot be read as dates ({error}). "
            "Give it CF units such as 'days since 2000-01-01', and a CF calendar."
        ) from error


def seasons_of(time: Coordinate, kind: str) -> Array:
    """Each time's "month" or "dayofyear", from 1."""
    if time.values.dtype.kind == "M" and not np.isnat(time.values).any():
        fine = time.values.astype("datetime64[M]" if kind == "month" else "datetime64[D]")
        return np.asarray((fine - fine.astype("datetime64[Y]")).astype(np.int64) + 1)
    dates = dates_of(time) - timedelta(seconds=ends_its_bounds(time))
    return np.array([d.month if kind == "month" else d.dayofyr for d in dates], np.int64)


def ends_its_bounds(time: Coordinate) -> bool:
    """Whether the reader found each time at the end of the period that it stands for."""
    return time.attributes.get("stamp") == "end"


def years_of(time: Coordinate) -> Array:
    """As numbers such as 1993.5, which mean nearly the same in every calendar."""

    def year(date: Any) -> float:
        start = date.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
        return float(date.year + (date - start) / (start.replace(year=date.year + 1) - start))

    return np.array([*map(year, dates_of(time))])


def in_units_of(model: Coordinate, time: Coordinate) -> Array | None:
    """`time` counted as `encoded(model)` is; None if their calendars differ."""
    model = encoded(model)
    time = encoded(time)
    calendars = {calendar_of(model), calendar_of(time)}
    if len(calendars) > 1 and calendars != {"standard", "proleptic_gregorian"}:
        return None
    if model.attributes["units"] == time.attributes["units"] and len(calendars) == 1:
        return time.values
    cftime = import_extra("cftime", "io", "reading a calendar")
    try:
        dates = [
            date.change_calendar(calendar_of(model)) if len(calendars) > 1 else date
            for date in dates_of(time)
        ]
        return np.asarray(
            cftime.date2num(dates, model.attributes["units"], calendar_of(model)), float
        )
    except ValueError:
        return None


def as_text(time: Coordinate) -> list[str]:
    """ISO dates, with the time of day only if there is one."""
    if time.values.dtype.kind == "M":
        texts = np.datetime_as_string(time.values, "s").tolist()
    else:
        texts = [date.isoformat() for date in dates_of(time)]
    return [t[:-9] for t in texts] if all(t.endswith("T00:00:00") for t in texts) else texts


def coincide(ours: Coordinate, theirs: Coordinate) -> bool:
    """Whether two lines of times agree, to half of the shortest step."""
    a, b = encoded(ours).values.astype(float), in_units_of(ours, theirs)
    if b is None:
        return [text[:10] for text in as_text(ours)] == [text[:10] for text in as_text(theirs)]
    return not (np.abs(a - b) > 0.55 * np.abs(np.diff(a)).min(initial=np.inf)).any()
