"""The variables along one side of a result, each with the surface on which it is drawn."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsvd._base import Array
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Coordinate, Grid, is_named_like
from distsvd.labels.positions import Positions, name_and_unit
from distsvd.plots import geography
from distsvd.plots.cloud import Cloud
from distsvd.plots.cuts import Slice
from distsvd.plots.plane import Plane, numbers
from distsvd.read.mesh_points import is_coordinate

_MOST_VARIABLES = 6


class Field(NamedTuple):
    name: str
    units: str
    rows: slice | Array  # of the axis
    surface: Plane | Cloud

    def take(self, vector: Array) -> Array:
        """From a value for each place along the axis, those that are drawn."""
        return self.surface.take(vector[self.rows])


def _spread(grid: Grid, coordinate: Coordinate) -> Coordinate:
    return replace(coordinate, values=grid.spread(coordinate.dims, coordinate.values))


def scattered_positions(grid: Grid) -> list[Coordinate]:
    """Its coordinates x, y and z, unless each is a dimension of its own, as on a regular grid."""
    found = [c for c in grid.coordinates if c.dims and numbers(c) and is_coordinate(c.name)]
    are_regular = all(len(c.dims) == 1 for c in found) and len({c.dims for c in found}) == len(
        found
    )
    cover_it = {dim for c in found for dim in c.dims} == set(grid.dims)
    if are_regular or not cover_it or len(found) > 3:
        return []
    return [_spread(grid, c) for c in sorted(found, key=lambda c: c.name.lower())]


def _map_of_points(longitude: Coordinate, latitude: Coordinate, cut: Slice | None) -> Cloud:
    if not geography.is_angle(longitude):
        return Cloud([longitude, latitude], cut)
    east = geography.in_one_piece(longitude.degrees().ravel())
    degrees = [replace(longitude, values=east), replace(latitude, values=latitude.degrees())]
    return Cloud(degrees, cut, is_map=True)


def _surface_of(grid: Grid, cut: Slice | None, upwards: bool) -> Plane | Cloud:
    north, east = (numbers(grid.geographic(kind)) for kind in ("latitude", "longitude"))
    if north and east and north.dims == east.dims == grid.dims and len(grid.dims) == 1:
        return _map_of_points(east, north, cut)
    if not north and (positions := scattered_positions(grid)):
        return Cloud(positions, cut)
    plane = Plane(grid, cut, upwards=upwards)
    if north and east and plane.is_torn:
        # The cells of a global grid with a displaced pole are drawn as points, in any order.
        numbering = plane.take(np.arange(grid.size)).ravel()
        east, north = (
            replace(c, values=_spread(grid, c).values.ravel()[numbering]) for c in (east, north)
        )
        cloud = _map_of_points(east, north, plane.cuts.ranges)
        cloud.kept = numbering[cloud.kept]
        cloud.where = plane.where
        return cloud
    return plane


def _cloud_of(positions: Positions, points: Array, cut: Slice | None) -> Cloud:
    lines = [
        Coordinate(name, ("point",), values, {"units": units})
        for name, units, values in zip(positions.names, positions.units, points.T, strict=True)
    ]
    east = [c for c in lines if is_named_like(c.name, "longitude")]
    north = [c for c in lines if is_named_like(c.name, "latitude")]
    if east and north and len(lines) == 2:
        return _map_of_points(east[0], north[0], cut)
    return Cloud(lines, cut)


def _on_positions(axis: Axis, positions: Positions, cut: Slice | None) -> list[Field]:
    units = {grid.variable: grid.attributes.get("units", "") for grid in axis.grids}
    variable_numbers = positions.variable_numbers
    points = positions.points
    fields: list[Field] = []
    for number in np.flatnonzero(np.bincount(variable_numbers))[:_MOST_VARIABLES]:
        rows = np.flatnonzero(variable_numbers == number)
        if fields and np.array_equal(points[rows], points[fields[0].rows]):
            surface = fields[0].surface
        else:
            surface = _cloud_of(positions, points[rows], cut)
        title = positions.variables[number]
        name, unit = name_and_unit(title)
        fields.append(Field(name, unit or units.get(title, ""), rows, surface))
    return fields


def fields_of(axis: Axis, total: int, cut: Slice | None, *, upwards: bool = False) -> list[Field]:
    """Of a whole axis of length `total`, the first few variables."""
    if axis.positions is not None:
        return _on_positions(axis, axis.positions, cut)
    fields = []
    for first, grid in axis.parts(total, "axis")[:_MOST_VARIABLES]:
        name, unit = name_and_unit(grid.variable)
        rows = slice(first, first + grid.size)
        # A grid's name has "_" for each slash of its column's title, as in "u [m_s]".
        units = grid.attributes.get("units") or unit.replace("_", "/")
        fields.append(Field(name, units, rows, _surface_of(grid, cut, upwards)))
    return fields
