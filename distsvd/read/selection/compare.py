"""Which of some values meet a condition: numbers, longitudes, times or text. All is local.

A value that is unknown meets no condition but `!=`, which keeps exactly what `=` would drop.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from distsvd._base import Array
from distsvd.labels import calendar
from distsvd.labels.annotations import Annotation
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Coordinate, is_named_like
from distsvd.read.selection import dates, lists
from distsvd.read.selection.conditions import Condition, unquoted
from distsvd.read.wording import excerpt, listing

_TURN = 360.0
_TRUTHS = {"true": 1.0, "false": 0.0}
_SINGLE_ROUNDING = float(np.finfo(np.float32).eps)


@dataclass
class Match:
    met: Array  # a Boolean for each value
    unknown: list[str] = field(default_factory=list)  # those it names that no value equals
    note: str = ""


def _number(text: str) -> float:
    """NaN for what is none."""
    try:
        return _TRUTHS[text.lower()] if text.lower() in _TRUTHS else float(text)
    except ValueError:
        return math.nan


def _ends(condition: Condition, item: str) -> tuple[float, float]:
    """Of `NUMBER` or `NUMBER:NUMBER`, as they are written. One that is left out is infinite."""
    first, colon, last = (part.strip() for part in item.partition(":"))
    ends = (_number(item), _number(item))
    if colon and not condition.is_order:
        ends = (_number(first or "-inf"), _number(last or "inf"))
    if math.isnan(ends[0]) or math.isnan(ends[1]):
        wanted = "one number" if condition.is_order else "a number, or a range such as 10:20"
        raise condition.error(
            f"compares numbers with {excerpt(item)}. Give {wanted}, and each condition its own "
            "`where`."
        )
    return ends


def _items(condition: Condition, listed: list[str] | None) -> list[str]:
    if listed is not None:
        return listed
    return [unquoted(condition.value)] if condition.is_order else condition.items


def _within(condition: Condition, values: Array, spans: dict[str, tuple[float, float]]) -> Match:
    """`spans` has the least and the greatest value that each item stands for."""
    if condition.is_order:
        ((low, high),) = spans.values()
        tests = {
            "<": (np.less, low),
            "<=": (np.less_equal, high),
            ">": (np.greater, high),
            ">=": (np.greater_equal, low),
        }
        test, bound = tests[condition.operator]
        return Match(test(values, bound))
    # By sorting, a long list costs no more than a short one.
    order = np.argsort(values, axis=None, kind="stable")
    ordered = values.ravel()[order]
    lows, highs = np.array([*spans.values()], float).reshape(-1, 2).T
    starts = np.searchsorted(ordered, lows, "left")
    stops = np.searchsorted(ordered, highs, "right")
    opened = np.bincount(starts, minlength=len(order) + 1)
    closed = np.bincount(stops, minlength=len(order) + 1)
    met = np.empty(len(order), bool)
    met[order] = np.cumsum(opened - closed)[:-1] > 0
    unknown = [item for item, is_empty in zip(spans, starts == stops, strict=True) if is_empty]
    return _as_asked(condition, Match(met.reshape(values.shape), unknown))


def _as_asked(condition: Condition, equal: Match) -> Match:
    return replace(equal, met=~equal.met) if condition.operator == "!=" else equal


def numbers(
    condition: Condition, values: Array, listed: list[str] | None = None, slack: float = 0
) -> Match:
    """`listed` has the lines of its @FILE. Values within `slack` of an end count as on it."""
    if values.dtype.kind == "c":
        raise condition.error("compares complex numbers, which have no order.")
    if not condition.operator:
        if not np.isin(values[~np.isnan(values)], (0, 1)).all():
            raise condition.lacks_comparison(">=1")
        return Match(values == 1)
    spans = {}
    no_numbers = []
    for item in _items(condition, listed):
        if listed is not None and math.isnan(_number(item)):
            no_numbers.append(item)
            continue
        ends = np.sort(_ends(condition, item))
        if values.dtype.kind == "f":  # 0.1 must equal a file's 0.1 in single precision
            with np.errstate(over="ignore"):
                ends = ends.astype(values.dtype)
        spans[item] = (float(ends[0]) - slack, float(ends[1]) + slack)
    match = _within(condition, values.astype(float, copy=False), spans)
    match.unknown += [item for item in no_numbers if not lists.is_comment(item)]
    return match


def rounding_of(values: Array) -> float:
    """How far a coordinate may lie from the round number that it stands for.

    It may have been computed in single precision. Neighbours must never pass for equal.
    """
    distinct = np.unique(values[np.isfinite(values)]).astype(float)
    if values.dtype.kind != "f" or not len(distinct):
        return 0.0
    step = np.diff(distinct).min(initial=np.inf)
    return float(min(2 * _SINGLE_ROUNDING * np.abs(distinct).max(), step / 100))


def turned(longitudes: Array, west: float, east: float) -> Array:
    """The same meridians, in numbers as near as can be to those from `west` to `east`."""
    if longitudes.dtype.kind != "f":
        longitudes = longitudes.astype(np.int64)
    is_inside = (west <= longitudes) & (longitudes <= east)
    turns = np.floor((longitudes - (west + east) / 2) / _TURN + 0.5)
    turns = np.where(is_inside | np.isnan(turns), 0, turns)
    return np.asarray((longitudes - _TURN * turns).astype(longitudes.dtype))


def meridians(condition: Condition) -> list[tuple[float, float]] | None:
    """The ranges of longitude that it names, each running east; None unless all have both ends."""
    if condition.operator not in ("=", "!=") or condition.list_path:
        return None
    ranges = [_ends(condition, item) for item in condition.items]
    if not np.isfinite(ranges).all():
        return None
    return [(west, west + (east - west) % _TURN if east < west else east) for west, east in ranges]


def require_same_convention(condition: Condition, values: Array) -> None:
    """A bound on one side alone has no meaning on a circle, unless it is in the file's numbers."""
    if not condition.operator or condition.list_path:
        return
    ends = np.array([_ends(condition, item) for item in _items(condition, None)])
    ends = ends[np.isfinite(ends)]
    west, east = np.nanmin(values), np.nanmax(values)
    is_too_far_west = east > _TURN / 2 and west >= 0 and (ends < 0).any()
    is_too_far_east = west < 0 and east <= _TURN / 2 and (ends > _TURN / 2).any()
    if is_too_far_west or is_too_far_east:
        raise condition.error(
            f"has one end, and the longitudes run from {west:g} to {east:g}. Give both ends, as in "
            f"{condition.name}=-70:40, which may be in any numbers."
        )


def longitudes(condition: Condition, values: Array, ranges: list[tuple[float, float]]) -> Match:
    slack = rounding_of(values)
    match = Match(np.zeros(values.shape, bool))
    for item, (west, east) in zip(condition.items, ranges, strict=True):
        inside = (values.astype(float) - west + slack) % _TURN <= east - west + 2 * slack
        match.met |= inside
        if not inside.any():
            match.unknown.append(item)
        if east != _ends(condition, item)[1]:
            match.note = f"{condition.text} was taken eastward, from {west:g} to {east:g}"
    return _as_asked(condition, match)


def times(condition: Condition, time: Coordinate, listed: list[str] | None = None) -> Match:
    """By dates; or, for CF's numbers, by plain numbers in the file's own units."""
    if not condition.operator:
        raise condition.lacks_comparison(">=2000-01")
    ends = {item: dates.ends_of(item) for item in _items(condition, listed)}
    spans = {}
    for item, pair in ends.items():
        if pair is None or (condition.is_order and pair[0] != pair[1]):
            continue
        first, last = pair
        if first and last and first > last and first[: len(last)] != last:
            first, last = last, first
        low = dates.first_and_last(first)[0] if first else -math.inf
        high = dates.first_and_last(last)[1] if last else math.inf
        spans[item] = (low, high)
    others = [item for item in ends if item not in spans]
    if not others or (spans and listed is not None):
        match = _within(condition, dates.packed_times(time), spans)
        match.unknown += [item for item in others if not lists.is_comment(item)]
        return match
    if spans or time.values.dtype.kind == "M" or re.search(r"\d[-/T]\d", others[0]):
        raise condition.error(
            f"compares dates with {excerpt(others[0])}. Write them as in 1979, 1979-12, "
            "1979-12-31 or 1979-12-31T18:00, and a range as in 1979:2003."
        )
    match = numbers(condition, time.values, listed, rounding_of(time.values))
    units = time.attributes["units"]
    match.note = f"{condition.text} was taken in {units}, since a year has four digits"
    return match


def _wildcard(pattern: str) -> re.Pattern[str]:
    """Only * is special, since labels have brackets and question marks of their own."""
    return re.compile(".*".join(map(re.escape, re.split(r"\*+", pattern))), re.DOTALL)


def _equal_texts(items: list[str], values: Sequence[str], has_wildcards: bool) -> Match:
    wanted = set(items)
    present = set(values)
    unknown = []
    for item in items:
        if item in present:
            continue
        is_pattern = has_wildcards and "*" in item
        found = set(filter(_wildcard(item).fullmatch, present)) if is_pattern else set()
        wanted |= found
        if not found and (has_wildcards or not lists.is_comment(item)):
            unknown.append(item)
    return Match(np.fromiter((value in wanted for value in values), bool, len(values)), unknown)


def named_by(pattern: str, labels: Sequence[str]) -> Array:
    """Which labels are among those of a text such as `MT-*,RPS4X`."""
    items = [pattern, *map(unquoted, pattern.split(","))]
    return _equal_texts(items, labels, has_wildcards=True).met


def _as_numbers(values: Sequence[str]) -> Array | None:
    """None unless all are numbers or blank."""
    if not values or (values[0] and math.isnan(_number(values[0]))):
        return None
    found = np.array([*map(_number, values)])
    return found if np.isnan(found).sum() == sum(not value for value in values) else None


def as_times(values: Sequence[str]) -> Coordinate | None:
    """Texts such as 2024-03-01 as times, if all are such or blank."""
    is_given = np.array([*map(bool, values)], bool)
    time = calendar.time_of(Axis([value for value in values if value]))
    if time is None:
        return None
    moments = np.full(len(values), "NaT", time.values.dtype)
    moments[is_given] = time.values
    return replace(time, values=moments)


def texts(condition: Condition, values: Sequence[str], listed: list[str] | None = None) -> Match:
    """As they are spelt. For an order or a range, as the numbers or dates that they spell."""
    if listed is not None:
        return _as_asked(condition, _equal_texts(listed, values, has_wildcards=False))
    is_equality = condition.operator in ("=", "!=")
    if is_equality:
        whole = unquoted(condition.value)
        items = [whole] if whole != condition.value else condition.items
        equal = _equal_texts(items, values, has_wildcards=True)
        if len(items) > 1 and whole in values:  # a value may have commas of its own
            equal = Match(equal.met | _equal_texts([whole], values, has_wildcards=False).met)
        if not equal.unknown:
            return _as_asked(condition, equal)
    if (time := as_times(values)) and (not is_equality or all(map(dates.ends_of, items))):
        return times(condition, time)
    spelt = _as_numbers(values)
    if is_equality:
        ends = [end for item in items for end in item.split(":", 1) if end]
        are_numbers = spelt is not None and not np.isnan([*map(_number, ends)]).any()
        has_ranges = any(":" in item for item in equal.unknown)
        if not are_numbers or (equal.met.any() and not has_ranges):
            return _as_asked(condition, equal)
    if spelt is not None:
        return numbers(condition, spelt)
    if not any(values):
        return Match(np.zeros(len(values), bool))
    raise condition.error(
        f"needs numbers, dates or truth values, and meets text: {in_words(np.array(values))}. "
        "Name those to keep after an =, with commas between them."
    )


def witnesses(condition: Condition, values: Sequence[str]) -> list[str]:
    """The few values on which it depends how `texts` reads them all.

    A process that compares only its share adds those of the others, and so decides as they do.
    """
    named = {unquoted(condition.value), *condition.items}
    no_number = next((value for value in values if value and math.isnan(_number(value))), "")
    no_date = next((value for value in values if value and not dates.is_iso(value)), "")
    return [*named.intersection(values), no_number, no_date, *values[:1]]


def witnesses_among(condition: Condition, values: Array) -> Array:
    """As `witnesses`, for the known values of an annotation of any type."""
    if not len(values):
        return values
    if values.dtype.kind in "iuf":  # the ends say whether they can be longitudes
        return np.array([values.min(), values.max()], values.dtype)
    if values.dtype.kind in "bcM":
        return values[:1]
    return np.array([*filter(None, witnesses(condition, values.astype(str).tolist()))], str)


def measures(condition: Condition, values: Array, listed: list[str] | None = None) -> Match:
    """Numbers of scattered places. Under a longitude's name, a range may cross the seam."""
    is_longitude = is_named_like(condition.name, "longitude") and values.dtype.kind in "iuf"
    if is_longitude and not (np.abs(values) > _TURN).any() and (ranges := meridians(condition)):
        return longitudes(condition, values, ranges)
    return numbers(condition, values, listed)


def annotation(condition: Condition, about: Annotation, listed: list[str] | None = None) -> Match:
    if about.categories is not None:
        of_each = annotation(condition, Annotation(about.categories), listed)
        of_none = condition.operator == "!="
        return replace(of_each, met=np.append(of_each.met, of_none)[about.values])
    is_known = ~about.unknown()
    known = about.values[is_known]
    if known.dtype.kind == "M":
        match = times(condition, Coordinate(condition.name, (), known), listed)
    elif known.dtype.kind in "biufc":
        match = measures(condition, known, listed)
    else:
        match = texts(condition, known.astype(str).tolist(), listed)
    met = np.full(len(is_known), condition.operator == "!=")
    met[is_known] = match.met
    return replace(match, met=met)


def coordinate(condition: Condition, along: Coordinate, listed: list[str] | None = None) -> Match:
    if along.is_time:
        return times(condition, along, listed)
    if along.values.dtype.kind in "iuf":
        return numbers(condition, along.values, listed, rounding_of(along.values))
    match = texts(condition, along.values.astype(str).ravel().tolist(), listed)
    return replace(match, met=match.met.reshape(along.values.shape))


def in_words(values: Array) -> str:
    """The values that there are, for a message."""
    if values.dtype.kind not in "iuf":
        return listing([*dict.fromkeys(values.astype(str).ravel().tolist())], 12)
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) > 24:  # which is more levels than a reanalysis usually has
        return f"{distinct[0]:g} to {distinct[-1]:g}, in {len(distinct)} values"
    return ", ".join(f"{value:g}" for value in distinct) or "no values"


def times_in_words(time: Coordinate) -> str:
    packed = dates.packed_times(time)
    return f"{dates.in_words(np.nanmin(packed))} to {dates.in_words(np.nanmax(packed))}"
