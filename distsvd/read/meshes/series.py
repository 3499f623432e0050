"""Snapshots on one mesh, a file or a folder each, as a matrix with a column for each."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsvd._base import Array, Block, DType, InputError
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Coordinate, Grid
from distsvd.labels.positions import Positions
from distsvd.parallel.group import Group
from distsvd.read.binary.variables import Absent, Undecided, offer
from distsvd.read.meshes.values import Values
from distsvd.read.request import Request
from distsvd.read.sources.base import Source
from distsvd.read.sources.pieces import InPieces, Runs, Share, Tile
from distsvd.read.wording import listing

_PIECE_BYTES = 2**22  # of a field, that are parsed at a time

# Local: these fields of one snapshot.
Snapshot = Callable[[Sequence[str]], list[Values]]


class Field(NamedTuple):
    components: Sequence[str]  # their names; a scalar has one, which is ""
    dtype: DType
    units: str = ""


class Variable(NamedTuple):
    """One component of a field, which has a row for each point."""

    name: str
    field: str
    component: int
    width: int  # of the field
    units: str


def wanted_fields(offered: Sequence[str], name: str, request: Request) -> list[tuple[str, str]]:
    """Each field that the user named, with its component, or "" for all of them."""
    request.findings.variables = list(offered)
    if not request.variable:
        if len(offered) != 1:
            raise Undecided(f"{name} holds {len(offered)} fields. {offer(request)}")
        return [(offered[0], "")]
    wanted = []
    for given in request.variable:
        for item in [given] if given in offered else map(str.strip, given.split(",")):
            field, _, component = item.rpartition(":")
            if item in offered:
                wanted.append((item, ""))
            elif field in offered:
                wanted.append((field, component))
            else:
                raise Absent(f"{name} has no field {field or item!r}. {offer(request)}")
    return wanted


def variables_of(wanted: list[tuple[str, str]], fields: Mapping[str, Field]) -> list[Variable]:
    """A component is given by its name, or by its number from 0."""
    variables = []
    for name, given in wanted:
        field = fields[name]
        parts = list(field.components)
        if not given:
            places = list(range(len(parts)))
        elif given.lower() in parts:
            places = [parts.index(given.lower())]
        elif given.isdecimal() and int(given) < len(parts):
            places = [int(given)]
        else:
            known = listing([f"{name}:{part}" for part in parts], 9) if len(parts) > 1 else name
            raise InputError(f"{name} has no component {given!r}. Give `variable` one of: {known}.")
        short = name.rpartition("/")[2]
        for place in places:
            title = f"{short}:{parts[place]}" if parts[place] else short
            variables.append(Variable(title, name, place, len(parts), field.units))
    return list(dict.fromkeys(variables))


def time_axis(labels: list[str], times: Sequence[float] | None) -> Axis:
    """The axis of the snapshots."""
    if times is None:
        return Axis(labels, grids=(Grid(("snapshot",), (len(labels),), (-1,)),))
    time = Coordinate("time", ("time",), np.array(times, float))
    return Axis(labels, grids=(Grid(("time",), (len(labels),), (-1,), (time,)),))


class Series(InPieces):
    """The variables stand one above another. A snapshot is opened only when it is read."""

    masks_missing_rows = True
    by_columns = True

    def __init__(
        self,
        snapshots: list[Snapshot],
        columns: Axis,
        variables: list[Variable],
        points: Grid,
        dtype: DType,
    ) -> None:
        """`points` is the line of the mesh's cells or points."""
        self.snapshots = snapshots
        self.variables = variables
        self.count = points.size
        self.shape = (len(variables) * self.count, len(snapshots))
        self.dtype = dtype
        self.columns = columns
        grids = tuple(
            replace(points, variable=v.name, attributes={"units": v.units} if v.units else {})
            for v in variables
        )
        self.rows = Axis(None, (len(grids), self.count) if len(grids) > 1 else None, grids=grids)

    def place(self, positions: Positions) -> None:
        self.rows = replace(self.rows, positions=positions)

    def is_wasteful(self, runs: Runs) -> bool:
        """Each run opens every snapshot, and parses or inflates whole fields."""
        return True

    def patches(self, share: Share, dtype: DType, nbytes: int) -> Iterator[Tile]:
        names = list(dict.fromkeys(variable.field for variable in self.variables))
        for j in share.of(len(self.snapshots)):
            fields = self.snapshots[j](names)
            for name in names:
                yield from self._tiles(name, fields.pop(0), j, dtype, nbytes)

    def _tiles(
        self, field: str, values: Values, column: int, dtype: DType, nbytes: int
    ) -> Iterator[Tile]:
        """The wanted components of one field of one snapshot."""
        height = max(nbytes // (values.width * dtype.itemsize), 1)
        for start in range(0, self.count, height):
            lines = values.read(start, min(start + height, self.count))
            for number, variable in enumerate(self.variables):
                if variable.field == field:
                    top = number * self.count + start
                    entries = lines[:, [variable.component]].astype(dtype, copy=False)
                    yield Tile(slice(top, top + len(lines)), slice(column, column + 1), entries)

    def transposed(self, group: Group) -> Source:
        return _BySnapshots(self)

    def with_columns(self, kept: Array) -> "Series":
        fewer = copy.copy(self)
        fewer.snapshots = [self.snapshots[j] for j in kept]
        fewer.shape = (self.shape[0], len(kept))
        return fewer

    def read(self, start: int, stop: int, dtype: DType) -> Block:
        return self.rows_at(np.arange(start, stop), dtype)

    def rows_at(self, positions: Array, dtype: DType) -> Array:
        out = np.empty((len(positions), self.shape[1]), dtype, "F")
        owners, points = np.divmod(positions, self.count)
        runs = []
        for number in np.unique(owners):
            places = np.flatnonzero(owners == number)
            runs.append((self.variables[number], places, points[places]))
        names = list(dict.fromkeys(variable.field for variable, _, _ in runs))
        for j, snapshot in enumerate(self.snapshots):
            fields = dict(zip(names, snapshot(names), strict=True))
            last_read = None
            for variable, places, wanted in runs:
                first = int(wanted.min())
                span = (variable.field, first, int(wanted.max()) + 1)
                if span != last_read:  # the components of a vector lie together in the file
                    lines = fields[variable.field].read(*span[1:])
                    last_read = span
                out[places, j] = lines[wanted - first, variable.component]
        return out


class _BySnapshots(Source):
    """The transpose of a series, in which each snapshot is a row."""

    masks_missing_rows = True

    def __init__(self, series: Series) -> None:
        self.series = series
        self.shape = series.shape[::-1]
        self.dtype = series.dtype
        self.rows = series.columns
        self.columns = series.rows

    def transposed(self, group: Group) -> Source:
        return self.series

    def read(self, start: int, stop: int, dtype: DType) -> Block:
        return self.rows_at(np.arange(start, stop), dtype)

    def rows_at(self, positions: Array, dtype: DType) -> Array:
        out = np.empty((len(positions), self.shape[1]), dtype)
        wanted = self.series.with_columns(positions)
        for tile in wanted.patches(Share.own(Group.alone()), dtype, _PIECE_BYTES):
            tile.put(out.T, 0)
        return out


def require_fit(values: Values, count: int, width: int, what: str, where: str) -> Values:
    """`what` names a field, and `where` the snapshot that has these values of it."""
    if values.width != width:
        raise InputError(
            f"{what} has {values.width} component(s) in {where}, and {width} in other snapshots"
        )
    if values.count != count:
        raise InputError(
            f"{what} has {values.count} values in {where}, but the mesh has {count}. The "
            "snapshots need one mesh: leave some out with `where`, or resample them."
        )
    return values
