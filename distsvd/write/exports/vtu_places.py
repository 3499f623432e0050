"""Where the values of a result lie: its points, shared among the processes, and cells on them."""

from dataclasses import dataclass

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Coordinate, Grid
from distsvd.labels.mesh import Mesh
from distsvd.labels.positions import Positions
from distsvd.parallel.layout import Layout
from distsvd.read.mesh_points import ROUNDING, is_coordinate
from distsvd.write.exports import vtu_file
from distsvd.write.exports.vtu_file import DataArray
from distsvd.write.results import Held

_LEAST_FILLED = 0.5  # of a lattice's nodes, for scattered points to count as a grid with holes
_NO_POSITIONS = (
    "a .vtu needs the position of each point, and this matrix has none. Name their columns or "
    "variables with `coordinates`. An OpenFOAM case needs the field C, from: postProcess "
    "-func writeCellCentres"
)


@dataclass
class Places:
    """Each variable has a run of rows, with one for each point."""

    along_rows: bool  # of the matrix; otherwise the field lies along its columns
    rows: Layout  # of that side
    points: Layout
    variables: list[str]
    on_cells: bool
    geometry: list[DataArray]

    def by_point(self, block: Array) -> list[Array]:
        """Collective: for each variable, this process's points of a block that has all the rows."""
        return _by_point(block, self.rows, self.points)


def _by_point(block: Array, rows: Layout, points: Layout) -> list[Array]:
    firsts = range(0, rows.total, points.total)
    return [rows.fetch(block, first + points.start, first + points.stop) for first in firsts]


def _in_space(points: Array) -> Array:
    return np.pad(points.astype(float), ((0, 0), (0, 3 - points.shape[1])))


def _lattice(vertices: Array) -> Mesh | None:
    """Cells between points that lie on a rectilinear grid, in any order, as those of PIV do."""
    indices = []
    for line in vertices.T[::-1]:
        levels, level_of_point = np.unique(line, return_inverse=True)
        is_new = np.diff(levels) > ROUNDING * (levels[-1] - levels[0])
        indices.append(np.append(0, np.cumsum(is_new))[level_of_point])
    sides = [int(index.max()) + 1 for index in indices]
    count = len(vertices)
    if count < _LEAST_FILLED * np.prod(sides, dtype=float):
        return None
    numbers = np.full(sides, count)  # one vertex more stands for the nodes that are absent
    numbers[tuple(indices)] = np.arange(count)
    if (numbers < count).sum() < count:
        return None
    mesh = Mesh.structured(np.vstack([vertices, vertices[:1]]), numbers)
    mesh = mesh.with_vertices(np.arange(count))
    return mesh if len(mesh.types) else None


def _geometry_on(own: Array, points: Layout, shape: tuple[int, ...]) -> list[DataArray]:
    """Collective: for points without cells of their own. `shape` is that of their field."""
    vertices = _in_space(own)
    if sum(side > 1 for side in shape) in (2, 3) and np.prod(shape) == points.total:
        return vtu_file.structured_geometry(vertices, points, shape)
    is_first = points.group.rank == 0
    vertices = points.fetch(vertices, 0, points.total if is_first else 0)
    mesh = (_lattice(vertices) or Mesh.of_points(vertices)) if is_first else None
    return vtu_file.geometry(mesh, points)


def _of_positions(axis: Axis, positions: Positions, rows: Layout, along_rows: bool) -> Places:
    """Collective. `positions` are those of this process's rows."""
    group = rows.group
    sizes = np.bincount(positions.variable_numbers, minlength=len(positions.variables))
    sizes = group.allreduce(sizes)
    variables = [name for name, size in zip(positions.variables, sizes, strict=True) if size]
    points = Layout.even(group, int(sizes.max()))
    is_alike = points.total * len(variables) == rows.total
    if is_alike:
        numbers = _by_point(positions.point_numbers, rows, points)
        is_alike = group.all(all(np.array_equal(numbers[0], n) for n in numbers))
    if not is_alike:
        raise InputError(
            "the variables were kept at different points, which one .vtu cannot show. Choose the "
            "points by their coordinates, or export to .nc."
        )
    whole = positions.mesh() if group.rank == 0 and positions.mesh else None
    if not group.broadcast(whole is not None):
        own = rows.fetch(positions.points, points.start, points.stop)
        geometry = _geometry_on(own, points, axis.grids[0].shape if axis.grids else ())
        return Places(along_rows, rows, points, variables, False, geometry)
    kept = rows.fetch(positions.point_numbers, 0, 0 if group.rank else points.total)
    mesh = None
    if whole is not None:
        mesh = whole.with_cells(kept) if positions.on_cells else whole.with_vertices(kept)
        mesh = mesh if len(mesh.types) else Mesh.of_points(mesh.vertices)
    geometry = vtu_file.geometry(mesh, points)
    return Places(along_rows, rows, points, variables, positions.on_cells, geometry)


def _coordinates_of(grid: Grid) -> list[Coordinate]:
    """Its x, y and z, as far as it has them. A dimension without a coordinate is numbered."""
    numeric = [c for c in grid.coordinates if c.dims and c.values.dtype.kind in "iuf"]
    found = []
    for letter, kind in (("X", "longitude"), ("Y", "latitude"), ("Z", None)):
        stated = [c for c in numeric if letter in (c.attributes.get("axis"), c.name.upper())]
        if coordinate := next(iter(stated), kind and grid.geographic(kind)):
            found.append(coordinate)
    found = [c for c in found if c.dims] or [c for c in numeric if is_coordinate(c.name)]
    if len(grid.dims) > 1:
        for dim, side in reversed(list(zip(grid.dims, grid.shape, strict=True))):
            if side > 1 and not any(dim in c.dims for c in found):
                own = grid.along(dim)
                found.append(
                    own if own and own in numeric else Coordinate(dim, (dim,), np.arange(side))
                )
    return found


def _of_grids(axis: Axis, rows: Layout, along_rows: bool) -> Places | None:
    grids = axis.grids
    if not grids:
        return None
    grid = grids[0]
    coordinates = _coordinates_of(grid)
    if not coordinates:
        return None
    if len(coordinates) > 3 or len({(g.dims, g.shape) for g in grids}) > 1:
        raise InputError(
            "a .vtu holds variables on one grid, of up to three dimensions, which those of this "
            "result are not. Export to .nc."
        )
    points = Layout.even(rows.group, grid.size)
    own = np.column_stack([grid.spread(c.dims, c.values).flat[points.mine] for c in coordinates])
    variables = [g.variable for g in grids]
    return Places(along_rows, rows, points, variables, False, _geometry_on(own, points, grid.shape))


def require_positions(rows: Axis, columns: Axis) -> None:
    """Local: refuse an input whose result would have none, before it is decomposed."""
    for axis in (rows, columns):
        if axis.positions is not None or (axis.grids and _coordinates_of(axis.grids[0])):
            return
    raise InputError(_NO_POSITIONS)


def places_of(held: Held) -> Places:
    """Collective."""
    rows, columns = held.contents.rows, held.contents.columns
    if rows.positions is not None:
        return _of_positions(rows, rows.positions, held.rows, True)
    if columns.positions is not None:
        return _of_positions(columns, columns.positions[held.columns.mine], held.columns, False)
    if places := _of_grids(rows, held.rows, True) or _of_grids(columns, held.columns, False):
        return places
    raise InputError(_NO_POSITIONS)
