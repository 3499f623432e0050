"""An OpenFOAM case, whose time folders are the snapshots."""

import functools
import os
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distsvd._base import InputError, log
from distsvd.labels.grid import Grid
from distsvd.labels.mesh import Mesh
from distsvd.labels.positions import Positions
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.parallel.one_copy import made_once
from distsvd.read.errors import reading
from distsvd.read.findings import Findings
from distsvd.read.mesh_points import slack_of
from distsvd.read.meshes import series
from distsvd.read.meshes.foam_files import FoamFile, Unevaluated, find
from distsvd.read.meshes.foam_mesh import read_mesh
from distsvd.read.meshes.values import Values
from distsvd.read.request import Request
from distsvd.read.sources.base import Source
from distsvd.read.wording import listing

_TIME = re.compile(r"-?\d+(\.\d*)?([eE][-+]?\d+)?")
_PROCESSOR = re.compile(r"processor0|processors\d+(_0-\d+)?")
_WRITTEN_BY = {"C": "writeCellCentres", "V": "writeCellVolumes"}
_GEOMETRY = ("C", "Cx", "Cy", "Cz", "V")


def _times(folder: str) -> list[str]:
    names = [e.name for e in os.scandir(folder) if _TIME.fullmatch(e.name) and e.is_dir()]
    return sorted(names, key=float)


def _files_in(folder: str) -> list[str]:
    entries = (e.name for e in os.scandir(folder) if e.is_file() and not e.name.startswith("."))
    return sorted({name.removesuffix(".gz") for name in entries})


def is_case(path: str) -> bool:
    """Local: whether it is a case's folder."""
    if not os.path.isdir(path):
        return False
    if any(os.path.exists(f"{path}/{own}") for own in ("system/controlDict", "constant/polyMesh")):
        return True
    for name in filter(_PROCESSOR.fullmatch, os.listdir(path)):
        part = os.path.join(path, name)
        if os.path.isdir(f"{part}/constant") or (os.path.isdir(part) and _times(part)):
            return True
    for time in _times(path)[-1:]:
        for name in _files_in(os.path.join(path, time)):
            try:
                FoamFile(find(os.path.join(path, time, name)) or name, is_trial=True)
            except (InputError, OSError, EOFError):
                continue
            return True
    return False


def folder_of(path: str) -> str:
    return path if os.path.isdir(path) else os.path.dirname(path) or "."


def how_to_write(name: str, case: str) -> str:
    return f"Write it with: postProcess -func {_WRITTEN_BY[name]} -case {case}"


def _copies(case: str, name: str) -> list[str]:
    """Local: the files of C or V, which may lie in `constant` or in any time folder."""
    paths = (find(os.path.join(case, folder, name)) for folder in ("constant", *_times(case)))
    return [path for path in paths if path]


def _geometry(path: str, count: int, width: int, name: str, group: Group) -> Values:
    """Collective: C or V. Text and gzip cannot be read in part, so one process reads those."""

    def opened() -> Values:
        return series.require_fit(FoamFile(path).field(count), count, width, name, path)

    if group.size == 1 or group.on_root(lambda: FoamFile(path).is_read_in_part):
        return opened()
    return Values.of(made_once(group, lambda: np.ascontiguousarray(opened().whole())))


def volumes(path: str, count: int, group: Group) -> Values:
    """Collective: the field V of a case that has `count` cells."""
    case = folder_of(path)
    if not (copies := group.on_root(_copies, case, "V")):
        raise InputError(f"{case} has no field V of cell volumes. {how_to_write('V', case)}")
    return _geometry(copies[0], count, 1, "V", group)


class _Case:
    """Local: what the folders' names and a few headers tell."""

    def __init__(self, folder: str, request: Request) -> None:
        self.folder = folder
        self.times = _times(folder)
        self._check_reconstructed(request)
        if not self.times:
            raise InputError(f"{folder} has no time folders. Run the case first.")
        ends = {*self.times[:2], self.times[-1]}
        offered = {name for time in ends for name in _files_in(os.path.join(folder, time))}
        if not request.variable:
            offered -= set(_GEOMETRY)
        wanted = series.wanted_fields(sorted(offered), folder, request)
        names = list(dict.fromkeys(name for name, _ in wanted))
        self.centres = _copies(folder, "C")
        models = {name: self._model(name) for name in names}
        fields = {n: series.Field(m.components, m.dtype, m.units) for n, m in models.items()}
        self.variables = series.variables_of(wanted, fields)
        self.dtype = np.result_type(*(field.dtype for field in fields.values()))
        self.count = self._count_cells(list(models.values()))
        self._check_initial_time(names, request)
        self.mesh_folder = self._find_mesh(request)

    def _check_reconstructed(self, request: Request) -> None:
        first = next(filter(_PROCESSOR.fullmatch, os.listdir(self.folder)), None)
        decomposed = _times(os.path.join(self.folder, first)) if first else []
        lacking = [time for time in decomposed if time not in self.times]
        if not lacking:
            return
        remedy = f"reconstructPar -case {self.folder}"
        if not any(map(float, self.times)):
            raise InputError(f"{self.folder} is decomposed. Join its parts first, with: {remedy}")
        request.warn(
            f"{len(lacking)} time(s) ({listing(lacking)}) lie only in the processor folders, and "
            f"were left out; {remedy} -newTimes adds them"
        )

    def _model(self, name: str) -> FoamFile:
        """The latest file of the field whose header is whole: a solver may be writing the last."""
        paths = (find(os.path.join(self.folder, time, name)) for time in reversed(self.times))
        failures = []
        for path in filter(None, paths):
            try:
                return FoamFile(path)
            except InputError as failure:
                failures.append(failure)
        raise failures[0]

    def _count_cells(self, models: list[FoamFile]) -> int:
        for file in [*map(FoamFile, self.centres[:1]), *models]:
            if file.cell_count is not None:
                return file.cell_count
        owner = find(os.path.join(self.folder, "constant", "polyMesh", "owner"))
        if owner and (
            found := re.search(r"nCells:\s*(\d+)", FoamFile(owner).header.get("note", ""))
        ):
            return int(found[1])
        raise InputError(
            f"{models[0].path} is uniform, and without the field C nothing tells the number of "
            f"cells. {how_to_write('C', self.folder)}"
        )

    def _check_initial_time(self, names: list[str], request: Request) -> None:
        """The folder 0 is written by hand, and lacks what the solver derives."""
        zero = next((time for time in self.times if float(time) == 0), None)
        if zero is None or len(self.times) == 1:
            return
        uniform = []
        for name in names:
            path = find(os.path.join(self.folder, zero, name))
            reason = None if path else f"has no {name}"
            try:
                if path and FoamFile(path).cell_count is None:
                    uniform.append(name)
            except Unevaluated:
                reason = f"gives {name} by a macro"
            except InputError:  # which is raised again if the time is read
                continue
            if reason:
                request.note(f"the folder {zero} {reason}, and was left out")
                self.times.remove(zero)
                return
        if uniform and not _has_condition_on("time", request):
            request.note(
                f"the first snapshot is the uniform initial {listing(uniform)} of the folder "
                f"{zero}; `where='time>0'` leaves it out"
            )

    def _find_mesh(self, request: Request) -> str:
        """The polyMesh of the first snapshot. A mesh that changes writes one in each time."""
        meshes = [os.path.join(self.folder, time, "polyMesh") for time in self.times]
        changes = [mesh for mesh in meshes[1:] if find(os.path.join(mesh, "points"))]
        if changes and not request.as_is:
            request.warn(
                f"the mesh moves or changes, as {changes[0]} shows. The snapshots were stacked "
                "cell by cell, at the first positions, which is right only if it merely moves"
            )
        if find(os.path.join(meshes[0], "owner")):
            return meshes[0]
        return os.path.join(self.folder, "constant", "polyMesh")

    def fields_at(self, time: str, names: Sequence[str]) -> list[Values]:
        widths = {variable.field: variable.width for variable in self.variables}
        found = []
        for name in names:
            folder = os.path.join(self.folder, time)
            if (path := find(os.path.join(folder, name))) is None:
                raise InputError(
                    f"{folder} has no field {name}. Write it for every time, or choose the times "
                    "that have it with `where`."
                )
            with reading(path):
                values = FoamFile(path).field(self.count)
            found.append(series.require_fit(values, self.count, widths[name], name, folder))
        return found


def _has_condition_on(pattern: str, request: Request) -> bool:
    return any(re.match(rf"\s*({pattern})\s*[=<>!]", str(c)) for c in request.where or ())


def _survey(folder: str, request: Request) -> tuple[_Case, Findings]:
    trial = request.for_trial()
    return _Case(folder, trial), trial.findings


def _mesh_if_sound(folder: str, count: int) -> Mesh | None:
    """Local. The mesh is read after the decomposition, which must not be lost for its sake."""
    try:
        return read_mesh(folder, count)
    except InputError as error:
        log.warning("note: the result has the cells' centres, but no mesh: %s", error)
        return None


def _positions(case: _Case, request: Request) -> Positions | None:
    """Collective."""
    if not case.centres:
        lack = f"{case.folder} has no field C of cell centres"
        if _has_condition_on("x|y|z", request):
            raise InputError(f"{lack}, which `where` needs. {how_to_write('C', case.folder)}")
        request.note(f"{lack}, which pictures and .vtu need. {how_to_write('C', case.folder)}")
        return None
    group = request.group
    centres = _geometry(case.centres[0], case.count, 3, "C", group)
    if len(case.centres) > 1 and not request.as_is:
        share = Layout.even(group, case.count)
        first = centres.read(share.start, share.stop)
        last = _geometry(case.centres[-1], case.count, 3, "C", group).read(share.start, share.stop)
        if group.allreduce(int((np.abs(first - last) > slack_of(first, group)).any()), "MAX"):
            request.warn(
                f"the cell centres differ between {case.centres[0]}, which was used, and "
                f"{case.centres[-1]}. Stacking the snapshots is right only if the mesh merely moves"
            )
    titles = [f"{name} [m]" for name in "xyz"]
    positions = Positions.of_input(titles, centres, [v.name for v in case.variables])
    mesh = functools.partial(_mesh_if_sound, os.path.abspath(case.mesh_folder), case.count)
    return replace(positions, on_cells=True, mesh=functools.cache(mesh))


def read(path: str, request: Request) -> Source:
    case, findings = request.group.on_root(_survey, folder_of(path), request)
    request.findings.variables = findings.variables
    for note in findings.notes:
        request.note(note)
    snapshots: list[series.Snapshot] = [functools.partial(case.fields_at, t) for t in case.times]
    columns = series.time_axis(case.times, [*map(float, case.times)])
    cells = Grid(("cell",), (case.count,), (0,))
    source = series.Series(snapshots, columns, case.variables, cells, case.dtype)
    if (positions := _positions(case, request)) is not None:
        source.place(positions)
    request.say(
        f"{listing([v.name for v in case.variables])} in {case.count} cells, at times "
        f"{case.times[0]} to {case.times[-1]}"
    )
    return source
