"""Conditions on the coordinates of a grid. All is local."""

from collections.abc import Sequence

import numpy as np

from distsvd._base import Array
from distsvd.labels import calendar
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Coordinate, Grid
from distsvd.read.selection import compare, months
from distsvd.read.selection.choice import Part
from distsvd.read.selection.compare import Match
from distsvd.read.selection.conditions import SIDES, Condition

_MEANINGS = {
    "lat": "latitude",
    "latitude": "latitude",
    "lon": "longitude",
    "longitude": "longitude",
}
_CF_AXES = ("x", "y", "z")


def names(part: Part) -> list[str]:
    own = [c.name for c in part.grid.coordinates if c.dims]
    is_line = len(part.grid.dims) == 1  # whose indices are `row` or `column`
    return own if is_line else [*own, *part.grid.dims]


def find(part: Part, name: str, by_meaning: bool) -> Coordinate | None:
    """A dimension without a coordinate has its indices in the input."""
    grid = part.grid
    if by_meaning:
        return _meant(grid, name)
    if found := next((c for c in grid.coordinates if c.name == name and c.dims), None):
        return found
    if name in grid.dims and name not in SIDES and not _meant(grid, name):
        return Coordinate(name, (name,), part.pick.along(grid.dims.index(name)))
    return None


def _meant(grid: Grid, name: str) -> Coordinate | None:
    if name in _MEANINGS:
        return grid.geographic(_MEANINGS[name])
    along = [c for c in grid.coordinates if c.dims]
    if name == "time":
        of_line = calendar.time_of(Axis(grids=(grid,)))
        return of_line or next((c for c in along if c.is_time), None)
    if name == months.NAME and (time := _meant(grid, "time")) and time.is_time:
        return months.coordinate(time)
    if name in _CF_AXES and name not in grid.dims:
        return next((c for c in along if c.attributes.get("axis", "").lower() == name), None)
    return None


def in_words(along: Coordinate) -> str:
    return compare.times_in_words(along) if along.is_time else compare.in_words(along.values)


def narrowed(
    parts: Sequence[Part], condition: Condition, listed: list[str] | None
) -> tuple[tuple[Part, ...], Match]:
    """What is left of each variable, and the last match. One without the coordinate stays whole."""
    left = []
    emptied = []
    for part in parts:
        along = find(part, condition.name, False) or find(part, condition.name, True)
        if along is not None:
            part, match = _narrowed(part, along, condition, listed)
            if not part.count:
                emptied.append(f"{part.grid.variable}, where there are {in_words(along)}")
        left.append(part)
    if 0 < len(emptied) < len(parts):
        raise condition.error(f"keeps nothing of the variable {emptied[0]}.")
    return tuple(left), match


def _is_longitude(grid: Grid, along: Coordinate) -> bool:
    """In degrees, and so with a period of 360."""
    if along.values.dtype.kind not in "iuf" or along.attributes.get("units", "").startswith("rad"):
        return False
    is_rotated = along.attributes.get("standard_name") == "grid_longitude"
    return is_rotated or along.declares("longitude") or along is grid.geographic("longitude")


def _narrowed(
    part: Part, along: Coordinate, condition: Condition, listed: list[str] | None
) -> tuple[Part, Match]:
    grid = part.grid
    ranges = None
    if _is_longitude(grid, along):
        ranges = compare.meridians(condition)
        if not ranges:
            compare.require_same_convention(condition, along.values)
    if ranges:
        match = compare.longitudes(condition, along.values, ranges)
    elif along.name == months.NAME and find(part, months.NAME, False) is None:
        match = months.matched(condition, along, listed)
    else:
        match = compare.coordinate(condition, along, listed)
    is_turned = False
    if ranges and condition.operator == "=":
        frame = min(west for west, _ in ranges), max(east for _, east in ranges)
        values = compare.turned(along.values, *frame)
        if not np.array_equal(values[match.met], along.values[match.met]):
            part = part.turned(along.name, *frame)
        is_turned = True
    if len(along.dims) > 1:
        return _in_bounding_box(part, along.dims, match.met, wraps=is_turned), match
    kept = np.flatnonzero(match.met)
    is_list_of_places = len(grid.dims) == 1 and along.name not in grid.dims  # as stations are
    if is_turned and not is_list_of_places:
        kept = kept[np.argsort(values[kept], kind="stable")]
    return part.along(grid.dims.index(along.dims[0]), kept), match


def _in_bounding_box(part: Part, dims: tuple[str, ...], met: Array, wraps: bool) -> Part:
    """For a curved grid: the indices that have any point left, with the other points masked."""
    grid = part.grid
    compact = tuple(slice(None) if dim in dims else slice(1) for dim in grid.dims)
    part = part.masked(grid.spread(dims, met)[compact])
    if part.mask is None:
        return part
    mask = part.mask
    for axis in map(grid.dims.index, dims):
        others = tuple(other for other in range(mask.ndim) if other != axis)
        kept = np.flatnonzero(mask.any(axis=others))
        gaps = np.diff(kept)
        at_both_edges = len(kept) > 1 and kept[0] == 0 and kept[-1] == mask.shape[axis] - 1
        if wraps and at_both_edges and axis == mask.ndim - 1 and gaps.max() > 1:
            kept = np.roll(kept, -(gaps.argmax() + 1))  # the box lies across the array's seam
        part = part.along(axis, kept)
    return part
