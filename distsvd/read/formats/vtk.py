"""A series of VTK files on one mesh, of which each is a snapshot."""

import functools
import json
import os
import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsvd._base import Array, DType, InputError
from distsvd.labels.cell_sizes import cell_sizes, obstacle_to_measuring, vertex_sizes
from distsvd.labels.grid import Grid
from distsvd.labels.mesh import Mesh
from distsvd.labels.positions import Positions
from distsvd.parallel.group import Group
from distsvd.parallel.one_copy import made_once
from distsvd.read.errors import reading
from distsvd.read.examined import examined_once
from distsvd.read.meshes import mesh_later, series
from distsvd.read.meshes.values import Values, numbers_in
from distsvd.read.meshes.vtk_data import Dataset
from distsvd.read.meshes.vtk_snapshots import Snapshots, beside, open_step, time_of
from distsvd.read.meshes.vtk_xml import XmlFile
from distsvd.read.request import Request
from distsvd.read.sources.base import Source
from distsvd.read.sources.pieces import Share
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
        if (file_of_part := beside(path, str(name))) not in files:  # a restart lists some again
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


def _stated_volumes_or_mesh(files: list[str], count: int, on_cells: bool) -> Array | Mesh:
    step = _steps(files)[0][0]
    dataset = open_step(step)
    side = "cells" if on_cells else "points"
    for name in _VOLUMES:
        if values := dataset.fields.get(f"{side}/{name}"):
            return series.require_fit(values, count, 1, name, step[0]).whole()
    mesh = dataset.mesh()
    if obstacle := obstacle_to_measuring(mesh):
        raise InputError(
            f"{step[0]} has no field of volumes on its {side} ({', '.join(_VOLUMES)}), and cannot "
            f"be measured, since {obstacle}. Add such a field, as ParaView's filter Cell Size "
            "does, or give `weights` a file."
        )
    return mesh


def volumes(files: list[str], count: int, group: Group, on_cells: bool) -> tuple[Values, bool]:
    """Collective: the sizes of the first snapshot's cells, or of those round its points.

    A field that states them comes before the mesh. The second result says if they were measured.
    """
    found = made_once(group, _stated_volumes_or_mesh, files, count, on_cells)
    if not isinstance(found, Mesh):
        return Values.of(found), False
    if not on_cells:
        return Values.of(made_once(group, vertex_sizes, found)), True
    return Values(count, 1, np.dtype(float), lambda *span: cell_sizes(found, *span)[:, None]), True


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


class _First(NamedTuple):
    """What all processes need to know of the first snapshot."""

    variables: list[series.Variable]
    dtype: DType
    has_time: bool
    opener: Snapshots


def _examine(first: Dataset, files: list[str], name: str, request: Request) -> _First:
    """Local."""
    variables = _choose(first, name, request)
    on_cells = variables[0].field.startswith("cells/")
    side = "cells" if on_cells else "points"
    opener = Snapshots(first, files, on_cells, request.as_is or request.preview)
    if not opener.count:
        raise InputError(f"{name} has no {side}")
    if f"{side}/{_GHOSTS}" in first.fields:
        request.warn(f"{name} has ghost {side}, which repeat others and so count twice")
    elif not on_cells and (len(files) > 1 or re.search(r"\.pvt.$", name, re.I)):
        request.note("a point that several pieces share has a row for each, and counts as often")
    types = {first.fields[variable.field].dtype.newbyteorder("=") for variable in variables}
    dtype = np.dtype(np.float32 if types == {np.dtype(np.float32)} else np.float64)
    return _First(variables, dtype, first.time is not None, opener)


def _times(steps: list[Step], is_stated: bool, request: Request) -> list[float] | None:
    """Collective: those that an index lists, or else those that the files state, if all do."""
    times = [time for _, time in steps]
    if None in times and is_stated:
        mine = [steps[j] for j in Share.own(request.group).of(len(steps))]
        stated = request.group.collect([time_of(files) for files, _ in mine])
        times = [time for part in stated for time in part]
    known = [time for time in times if time is not None]
    if len(known) < len(times):
        return None
    if known != sorted(known):
        request.warn("the snapshots are not in order of time; for another order, list the files")
    return known


def _positions(dataset: Callable[[], Dataset], first: _First, request: Request) -> Positions:
    """Collective. Only process 0 calls `dataset`, for the first snapshot."""
    opener = first.opener

    def points() -> Array:
        return dataset().mesh().centres() if opener.on_cells else dataset().points.whole()

    if request.group.size == 1 or request.preview:
        table = Values.lazily(opener.count, 3, np.dtype(float), points)
    else:
        table = Values.of(made_once(request.group, points))
    positions = Positions.of_input(["x", "y", "z"], table, [v.name for v in first.variables])
    mesh = functools.partial(mesh_later.if_sound, lambda: dataset().mesh())
    return replace(positions, on_cells=opener.on_cells, mesh=mesh)


def read_all(files: list[str], request: Request) -> Source:
    """Collective."""
    steps = request.group.on_root(_steps, files)
    first_files = steps[0][0]
    dataset = functools.cache(functools.partial(open_step, first_files))
    first = examined_once(
        lambda name, own: _examine(dataset(), first_files, name, own), first_files[0], request
    )
    opener = first.opener
    snapshots: list[series.Snapshot] = [functools.partial(opener.fields_in, s) for s, _ in steps]
    labels = [os.path.basename(step[0]) for step, _ in steps]
    if len(set(labels)) < len(labels):
        labels = [step[0] for step, _ in steps]
    columns = series.time_axis(labels, _times(steps, first.has_time, request))
    kind = "cell" if opener.on_cells else "point"
    points = Grid((kind,), (opener.count,), (0,))
    source = series.Series(snapshots, columns, first.variables, points, first.dtype)
    source.place(_positions(dataset, first, request))
    request.say(f"{listing([v.name for v in first.variables])} on {opener.count} {kind}s")
    return source


def read(path: str, request: Request) -> Source:
    return read_all([path], request)
