"""Fields in HDF5, NetCDF and the like, beside which other arrays hold the points' positions."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Coordinate, Grid
from distsvd.labels.positions import Positions
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.binary.variables import Absent
from distsvd.read.findings import Findings
from distsvd.read.mesh_points import slack_of
from distsvd.read.meshes.coordinate_columns import require_finite
from distsvd.read.meshes.located import OpenJoined
from distsvd.read.meshes.values import Values
from distsvd.read.request import Request
from distsvd.read.sources.base import Source
from distsvd.read.wording import listing

_FLOAT = np.dtype(float)
_PANEL = 2**18  # entries that are compared at a time


@dataclass
class _Stored:
    """An array of the file, flattened."""

    name: str
    grid: Grid  # without its dimensions of one position
    source: Source

    def read(self, start: int, stop: int) -> Array:
        return self.source.dense(start, stop, _FLOAT).ravel()

    def whole(self) -> Array:
        return self.read(0, self.grid.size).reshape(self.grid.shape)


def _squeezed(grid: Grid) -> Grid:
    return grid.part([i for i, side in enumerate(grid.shape) if side > 1])


def _open(file: str, name: str, request: Request, open_joined: OpenJoined) -> _Stored:
    """Local."""
    own = Request(format=request.format, variable=[name], stack="snapshots", findings=Findings())
    source, _ = open_joined([file], own)
    grid = source.rows.parts(source.shape[0], "dim_0")[0][1]
    if source.shape[1] > 1:
        raise InputError(f"{name} in {file} is no plain array, so it cannot be a coordinate")
    return _Stored(name.rpartition("/")[2], _squeezed(grid), source)


def _differs(stored: str, file: str, where: str) -> InputError:
    return InputError(
        f"the coordinate {stored} in {file} differs {where}: the points have moved, or are in "
        "another order. Put the snapshots on one mesh; if it merely moves, give `as_is=True`."
    )


def _check_other_files(
    files: list[str], name: str, ours: _Stored, request: Request, open_joined: OpenJoined
) -> None:
    """Collective. Each process takes some of the files."""
    others = files[1:][Layout.even(request.group, len(files) - 1).mine]
    lacking = []
    with request.group.together():
        values = ours.whole().reshape(-1, 1) if others else np.empty((0, 1))
        slack = slack_of(values, Group.alone())
        for file in others:
            try:
                theirs = _open(file, name, request, open_joined).whole().reshape(-1, 1)
            except Absent:
                lacking.append(file)
                continue
            if theirs.shape != values.shape or not (np.abs(theirs - values) <= slack).all():
                raise _differs(name, file, f"from that in {files[0]}")
    if unchecked := [file for part in request.group.collect(lacking) for file in part]:
        request.warn(
            f"{len(unchecked)} file(s), {unchecked[0]} the first, have no {name}, and were taken "
            f"to have the points of {files[0]}"
        )


def _in_time(name: str, file: str, request: Request, open_joined: OpenJoined) -> Values:
    """Collective: a coordinate that is stored for each snapshot, and must not change."""
    alike = replace(request.for_trial(), variable=[name], group=Group.alone())
    source, _ = open_joined([file], alike)
    share = Layout.even(request.group, source.shape[0])
    height = max(_PANEL // source.shape[1], 1)

    def read(start: int, stop: int) -> Array:
        tops = range(start, stop, height)
        firsts = (source.dense(top, min(top + height, stop), _FLOAT)[:, :1].copy() for top in tops)
        return np.concatenate([np.empty((0, 1)), *firsts])

    if not request.as_is:
        slack = slack_of(read(share.start, share.stop), request.group)
        with request.group.together():
            for top in range(share.start, share.stop, height):
                panel = source.dense(top, min(top + height, share.stop), _FLOAT)
                if not (np.abs(panel - panel[:, :1]) <= slack).all():
                    raise _differs(name, file, "from snapshot to snapshot")
    return Values(source.shape[0], 1, _FLOAT, read)


def _is_whole(stored: Grid, field: Grid) -> bool:
    """Whether it has a number for each point, in the field's order."""
    if set(stored.dims) == set(field.dims) and not stored.dims[0].startswith("dim_"):
        return stored.dims == field.dims
    is_flat = 1 in (len(stored.shape), len(field.shape))
    return stored.shape == field.shape or (is_flat and stored.size == field.size)


def _dimension_of(stored: _Stored, place: int, field: Grid, request: Request) -> str | None:
    """The dimension along which a line of coordinates runs. `place` is 0 for x, and so on."""
    if len(stored.grid.shape) != 1:
        return None
    fitting = [
        d for d, side in zip(field.dims, field.shape, strict=True) if side == stored.grid.size
    ]
    for name in (stored.grid.dims[0], stored.name):
        if name in fitting and not name.startswith("dim_"):
            return name
    if len(fitting) < 2:
        return next(iter(fitting), None)
    usual = field.dims[::-1][place : place + 1]
    if not usual or usual[0] not in fitting:
        return None
    order = listing([*(request.coordinates or ())][::-1])
    request.warn(
        f"the field's sides are equal, so its dimensions were taken to be those of "
        f"{order} in that order; for the other, reverse `coordinates`"
    )
    return usual[0]


def _spread(line: Array, dim: str, field: Grid) -> Values:
    everywhere = field.spread([dim], line)
    return Values(field.size, 1, _FLOAT, lambda start, stop: everywhere.flat[start:stop][:, None])


def _as_points(stored: _Stored, count: int) -> Values | None:
    """One array of all the coordinates, with a line or a column for each point."""
    shape = stored.grid.shape
    if len(shape) < 2:
        return None
    if (width := shape[-1]) in (2, 3) and stored.grid.size == count * width:
        return Values(
            count, width, _FLOAT, lambda a, b: stored.read(a * width, b * width).reshape(-1, width)
        )
    if (width := shape[0]) in (2, 3) and stored.grid.size == count * width:
        firsts = range(0, stored.grid.size, count)
        return Values(
            count,
            width,
            _FLOAT,
            lambda a, b: np.column_stack([stored.read(at + a, at + b) for at in firsts]),
        )
    return None


def _with_lines(axis: Axis, lines: dict[str, _Stored]) -> Axis:
    """A regular grid needs no positions: each of these dimensions gets a coordinate."""
    grids = []
    for grid in axis.grids:
        names = {
            dim: lines[dim].name if dim in lines and dim.startswith("dim_") else dim
            for dim in grid.dims
        }
        added = [
            Coordinate(s.name, (names[dim],), s.whole(), s.grid.attributes | {"axis": letter})
            for (dim, s), letter in zip(lines.items(), "XYZ", strict=False)
        ]
        kept = [c for c in grid.coordinates if c.name not in {new.name for new in added}]
        grids.append(replace(grid, dims=tuple(names.values()), coordinates=(*kept, *added)))
    return replace(axis, grids=tuple(grids))


def _located(
    axis: Axis,
    total: int,
    arrays: list[_Stored],
    file: str,
    request: Request,
    open_joined: OpenJoined,
) -> Axis | None:
    """Collective: the axis with these coordinates; None if they do not fit it."""
    grids = [grid for _, grid in axis.parts(total, "dim_0")]
    field = _squeezed(grids[0])
    if len({grid.shape for grid in grids}) > 1 or not field.shape:
        return None
    titles = [f"{s.name} [{s.grid.attributes.get('units', '')}]" for s in arrays]
    table = _as_points(arrays[0], field.size) if len(arrays) == 1 else None
    if table is not None:
        titles = ["x", "y", "z"][: table.width]
    else:
        columns = []
        lines = {}
        for place, (name, stored) in enumerate(zip(request.coordinates or (), arrays, strict=True)):
            if _is_whole(stored.grid, field):
                columns.append(Values(field.size, 1, _FLOAT, stored.read))
            elif (dim := _dimension_of(stored, place, field, request)) and dim not in lines:
                lines[dim] = stored
                columns.append(_spread(stored.whole(), dim, field))
            elif len(stored.grid.shape) == len(field.shape) + 1:
                columns.append(_in_time(str(name), file, request, open_joined))
            elif not stored.grid.shape:  # the one position of a plane
                columns.append(Values.of(np.broadcast_to(stored.whole(), field.size)))
        if [column.count for column in columns] != [field.size] * len(arrays):
            return None
        if len(lines) == len(arrays):
            return _with_lines(axis, lines)
        table = Values(
            field.size,
            len(columns),
            _FLOAT,
            lambda a, b: np.column_stack([c.read(a, b) for c in columns]),
        )
    share = Layout.even(request.group, field.size)
    with request.group.together():
        require_finite(table.read(share.start, share.stop), share.start, file)
    return replace(axis, positions=Positions.of_input(titles, table, [g.variable for g in grids]))


def _with_time(
    axis: Axis, total: int, file: str, request: Request, open_joined: OpenJoined
) -> Axis:
    """Snapshots without a coordinate take that of an array named as a time is."""
    if not axis.is_line or axis.grids[0].coordinates:
        return axis
    for name in ("time", "t"):
        with suppress(InputError):
            stored = _open(file, name, request, open_joined)
            if stored.grid.shape == (total,):
                time = Coordinate("time", ("time",), stored.whole(), stored.grid.attributes)
                request.say(f"times from {name}")
                return replace(
                    axis, grids=(replace(axis.grids[0], dims=("time",), coordinates=(time,)),)
                )
    return axis


def open_fields(files: list[str], request: Request, open_joined: OpenJoined) -> Source:
    """Collective. The points may lie along the rows or, failing that, along the columns."""
    source, _ = open_joined(files, request)
    names = [*map(str, request.coordinates or ())]
    try:
        arrays = [_open(files[0], name, request, open_joined) for name in names]
    except Absent as error:
        raise InputError(str(error).replace("`variable`", "`coordinates`")) from None
    if len(files) > 1 and not request.as_is:
        for name, stored in zip(names, arrays, strict=True):
            _check_other_files(files, name, stored, request, open_joined)
    m, n = source.shape
    context = files[0], request, open_joined
    if rows := _located(source.rows, m, arrays, *context):
        source.rows = rows
        source.columns = _with_time(source.columns, n, *context)
    elif columns := _located(source.columns, n, arrays, *context):
        source.columns = columns
    else:
        shapes = ", ".join(f"{s.name} {s.grid.shape}" for s in arrays)
        fields = ", ".join(str(grid.shape) for _, grid in source.rows.parts(m, ""))
        raise InputError(
            f"the coordinates in {files[0]} have the shapes {shapes}, and a snapshot has {fields}. "
            "Each needs a number for each point, or for each position along one dimension. Check "
            "`snapshot_axis` too."
        )
    request.say(f"positions {listing(names)}")
    return source
