"""Finding the row or column of a matrix that lies at a place, such as lat=65,lon=-20."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Coordinate, Grid
from distsvd.labels.positions import name_and_unit

_GEOGRAPHIC = {"lat": "latitude", "latitude": "latitude", "lon": "longitude"}
_GEOGRAPHIC |= {"long": "longitude", "longitude": "longitude"}
_CARTESIAN = ("x", "y", "z")
_MARGIN = 0.05  # of a coordinate's range: a place may lie so far beyond it, or one step
_ROUNDING = 1e-5  # relative, of a coordinate in single precision


def conditions_of(place: str | Mapping[str, object]) -> dict[str, str] | None:
    """The names and values in a place; None if it has another form, as a label does."""
    if isinstance(place, Mapping):
        return {str(name): str(value) for name, value in place.items()} or None
    pairs = [re.fullmatch(r"\s*([^=]*[^=\s])\s*=\s*(.*\S)\s*", part) for part in place.split(",")]
    conditions = {pair[1]: pair[2] for pair in pairs if pair}
    return conditions if len(conditions) == len(pairs) else None


@dataclass(frozen=True)
class Line:
    """One coordinate of some rows, and the value that it is wanted to have."""

    name: str
    kind: str  # "latitude", "longitude", "cartesian" or "other"
    values: Array  # one for each of the rows
    wanted: float | str
    along: Array | None = None  # the values of a grid's whole coordinate

    def offsets(self, values: Array) -> Array:
        """How far each value is from the wanted one. Longitude wraps."""
        if isinstance(self.wanted, str):
            return np.where(values.astype(str) == self.wanted, 0.0, np.inf)
        offsets = values.astype(float) - self.wanted
        if self.kind == "longitude":
            offsets = (offsets + 180) % 360 - 180
        return np.nan_to_num(np.abs(offsets), nan=np.inf)

    def require_near(self, values: Array, name: str) -> None:
        """Raise if the wanted value lies far outside `values`, which are all that there are."""
        nearest = self.offsets(values).min(initial=np.inf)
        if isinstance(self.wanted, str):
            if nearest:
                listed = ", ".join(np.unique(values.astype(str))[:8])
                raise InputError(f"`{name}`: {self.name} has no {self.wanted!r}, but {listed}")
            return
        known = np.unique(values[np.isfinite(values)]).astype(float)
        low, high = known[0], known[-1]
        extent = high - low
        beyond_low = self.wanted - low
        if self.kind == "longitude":  # the region is the circle less its widest gap
            around = np.unique(known % 360)
            gaps = np.diff(around, prepend=around[-1] - 360)
            extent = 360 - gaps.max()
            beyond_low = (self.wanted - around[gaps.argmax()]) % 360
        step = extent / max(len(known) - 1, 1)
        margin = max(step, _MARGIN * extent, _ROUNDING * abs(self.wanted))
        if not 0 <= beyond_low <= extent and nearest > margin:
            raise InputError(
                f"`{name}`: {self.name}={self.wanted:g} lies outside the data, where {self.name} "
                f"runs from {low:g} to {high:g}. Give a place inside."
            )


def _number(name: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = np.nan
    if not np.isfinite(value):
        raise InputError(f"{name} of a place must be a number, such as -20, not {text!r}")
    return value


def _coordinate(grid: Grid, name: str) -> Coordinate | None:
    """By its name, with or without a unit. A dimension without a coordinate counts from 0."""
    for c in grid.coordinates:
        if not c.is_mapping and not c.is_time and name in (c.name, name_and_unit(c.name)[0]):
            return c
    if name.lower() in _GEOGRAPHIC:
        return grid.geographic(_GEOGRAPHIC[name.lower()])
    if name in grid.dims and not grid.along(name):
        return Coordinate(name, (name,), np.arange(grid.shape[grid.dims.index(name)]))
    return None


def names_along(axis: Axis) -> list[str]:
    """By which a place on this axis may be given."""
    names = [] if axis.positions is None else list(axis.positions.names)
    for grid in axis.grids:
        names += [c.name for c in grid.coordinates if c.dims and not c.is_time]
    return list(dict.fromkeys(names))


def lines_of(
    axis: Axis, grid: Grid, in_grid: slice, in_axis: slice, conditions: Mapping[str, str]
) -> list[Line] | None:
    """The named coordinates of a run of one variable's rows; None if it lacks one of them."""
    lines = []
    unplaced = [dim for dim, size in zip(grid.dims, grid.shape, strict=True) if size > 1]
    for name, text in conditions.items():
        kind = "cartesian" if name_and_unit(name)[0].lower() in _CARTESIAN else "other"
        if axis.positions is not None and (own := axis.positions.coordinate(name)) is not None:
            kind = _GEOGRAPHIC.get(name.lower(), "cartesian")
            lines.append(Line(name, kind, own[in_axis], _number(name, text)))
            unplaced = []
            continue
        if (c := _coordinate(grid, name)) is None:
            return None
        values = c.values
        for geographic in ("latitude", "longitude"):
            if c is grid.geographic(geographic):
                kind = geographic
                values = c.degrees()
        wanted = _number(name, text) if values.dtype.kind in "iuf" else text
        lines.append(Line(name, kind, grid.spread(c.dims, values).flat[in_grid], wanted, values))
        unplaced = [dim for dim in unplaced if dim not in c.dims]
    if unplaced:
        raise InputError(
            f"the place does not say where it lies along {', '.join(unplaced)}. Add "
            f"{unplaced[0]}=VALUE to it."
        )
    return lines


def _haversines(latitude: Line, longitude: Line) -> Array:
    """They grow with the distance along a great circle."""
    north, east = (np.radians(line.offsets(line.values)) for line in (latitude, longitude))
    cosines = np.cos(np.radians(latitude.values)) * np.cos(np.radians(float(latitude.wanted)))
    with np.errstate(invalid="ignore"):
        haversines = np.sin(north / 2) ** 2 + cosines * np.sin(east / 2) ** 2
    return np.asarray(np.nan_to_num(haversines, nan=np.inf))


def distances(lines: list[Line]) -> Array:
    """For each row, a number that grows with its distance from the place.

    That is measured on the sphere, or else in space. Any further coordinate, such as a level, is
    held at its nearest value, and the rows at the others are infinitely far.
    """
    on_sphere = {line.kind: line for line in lines if line.kind in ("latitude", "longitude")}
    measured = list(on_sphere.values()) or [line for line in lines if line.kind == "cartesian"]
    measured = measured or lines
    if len(on_sphere) == 2:
        found = _haversines(on_sphere["latitude"], on_sphere["longitude"])
    else:
        found = np.sum([line.offsets(line.values) ** 2 for line in measured], axis=0)
    for line in lines:
        if line.along is not None and not any(line is other for other in measured):
            offsets = line.offsets(line.along).ravel()
            found[line.values != line.along.flat[offsets.argmin()]] = np.inf
    return np.asarray(found)
