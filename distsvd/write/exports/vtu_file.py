"""VTK's XML file of an unstructured grid, with raw arrays appended that each process fills."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from distsvd._base import Array
from distsvd.labels.mesh import Mesh
from distsvd.parallel.layout import Layout
from distsvd.write.files.shared_files import SharedFile

_SIZE = np.dtype("<u8")  # of the count of bytes before each array
_END = b"\n</AppendedData>\n</VTKFile>\n"


@dataclass
class DataArray:
    section: str  # FieldData, PointData or CellData
    name: str
    layout: Layout
    lines: Callable[[], Array]  # local: this process's, made only when they are written
    dtype: np.dtype
    width: int = 1
    components: Sequence[str] = ()

    @property
    def nbytes(self) -> int:
        return self.layout.total * self.width * self.dtype.itemsize

    def tag(self, offset: int) -> str:
        about = {"type": self.dtype.name.title().replace("Uint", "UInt"), "Name": self.name}
        if self.width > 1:
            about["NumberOfComponents"] = str(self.width)
        about |= {f"ComponentName{i}": name for i, name in enumerate(self.components)}
        if self.section == "FieldData":
            about["NumberOfTuples"] = str(self.layout.total)
        about |= {"format": "appended", "offset": str(offset)}
        return f"<DataArray {' '.join(f'{k}={quoteattr(v)}' for k, v in about.items())}/>"


def _face_streams(mesh: Mesh) -> tuple[Array, Array]:
    """For each polyhedron its number of faces and then each face after its size; and their ends."""
    assert mesh.faces is not None and mesh.face_counts is not None
    faces = mesh.faces
    counted = np.insert(faces.items, faces.edges[:-1], faces.sizes)
    starts = faces.edges + np.arange(len(faces.edges))  # of each face in `counted`
    is_polyhedron = mesh.face_counts > 0
    counts = mesh.face_counts[is_polyhedron]
    last_faces = np.cumsum(counts)
    ends = np.full(len(mesh.types), -1)
    ends[is_polyhedron] = starts[last_faces] + np.arange(1, len(counts) + 1)
    return np.insert(counted, starts[last_faces - counts], counts), ends


def geometry(mesh: Mesh | None, layout: Layout) -> list[DataArray]:
    """Collective: the arrays of a mesh that process 0 has."""
    group = layout.group
    arrays = {}
    if mesh is not None:
        arrays = {"Points": mesh.vertices.astype(float), "types": mesh.types.astype(np.uint8)}
        lists = {"connectivity": mesh.cells.items, "offsets": mesh.cells.edges[1:]}
        if mesh.face_counts is not None and mesh.face_counts.any():
            lists["faces"], lists["faceoffsets"] = _face_streams(mesh)
        arrays |= {name: items.astype(np.int64) for name, items in lists.items()}
    outlines = group.broadcast({name: (len(a), a.dtype) for name, a in arrays.items()})
    found = []
    for name, (count, dtype) in outlines.items():
        on_first = Layout(group, np.array([0] + [count] * group.size))
        section, width = ("Points", 3) if name == "Points" else ("Cells", 1)
        own = arrays.get(name, np.empty(0, dtype))
        found.append(DataArray(section, name, on_first, own.view, dtype, width))
    return found


def structured_geometry(vertices: Array, points: Layout, shape: tuple[int, ...]) -> list[DataArray]:
    """Local: the arrays of a grid of this shape, whose vertices are split as `points` says.

    Each process makes its share of the cells, which are all like the first.
    """
    sides = [side for side in shape if side > 1]
    corners = np.ravel_multi_index(tuple(np.indices([2] * len(sides))), sides)
    first = Mesh.structured(vertices, corners)
    width = corners.size
    cells = Layout.even(points.group, math.prod(side - 1 for side in sides))

    def connectivity() -> Array:
        places = np.unravel_index(np.arange(cells.start, cells.stop), [side - 1 for side in sides])
        return np.asarray(np.ravel_multi_index(places, sides)[:, None] + first.cells.items)

    def offsets() -> Array:
        return width * np.arange(cells.start + 1, cells.stop + 1)

    def types() -> Array:
        return np.repeat(first.types, cells.count)

    integer = np.dtype(np.int64)
    of_corners = Layout(points.group, width * cells.offsets)
    return [
        DataArray("Points", "Points", points, vertices.view, vertices.dtype, 3),
        DataArray("Cells", "types", cells, types, np.dtype(np.uint8)),
        DataArray("Cells", "connectivity", of_corners, connectivity, integer),
        DataArray("Cells", "offsets", cells, offsets, integer),
    ]


def _markup(arrays: list[DataArray], offsets: list[int]) -> Iterator[str]:
    def section(name: str) -> Iterator[str]:
        own = [(a, at) for a, at in zip(arrays, offsets, strict=False) if a.section == name]
        if not own:
            return
        active = ""
        if name in ("PointData", "CellData"):  # which ParaView colours by at once
            first = own[0][0]
            roles = {1: ["Scalars"], 3: ["Scalars", "Vectors"]}.get(first.width, [])
            active = "".join(f" {role}={quoteattr(first.name)}" for role in roles)
        yield f"<{name}{active}>"
        yield from (array.tag(at) for array, at in own)
        yield f"</{name}>"

    totals = {a.name: a.layout.total for a in arrays if a.section in ("Points", "Cells")}
    yield '<?xml version="1.0"?>'
    yield (
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64">'
    )
    yield "<UnstructuredGrid>"
    yield from section("FieldData")
    yield f'<Piece NumberOfPoints="{totals["Points"]}" NumberOfCells="{totals["types"]}">'
    for name in ("PointData", "CellData", "Points", "Cells"):
        yield from section(name)
    yield from ("</Piece>", "</UnstructuredGrid>", '<AppendedData encoding="raw">', "_")


def write(path: Path, arrays: list[DataArray]) -> None:
    """Collective. `arrays` include those of `geometry`."""
    offsets = np.cumsum([0, *(_SIZE.itemsize + array.nbytes for array in arrays)]).tolist()
    header = "\n".join(_markup(arrays, offsets)).encode()
    is_first = arrays[0].layout.group.rank == 0
    with SharedFile(path, arrays[0].layout, header) as file:
        for array, offset in zip(arrays, offsets, strict=False):
            if is_first:
                file.write(np.array([array.nbytes], _SIZE), offset)
            lines = np.ascontiguousarray(array.lines(), array.dtype.newbyteorder("<"))
            before = array.layout.start * array.width * array.dtype.itemsize
            file.write(lines, offset + _SIZE.itemsize + before)
        if is_first:
            file.write(_END, offsets[-1])
