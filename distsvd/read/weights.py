"""The weight of each row: from a file, the latitude, a mesh, or an array with dimensions."""

import math
import os
from dataclasses import replace

import numpy as np

from distsvd._base import (
    Array,
    InputError,
    UserMatrix,
)
from distsvd._options import respell
from distsvd.labels.grid import Coordinate, Grid
from distsvd.matrix.distributed import Distributed, Origin
from distsvd.parallel.group import Group
from distsvd.parallel.one_copy import made_once
from distsvd.read.binary import grids
from distsvd.read.binary.variables import Absent, Undecided
from distsvd.read.dealing import read_own_rows
from distsvd.read.errors import reading
from distsvd.read.formats import FORMATS, recognise
from distsvd.read.inputs import open_input
from distsvd.read.objects import data_array
from distsvd.read.request import Request
from distsvd.read.selection.weights import following_selection
from distsvd.read.sources.base import Source

_MEASURED = "weights measured from the cells"


def weights_of(A: Distributed, given: UserMatrix) -> tuple[UserMatrix, list[str]]:
    """Collective: what the step takes, which is one for each local row; and any files read."""
    if A.origin.uncut and not (isinstance(given, str) and given == "coslat"):
        return following_selection(A, given, weights_of)
    if isinstance(given, str | os.PathLike):
        path = os.fspath(given)
        if given == "volume" and not A.group.on_root(os.path.isfile, path):
            return _volumes(A), []
        if given == "coslat" and not A.group.on_root(os.path.isfile, path):
            return _coslat(A), []
        return _from_file(A, path)
    fields = A.origin.rows.grids
    if hasattr(given, "coords") and fields and all(set(given.dims) <= {*g.dims} for g in fields):
        own = data_array.grid_of(given)
        for field in fields:
            _require_same(own, field.part([field.dims.index(d) for d in own.dims]), "the weights")
        return _spread(A, [field.spread(own.dims, np.asarray(given)) for field in fields]), []
    # As many as a variable has points may also be as many as each process has rows.
    per_point = _points(A) and A.group.all(np.size(given) == _points(A))
    if per_point and (np.diff(A.layout.offsets) != _points(A)).any():
        return _spread(A, [np.asarray(given)] * len(fields)), []
    return given, []


def _points(A: Distributed) -> int | None:
    """How many rows each variable has, if there are several alike."""
    sizes = [grid.size for grid in A.origin.rows.grids]
    return sizes[0] if len(sizes) > 1 and len(set(sizes)) == 1 else None


def _own_runs(A: Distributed, fields: list[Array]) -> list[Array]:
    """This process's rows of each variable, from an array for each."""
    mine = []
    first_row = 0
    for field in fields:
        low, high = np.clip([A.layout.start - first_row, A.layout.stop - first_row], 0, field.size)
        mine.append(field.flat[low:high])
        first_row += field.size
    return mine


def _spread(A: Distributed, fields: list[Array]) -> Array:
    return np.concatenate(_own_runs(A, fields))


def _coslat(A: Distributed) -> Array:
    """Collective."""
    latitudes = [_latitude(A, grid) for grid in A.origin.rows.grids or [None]]
    pairs = zip(A.origin.rows.grids, latitudes, strict=True)
    runs = _own_runs(A, [grid.spread(latitude.dims, latitude.values) for grid, latitude in pairs])
    cosines = []
    for latitude, run in zip(latitudes, runs, strict=True):
        degrees = np.abs(replace(latitude, values=run).degrees())
        largest = float(A.group.allreduce(np.fmax.reduce(degrees, initial=0), "MAX"))
        if largest > 90.001:
            raise InputError(
                f"the coordinate {latitude.name!r} reaches {largest:g}, so it is no latitude in "
                "degrees. Give a file of weights instead of coslat."
            )
        cosines.append(np.where(degrees >= 90, 0, np.cos(np.radians(degrees))))
    return np.concatenate(cosines)


def _latitude(A: Distributed, grid: Grid | None) -> Coordinate:
    latitude = grid and (grid.rotated_latitude() or grid.geographic("latitude"))
    if not (grid and latitude):
        hint = "Give a file of weights instead, or name the coordinate lat."
        if any(other.geographic("latitude") for other in A.origin.columns.grids):
            hint = (
                "It lies along the columns: read it with `snapshot_axis='time'`, and no "
                "`transpose`, and use svd."
            )
        raise InputError(
            f"`weights='coslat'` needs a latitude for each row, and {A.origin.name} has none. "
            f"{hint}"
        )
    if (phrase := f"weights cos({latitude.name})") not in A.origin.said:
        A.origin.said.append(phrase)
    mapping = grid.mapping.attributes["grid_mapping_name"] if grid.mapping else ""
    note = (
        f"cos({latitude.name}) is not the area of a cell of this {mapping} grid; give `weights` a "
        "file of areas"
    )
    is_regular = mapping in ("", "latitude_longitude") or grid.rotated_latitude()
    if not is_regular and note not in A.origin.notes:
        A.origin.notes.append(note)
    return latitude


def _volumes(A: Distributed) -> Array:
    """Collective: those of a mesh's cells, or else the input's array or column named volume."""
    from distsvd.read.formats import openfoam, vtk

    files = A.origin.files
    fields = A.origin.rows.grids
    if not files:
        raise InputError(
            "`weights='volume'` is for a matrix that was read from files. Give an array."
        )
    format = A.group.on_root(recognise, files[0], A.origin.reading.get("format"))
    if format not in ("openfoam", "vtk"):
        return _from_file(A, f"{files[0]}:volume")[0]
    if not fields or fields[0].dims not in (("cell",), ("point",)):
        raise InputError("`weights='volume'` needs the cells as rows. Leave out `transpose`.")
    count = fields[0].size

    with A.group.together(), reading(files[0]):
        if format == "openfoam":
            volumes = openfoam.volumes(files[0], count, A.group)
        else:
            volumes, is_measured = vtk.volumes(files, count, A.group, fields[0].dims == ("cell",))
            if is_measured and _MEASURED not in A.origin.said:
                A.origin.said.append(_MEASURED)
        own = volumes[np.arange(A.layout.start, A.layout.stop) % count]
    return own.ravel().astype(float)


def _require_same(own: Grid, field: Grid, name: str) -> None:
    if how := grids.difference(own, field):
        raise InputError(f"{name} and the matrix {how}.")


def _opened(given: str, group: Group) -> tuple[Source, Origin]:
    """Collective: a file, or FILE:NAME for one of its arrays or columns."""
    path, colon, name = given.rpartition(":")
    if not colon or not group.on_root(lambda: os.path.exists(path) and not os.path.exists(given)):
        path = given
        name = ""
    request = Request(group=group, stack="snapshots")
    if name and "variable" in FORMATS[group.on_root(recognise, path, None)].options:
        request = replace(request, variable=[name])
    elif name:
        request = replace(request, columns=[name])
    try:
        return open_input(path, request)[:2]
    except (Undecided, Absent) as error:
        instead = {"variable": f"`weights={path + ':NAME'!r}`"}
        raise InputError(respell(str(error), lambda option, _: instead.get(option))) from None


def _places(own: Grid, field: Grid) -> list[int] | None:
    """The dimensions of a field along which fewer weights lie: by name, or else by their sizes."""
    if own.coordinates or any(d in field.dims and not d.startswith("dim_") for d in own.dims):
        return [*map(field.dims.index, own.dims)] if set(own.dims) <= set(field.dims) else None
    count = len(own.shape)
    starts = [i for i in range(len(field.shape)) if field.shape[i : i + count] == own.shape]
    return list(range(starts[0], starts[0] + count)) if len(starts) == 1 else None


def _whole(source: Source, path: str, group: Group) -> Array:
    """Collective: all of a file of weights, flattened."""

    def read() -> Array:
        with reading(path):
            return np.ravel(source.dense(0, source.shape[0], source.dtype))

    is_anyones = source.reads_locally and not source.reads_own_rows_only
    return made_once(group, read) if is_anyones else read()


def _repeated(A: Distributed, source: Source, own: Grid, path: str) -> Array | None:
    """Weights that are the same along some dimensions, as areas are at every level."""
    fields = A.origin.rows.grids
    places = [found for field in fields if (found := _places(own, field))]
    if not fields or len(places) < len(fields):
        return None
    parts = [field.part(found) for field, found in zip(fields, places, strict=True)]
    for part in parts:
        _require_same(own, part, path)
    values = _whole(source, path, A.group).reshape(own.shape)
    rest = [dim for dim in fields[0].dims if dim not in parts[0].dims]
    A.origin.said.append(f"weights repeated along {', '.join(rest)}")
    return _spread(A, [f.spread(p.dims, values) for f, p in zip(fields, parts, strict=True)])


def _from_file(A: Distributed, path: str) -> tuple[Array, list[str]]:
    """A file with one number for each row or for each point, in any shape; or with fewer."""
    rows = A.layout
    fields = A.origin.rows.grids
    source, origin = _opened(path, rows.group)
    count = source.shape[0] * source.shape[1]
    width = source.shape[1]
    own = source.rows.grids[0] if source.rows.grids and width == 1 else None
    own = own or Grid(("dim_0", "dim_1"), source.shape)
    own = own.part([i for i, side in enumerate(own.shape) if side > 1])
    if count not in (rows.total, _points(A)):
        if count < rows.total and (values := _repeated(A, source, own, path)) is not None:
            return values, origin.files
        each = f" ({_points(A)} for each variable)" if _points(A) else ""
        raise InputError(
            f"{path} has {count} weights, but the matrix has {rows.total} rows{each}. Give one for "
            "each; FILE:NAME takes one array or column of a file."
        )
    if fields and count == fields[0].size:
        sides = tuple(side for side in fields[0].shape if side > 1)
        if own.coordinates:
            _require_same(own, fields[0], path)
        elif own.shape != sides and sorted(own.shape) == sorted(sides):
            raise InputError(
                f"{path} has the shape {own.shape} and the field {sides}. Transpose the weights, "
                "or flatten them if their order is right."
            )
    if count != rows.total:  # one for each point, which all the variables share
        return _spread(A, [_whole(source, path, rows.group)] * len(fields)), origin.files
    with reading(path):
        if width == 1 and source.nonzeros is None:
            return np.ravel(read_own_rows(source, rows, source.dtype)), origin.files
        lines = source.dense(rows.start // width, math.ceil(rows.stop / width), source.dtype)
    return np.ravel(lines)[rows.start % width :][: rows.count], origin.files
