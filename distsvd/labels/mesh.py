"""The cells of a mesh, in the terms of VTK's unstructured grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distsvd._base import Array

# VTK's numbers for the kinds of cell, from vtkCellType.h.
VERTEX = 1
POLY_VERTEX = 2
LINE = 3
POLY_LINE = 4
TRIANGLE = 5
TRIANGLE_STRIP = 6
POLYGON = 7
QUAD = 9
TETRAHEDRON = 10
HEXAHEDRON = 12
WEDGE = 13
POLYHEDRON = 42

# The corners of a cell of a structured grid, as steps along its dimensions, the fastest first.
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CORNERS: dict[int, tuple[int, Sequence[tuple[int, ...]]]] = {
    0: (VERTEX, [()]),
    1: (LINE, [(0,), (1,)]),
    2: (QUAD, _SQUARE),
    3: (HEXAHEDRON, [(*corner, level) for level in (0, 1) for corner in _SQUARE]),
}


class Lists(NamedTuple):
    """Lists of integers, end to end. List i is `items[edges[i]:edges[i + 1]]`."""

    items: Array
    edges: Array

    @classmethod
    def of_sizes(cls, items: Array, sizes: Array) -> "Lists":
        return cls(items, np.append(0, np.cumsum(sizes, dtype=np.int64)))

    @classmethod
    def of_rows(cls, table: Array) -> "Lists":
        return cls(table.ravel(), np.arange(len(table) + 1) * table.shape[1])

    @classmethod
    def joined(cls, parts: "list[Lists]") -> "Lists":
        items = np.concatenate([part.items for part in parts])
        return cls.of_sizes(items, np.concatenate([part.sizes for part in parts]))

    @property
    def sizes(self) -> Array:
        return np.diff(self.edges)

    @property
    def owners(self) -> Array:
        """For each item, the list that it is in."""
        return np.repeat(np.arange(len(self.edges) - 1), self.sizes)

    def picked(self, kept: Array) -> "Lists":
        sizes = self.sizes[kept]
        edges = np.append(0, np.cumsum(sizes, dtype=np.int64))
        shifts = np.repeat(self.edges[kept] - edges[:-1], sizes)
        return Lists(self.items[np.arange(edges[-1]) + shifts], edges)

    def merged(self, counts: Array) -> "Lists":
        """Runs of so many lists, each as one list without repeats: from faces, cells."""
        runs = np.repeat(np.arange(len(counts)), counts)[self.owners]
        bound = int(self.items.max(initial=0)) + 1
        runs, items = np.divmod(np.unique(runs * bound + self.items), bound)
        return Lists.of_sizes(items, np.bincount(runs, minlength=len(counts)))

    def shifted(self, by: int) -> "Lists":
        return Lists(self.items + by, self.edges)


@dataclass(frozen=True, eq=False)
class Mesh:
    vertices: Array  # with three coordinates each
    cells: Lists  # the vertices of each
    types: Array
    faces: Lists | None = None  # the vertices of the faces of the polyhedra, cell after cell
    face_counts: Array | None = None  # for each cell; 0 unless it is a polyhedron

    @classmethod
    def of_points(cls, vertices: Array) -> "Mesh":
        """A cell for each vertex, without which ParaView would draw nothing."""
        cells = Lists.of_rows(np.arange(len(vertices))[:, None])
        return cls(vertices, cells, np.full(len(vertices), VERTEX, np.uint8))

    @classmethod
    def structured(cls, vertices: Array, numbers: Array) -> "Mesh":
        """`numbers` has the shape of the grid, and says which vertex lies at each of its nodes."""
        numbers = numbers.squeeze()
        kind, corners = _CORNERS[numbers.ndim]
        columns = []
        for corner in corners:
            steps = zip(corner[::-1], numbers.shape, strict=True)
            columns.append(np.ravel(numbers[tuple(slice(s, side - 1 + s) for s, side in steps)]))
        table = np.column_stack(columns)
        return cls(vertices, Lists.of_rows(table), np.full(len(table), kind, np.uint8))

    @classmethod
    def joined(cls, parts: "list[Mesh]") -> "Mesh":
        firsts = np.cumsum([0, *(len(part.vertices) for part in parts[:-1])]).tolist()
        pairs = list(zip(parts, firsts, strict=True))
        vertices = np.concatenate([part.vertices for part in parts])
        cells = Lists.joined([part.cells.shifted(first) for part, first in pairs])
        types = np.concatenate([part.types for part in parts])
        faces = [part.faces.shifted(first) for part, first in pairs if part.faces is not None]
        if not faces:
            return cls(vertices, cells, types)
        counts = [
            np.zeros(len(p.types), int) if p.face_counts is None else p.face_counts for p in parts
        ]
        return cls(vertices, cells, types, Lists.joined(faces), np.concatenate(counts))

    def centres(self) -> Array:
        """The mean of each cell's vertices."""
        owners = self.cells.owners
        count = len(self.types)
        sums = [np.bincount(owners, line[self.cells.items], count) for line in self.vertices.T]
        return np.column_stack(sums) / np.maximum(self.cells.sizes, 1)[:, None]

    def with_cells(self, kept: Array) -> "Mesh":
        """These cells, and only the vertices that they use."""
        return self._part(kept, np.unique(self.cells.picked(kept).items))

    def with_vertices(self, kept: Array) -> "Mesh":
        """These vertices, and the cells that lose none of theirs."""
        is_lost = np.ones(len(self.vertices), bool)
        is_lost[kept] = False
        losses = np.bincount(self.cells.owners, is_lost[self.cells.items], len(self.types))
        return self._part(np.flatnonzero(losses == 0), kept)

    def _part(self, cells: Array, vertices: Array) -> "Mesh":
        new_numbers = np.full(len(self.vertices), -1)
        new_numbers[vertices] = np.arange(len(vertices))

        def renumbered(lists: Lists) -> Lists:
            return Lists(new_numbers[lists.items], lists.edges)

        basics = self.vertices[vertices], renumbered(self.cells.picked(cells)), self.types[cells]
        if self.faces is None or self.face_counts is None:
            return Mesh(*basics)
        faces_of_cells = Lists.of_sizes(np.arange(len(self.faces.sizes)), self.face_counts)
        faces = self.faces.picked(faces_of_cells.picked(cells).items)
        return Mesh(*basics, renumbered(faces), self.face_counts[cells])

    def arrays(self) -> dict[str, Array]:
        """The mesh as plain arrays, to be saved."""
        arrays = {"vertices": self.vertices, "types": self.types}
        arrays |= {"cell_items": self.cells.items, "cell_edges": self.cells.edges}
        if self.faces is not None and self.face_counts is not None:
            arrays |= {"face_items": self.faces.items, "face_edges": self.faces.edges}
            arrays["face_counts"] = self.face_counts
        return arrays

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> "Mesh":
        cells = Lists(arrays["cell_items"], arrays["cell_edges"])
        if "face_counts" not in arrays:
            return cls(arrays["vertices"], cells, arrays["types"])
        faces = Lists(arrays["face_items"], arrays["face_edges"])
        return cls(arrays["vertices"], cells, arrays["types"], faces, arrays["face_counts"])
