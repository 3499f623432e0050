"""The cells of an OpenFOAM polyMesh, which knows only faces and the cells on their two sides."""

import os

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels.mesh import HEXAHEDRON, POLYHEDRON, TETRAHEDRON, WEDGE, Lists, Mesh
from distsvd.read.errors import reading
from distsvd.read.meshes.foam_files import FoamFile, find

# The sizes of the faces of the kinds of cell that VTK has a short form for, the base first.
_SHAPES = {TETRAHEDRON: (3, 3, 3, 3), WEDGE: (3, 3, 4, 4, 4), HEXAHEDRON: (4, 4, 4, 4, 4, 4)}


def read_mesh(folder: str, cell_count: int) -> Mesh | None:
    """Local: the mesh in a polyMesh folder, if its files are there and it has so many cells."""
    paths = [find(os.path.join(folder, name)) for name in ("points", "faces", "owner", "neighbour")]
    with reading(folder):
        files = [FoamFile(path) for path in paths if path]
        if len(files) < len(paths):
            return None
        vertices = files[0].whole_list("scalar", 3).astype(float)
        faces = files[1].faces()
        owner, neighbour = (file.whole_list("label").ravel().astype(np.int64) for file in files[2:])
    neighbour = neighbour[neighbour >= 0]  # old versions give the boundary's faces -1
    if len(owner) != len(faces.sizes) or faces.items.max() >= len(vertices):
        raise InputError(f"the files in {folder} are not of one mesh. Run checkMesh.")
    if max(owner.max(), neighbour.max(initial=0)) + 1 != cell_count:
        return None
    return _cells(vertices, faces, owner, neighbour, cell_count)


def _reversed(lists: Lists) -> Lists:
    mirrors = (lists.edges[:-1] + lists.edges[1:] - 1)[lists.owners]
    return Lists(lists.items[mirrors - np.arange(len(lists.items))], lists.edges)


def _cells(vertices: Array, faces: Lists, owner: Array, neighbour: Array, count: int) -> Mesh:
    # A face's normal points out of its owner, so its neighbour takes it the other way round.
    outward = Lists.joined([faces, _reversed(faces.picked(np.arange(len(neighbour))))])
    cell_of_face = np.append(owner, neighbour)
    outward = outward.picked(np.lexsort((outward.sizes, cell_of_face)))
    face_counts = np.bincount(cell_of_face, minlength=count)
    faces_of = Lists.of_sizes(np.arange(len(cell_of_face)), face_counts)
    sizes = outward.sizes

    types = np.full(count, POLYHEDRON, np.uint8)
    numbers = []
    corners = []
    for kind, shape in _SHAPES.items():
        cells = np.flatnonzero(face_counts == len(shape))
        cells = cells[(sizes[faces_of.picked(cells).items].reshape(-1, len(shape)) == shape).all(1)]
        types[cells] = kind
        numbers.append(cells)
        corners.append(Lists.of_rows(_corners(outward.picked(faces_of.picked(cells).items), kind)))

    others = np.flatnonzero(types == POLYHEDRON)
    their_faces = outward.picked(faces_of.picked(others).items)
    numbers.append(others)
    corners.append(their_faces.merged(face_counts[others]))
    in_order = Lists.joined(corners).picked(np.argsort(np.concatenate(numbers)))
    if not len(others):
        return Mesh(vertices, in_order, types)
    return Mesh(
        vertices, in_order, types, their_faces, np.where(types == POLYHEDRON, face_counts, 0)
    )


def _corners(faces: Lists, kind: int) -> Array:
    """For cells of one kind, their vertices in VTK's order: the base, and what lies above it."""
    shape = _SHAPES[kind]
    starts = faces.items.reshape(-1, sum(shape))  # of the edges, face after face
    firsts = np.cumsum([0, *shape[:-1]])
    following = [first + np.roll(np.arange(n), -1) for first, n in zip(firsts, shape, strict=True)]
    ends = starts[:, np.concatenate(following)]
    base = starts[:, : shape[0]][:, ::-1]  # which in VTK faces into the cell
    leaves_base = (ends[:, :, None] != base[:, None, :]).all(axis=2)
    cells = np.arange(len(starts))
    above = [ends[cells, (leaves_base & (starts == c[:, None])).argmax(axis=1)] for c in base.T]
    return np.column_stack([base, *(above[:1] if kind == TETRAHEDRON else above)])
