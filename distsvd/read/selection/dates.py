"""Comparing times with dates such as 1979, 2003-06 or 2020-01-31T18:00, in any of CF's calendars.

A date stands for the whole of its last unit. So times are cut to the fields that the date has, and
compared field by field, for which no calendar is needed.
"""

import re
from datetime import timedelta
from typing import TypeAlias

import numpy as np

from distsvd._base import Array
from distsvd.labels import calendar
from distsvd.labels.grid import Coordinate

Date: TypeAlias = tuple[int, ...]  # the year, and as many as are given of the month to the second

_DATE = r"\d{4}(?:-\d\d?(?:-\d\d?(?:[T ]\d\d(?::\d\d(?::\d\d)?)?)?)?)?"
_RANGE = re.compile(rf"({_DATE})?\s*:\s*({_DATE})?")
_YEAR_AND_MONTH = re.compile(r"\d{4}-\d\d(?!\d)")
_LIMITS = ((1, 12), (1, 31), (0, 23), (0, 59), (0, 60))  # of the fields after the year
_BASE = 100  # a time is packed into one integer, with two digits for each of those fields


def _date(text: str | None) -> Date | None:
    return tuple(map(int, re.findall(r"\d+", text))) if text else None


def _is_possible(date: Date | None) -> bool:
    fields = zip((date or ())[1:], _LIMITS, strict=False)
    return all(low <= field <= high for field, (low, high) in fields)


def ends_of(item: str) -> tuple[Date | None, Date | None] | None:
    """The first and last date of `DATE` or `DATE:DATE`, of which either may be left out."""
    if re.fullmatch(_DATE, item):
        ends = _date(item), _date(item)
    elif found := _RANGE.fullmatch(item):
        ends = _date(found[1]), _date(found[2])
    else:
        return None
    return ends if any(ends) and all(map(_is_possible, ends)) else None


def is_iso(text: str) -> bool:
    """Whether it begins with a year and a month."""
    return bool(_YEAR_AND_MONTH.match(text))


def _packed(date: Date) -> int:
    number = 0
    for field in date:
        number = number * _BASE + field
    return number


def packed_times(time: Coordinate) -> Array:
    """Each time as the number YYYYMMDDhhmmss; NaN for one that is missing."""
    if time.values.dtype.kind == "M":
        seconds = time.values.astype("datetime64[s]")
        years, months, days = (seconds.astype(f"datetime64[{unit}]") for unit in "YMD")
        minutes, second = np.divmod((seconds - days).astype(np.int64), 60)
        month = (months - years).astype(np.int64) + 1
        day = (days - months).astype(np.int64) + 1
        packed = years.astype(np.int64) + 1970.0
        for field in (month, day, minutes // 60, minutes % 60, second):
            packed = packed * _BASE + field
        return np.where(np.isnat(seconds), np.nan, packed)
    # Half a second rounds 23:59:59.9999 up. A time that ends its period belongs to that period.
    shift = timedelta(seconds=-0.5 if calendar.ends_its_bounds(time) else 0.5)
    moments = calendar.dates_of(time).ravel() + shift
    fields = ((t.year, t.month, t.day, t.hour, t.minute, t.second) for t in moments)
    return np.array([*map(_packed, fields)], float).reshape(time.values.shape)


def first_and_last(date: Date) -> tuple[float, float]:
    """The bounds, as in `packed_times`, of all the times that a date stands for."""
    unit = _BASE ** (len(_LIMITS) + 1 - len(date))
    return _packed(date) * unit, (_packed(date) + 1) * unit - 1


def in_words(packed: float) -> str:
    year, rest = divmod(int(packed) // _BASE**3, _BASE**2)
    return f"{year:04}-{rest // _BASE:02}-{rest % _BASE:02}"
