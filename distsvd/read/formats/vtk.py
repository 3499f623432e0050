"""A series of VTK files on one mesh, of which each is a snapshot."""

import functools
import json
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from distsvd._base import InputError
from distsvd.labels.cell_sizes import cell_sizes, obstacle_to_measuring, vertex_sizes
from distsvd.labels.grid import Grid
from distsvd.labels.positions import Positions
from distsvd.parallel.layout import Layout
from distsvd.read.errors import reading
from distsvd.read.mesh_points import ROUNDING
from distsvd.read.meshes import mesh_later, series, vtk_data
from distsvd.read.meshes.values import Values, numbers_in
from distsvd.read.meshes.vtk_data import Dataset
from distsvd.read.meshes.vtk_legacy import LegacyFile
from distsvd.read.meshes.vtk_xml import XmlFile
from distsvd.read.request import Request
from distsvd.read.sources.base import Source
from distsvd.read.wording import listing

_COMPONENTS = {
    1: [""],
    2: ["x", "y"],
    3: ["x", "y", "z"],
    6: ["xx", "yy", "zz", "xy", "yz", "xz"],
    9: [row + column for row in "xyz" for column in "xyz"],
}
_VOLUMES = ("V", "Volume", "volume", "Area")  # OpenFOAM's name, and those of ParaView's Cell Size
_GHOSTS = "vtkGhostType"

Step = tuple[list[str], float | None]  # the files of one snapshot, and its time


def _beside(path: str, name: str) -> str:
    found = os.path.join(os.path.dirname(path), name.replace("\\", "/"))
    if not os.path.isfile(found):
        raise InputError(f"{path} names the file {name!r}, which is not there. Copy it too.")
    return found


def _open(path: str) -> Dataset:
    """Local: a file, or the pieces or the block that it names."""
    with reading(path):
        with open(path, "rb") as file:
            if file.read(16).lower().lstrip(b"\xef\xbb\xbf").startswith(b"# vtk"):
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
        return vtk_data.joined([_open_piece(_beside(path, name), path) for name in names])


def _open_piece(path: str, parent: str) -> Dataset:
    if os.path.samefile(path, parent):
        raise InputError(f"{path} names itself as its piece. Write it again.")
    return _open(path)


def _open_step(files: list[str]) -> Dataset:
    return vtk_data.joined([_open(file) for file in files])


def _listed(path: str) -> list[Step]:
    """Local: the snapshots that a .pvd or a .series file lists, in order of time."""
    with reading(path):
        if path.lower().endswith(".series"):
            with open(path, encoding="utf-8-sig") as file:
                content = json.load(file)
            listed = content.get("files") if isinstance(content, dict) else None
            entries = [(e.get("name"), e.get("time")) for e in listed or () if isinstance(e, dict)]
        else:
            found = XmlFile(path).root.iterfind("Collection/DataSet")
            entries = [(entry.get("file"), entry.get("timestep")) for entry in found]
    if not entries or any(None in entry for entry in entries):
        raise InputError(f"{path} does not list a file and a time for each snapshot")
    steps: dict[float, list[str]] = {}
    for name, time in entries:
        number = float(numbers_in(str(time).encode(), float, path, 1)[0])
        files = steps.setdefault(number, [])
        if (file_of_part := _beside(path, str(name))) not in files:  # a restart lists some again
            files.append(file_of_part)
    return [(steps[time], time) for time in sorted(steps)]


def _steps(files: list[str]) -> list[Step]:
    """Local. Of a folder's files, an index stands for those that it names."""
    for pattern in (r"\.(pvd|series)$", r"\.(pvt[uiprs]|vtm)$", ""):
        if chosen := [file for file in files if re.search(pattern, file, re.I)]:
            break
    if "pvd" in pattern:
        return [step for index in chosen for step in _listed(index)]
    return [([file], None) for file in chosen]


def files_of(files: list[str]) -> list[str]:
    """Local: these files, and the snapshots that they list."""
    return list(dict.fromkeys([*files, *(file for step, _ in _steps(files) for file in step)]))


def volumes(files: list[str], count: int, say: Callable[[str], None], *, on_cells: bool) -> Values:
    """Local: the sizes of the first snapshot's cells, or of those round its points.

    A field that states them comes before the mesh.
    """
    step = _steps(files)[0][0]
    dataset = _open_step(step)
    side = "cells" if on_cells else "points"
    for name in _VOLUMES:
        if values := dataset.fields.get(f"{side}/{name}"):
            return series.require_fit(values, count, 1, name, step[0])
    mesh = dataset.mesh()
    if obstacle := obstacle_to_measuring(mesh):
        raise InputError(
            f"{step[0]} has no field of volumes on its {side} ({', '.join(_VOLUMES)}), and cannot "
            f"be measured, since {obstacle}. Add such a field, as ParaView's filter Cell Size "
            "does, or give `weights` a file."
        )
    say("weights measured from the cells")
    if not on_cells:
        return Values.lazily(count, 1, np.dtype(float), lambda: vertex_sizes(mesh)[:, None])
    return Values(count, 1, np.dtype(float), lambda *span: cell_sizes(mesh, *span)[:, None])


def _choose(first: Dataset, name: str, request: Request) -> list[series.Variable]:
    """A field on both the cells and the points is taken from the cells, unless points/ says not."""
    full_names: dict[str, str] = {}
    for full in sorted(first.fields, key=lambda full: full.startswith("points/")):
        short = full.partition("/")[2]
        if short != _GHOSTS:
            full_names[full if short in full_names else short] = full
    plain = [re.sub(r"(^|,)\s*cells/", r"\1", given) for given in request.variable or ()]
    wanted = series.wanted_fields(list(full_names), name, replace(request, variable=plain))
    wanted = [(full_names[field], component) for field, component in wanted]
    if len({field.partition("/")[0] for field, _ in wanted}) > 1:
        raise InputError(
            f"{listing([field for field, _ in wanted])} lie partly on the cells of {name} and "
            "partly on its points. Choose fields of one kind."
        )
    fields = {}
    for field, _ in wanted:
        values = first.fields[field]
        components = _COMPONENTS.get(values.width, [*map(str, range(values.width))])
        fields[field] = series.Field(components, values.dtype)
    return series.variables_of(wanted, fields)


class _Snapshots:
    """Opens the snapshots. Each process holds its share of each one's mesh to the first's."""

    def __init__(self, first: Dataset, name: str, on_cells: bool, request: Request) -> None:
        self.name = name
        self.group = request.group
        self.on_cells = on_cells
        self.count = first.cell_count if on_cells else first.points.count
        self.widths = {field: values.width for field, values in first.fields.items()}
        self.checks_meshes = not request.as_is
        self.geometry = self._share_of_geometry(first)
        largest = np.abs(self.geometry[0]).max(initial=0).astype(float)
        self.slack = ROUNDING * float(request.group.allreduce(largest, "MAX"))
        self.checked: set[str] = set()

    def _share_of_geometry(self, dataset: Dataset) -> list[np.ndarray]:
        arrays = [dataset.points]
        if self.on_cells and dataset.connectivity:
            arrays.append(dataset.connectivity())
        shares = [Layout.even(self.group, array.count) for array in arrays]
        return [np.array(a.read(s.start, s.stop)) for a, s in zip(arrays, shares, strict=True)]

    def _check_mesh(self, dataset: Dataset, file: str) -> None:
        points, *cells = self._share_of_geometry(dataset)
        is_same = points.shape == self.geometry[0].shape
        is_same = is_same and not (np.abs(points - self.geometry[0]) > self.slack).any()
        if not (is_same and all(map(np.array_equal, cells, self.geometry[1:]))):
            raise InputError(
                f"{file} has other points or cells than {self.name}, or has them in another order. "
                "Resample the files onto one mesh; if it merely moves, give `as_is=True`."
            )
        self.checked.add(file)

    def fields_in(self, files: list[str], names: Sequence[str]) -> list[Values]:
        dataset = _open_step(files)
        found = []
        for name in names:
            short = name.partition("/")[2]
            if name not in dataset.fields:
                raise InputError(f"{files[0]} has no field {short}. Leave the file out.")
            values = dataset.fields[name]
            found.append(series.require_fit(values, self.count, self.widths[name], short, files[0]))
        if self.checks_meshes and files[0] not in self.checked:
            self._check_mesh(dataset, files[0])
        return found


def _times(steps: list[Step], first: Dataset, request: Request) -> list[float] | None:
    """Collective: those that an index lists, or else those that the files state, if all do."""
    times = [time for _, time in steps]
    if None in times and first.time is not None:
        mine = steps[Layout.even(request.group, len(steps)).mine]
        stated = request.group.collect([_open_step(files).time for files, _ in mine])
        times = [time for part in stated for time in part]
    known = [time for time in times if time is not None]
    if len(known) < len(times):
        return None
    if known != sorted(known):
        request.warn("the snapshots are not in order of time; for another order, list the files")
    return known


def read_all(files: list[str], request: Request) -> Source:
    """Collective."""
    steps = request.group.on_root(_steps, files)
    name = steps[0][0][0]
    first = _open_step(steps[0][0])
    variables = _choose(first, name, request)
    on_cells = variables[0].field.startswith("cells/")
    side = "cells" if on_cells else "points"
    opener = _Snapshots(first, name, on_cells, request)
    if not opener.count:
        raise InputError(f"{name} has no {side}")
    if f"{side}/{_GHOSTS}" in first.fields:
        request.warn(f"{name} has ghost {side}, which repeat others and so count twice")
    elif not on_cells and (len(steps[0][0]) > 1 or re.search(r"\.pvt.$", name, re.I)):
        request.note("a point that several pieces share has a row for each, and counts as often")

    snapshots: list[series.Snapshot] = [functools.partial(opener.fields_in, s) for s, _ in steps]
    labels = [os.path.basename(step[0]) for step, _ in steps]
    if len(set(labels)) < len(labels):
        labels = [step[0] for step, _ in steps]
    columns = series.time_axis(labels, _times(steps, first, request))
    types = {first.fields[variable.field].dtype.newbyteorder("=") for variable in variables}
    dtype = np.dtype(np.float32 if types == {np.dtype(np.float32)} else np.float64)
    points = Grid((side.removesuffix("s"),), (opener.count,), (0,))
    source = series.Series(snapshots, columns, variables, points, dtype)

    table = first.points
    if on_cells:
        table = Values.lazily(opener.count, 3, np.dtype(float), lambda: first.mesh().centres())
    positions = Positions.of_input(["x", "y", "z"], table, [v.name for v in variables])
    mesh = functools.partial(mesh_later.if_sound, first.mesh)
    source.place(replace(positions, on_cells=on_cells, mesh=mesh))
    request.say(f"{listing([v.name for v in variables])} on {opener.count} {side}")
    return source


def read(path: str, request: Request) -> Source:
    return read_all([path], request)
