"""CF's named dimensions and variables, as a NetCDF file, a Zarr store and xarray hold them."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from distsvd._base import Array, Json
from distsvd.labels import calendar
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Coordinate, Grid
from distsvd.labels.positions import Positions
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.write.exports.split_array import TEXT, SplitArray, stored_type

_MAPS = ("modes", "regression", "correlation")
_TAKEN = re.compile(
    r"mode|(modes|regression|correlation|pcs|scores)(_.*)?"
    r"|singular_values|variance_fraction|north_error"
)
# Bytes of a coordinate that every process has, up to which process 0 writes it alone.
_SMALL = 2**16


@dataclass(frozen=True, eq=False, kw_only=True)
class SplitCoordinate(Coordinate):
    """One of which `values` is this process's run, in C order."""

    layout: Layout
    shape: tuple[int, ...]

    def holding(self, run: Array) -> SplitArray:
        return replace(SplitArray.of_rows(self.layout, run), row_shape=self.shape)


@dataclass(frozen=True)
class Variable:
    name: str
    dims: tuple[str, ...]
    values: Array | SplitArray
    attributes: Json
    has_gaps: bool = False  # NaN stands for no value


def _have_same_values(a: Coordinate, b: Coordinate) -> bool:
    """Collective if both are split."""
    are_numbers = a.values.dtype.kind == b.values.dtype.kind == "f"
    is_same = np.array_equal(a.values, b.values, equal_nan=are_numbers)
    if isinstance(a, SplitCoordinate) and isinstance(b, SplitCoordinate):
        return a.shape == b.shape and a.layout.group.all(is_same)
    return not isinstance(a, SplitCoordinate) and not isinstance(b, SplitCoordinate) and is_same


def _to_store(c: Coordinate, group: Group) -> Variable:
    """Collective: with dates as numbers, and split if it is large."""
    if isinstance(c, SplitCoordinate):
        is_dates = c.values.dtype.kind == "M"
        numbers = calendar.encoded(c, is_dates and group.all(calendar.has_whole_days(c.values)))
        return Variable(c.name, c.dims, c.holding(numbers.values), numbers.attributes)
    c = calendar.encoded(c)
    if c.dims and c.values.nbytes > _SMALL:
        return Variable(c.name, c.dims, SplitArray.of_whole(group, c.values), c.attributes)
    return Variable(c.name, c.dims, c.values.astype(stored_type(c.values.dtype)), c.attributes)


def legal(name: str) -> str:
    """NetCDF allows neither slashes nor control characters, nor most first characters."""
    return re.sub(r"[/\x00-\x20\x7f]|^\W", "_", name) or "_"


@dataclass
class Dataset:
    """Every process builds the same one, but for the parts of the values that it holds."""

    attributes: Json = field(default_factory=dict)
    sizes: dict[str, int] = field(default_factory=dict)
    coordinates: dict[str, Coordinate] = field(default_factory=dict)
    small: list[Coordinate] = field(default_factory=list)  # variables that are whole
    tall: list[Variable] = field(default_factory=list)

    def add_grid(self, grid: Grid) -> tuple[tuple[str, ...], Json]:
        """Collective: its dimensions' names here, and its attributes that link variables.

        What another grid has under the same name, but differently, takes the variable's name too.
        """

        def free(name: str, clashes: bool) -> str:
            return legal(
                f"{name}_{grid.variable or 'input'}" if clashes or _TAKEN.fullmatch(name) else name
            )

        def differs(name: str, c: Coordinate | None) -> bool:
            known = self.coordinates.get(name)
            return known is not None and c is not None and not _have_same_values(known, c)

        names = {
            dim: free(dim, self.sizes.get(dim, size) != size or differs(dim, grid.along(dim)))
            for dim, size in zip(grid.dims, grid.shape, strict=True)
        }
        self.sizes |= zip(names.values(), grid.shape, strict=True)
        further = []
        for c in grid.coordinates:
            if c.is_mapping:
                continue
            dims = tuple(names[dim] for dim in c.dims)
            is_own = c.dims == (c.name,)
            known = self.coordinates.get(c.name)
            clashes = (
                differs(c.name, c) or c.name in self.sizes or bool(known and known.dims != dims)
            )
            name = dims[0] if is_own else free(c.name, clashes)
            if not is_own:
                further.append(name)
            about = dict(c.attributes)
            for kind, unit in (("latitude", "degrees_north"), ("longitude", "degrees_east")):
                if c is grid.geographic(kind):
                    about = {"units": unit, "standard_name": kind} | about
            self.coordinates[name] = replace(c, name=name, dims=dims, attributes=about)
        links = {"coordinates": " ".join(further)} if further else {}
        if mapping := grid.mapping:
            known = self.coordinates.get(mapping.name)
            name = free(mapping.name, bool(known and known.attributes != mapping.attributes))
            self.coordinates[name] = replace(mapping, name=name)
            links["grid_mapping"] = name
        return tuple(names.values()), links

    def add_modes(self, k: int) -> None:
        self.sizes["mode"] = k
        numbers = np.arange(1, k + 1, dtype=np.int32)
        self.coordinates["mode"] = Coordinate("mode", ("mode",), numbers, {"long_name": "mode"})

    def add_block(
        self,
        name: str,
        about: Json,
        local: Array,
        layout: Layout,
        grids: list[tuple[int, Grid]],
        *,
        in_units_of_grid: bool = False,
    ) -> None:
        """Collective: a variable for each grid. A map has the mode first, and others last."""
        for first, grid in grids:
            dims, further = self.add_grid(grid)
            order = (len(dims), *range(len(dims))) if name in _MAPS else ()
            values = replace(
                SplitArray.of_rows(layout, local), row_shape=grid.shape, top=first, order=order
            )
            own = legal(f"{name}_{grid.variable}") if len(grids) > 1 else name
            if in_units_of_grid and "units" in grid.attributes:
                further["units"] = str(grid.attributes["units"])
            dims = values.ordered((*dims, "mode"))
            self.tall.append(Variable(own, dims, values, about | further, has_gaps=True))

    def to_store(self, group: Group) -> list[Variable]:
        """Collective: all the variables, as a file is to hold them."""
        plain = [*self.coordinates.values(), *self.small]
        return [*(_to_store(c, group) for c in plain), *self.tall]


def _with_positions(grid: Grid, first: int, positions: Positions, layout: Layout) -> Grid:
    """Collective: a variable's grid, with the positions of its points as coordinates."""
    shares = Layout.even(layout.group, grid.size)
    points = layout.fetch(positions.points, first + shares.start, first + shares.stop)
    coordinates = {c.name: c for c in grid.coordinates}
    for name, unit, run in zip(positions.names, positions.units, points.T, strict=True):
        about = {"units": unit} if unit else {}
        own = SplitCoordinate(name, grid.dims, run, about, layout=shares, shape=grid.shape)
        coordinates.setdefault(name, own)
    return replace(grid, coordinates=tuple(coordinates.values()))


def _dates_or_text(labels: list[str], group: Group) -> Array:
    """Collective: dates only if the labels of all the processes are."""
    time = calendar.time_of(Axis(labels))
    if not group.all(time is not None or not labels):
        return np.array(labels, TEXT)
    return np.empty(0, "datetime64[s]") if time is None else time.values


def labelled_grids(axis: Axis, layout: Layout, name: str) -> list[tuple[int, Grid]]:
    """Collective: the axis's grids. A line without a coordinate gets its labels as one.

    The axis has the labels and the positions of this process's run, as `own_columns` leaves them.
    """
    group = layout.group
    parts = axis.parts(layout.total, name)
    if (positions := axis.positions) is not None:
        parts = [(first, _with_positions(grid, first, positions, layout)) for first, grid in parts]
    grid = parts[0][1]
    if len(parts) > 1 or len(grid.dims) != 1:
        return parts
    if re.fullmatch(r"dim_\d+", grid.dims[0]):
        grid = replace(grid, dims=(name,))
    if not grid.along(grid.dims[0]) and group.any(axis.labels is not None):
        run = _dates_or_text(axis.labels or [], group)
        line = SplitCoordinate(grid.dims[0], grid.dims, run, layout=layout, shape=grid.shape)
        grid = replace(grid, coordinates=(*grid.coordinates, line))
    return [(0, grid)]
