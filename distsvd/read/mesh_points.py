"""Tables that have a line for each point of one mesh, though not always in the same order.

A parallel solver writes its points in the order of its partitions, which may change from one
snapshot to the next. The coordinates tell, and the lines are put in the first file's order.
"""

import copy
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Coordinate, Grid, is_named_like
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.columns import find_columns
from distsvd.read.request import Request
from distsvd.read.sources.base import Source
from distsvd.read.sources.parsed import Parsed
from distsvd.read.wording import listing

# As in x, X [m], x-coordinate, CoordinateX, Position[X] (m) and ParaView's Points:0.
_WORD = r"(points?|coord(inate)?s?|pos(ition)?|cent(er|re|roid)s?)"
_COORDINATE = re.compile(
    rf"([xyz]([\W_]*{_WORD})?|{_WORD}[\W_]*[xyz012]\]?)\s*([(\[].*[)\]])?", re.IGNORECASE
)
_MOST_DIMENSIONS = 3
# Of a coordinate's largest size. %g keeps six digits, so two copies differ by this at the most.
ROUNDING = 1e-5
_FAR = 10  # extents from the origin, up to which six digits still resolve 10⁴ points along a line

OpenAll = Callable[[list[str], Request], list[Source]]


@dataclass
class _Coordinates:
    columns: Sequence[str | int]
    are_named: bool  # otherwise they are only the columns that were left out before the data


@dataclass
class Meshes:
    coordinates: _Coordinates
    sources: list[Source]  # for each file, a table that holds them
    tables: list[Source]  # and its data


def slack_of(points: Array, group: Group) -> Array:
    """Collective: by how much two copies of each coordinate may differ, for rounding alone.

    Points that lie far from the origin, as on a map, are judged by their extent.
    """
    ends = [points.max(axis=0, initial=-np.inf), -points.min(axis=0, initial=np.inf)]
    high, minus_low = group.allreduce(np.array(ends, float), "MAX")
    sizes = np.maximum(np.abs(high), np.abs(minus_low))
    extent = np.nanmax(high + minus_low, initial=0)
    # A coordinate that is all but constant, as z is in a plane, carries the others' rounding.
    bounded = (
        np.clip(sizes, ROUNDING * extent, extent * _FAR) if extent > 0 else np.maximum(sizes, 1)
    )
    return np.asarray(ROUNDING * bounded)


def is_coordinate(name: str) -> bool:
    is_geographic = is_named_like(name, "latitude") or is_named_like(name, "longitude")
    return is_geographic or bool(_COORDINATE.fullmatch(name.strip()))


def _find_coordinates(
    file: str, used: list[str] | None, request: Request, open_all: OpenAll
) -> _Coordinates | None:
    """Local: by the first file's whole header. `used` names the columns that are read as data."""
    names = used
    if request.columns or request.drop_columns:
        quiet = request.for_trial()  # its notes would be about columns that nobody asked for
        every = replace(quiet, columns=None, drop_columns=None, preview=True, group=Group.alone())
        whole = None
        with suppress(InputError):  # what the user left out may have been left out for its faults
            whole = open_all([file], every)[0]
        if whole is None:
            return None
        names = whole.columns.labels
        if names is None and whole.rows.labels is None:
            n = whole.shape[1]
            kept = set(find_columns(request.columns, None, n, "use") or range(n))
            kept -= set(find_columns(request.drop_columns, None, n, "drop"))
            leading = range(min(*kept, _MOST_DIMENSIONS))
            return _Coordinates(list(leading), are_named=False) if leading else None
    if not names or not used or len(set(names)) < len(names):
        return None
    if named := [name for name in names if is_coordinate(name)]:
        return _Coordinates(named, are_named=True)
    first_used = min((j for j, name in enumerate(names) if name in used), default=0)
    leading_names = names[: min(first_used, _MOST_DIMENSIONS)]
    return _Coordinates(leading_names, are_named=False) if leading_names else None


def _read_columns(
    files: list[str], columns: Sequence[str | int], request: Request, open_all: OpenAll
) -> list[Source]:
    """Collective: these columns of each file; nothing if some file lacks them."""
    with suppress(InputError), request.group.together():
        return open_all(files, replace(request, columns=columns, drop_columns=None))
    return []


def _only(table: Parsed, names: list[str]) -> Source:
    places = [(table.columns.labels or []).index(name) for name in names]
    narrow = copy.copy(table)
    narrow.local = table.local[:, places]
    narrow.shape = (table.shape[0], len(names))
    narrow.columns = Axis(names)
    narrow.is_column = len(names) == 1
    return narrow


def read_with_coordinates(files: list[str], request: Request, open_all: OpenAll) -> Meshes | None:
    """Collective: columns chosen by name, and the coordinates, in one reading of each file.

    None if the files must be read in the ordinary way.
    """
    used = open_all(files[:1], request)[0].columns.labels
    if not used or used != request.columns:
        return None
    quiet = request.for_trial()
    found = request.group.on_root(_find_coordinates, files[0], used, quiet, open_all)
    if found is None or set(found.columns) & set(used):
        return None
    wanted = [*used, *found.columns]
    wide = _read_columns(files, wanted, quiet, open_all)
    parsed = [t for t in wide if isinstance(t, Parsed) and set(t.columns.labels or ()) == {*wanted}]
    if len(parsed) < len(files):
        return None
    for note in quiet.findings.notes:
        request.note(note)
    return Meshes(found, wide, [_only(table, used) for table in parsed])


def _meshes_of(
    tables: list[Source], files: list[str], request: Request, open_all: OpenAll
) -> Meshes | None:
    """Collective: the files are read again, unless the coordinates are among the data."""
    quiet = request.for_trial()
    used = tables[0].columns.labels
    found = request.group.on_root(_find_coordinates, files[0], used, quiet, open_all)
    if found is None:
        return None
    if set(found.columns) <= set(used or ()):
        return Meshes(found, tables, tables)
    sources = _read_columns(files, found.columns, quiet, open_all)
    return Meshes(found, sources, tables) if sources else None


def _share_of(table: Source, layout: Layout, found: _Coordinates) -> Array:
    """Collective: this process's lines of the coordinates, in a table that may have more."""
    lines = table.dense(layout.start, layout.stop, np.dtype(float))
    names = table.columns.labels or []
    if not set(found.columns) <= set(names):
        return lines
    return lines[:, [names.index(str(name)) for name in found.columns]]


def _matching_lines(ours: Array, theirs: Array, slack: Array, are_named: bool) -> Array | None:
    """For each of our points, the nearest of theirs; None unless they have the same points.

    A line occurs twice in the answer if the points do not tell the lines apart.
    """
    from scipy.spatial import KDTree  # which is slow to import, and seldom needed

    if not (np.isfinite(ours).all() and np.isfinite(theirs).all()):
        return None
    alike = (np.abs(np.sort(ours, axis=0) - np.sort(theirs, axis=0)) <= slack).all(axis=0)
    # Columns without telling names may include a time, which differs from file to file.
    if not (alike.all() if are_named else alike.any()):
        return None
    ours, theirs = (points[:, alike] / slack[alike] for points in (ours, theirs))
    # If the columns that kept their order tell the points apart, the rest are data that travel.
    kept_order = (np.abs(ours - theirs) <= 1).all(axis=0)
    are_fixed = kept_order.any() and len(np.unique(ours[:, kept_order], axis=0)) == len(ours)
    if are_fixed and not are_named:
        return None
    distances, lines = KDTree(theirs).query(ours, p=np.inf)
    return np.asarray(lines) if distances.max() <= 1 else None


def _reordered(table: Source, lines: Array, first: Source, layout: Layout) -> Parsed:
    """Collective: the table with these of its lines, under the first table's labels."""
    whole = table.dense(0, table.shape[0], table.dtype)  # one snapshot
    moved = Parsed(layout.group, whole[lines[layout.mine]], keeps_layout=True)
    moved.rows = first.row_axis(layout.start, layout.stop)
    moved.columns = table.columns
    moved.is_column = table.is_column
    moved.masks_missing_rows = table.masks_missing_rows
    return moved


def _record_mesh(tables: list[Source], found: _Coordinates, points: Array) -> None:
    """Give the rows their coordinates, which a result keeps for its exports and for new data."""
    pairs = zip(found.columns, points.T, strict=True)
    lines = tuple(Coordinate(str(name), ("row",), values) for name, values in pairs)
    grid = Grid(("row",), (len(points),), coordinates=lines)
    for table in tables:
        table.rows = replace(table.rows, grids=(grid,))


def _match(
    read: Meshes, ours: Array, slack: Array, files: list[str], request: Request
) -> tuple[list[Source], list[str]]:
    """Collective: the tables in the order of the first, and the files that have other points.

    `ours` is this process's share of the first file's coordinates.
    """
    group = request.group
    found = read.coordinates
    meshes = read.sources
    tables = read.tables
    first = tables[0]
    layout = Layout.even(group, first.shape[0])
    named = listing([*map(str, found.columns)])
    ordered = list(tables)
    matched = []
    unmatched = []
    for number in range(1, len(files)):
        theirs = _share_of(meshes[number], layout, found)
        differ = (np.abs(ours - theirs) > slack) | (np.isnan(ours) != np.isnan(theirs))
        if not group.allreduce(int(differ.any()), "MAX"):
            continue
        both = layout.allgather(ours), layout.allgather(theirs)
        lines = group.on_root(_matching_lines, *both, slack, found.are_named)
        if lines is None:
            unmatched.append(files[number])
        elif len(np.unique(lines)) == len(lines):
            matched.append(files[number])
            ordered[number] = _reordered(tables[number], lines, first, layout)
        elif found.are_named:
            raise InputError(
                f"{files[number]} has the points of {files[0]} in another order, and some occur "
                f"more than once, so {named} cannot match them. Save the files in one order, or "
                "give `as_is=True` to stack their lines as they are."
            )
    if matched:
        request.warn(
            f"{len(matched)} file(s), {matched[0]} the first, have their points in another order, "
            f"and were matched to {files[0]} by the columns {named}; `as_is=True` leaves them"
        )
    return ordered, unmatched


def at_the_same_points(
    tables: list[Source], points: list[Source], files: list[str], request: Request
) -> list[Source]:
    """Collective: as `in_one_order`, by coordinates that the user has named, which must agree."""
    found = _Coordinates(points[0].columns.labels or request.coordinates or (), are_named=True)
    ours = _share_of(points[0], Layout.even(request.group, points[0].shape[0]), found)
    slack = slack_of(np.nan_to_num(ours), request.group)
    ordered, unmatched = _match(Meshes(found, points, tables), ours, slack, files, request)
    if unmatched:
        raise InputError(
            f"{unmatched[0]} has other points than {files[0]}, by the columns "
            f"{listing(found.columns)}. Put the snapshots on one mesh; if it merely moves, give "
            "`as_is=True`."
        )
    return ordered


def in_one_order(
    tables: list[Source], files: list[str], request: Request, open_all: OpenAll, read: Meshes | None
) -> list[Source]:
    """Collective: the tables, each with its points in the order of the first.

    `open_all` reads the files again for their coordinates, unless those were `read` with the data.
    """
    group = request.group
    first = tables[0]
    if any(table.shape != first.shape for table in tables) or first.shape[0] < 2:
        return tables  # stacking them says what is wrong
    read = read or _meshes_of(tables, files, request, open_all)
    if read is None:
        return tables
    found = read.coordinates
    meshes = read.sources
    if any(mesh.shape != (first.shape[0], meshes[0].shape[1]) for mesh in meshes):
        return tables
    are_data = meshes is tables

    layout = Layout.even(group, first.shape[0])
    ours = _share_of(meshes[0], layout, found)
    largest = group.allreduce(np.abs(np.nan_to_num(ours)).max(axis=0, initial=0), "MAX")
    slack = ROUNDING * np.where(largest > 0, largest, 1)
    ordered, unmatched = _match(Meshes(found, meshes, tables), ours, slack, files, request)
    named = listing([*map(str, found.columns)])
    if unmatched and found.are_named and not are_data:
        request.warn(
            f"{unmatched[0]} has other points than {files[0]}, by the columns {named}. The files "
            "were stacked line by line, which is right only if the mesh moves"
        )
    if found.are_named and not unmatched:
        _record_mesh(ordered, found, layout.allgather(ours))
    return ordered


def refuse_scattered_gaps(tables: list[Source], files: list[str], group: Group) -> None:
    """Collective: a value may be missing only from every snapshot, or with all of its snapshot."""
    has_gaps = any(isinstance(table, Parsed) and np.isnan(table.local).any() for table in tables)
    if not group.allreduce(int(has_gaps), "MAX") or len({table.shape for table in tables}) > 1:
        return
    layout = Layout.even(group, tables[0].shape[0])
    gaps = np.array([np.isnan(t.dense(layout.start, layout.stop, t.dtype)) for t in tables])
    has_values = group.allreduce((~gaps).sum(axis=(1, 2))) > 0
    scattered = gaps & ~gaps.all(axis=0) & has_values[:, None, None]
    if scattered.any():
        number, line, column = np.argwhere(scattered)[0]
        raise InputError(
            f"{files[number]} lacks the value of point {layout.start + line} (counting from 0) in "
            f"column {tables[number].columns.name(column)}, which other files have. Fill it in, or "
            "give `missing='drop'` or `missing='mean'` when it is read."
        )
