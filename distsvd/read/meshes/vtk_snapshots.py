"""Opening the snapshots of a VTK series, each on the one process that reads it."""

import functools
import hashlib
import os
from collections.abc import Iterator, Sequence

import numpy as np

from distsvd._base import Array, InputError
from distsvd.read.errors import reading
from distsvd.read.mesh_points import ROUNDING
from distsvd.read.meshes import mesh_later, series, vtk_data, vtk_legacy, vtk_xml
from distsvd.read.meshes.values import Values
from distsvd.read.meshes.vtk_data import Dataset
from distsvd.read.meshes.vtk_legacy import LegacyFile
from distsvd.read.meshes.vtk_xml import XmlFile

_LINES_AT_A_TIME = 2**16


def _is_legacy(path: str) -> bool:
    with open(path, "rb", buffering=0) as file:
        return file.read(16).lower().lstrip(b"\xef\xbb\xbf").startswith(b"# vtk")


def beside(path: str, name: str) -> str:
    found = os.path.join(os.path.dirname(path), name.replace("\\", "/"))
    if not os.path.isfile(found):
        raise InputError(f"{path} names the file {name!r}, which is not there. Copy it too.")
    return found


def _open(path: str) -> Dataset:
    """Local: a file, or the pieces or the block that it names."""
    with reading(path):
        if _is_legacy(path):
            return mesh_later.guarded(LegacyFile(path).dataset(), path)
        xml = XmlFile(path)
        if xml.kind == "vtkMultiBlockDataSet":
            blocks = xml.root.findall(".//DataSet[@file]")
            blocks = [block for block in blocks if block.get("name") == "internal"] or blocks
            if len(blocks) != 1:
                raise InputError(f"{path} has {len(blocks)} blocks. Give the files of one of them.")
            names = [blocks[0].get("file", "")]
        else:
            names = [piece.get("Source", "") for piece in xml.root.iterfind("*/Piece[@Source]")]
        if not names:
            return mesh_later.guarded(xml.dataset(), path)
        return vtk_data.joined([_open_piece(beside(path, name), path) for name in names])


def _open_piece(path: str, parent: str) -> Dataset:
    if os.path.samefile(path, parent):
        raise InputError(f"{path} names itself as its piece. Write it again.")
    return _open(path)


def open_step(files: list[str]) -> Dataset:
    return vtk_data.joined([_open(file) for file in files])


def time_of(files: list[str]) -> float | None:
    """Local: the time that a snapshot states. It is usually in the first lines."""
    with reading(files[0]):
        time = (vtk_legacy if _is_legacy(files[0]) else vtk_xml).time_at_start(files[0])
    return open_step(files).time if time is None else time


def _in_runs(values: Values) -> Iterator[Array]:
    for start in range(0, values.count, _LINES_AT_A_TIME):
        yield values.read(start, min(start + _LINES_AT_A_TIME, values.count))


def _digest(values: Values, dtype: type) -> bytes:
    digest = hashlib.sha1(usedforsecurity=False)
    for lines in _in_runs(values):
        digest.update(np.asarray(lines, dtype).tobytes())
    return digest.digest()


class Snapshots:
    """Opens the snapshots, and holds each one's mesh to the first's, of which it keeps digests."""

    def __init__(self, first: Dataset, files: list[str], on_cells: bool, as_is: bool) -> None:
        """`first` is what `files` hold."""
        self.first_files = files
        self.on_cells = on_cells
        self.count = first.cell_count if on_cells else first.points.count
        self.widths = {field: values.width for field, values in first.fields.items()}
        self.digests = None if as_is else self._digests(first)
        self.checked = {files[0]}

    def _digests(self, dataset: Dataset) -> tuple[bytes, bytes]:
        """Of its points, and of its cells where those matter."""
        cells = b""
        if self.on_cells and dataset.connectivity:
            cells = _digest(dataset.connectivity(), np.int64)
        return _digest(dataset.points, np.float64), cells

    @functools.cached_property
    def _first_points(self) -> Array:
        """They are needed only if a snapshot has rounded them otherwise."""
        return np.array(open_step(self.first_files).points.whole(), float)

    def _is_near_first(self, points: Values) -> bool:
        first = self._first_points
        if (points.count, points.width) != first.shape:
            return False
        return not (np.abs(points.whole() - first) > ROUNDING * np.abs(first).max()).any()

    def _check_mesh(self, dataset: Dataset, file: str) -> None:
        if self.digests is None or file in self.checked:
            return
        points, cells = self._digests(dataset)
        has_same_points = points == self.digests[0] or self._is_near_first(dataset.points)
        if not has_same_points or cells != self.digests[1]:
            raise InputError(
                f"{file} has other points or cells than {self.first_files[0]}, or has them in "
                "another order. Resample the files onto one mesh; if it merely moves, give "
                "`as_is=True`."
            )
        self.checked.add(file)

    def fields_in(self, files: list[str], names: Sequence[str]) -> list[Values]:
        dataset = open_step(files)
        found = []
        for name in names:
            short = name.partition("/")[2]
            if name not in dataset.fields:
                raise InputError(f"{files[0]} has no field {short}. Leave the file out.")
            values = dataset.fields[name]
            found.append(series.require_fit(values, self.count, self.widths[name], short, files[0]))
        self._check_mesh(dataset, files[0])
        return found
