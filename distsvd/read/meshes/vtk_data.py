"""What a VTK file holds, whichever way it is written."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels import mesh as cells
from distsvd.labels.mesh import Lists, Mesh
from distsvd.read.meshes.values import Values

# For each section of a PolyData, in the order of its cells: the kind for some sizes, and otherwise.
POLYDATA = {
    "Verts": ({1: cells.VERTEX}, cells.POLY_VERTEX),
    "Lines": ({2: cells.LINE}, cells.POLY_LINE),
    "Polys": ({3: cells.TRIANGLE, 4: cells.QUAD}, cells.POLYGON),
    "Strips": ({}, cells.TRIANGLE_STRIP),
}


@dataclass
class Dataset:
    points: Values
    cell_count: int
    mesh: Callable[[], Mesh]
    connectivity: Callable[[], Values] | None = None  # None if it follows from a grid's shape
    fields: dict[str, Values] = field(default_factory=dict)  # named points/NAME or cells/NAME
    time: float | None = None


def structured(points: Values, sides: list[int]) -> Dataset:
    """`sides` counts the points along x, y and z, of which x runs fastest."""

    def mesh() -> Mesh:
        numbers = np.arange(points.count).reshape(sides[::-1])
        return Mesh.structured(points.whole().astype(float), numbers)

    return Dataset(points, int(np.prod([max(side - 1, 1) for side in sides])), mesh)


def rectilinear(lines: list[Array], move: Callable[[Array], Array] = np.asarray) -> Dataset:
    """A grid with these coordinates along x, y and z. `move` may turn and shift its points."""
    sides = [len(line) for line in lines]

    def read(start: int, stop: int) -> Array:
        indices = np.unravel_index(np.arange(start, stop), sides, "F")
        return move(np.column_stack([line[i] for line, i in zip(lines, indices, strict=True)]))

    return structured(Values(int(np.prod(sides)), 3, np.dtype(float), read), sides)


def polydata_mesh(points: Values, sections: dict[str, Lists]) -> Mesh:
    vertices = points.whole().astype(float)
    present = [name for name in POLYDATA if name in sections]
    if not present:
        return Mesh.of_points(vertices)
    types = []
    for name in present:
        by_size, otherwise = POLYDATA[name]
        sizes = sections[name].sizes
        types.append(np.full(len(sizes), otherwise, np.uint8))
        for size, kind in by_size.items():
            types[-1][sizes == size] = kind
    return Mesh(vertices, Lists.joined([sections[name] for name in present]), np.concatenate(types))


def counted_lists(stream: Array) -> Lists:
    """From VTK's older layout, in which each list follows its own length."""
    stream = stream.astype(np.int64)
    step = int(stream[0]) + 1 if len(stream) else 1
    if len(stream) % step == 0 and (stream[::step] == step - 1).all():
        return Lists.of_rows(stream.reshape(-1, step)[:, 1:])
    numbers = stream.tolist()
    heads = []
    at = 0
    while at < len(numbers):
        heads.append(at)
        at += max(numbers[at], 0) + 1
    return Lists.of_sizes(np.delete(stream, heads), stream[heads])


def faces_of_streams(streams: Lists) -> tuple[Lists, Array]:
    """Each polyhedron's stream has its number of faces, and then the faces as counted lists."""
    heads = streams.edges[:-1]
    return counted_lists(np.delete(streams.items, heads)), streams.items[heads]


def checked(mesh: Mesh, path: str) -> Mesh:
    items = mesh.cells.items
    is_whole = len(mesh.types) == len(mesh.cells.sizes) and mesh.cells.edges[-1] == len(items)
    if not is_whole or ((items < 0) | (items >= len(mesh.vertices))).any():
        raise InputError(f"the cells of {path} do not fit its points. Write it again.")
    return mesh


def joined(pieces: list[Dataset]) -> Dataset:
    """The pieces end to end, as VTK's readers take them: a point that two share occurs twice."""
    first = pieces[0]
    pieces = [piece for piece in pieces if piece.points.count] or [first]
    if len(pieces) == 1:
        return pieces[0]

    def mesh() -> Mesh:
        return Mesh.joined([piece.mesh() for piece in pieces])

    def connectivity() -> Values:
        return Values.of(mesh().cells.items)

    points = Values.joined([piece.points for piece in pieces])
    names = [name for name in pieces[0].fields if all(name in piece.fields for piece in pieces)]
    fields = {name: Values.joined([piece.fields[name] for piece in pieces]) for name in names}
    count = sum(piece.cell_count for piece in pieces)
    return Dataset(points, count, mesh, connectivity, fields, first.time)


def as_time(stored: Array) -> float:
    """By way of its shortest decimal, so that 0.1 in single precision still equals 0.1."""
    return float(str(stored.flat[0]))
