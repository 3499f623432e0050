"""VTK's legacy .vtk files, text or binary: lines of keywords, each followed by its numbers."""

import functools
import math
import re
from urllib.parse import unquote

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels.mesh import POLYHEDRON, Lists, Mesh
from distsvd.read.meshes import vtk_data
from distsvd.read.meshes.values import Values, cut_short, numbers_in
from distsvd.read.meshes.vtk_data import Dataset
from distsvd.read.meshes.vtk_xml import START_BYTES, TIME_NAMES
from distsvd.read.wording import excerpt

# Binary numbers are big-endian. VTK writes its own type of ids with 32 bits.
_TYPES = {"float": "f4", "double": "f8", "char": "i1", "signed_char": "i1", "short": "i2"}
_TYPES |= {"int": "i4", "vtkidtype": "i4", "long": "i8", "unsigned_char": "u1"}
_TYPES |= {"unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8"}
_TYPES |= {f"vtktype{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)}
_SECTIONS = {"CELLS": "Cells", "VERTICES": "Verts", "LINES": "Lines", "POLYGONS": "Polys"}
_SECTIONS["TRIANGLE_STRIPS"] = "Strips"
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1}
_WIDTHS |= {"PEDIGREE_IDS": 1, "EDGE_FLAGS": 1}
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_COMPONENT_NAMES = re.compile(rb"COMPONENT_NAMES[ \t\r]*\n(?:\S*[ \t\r]*\n)*?(?=INFORMATION \d)")
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n")
# Numbers in text end at a line that starts with a word, or with a name and then 3 words more.
_END_OF_NUMBERS = re.compile(
    rb"\n[ \t]*(?:(?!(?:nan|inf|infinity)\s)[a-z_%]|\S+ \d+ \d+ (?!nan|inf)[a-z])", re.I
)


class LegacyFile:
    """Local. The file is read whole, but an array is parsed only when it is wanted."""

    def __init__(self, path: str, *, start_only: bool = False) -> None:
        """With `start_only`, it ends at the geometry, which any time usually precedes."""
        self.path = path
        with open(path, "rb") as file:
            file.readline()  # the version
            file.readline()  # the title
            self._is_binary = file.readline().strip().upper() == b"BINARY"
            self._content = file.read(START_BYTES if start_only else -1)
        if start_only:
            geometry = re.search(rb"\n(POINTS|DIMENSIONS) ", self._content)
            self._content = self._content[: geometry.start() + 1] if geometry else b""
        self._at = 0
        self._settings: dict[str, list[str]] = {}
        self._geometry: dict[str, Values] = {}
        self._sections: dict[str, list[Values]] = {}  # offsets and connectivity, or counted lists
        self._fields: dict[str, Values] = {}
        self._side = ""  # "points" or "cells", once their data have begun
        self._count = 0  # of those
        while words := self._line():
            try:
                self._take(words[0].upper(), words[1:])
            except InputError:
                raise
            except (
                ValueError,
                IndexError,
                KeyError,
            ):  # a line with other words than it should have
                raise self._unknown(words) from None

    def _unknown(self, words: list[str]) -> InputError:
        return InputError(
            f"{self.path} has the line {excerpt(' '.join(words))}, which distsvd cannot read. If "
            "the file is whole, save it from ParaView as .vtu."
        )

    def _line(self) -> list[str]:
        found = _LINE.match(self._content, self._at)
        assert found
        self._at = found.end()
        words = found[1].decode("utf-8", "replace").split()
        if words != ["METADATA"]:
            return words
        # A component without a name has a blank line too, so the names do not end the metadata.
        if names := _COMPONENT_NAMES.match(self._content, self._at):
            self._at = names.end()
        end = _BLANK_LINE.search(self._content, self._at - 1)
        self._at = end.end() if end else len(self._content)
        return self._line()

    def _follows(self, word: bytes) -> bool:
        return bool(re.compile(rb"\s*" + word, re.I).match(self._content, self._at))

    def _numbers(self, count: int, width: int, kind: str) -> Values:
        dtype = np.dtype(">" + _TYPES[kind.lower()])
        start = self._at
        if self._is_binary:
            self._at += count * width * dtype.itemsize
            if self._at > len(self._content):
                raise cut_short(self.path)
            stored = np.frombuffer(self._content, dtype, count * width, start)
            return Values.of(stored.reshape(count, width))
        end = _END_OF_NUMBERS.search(self._content, start - 1)
        self._at = stop = max(end.start(), start) if end else len(self._content)

        def parse() -> Array:
            found = numbers_in(self._content[start:stop], dtype.name, self.path, count * width)
            return found.reshape(count, width)

        return Values.lazily(count, width, dtype, parse)

    def _skip_strings(self, count: int) -> None:
        """In text each has a line. In binary each follows its length, whose first two bits say
        in how many bytes it is written.
        """
        for _ in range(count):
            if not self._is_binary:
                self._at = self._content.index(b"\n", self._at) + 1
                continue
            size = (8, 4, 2, 1)[self._content[self._at] >> 6]
            stored = int.from_bytes(self._content[self._at : self._at + size], "big")
            self._at += size + stored % 2 ** (8 * size - 2)

    def _take(self, key: str, words: list[str]) -> None:
        if key in ("DATASET", "DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            self._settings[key.replace("ASPECT_RATIO", "SPACING")] = words
        elif key in ("POINTS", "X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"):
            self._geometry[key] = self._numbers(
                int(words[0]), 3 if key == "POINTS" else 1, words[1]
            )
        elif key == "CELL_TYPES":
            self._geometry[key] = self._numbers(int(words[0]), 1, "int")
        elif key in _SECTIONS:
            sizes = [int(words[0]), int(words[1])]
            if self._follows(b"OFFSETS"):  # since version 5.1
                arrays = [self._numbers(size, 1, self._line()[1]) for size in sizes]
            else:
                arrays = [self._numbers(sizes[1], 1, "int")]
            self._sections[_SECTIONS[key]] = arrays
        elif key in ("POINT_DATA", "CELL_DATA"):
            self._side = "points" if key == "POINT_DATA" else "cells"
            self._count = int(words[0])
        elif key == "FIELD":
            for _ in range(int(words[1])):
                name, width, count, kind = self._line()
                if kind.lower() in ("string", "utf8_string"):
                    self._skip_strings(int(count) * int(width))
                else:
                    self._keep(name, self._numbers(int(count), int(width), kind))
        else:
            self._take_attribute(key, words)

    def _take_attribute(self, key: str, words: list[str]) -> None:
        colour = "unsigned_char" if self._is_binary else "float"
        if key == "LOOKUP_TABLE":
            self._numbers(int(words[1]), 4, colour)
            return
        if key == "SCALARS":
            layout = (int(words[2]) if len(words) > 2 else 1), words[1]
            if self._follows(b"LOOKUP_TABLE"):
                self._line()
        elif key == "COLOR_SCALARS":
            layout = int(words[1]), colour
        elif key == "TEXTURE_COORDINATES":
            layout = int(words[1]), words[2]
        else:
            layout = _WIDTHS[key], words[1]
        self._keep(words[0], self._numbers(self._count, *layout))

    def _keep(self, name: str, values: Values) -> None:
        self._fields[f"{self._side}/{unquote(name)}"] = values

    def _lists(self, section: str) -> Lists:
        arrays = [values.whole().ravel().astype(np.int64) for values in self._sections[section]]
        return Lists(*arrays[::-1]) if len(arrays) == 2 else vtk_data.counted_lists(arrays[0])

    def _mesh(self) -> Mesh:
        points = self._geometry["POINTS"]
        if "Cells" not in self._sections:
            return vtk_data.polydata_mesh(points, {s: self._lists(s) for s in self._sections})
        if "CELL_TYPES" not in self._geometry:
            raise cut_short(self.path)
        vertices = points.whole().astype(float)
        types = self._geometry["CELL_TYPES"].whole().ravel().astype(np.uint8)
        cells = self._lists("Cells")
        polyhedra = np.flatnonzero(types == POLYHEDRON)
        if not len(polyhedra):
            return Mesh(vertices, cells, types)
        # A polyhedron has the stream of its faces in place of its vertices.
        face_counts = np.zeros(len(types), np.int64)
        faces, face_counts[polyhedra] = vtk_data.faces_of_streams(cells.picked(polyhedra))
        others = np.flatnonzero(types != POLYHEDRON)
        both = Lists.joined([cells.picked(others), faces.merged(face_counts[polyhedra])])
        cells = both.picked(np.argsort(np.append(others, polyhedra)))
        return Mesh(vertices, cells, types, faces, face_counts)

    def _triple(self, key: str, default: str = "") -> Array:
        text = " ".join(self._settings.get(key, [default]))
        return numbers_in(text.encode(), float, self.path, 3)

    def _without_fields(self) -> Dataset:
        kind = "".join(self._settings.get("DATASET", [])).upper()
        if kind == "STRUCTURED_POINTS":
            origin = self._triple("ORIGIN", "0 0 0")
            spacing = self._triple("SPACING", "1 1 1")
            lines = [np.arange(side) for side in self._triple("DIMENSIONS")]
            return vtk_data.rectilinear(lines, lambda points: origin + points * spacing)
        if "POINTS" not in self._geometry:
            keys = [f"{name}_COORDINATES" for name in "XYZ"]
            if not all(key in self._geometry for key in keys):
                raise InputError(f"{self.path} has no points. Write it again.")
            return vtk_data.rectilinear([self._geometry[key].whole().ravel() for key in keys])
        points = self._geometry["POINTS"]
        if kind == "STRUCTURED_GRID":
            sides = self._triple("DIMENSIONS").astype(int).tolist()
            if math.prod(sides) != points.count:
                raise cut_short(self.path)
            return vtk_data.structured(points, sides)
        mesh = functools.cache(lambda: vtk_data.checked(self._mesh(), self.path))
        counts = (v.count for name, v in self._fields.items() if name.startswith("cells/"))
        return Dataset(points, next(counts, 0), mesh, lambda: Values.of(mesh().cells.items))

    def dataset(self) -> Dataset:
        dataset = self._without_fields()
        dataset.fields = {name: v for name, v in self._fields.items() if not name.startswith("/")}
        dataset.time = self.time()
        return dataset

    def time(self) -> float | None:
        stated = [self._fields[f"/{name}"] for name in TIME_NAMES if f"/{name}" in self._fields]
        return vtk_data.as_time(stated[-1].whole()) if stated else None


def time_at_start(path: str) -> float | None:
    """Local: the time, if the file states it in its first lines."""
    return LegacyFile(path, start_only=True).time()
