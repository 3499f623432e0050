"""Tables with a line for each point, of which some columns hold its position."""

import copy
from dataclasses import replace

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Grid
from distsvd.labels.positions import Positions, name_and_unit
from distsvd.read import mesh_points
from distsvd.read.meshes.located import OpenAll, OpenJoined
from distsvd.read.request import Request
from distsvd.read.sources.base import Source
from distsvd.read.sources.parsed import Parsed
from distsvd.read.sources.stacked import Stacked
from distsvd.read.sources.variables import Variables
from distsvd.read.wording import listing


def require_finite(points: Array, first: int, name: str) -> None:
    """`points` are those from number `first` on."""
    if (lacking := np.flatnonzero(~np.isfinite(points).all(axis=1))).size:
        raise InputError(
            f"point {first + lacking[0]} (counting from 0) of {name} lacks a coordinate. Fill it "
            "in, or leave out `coordinates`."
        )


def _for_data(request: Request) -> Request:
    """Without `columns`, every column but the coordinates is data."""
    if request.columns:
        return request
    return replace(
        request, drop_columns=[*(request.drop_columns or ()), *(request.coordinates or ())]
    )


def _for_points(request: Request) -> Request:
    return replace(request.for_trial(), columns=request.coordinates, drop_columns=None)


def _place(source: Source, table: Source, variables: list[str], name: str) -> Source:
    """Collective: give the source's rows the positions that `table` holds."""
    points = table.dense(0, table.shape[0], np.dtype(float))
    require_finite(points, 0, name)
    titles = table.columns.labels or ["x", "y", "z"][: table.shape[1]]
    source.rows = replace(source.rows, positions=Positions.of_input(titles, points, variables))
    return source


def open_tables(
    files: list[str], request: Request, open_joined: OpenJoined, open_all: OpenAll
) -> Source:
    """Collective: a table for each snapshot, or one table that has a column for each."""
    request = replace(request, preview=False)  # an outline would have no coordinates
    if len(files) > 1 and request.stack == "snapshots":
        return _open_snapshots(files, request, open_all)
    if len(files) > 1 and request.stack != "rows":
        raise InputError(
            f"with `coordinates`, {len(files)} tables need `stack='snapshots'` if each is one "
            "time, or `stack='rows'` if each has other points."
        )
    points, _ = open_joined(files, _for_points(request))
    source, _ = open_joined(files, _for_data(request))
    return _place(source, points, [""], files[0])


def _columns_of(table: Parsed, places: list[int]) -> Parsed:
    part = copy.copy(table)
    part.local = table.local[:, places]
    part.shape = (table.shape[0], len(places))
    labels = table.columns.labels
    part.columns = Axis(labels and [labels[j] for j in places])
    return part


def _read_each(
    files: list[str], request: Request, open_all: OpenAll
) -> tuple[list[Source], list[Source]]:
    """Collective: each file's data and its coordinates. Named columns take one reading."""

    def parsed(files: list[str], request: Request) -> list[Parsed]:
        sources = open_all(files, request)
        return [s if isinstance(s, Parsed) else Parsed.read_from(s, request.group) for s in sources]

    coordinates = parsed(files[:1], _for_points(request))[0].columns.labels
    data = parsed(files[:1], _for_data(request))[0].columns.labels
    if not (coordinates and data) or len({*coordinates, *data}) < len(coordinates) + len(data):
        return [*parsed(files, _for_data(request))], [*parsed(files, _for_points(request))]
    quiet = replace(request.for_trial(), columns=[*data, *coordinates], drop_columns=None)
    wide = parsed(files, quiet)
    for note in quiet.findings.notes:
        request.note(note)

    def only(names: list[str]) -> list[Source]:
        return [_columns_of(t, [*map((t.columns.labels or []).index, names)]) for t in wide]

    return only(data), only(coordinates)


def _open_snapshots(files: list[str], request: Request, open_all: OpenAll) -> Source:
    request.position.is_one_of_many = True
    tables, points = _read_each(files, request, open_all)
    count, width = tables[0].shape
    for file, table in zip(files, tables, strict=True):
        if table.shape != (count, width):
            raise InputError(
                f"{files[0]} has {count} points with {width} value(s), and {file} has "
                f"{table.shape[0]} with {table.shape[1]}. The snapshots need the same points."
            )
        table.masks_missing_rows = True
    if not request.as_is:
        tables = mesh_points.at_the_same_points(tables, points, files, request)
    if not request.allows_gaps:
        mesh_points.refuse_scattered_gaps(tables, files, request.group)

    titles = tables[0].columns.labels or ["u", "v", "w", *map(str, range(3, width))][:width]
    names = [file.rpartition("/")[2] for file in files]
    names = names if len(set(names)) == len(names) else files
    parts: list[Source] = []
    for j, title in enumerate(titles):
        columns: list[Source] = [_columns_of(t, [j]) for t in tables if isinstance(t, Parsed)]
        for column in columns:
            column.columns = Axis()
        part = Stacked(columns, names, 1)
        unit = name_and_unit(title)[1]
        grid = Grid(
            ("point",), (count,), variable=title, attributes={"units": unit} if unit else {}
        )
        part.rows = replace(part.rows, grids=(grid,))
        parts.append(part)
    variables = [name_and_unit(title)[0] for title in titles]
    variables = variables if len(set(variables)) == width else titles
    request.say(f"positions {listing(points[0].columns.labels or request.coordinates or ())}")
    joined = Variables(parts, variables) if width > 1 else parts[0]
    return _place(joined, points[0], variables, files[0])
