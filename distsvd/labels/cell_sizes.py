"""The volumes of a mesh's cells; or their areas or lengths, if it has no solid cells."""

import numpy as np

from distsvd._base import Array
from distsvd.labels.mesh import (
    HEXAHEDRON,
    LINE,
    POLY_VERTEX,
    POLYGON,
    POLYHEDRON,
    QUAD,
    TETRAHEDRON,
    TRIANGLE,
    VERTEX,
    WEDGE,
    Lists,
    Mesh,
)

# From vtkCellType.h. The corners of a pixel and a voxel come in the order of a grid's nodes.
_PIXEL = 8
_VOXEL = 11
_PYRAMID = 14
# The faces of each kind of cell, as its corners, all going round in the same sense.
_FACES = {
    TRIANGLE: ["012"],
    QUAD: ["0123"],
    _PIXEL: ["0132"],
    TETRAHEDRON: ["021", "013", "123", "203"],
    HEXAHEDRON: ["0321", "4567", "0154", "1265", "2376", "3047"],
    _VOXEL: ["0231", "4576", "0154", "1375", "3267", "2046"],
    WEDGE: ["021", "345", "0143", "1254", "2035"],
    _PYRAMID: ["0321", "014", "124", "234", "304"],
}
_SOLID = (TETRAHEDRON, HEXAHEDRON, _VOXEL, WEDGE, _PYRAMID, POLYHEDRON)
_FLAT = (TRIANGLE, QUAD, _PIXEL, POLYGON)
_BLOCK = 2**13  # cells at a time; an array of the hexahedra's edges then takes 5 MB
_CLOSED = 1e-9  # of a cell's surface; far above rounding, and far below one face


def obstacle_to_measuring(mesh: Mesh) -> str | None:
    """In words, what keeps the cells from being measured, if anything."""
    kinds = set(np.unique(mesh.types).tolist()) - {VERTEX, POLY_VERTEX}
    if not kinds:
        return "it has only points"
    if unknown := kinds - {*_SOLID, *_FLAT, LINE}:
        return f"it has cells of VTK's type {min(unknown)}"
    sizes = mesh.cells.sizes
    for kind in kinds & {*_FACES, LINE}:
        corners = 2 if kind == LINE else len(set("".join(_FACES[kind])))
        if (sizes[mesh.types == kind] != corners).any():
            return f"a cell of VTK's type {kind} does not have {corners} corners"
    if POLYHEDRON in kinds and mesh.faces is None:
        return "its polyhedra have no faces"
    return None


def _totals(vectors: Array, owners: Array, count: int) -> Array:
    return np.column_stack([np.bincount(owners, line, count) for line in vectors.T])


def _centres_and_areas(vertices: Array, faces: Lists) -> tuple[Array, Array]:
    """The mean of each face's corners, and its normal with the length of its area."""
    owners = faces.owners
    sizes = faces.sizes
    corners = vertices[faces.items]
    centres = _totals(corners, owners, len(sizes)) / np.maximum(sizes, 1)[:, None]
    spokes = corners - centres[owners]
    firsts = faces.edges[owners]
    following = firsts + (np.arange(len(owners)) - firsts + 1) % sizes[owners]
    return centres, _totals(np.cross(spokes, spokes[following]), owners, len(sizes)) / 2


def _volumes(vertices: Array, faces: Lists, owners: Array, count: int) -> Array:
    """The sum of the pyramids from each cell's middle to its faces.

    They keep their signs, so that a cell may be concave. If its faces do not all turn the same
    way, their normals do not cancel, and the cell is taken to be convex.
    """
    centres, areas = _centres_and_areas(vertices, faces)
    face_counts = np.maximum(np.bincount(owners, minlength=count), 1)
    middles = _totals(centres, owners, count) / face_counts[:, None]
    pyramids = ((centres - middles[owners]) * areas).sum(axis=1) / 3
    surfaces = np.bincount(owners, np.linalg.norm(areas, axis=1), count)
    is_closed = np.linalg.norm(_totals(areas, owners, count), axis=1) <= _CLOSED * surfaces
    signed = np.bincount(owners, pyramids, count)
    return np.where(is_closed, np.abs(signed), np.bincount(owners, np.abs(pyramids), count))


def _faces(mesh: Mesh, kind: int, cells: Array, face_edges: Array) -> tuple[Lists, Array]:
    """The faces of some cells of one kind, and for each its cell's place among them."""
    places = np.arange(len(cells))
    if kind == POLYHEDRON:
        assert mesh.faces is not None
        counts = face_edges[cells + 1] - face_edges[cells]
        owners = np.repeat(places, counts)
        shifts = face_edges[cells] - (np.cumsum(counts) - counts)
        return mesh.faces.picked(np.arange(len(owners)) + shifts[owners]), owners
    if kind == POLYGON:
        return mesh.cells.picked(cells), places
    firsts = mesh.cells.edges[cells, None]
    tables = [mesh.cells.items[firsts + np.array(list(face), int)] for face in _FACES[kind]]
    return Lists.joined([*map(Lists.of_rows, tables)]), np.tile(places, len(tables))


def _sizes_of_kind(mesh: Mesh, kind: int, cells: Array, face_edges: Array) -> Array:
    if kind == LINE:
        ends = mesh.vertices[mesh.cells.picked(cells).items].astype(float)
        return np.asarray(np.linalg.norm(ends[::2] - ends[1::2], axis=1))
    faces, owners = _faces(mesh, kind, cells, face_edges)
    if kind in _SOLID:
        return _volumes(mesh.vertices, faces, owners, len(cells))
    return np.asarray(np.linalg.norm(_centres_and_areas(mesh.vertices, faces)[1], axis=1))


def cell_sizes(mesh: Mesh, start: int, stop: int) -> Array:
    """Of the cells `start:stop`. Those of a lower dimension than others, as on a wall, have 0."""
    present = set(np.unique(mesh.types).tolist())
    kinds = present & {*_SOLID} or present & {*_FLAT} or {LINE}
    face_edges = np.append(0, np.cumsum([] if mesh.face_counts is None else mesh.face_counts))
    sizes = np.zeros(stop - start)
    for kind in kinds:
        of_kind = start + np.flatnonzero(mesh.types[start:stop] == kind)
        for first in range(0, len(of_kind), _BLOCK):
            cells = of_kind[first : first + _BLOCK]
            sizes[cells - start] = _sizes_of_kind(mesh, kind, cells, face_edges.astype(np.int64))
    return sizes


def vertex_sizes(mesh: Mesh) -> Array:
    """Each cell's size is shared equally among its vertices."""
    shares = cell_sizes(mesh, 0, len(mesh.types)) / np.maximum(mesh.cells.sizes, 1)
    return np.bincount(mesh.cells.items, shares[mesh.cells.owners], len(mesh.vertices))
