"""The condition `month`, which keeps some months of every year. All is local."""

import re
from dataclasses import replace

from distsvd._base import InputError
from distsvd.labels import calendar
from distsvd.labels.grid import Coordinate
from distsvd.labels.seasons import months_of
from distsvd.read.selection import compare
from distsvd.read.selection.compare import Match
from distsvd.read.selection.conditions import Condition

NAME = "month"
_MONTH = r"0?[1-9]|1[0-2]"


def coordinate(time: Coordinate) -> Coordinate:
    """The month of each time, from 1."""
    return Coordinate(NAME, time.dims, calendar.seasons_of(time, "month"))


def _from_zero(condition: Condition, item: str) -> range:
    """As `months_of` counts them. A range runs forwards, through New Year if need be."""
    if re.fullmatch(_MONTH, item):
        return range(int(item) - 1, int(item))
    if ends := re.fullmatch(rf"({_MONTH})?\s*:\s*({_MONTH})?", item):
        first = int(ends[1] or 1) - 1
        last = int(ends[2] or 12) - 1
        return range(first, first + (last - first) % 12 + 1)
    try:
        return months_of(item)
    except InputError:
        raise condition.error(
            f"does not say which months {item!r} means. Give numbers from 1 to 12, a range such "
            "as 11:4, a name such as Jan, or initials such as DJF."
        ) from None


def matched(condition: Condition, months: Coordinate, listed: list[str] | None) -> Match:
    if condition.operator in ("=", "!=") and listed is None:
        numbers = [
            month % 12 + 1 for item in condition.items for month in _from_zero(condition, item)
        ]
        condition = replace(condition, value=",".join(map(str, numbers)))
    return compare.numbers(condition, months.values, listed)
