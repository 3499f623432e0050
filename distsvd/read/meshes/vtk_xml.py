"""VTK's XML files, with their arrays as text, in base64 or appended, and compressed or not.

The layout is that of "VTK File Formats" in VTK's documentation.
"""

import base64
import binascii
import functools
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable
from typing import IO
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from distsvd._base import Array, DType, InputError, import_extra
from distsvd.labels.mesh import POLYHEDRON, Lists, Mesh
from distsvd.read.meshes import vtk_data
from distsvd.read.meshes.values import Values, cut_short, numbers_in
from distsvd.read.meshes.vtk_data import Dataset

TIME_NAMES = ("TimeValue", "TIME")  # the field data from which ParaView, and VisIt, take the time
_APPENDED = re.compile(rb"<AppendedData\b[^>]*>\s*_")
_NUMERIC = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")
_FIRST_READ = 2**13
START_BYTES = 2**11  # in which the time is looked for before the whole file is read


def _markup(path: str) -> tuple[Element, int]:
    """The file's XML without its appended data, and the offset at which those start."""
    text = b""
    with open(path, "rb") as file:
        while more := file.read(max(_FIRST_READ, len(text))):
            text += more
            if found := _APPENDED.search(text):
                closed = text[: found.end()] + b"</AppendedData></VTKFile>"
                return ElementTree.fromstring(closed), found.end()
    return ElementTree.fromstring(text), len(text)


class XmlFile:
    """Local. An array is decoded only when it is read."""

    def __init__(self, path: str, start: Element | None = None) -> None:
        """`start` is the markup of a first part, which then stands for the file."""
        self.path = path
        self.root, self._appended_at = _markup(path) if start is None else (start, 0)
        self.kind = self.root.get("type", "")
        self._is_big_endian = self.root.get("byte_order") == "BigEndian"
        self._size_type = self._dtype(self.root.get("header_type", "UInt32"))
        self._compressor = self.root.get("compressor", "")
        appended = self.root.find("AppendedData")
        self._is_raw = appended is not None and appended.get("encoding") == "raw"

    def _dtype(self, name: str) -> DType:
        if not _NUMERIC.fullmatch(name):
            raise InputError(f"{self.path} has numbers of the unknown type {name!r}")
        return np.dtype(name.lower()).newbyteorder(">" if self._is_big_endian else "<")

    def _integers(self, element: Element, name: str, default: str = "0") -> list[int]:
        return [*numbers_in(element.get(name, default).encode(), np.int64, self.path).tolist()]

    def _child(self, parent: Element, pattern: str) -> Element:
        if (child := parent.find(pattern)) is None:
            raise InputError(f"{self.path} lacks its {pattern}. Write it again.")
        return child

    def _decompress(self, block: bytes, size: int) -> bytes:
        try:
            if "ZLib" in self._compressor:
                return zlib.decompress(block)
            if "LZMA" in self._compressor:
                return lzma.decompress(block)
        except (zlib.error, lzma.LZMAError):
            raise cut_short(self.path) from None
        if "LZ4" not in self._compressor:
            raise InputError(f"{self.path} uses {self._compressor}. Save it with zlib instead.")
        codecs = import_extra("imagecodecs", "io", f"reading {self.path}")
        return bytes(codecs.lz4_decode(block, out=size))

    def _base64(self, array: Element) -> bytes:
        if array.get("format") == "appended":
            offset = self._integers(array, "offset")[0]
            others = (self._integers(a, "offset")[0] for a in self.root.iterfind(".//*[@offset]"))
            end = min((other for other in others if other > offset), default=None)
            with open(self.path, "rb") as file:
                file.seek(self._appended_at + offset)
                text = file.read(-1 if end is None else end - offset).partition(b"<")[0]
        else:
            text = _text_of(array)
        try:  # the sizes and the data may be encoded apart, each with its own padding
            runs = re.findall(rb"[^=]+=*", b"".join(text.split()))
            return b"".join(map(base64.b64decode, runs))
        except binascii.Error:
            raise cut_short(self.path) from None

    def _exactly(self, stream: IO[bytes], count: int) -> bytes:
        at = stream.tell()
        if count > stream.seek(0, os.SEEK_END) - at:
            raise cut_short(self.path)
        stream.seek(at)
        return stream.read(count)

    def _sizes(self, stream: IO[bytes], count: int) -> list[int]:
        stored = self._exactly(stream, count * self._size_type.itemsize)
        return [*np.frombuffer(stored, self._size_type).tolist()]

    def _bytes(self, stream: IO[bytes], start: int, stop: int | None) -> bytes:
        """A run of the bytes of the array at which the stream stands."""
        if not self._compressor:
            (total,) = self._sizes(stream, 1)
            stream.seek(start, os.SEEK_CUR)
            return self._exactly(stream, (total if stop is None else min(stop, total)) - start)
        count, size, last_size = self._sizes(stream, 3)
        lengths = self._sizes(stream, count)
        if not count:
            return b""
        first = start // size
        end = count if stop is None else min(-(-stop // size), count)
        stream.seek(sum(lengths[:first]), os.SEEK_CUR)
        sizes = [size] * (count - 1) + [last_size or size]
        blocks = (self._exactly(stream, lengths[i]) for i in range(first, end))
        content = b"".join(map(self._decompress, blocks, sizes[first:end]))
        return content[start - first * size : None if stop is None else stop - first * size]

    def _reader(self, array: Element) -> Callable[[int, int | None], Array]:
        """A function that gives a run of the array's numbers; to its end, if `stop` is None."""
        dtype = self._dtype(array.get("type", ""))
        decoded = functools.cache(lambda: self._base64(array))
        parsed = functools.cache(lambda: numbers_in(_text_of(array), dtype.name, self.path))

        def read(start: int, stop: int | None) -> Array:
            if array.get("format", "ascii") == "ascii":
                return parsed()[start:stop]
            span = start * dtype.itemsize, None if stop is None else stop * dtype.itemsize
            if array.get("format") == "appended" and self._is_raw:
                with open(self.path, "rb") as file:
                    file.seek(self._appended_at + self._integers(array, "offset")[0])
                    content = self._bytes(file, *span)
            else:
                content = self._bytes(io.BytesIO(decoded()), *span)
            return np.frombuffer(content, dtype, len(content) // dtype.itemsize)

        return read

    def _whole(self, array: Element) -> Array:
        return self._reader(array)(0, None)

    def _values(self, array: Element, count: int) -> Values:
        width = self._integers(array, "NumberOfComponents", "1")[0]
        numbers = self._reader(array)

        def read(start: int, stop: int) -> Array:
            size = (stop - start) * width
            found = numbers(start * width, stop * width) if size else np.empty(0)
            if found.size != size:
                raise cut_short(self.path)
            return found.reshape(-1, width)

        return Values(count, width, self._dtype(array.get("type", "")), read)

    def _named(self, section: Element, name: str) -> Array:
        return self._whole(self._child(section, f"*[@Name='{name}']")).astype(np.int64)

    def _lists(self, section: Element, items: str = "connectivity", ends: str = "offsets") -> Lists:
        return Lists(self._named(section, items), np.append(0, self._named(section, ends)))

    def _unstructured_mesh(self, section: Element, points: Values) -> Mesh:
        types = self._named(section, "types").astype(np.uint8)
        basics = points.whole().astype(float), self._lists(section), types
        is_polyhedron = types == POLYHEDRON
        if not is_polyhedron.any():
            return Mesh(*basics)
        if section.find("*[@Name='polyhedron_to_faces']") is not None:  # since VTK 9.4
            of_cells = self._lists(section, "polyhedron_to_faces", "polyhedron_offsets")
            faces = self._lists(section, "face_connectivity", "face_offsets")
            return Mesh(*basics, faces.picked(of_cells.items), of_cells.sizes)
        ends = self._named(section, "faceoffsets")[is_polyhedron]
        streams = Lists(self._named(section, "faces"), np.append(0, ends))
        face_counts = np.zeros(len(types), np.int64)
        faces, face_counts[is_polyhedron] = vtk_data.faces_of_streams(streams)
        return Mesh(*basics, faces, face_counts)

    def _irregular(self, piece: Element) -> Dataset:
        point_count = self._integers(piece, "NumberOfPoints")[0]
        if not point_count:
            nothing = np.empty((0, 3))
            return Dataset(Values.of(nothing), 0, lambda: Mesh.of_points(nothing))
        points = self._values(self._child(piece, "Points/*"), point_count)
        names = ["Cells"] if self.kind == "UnstructuredGrid" else list(vtk_data.POLYDATA)
        counts = {name: self._integers(piece, f"NumberOf{name}")[0] for name in names}
        sections = {name: self._child(piece, name) for name in names if counts[name]}

        def mesh() -> Mesh:
            if "Cells" in sections:
                return self._unstructured_mesh(sections["Cells"], points)
            lists = {name: self._lists(section) for name, section in sections.items()}
            return vtk_data.polydata_mesh(points, lists)

        def connectivity() -> Values:
            parts = [self._named(section, "connectivity") for section in sections.values()]
            return Values.of(np.concatenate(parts))

        return Dataset(
            points, sum(counts.values()), lambda: vtk_data.checked(mesh(), self.path), connectivity
        )

    def _regular(self, whole: Element, piece: Element) -> Dataset:
        def numbers(name: str, default: str) -> Array:
            text = whole.get(name, default).encode()
            return numbers_in(text, float, self.path, len(default.split()))

        extent = numbers_in(piece.get("Extent", "").encode(), np.int64, self.path, 6)
        indices = [np.arange(low, high + 1) for low, high in extent.reshape(3, 2)]
        sides = [len(line) for line in indices]
        if self.kind == "StructuredGrid":
            points = self._values(self._child(piece, "Points/*"), int(np.prod(sides)))
            return vtk_data.structured(points, sides)
        if self.kind == "RectilinearGrid":
            pairs = zip(self._child(piece, "Coordinates"), sides, strict=False)
            return vtk_data.rectilinear([self._values(*pair).whole().ravel() for pair in pairs])
        origin = numbers("Origin", "0 0 0")
        steps = numbers("Direction", "1 0 0 0 1 0 0 0 1").reshape(3, 3) * numbers(
            "Spacing", "1 1 1"
        )
        return vtk_data.rectilinear(indices, lambda points: origin + points @ steps.T)

    def dataset(self) -> Dataset:
        is_regular = self.kind in ("ImageData", "RectilinearGrid", "StructuredGrid")
        if not is_regular and self.kind not in ("UnstructuredGrid", "PolyData"):
            raise InputError(
                f"{self.path} is VTK's {self.kind or 'XML of no type'}, which distsvd does not "
                "read. Save it from ParaView as .vtu."
            )
        whole = self._child(self.root, self.kind)
        self._child(whole, "Piece")
        pieces = []
        for piece in whole.iterfind("Piece"):
            found = self._regular(whole, piece) if is_regular else self._irregular(piece)
            for section, side, count in (
                ("PointData", "points", found.points.count),
                ("CellData", "cells", found.cell_count),
            ):
                for array in piece.iterfind(f"{section}/*[@Name]"):
                    if _NUMERIC.fullmatch(array.get("type", "")):
                        found.fields[f"{side}/{array.get('Name')}"] = self._values(array, count)
            pieces.append(found)
        dataset = vtk_data.joined(pieces)
        dataset.time = self.time()
        return dataset

    def time(self) -> float | None:
        fields = self.root.iterfind(f"{self.kind}/FieldData/*")
        stated = [array for array in fields if array.get("Name") in TIME_NAMES]
        return vtk_data.as_time(self._values(stated[-1], 1).whole()) if stated else None


def time_at_start(path: str) -> float | None:
    """Local: the time, if the file states it in its first lines and before any piece."""
    with open(path, "rb", buffering=0) as file:
        start, end, _ = file.read(START_BYTES).partition(b"</FieldData>")
    kind = re.search(rb"<VTKFile\b[^>]*>\s*<(\w+)", start)
    if not (end and kind) or re.search(rb"<Piece|appended", start):
        return None
    try:
        root = ElementTree.fromstring(start + end + b"</" + kind[1] + b"></VTKFile>")
    except ElementTree.ParseError:
        return None
    return XmlFile(path, root).time()


def _text_of(array: Element) -> bytes:
    """An array may have children, such as InformationKey, before or after its numbers."""
    return " ".join([array.text or "", *(child.tail or "" for child in array)]).encode()
