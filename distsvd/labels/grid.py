"""The dimensions and coordinates of a field, on one side of the matrix."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from distsvd._base import Array, Json

Box = tuple[slice, ...]
# The units that CF gives to each, and the names that models and archives use.
_SIGNS = {
    "latitude": (
        r"degrees?_?n(orth)?",
        r"(nav_|geo|grid_|[xtuvc])?lat(itude)?s?(_?(\d|rho|[tuv]))?",
    ),
    "longitude": (
        r"degrees?_?e(ast)?",
        r"(nav_|geo|grid_|[xtuvc])?lon(g|gitude)?s?(_?(\d|rho|[tuv]))?",
    ),
}


def is_time_unit(units: object) -> bool:
    """Whether these are CF's units of a time, such as "days since 2000-01-01"."""
    return "since" in str(units).lower().split()[1:-1]


def is_named_like(name: str, kind: str) -> bool:
    """Whether this is a usual name for a latitude, or a longitude."""
    return bool(re.fullmatch(_SIGNS[kind][1], name, re.IGNORECASE))


@dataclass(frozen=True, eq=False)
class Coordinate:
    name: str
    dims: tuple[str, ...]
    values: Array
    attributes: Json = field(default_factory=dict)  # CF's, as text

    @property
    def is_time(self) -> bool:
        return self.values.dtype.kind == "M" or is_time_unit(self.attributes.get("units", ""))

    @property
    def is_mapping(self) -> bool:
        """Whether it stands for CF's grid mapping, which has attributes but no dimensions."""
        return "grid_mapping_name" in self.attributes

    def declares(self, kind: str) -> bool:
        """Whether its attributes say that it is a latitude, or a longitude."""
        by_units = re.fullmatch(_SIGNS[kind][0], self.attributes.get("units", ""), re.IGNORECASE)
        return bool(by_units) or self.attributes.get("standard_name") == kind

    def degrees(self) -> Array:
        values = self.values.astype(float)
        return np.degrees(values) if self.attributes.get("units", "").startswith("rad") else values


@dataclass(frozen=True, eq=False)
class Grid:
    """Some of one variable's dimensions, which flatten in C order."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    places: tuple[int, ...] = ()  # of the dimensions among the input's own, where known
    coordinates: tuple[Coordinate, ...] = ()
    variable: str = ""
    attributes: Json = field(default_factory=dict)  # the variable's

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def mapping(self) -> Coordinate | None:
        return next((c for c in self.coordinates if c.is_mapping), None)

    def part(self, places: Sequence[int]) -> "Grid":
        """These dimensions of a whole array, with the coordinates that lie along them."""
        dims = tuple(self.dims[i] for i in places)
        shape = tuple(self.shape[i] for i in places)
        inside = tuple(c for c in self.coordinates if c.dims and set(c.dims) <= set(dims))
        if self.mapping and len(dims) > 1:  # a map has two dimensions
            inside += (self.mapping,)
        return replace(self, dims=dims, shape=shape, places=tuple(places), coordinates=inside)

    def picked(self, kept: Array, axis: int = 0) -> "Grid":
        """With these indices of one dimension."""
        dim = self.dims[axis]
        coordinates = tuple(
            replace(c, values=c.values.take(kept, c.dims.index(dim))) if dim in c.dims else c
            for c in self.coordinates
        )
        shape = (*self.shape[:axis], len(kept), *self.shape[axis + 1 :])
        return replace(self, shape=shape, coordinates=coordinates)

    def along(self, dim: str) -> Coordinate | None:
        """The dimension's own coordinate."""
        return next((c for c in self.coordinates if c.dims == (dim,) == (c.name,)), None)

    def geographic(self, kind: str) -> Coordinate | None:
        """The "latitude" or "longitude": by its attributes or, failing that, by its name."""
        numeric = [c for c in self.coordinates if c.values.dtype.kind in "iuf"]
        declared = (c for c in numeric if c.declares(kind))
        return next(declared, next((c for c in numeric if is_named_like(c.name, kind)), None))

    def rotated_latitude(self) -> Coordinate | None:
        """The latitude from a rotated pole, in which the grid is regular."""
        lines = [c for c in self.coordinates if c.values.dtype.kind in "iuf" and c.dims]
        for c in lines:
            if c.attributes.get("standard_name") == "grid_latitude":
                return c
        if self.mapping and "rotated" in self.mapping.attributes["grid_mapping_name"]:
            for c in lines:
                if c.name in ("rlat", "grid_latitude") or c.attributes.get("axis") == "Y":
                    return c
        return None

    def spread(self, dims: Sequence[str], values: Array) -> Array:
        """A view, in the grid's shape, of values that lie along some of its dimensions."""
        ordered = values.transpose([dims.index(dim) for dim in self.dims if dim in dims])
        sides = [n if dim in dims else 1 for dim, n in zip(self.dims, self.shape, strict=True)]
        return np.broadcast_to(ordered.reshape(sides), self.shape)


def boxes(shape: tuple[int, ...], start: int, stop: int) -> Iterator[Box]:
    """The fewest boxes that cover positions `start:stop` of a C-ordered array, in order."""
    if start >= stop:
        return
    if not shape:
        yield ()
        return
    inner = math.prod(shape[1:])
    first, last = -(-start // inner), stop // inner

    def within(index: int, low: int, high: int) -> Iterator[Box]:
        for box in boxes(shape[1:], low - index * inner, high - index * inner):
            yield (slice(index, index + 1), *box)

    if first > last:
        yield from within(last, start, stop)
        return
    yield from within(first - 1, start, first * inner)
    if first < last:
        yield (slice(first, last), *(slice(0, size) for size in shape[1:]))
    yield from within(last, last * inner, stop)


def placed_boxes(shape: tuple[int, ...], start: int, stop: int) -> Iterator[tuple[slice, Box]]:
    """`boxes`, each after the run of positions that it covers."""
    for box in boxes(shape, start, stop):
        count = math.prod(sides_of(box))
        yield slice(start, start + count), box
        start += count


def sides_of(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)
