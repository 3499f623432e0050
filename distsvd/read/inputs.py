"""From paths and options to one `Source`."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from distsvd._base import DType, InputError, LabelledObject, Path
from distsvd._options import values_of
from distsvd.labels import calendar
from distsvd.matrix.distributed import Origin
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read import objects, plink_names
from distsvd.read.binary.variables import Absent
from distsvd.read.errors import reading
from distsvd.read.file_order import first_names
from distsvd.read.formats import FORMATS, recognise
from distsvd.read.meshes import located
from distsvd.read.paths import expand
from distsvd.read.request import Request
from distsvd.read.sources.base import Outline, Source
from distsvd.read.sources.narrowed import Narrowed
from distsvd.read.sources.parsed import Parsed
from distsvd.read.wording import listing

if TYPE_CHECKING:
    from distsvd.read import mesh_points

Input: TypeAlias = Path | Sequence[Path] | LabelledObject
_OPTIONS = ["variable", "snapshot_axis", "undirected", "header", "decimal", "encoding"]
_OPTIONS += ["label_column", "separator"]
_NOT_SAVED = ("memory", "where")  # a result keeps what the conditions chose, in their place
_TEXT_TABLES = ("table", "xlsx")  # whose readers refuse gaps unless the request allows them
_TABLES = (*_TEXT_TABLES, "parquet")


def _check_options(taken: Sequence[str], name: str, what: str, request: Request) -> None:
    for option in _OPTIONS:
        if request.is_set(option) and option not in taken:
            hint = "Add `format='edges'`." if option == "undirected" else "Leave it out."
            raise InputError(f"`{option}` does not apply to {name}, which is {what}. {hint}")


def _lone_matrix(path: str, request: Request) -> str:
    """Collective: the format in which to read a .mtx file, which may be that of a 10x folder."""
    from distsvd.read.formats import tenx

    if not request.group.on_root(tenx.has_lists, path):
        return "mtx"
    if request.counts and not request.transpose:
        return "10x"
    if not request.transpose:
        request.findings.hint_for_counts = "Give its folder, which has the cells as rows."
        request.note(
            f"{path} is a 10x matrix, with a row for each gene. {request.findings.hint_for_counts}"
        )
    return "mtx"


def _may_be_snapshots(request: Request) -> bool:
    return request.position.is_one_of_many and request.stack in (None, "snapshots")


def _open_one(path: str, request: Request) -> tuple[Source, str]:
    with reading(path):
        name = request.group.on_root(recognise, path, request.format, request.position)
        if name == "mtx" and not request.format:
            name = _lone_matrix(path, request)
        plink_names.note_companion(path, request)
        form = FORMATS[name]
        _check_options(form.options, path, f"read as {name}", request)
        if name in _TEXT_TABLES and _may_be_snapshots(request) and not request.allows_gaps:
            # Only the stack can tell a gap from a point that every snapshot lacks.
            return form.read(path, replace(request, missing="drop")), name
        return form.read(path, request), name


def _files(patterns: list[str], request: Request) -> tuple[list[str], list[str]]:
    """Local: as `expand`, but a folder of Parquet parts is not one table if `stack` says so."""
    files, doubts = expand([*map(plink_names.with_ending, patterns)])
    files = plink_names.without_companions(files)
    if request.stack in ("columns", "snapshots") and len(files) == 1:
        from distsvd.read.formats import parquet

        if parquet.is_dataset(*files):
            files = list(parquet.parts(*files))
    return files, doubts


def _is_one_table(first: Source, request: Request) -> bool:
    return request.stack == "rows" or (request.stack is None and min(first.shape) > 1)


def _left_to_narrow(request: Request, taken: Sequence[str]) -> Request | None:
    """The request with only those choices of columns that the reader has not made itself."""
    drop = None if "drop_columns" in taken else request.drop_columns
    keep = None if "columns" in taken else request.columns
    return replace(request, drop_columns=drop, columns=keep) if drop or keep else None


def _names_variables(table: Source, request: Request) -> bool:
    """Whether the columns of a snapshot were chosen one by one, by name, as u and v are."""
    return bool(request.columns) and set(request.columns or ()) == set(table.columns.labels or ())


def _open_each(files: list[str], request: Request) -> Iterator[tuple[Source, str]]:
    """Collective: each file's source and format, in turn."""
    opened = None
    if len(files) > 1:
        from distsvd.read.many_files import open_apart

        opened = open_apart(files, _open_one, request)
    for number, file in enumerate(files):
        request.position.is_not_first = number > 0
        yield opened[number] if opened else _open_one(file, request)


def _open_all(files: list[str], request: Request) -> list[Source]:
    return [source for source, _ in _open_each(files, request)]


def _read_with_coordinates(files: list[str], request: Request) -> "mesh_points.Meshes | None":
    """Collective: the usual series of text tables, which need not be parsed twice."""
    if not (request.columns and _may_be_snapshots(request)) or request.as_is or request.preview:
        return None
    from distsvd.read import mesh_points

    with reading(files[0]):
        if request.group.on_root(recognise, files[0], request.format, request.position) != "table":
            return None
        return mesh_points.read_with_coordinates(files, request, _open_all)


def _tables_as_snapshots(
    tables: list[Source], files: list[str], request: Request, meshes: "mesh_points.Meshes | None"
) -> list[Source]:
    """Collective: tables whose lines are the points of one field."""
    if request.stack is None and any(table.shape[1] > 1 for table in tables):
        return tables  # they are rows, or are refused
    for table in tables:
        table.masks_missing_rows = True
    if request.as_is or request.preview:
        return tables
    from distsvd.read import mesh_points

    return mesh_points.in_one_order(tables, files, request, _open_all, meshes)


def _as_snapshot(source: Source, request: Request) -> Source:
    """Collective: a matrix as one column, or as a column for each variable."""
    if source.shape[1] == 1:
        return source
    table = Parsed.read_from(source, request.group)
    return table if _names_variables(table, request) else table.flattened()


def _open_files(files: list[str], request: Request) -> tuple[Source, str]:
    """Collective: one variable of these files, narrowed and stacked; and their format."""
    with reading(files[0]):
        if len(files) > 1 and request.group.on_root(plink_names.is_among, files):
            from distsvd.read.formats import bed

            _check_options(FORMATS["bed"].options, files[0], "read as bed", request)
            return bed.read_all(files, request), "bed"
    request.position.is_one_of_many = len(files) > 1
    meshes = _read_with_coordinates(files, request)
    sources, format, left_to_narrow = _open_and_narrow_each(files, request, meshes)
    with reading(files[0]):
        source = _join(sources, files, format, request, meshes)
        if left_to_narrow:
            source = Narrowed.as_asked(source, left_to_narrow)
    return source, format


def _open_and_narrow_each(
    files: list[str], request: Request, meshes: "mesh_points.Meshes | None"
) -> tuple[list[Source], str, Request | None]:
    """Collective: the sources, their format, and any choice of columns that is yet to be made.

    A file of one column is a snapshot, so a choice of columns applies only once they are joined.
    Among files of several formats, the last one's stands for all.
    """
    opened = ((table, "table") for table in meshes.tables) if meshes else _open_each(files, request)
    sources = []
    for file, (source, format) in zip(files, opened, strict=True):
        if request.position.is_one_of_many and format == "edges":
            raise InputError(
                "edge lists number their own ids and cannot be stacked. Join the files."
            )
        left_to_narrow = _left_to_narrow(request, FORMATS[format].options)
        if left_to_narrow and not source.is_column:
            source = Narrowed.as_asked(source, left_to_narrow)
            left_to_narrow = None
        if (
            format == "parquet"
            and request.position.is_one_of_many
            and _is_one_table(source, request)
        ):
            with reading(file):
                return [_as_one_parquet_table(files, request)], format, left_to_narrow
        sources.append(source)
    return sources, format, left_to_narrow


def _as_one_parquet_table(files: list[str], request: Request) -> Source:
    """Collective: the reader joins the parts itself, so that from here on there is one input."""
    from distsvd.read.formats import parquet

    table = parquet.read_parts(files, request)
    request.position.is_one_of_many = False
    return table


def _join(
    sources: list[Source],
    files: list[str],
    format: str,
    request: Request,
    meshes: "mesh_points.Meshes | None",
) -> Source:
    """Collective: the files' sources as one."""
    if not request.position.is_one_of_many:
        return sources[0]
    if format in _TABLES and _may_be_snapshots(request):
        sources = _tables_as_snapshots(sources, files, request, meshes)
        if format in _TEXT_TABLES and not request.allows_gaps:
            from distsvd.read import mesh_points

            mesh_points.refuse_scattered_gaps(sources, files, request.group)
    if request.stack == "snapshots":
        sources = [_as_snapshot(source, request) for source in sources]
    joined = _stack(sources, files, request)
    if request.stack != "rows":
        _warn_of_time_order(joined, files, request)
    return joined


def _warn_of_time_order(joined: Source, files: list[str], request: Request) -> None:
    """Names such as jan.nc and feb.nc do not sort as their times do."""
    time = calendar.time_of(joined.columns)
    if time is None or len(np.unique(time.values)) < len(time.values):
        return  # times that repeat, as in an ensemble, have no one order
    goes_back = time.values[1:] < time.values[:-1]
    files_run_backwards_too = goes_back.all() and len(time.values) > len(files)
    if goes_back.any() and not files_run_backwards_too:
        request.warn(
            f"the snapshots are not in order of time, as the files were taken in the order "
            f"{first_names(files)}; for another, list the files in it"
        )


def _open_where_held(files: list[str], request: Request, used: set[str]) -> tuple[Source, str]:
    """Collective: as `_open_files`. Each of several variables may have files of its own.

    The files that were read are added to `used`.
    """
    try:
        opened = _open_files(files, request)
    except Absent:
        names = [name for given in request.variable or () for name in given.split(",")]
        is_trying_whole_name = "," in (request.position.variable or "")  # the caller will split it
        may_lie_in_some_files = len(files) > 1 and len(names) != 1 and not is_trying_whole_name
        if not may_lie_in_some_files:
            raise
        files = _holding(files, request)
        if not files:
            raise
        opened = _open_files(files, request)
    used.update(files)
    return opened


def _holding(files: list[str], request: Request) -> list[str]:
    """Collective: those that have the current variable. Each process tries a share of them."""
    alone = replace(request, group=Group.alone())
    mine = files[Layout.even(request.group, len(files)).mine]
    shares = request.group.collect([file for file in mine if _holds(file, alone)])
    return [file for share in shares for file in share]


def _holds(file: str, request: Request) -> bool:
    try:
        _open_one(file, request.for_trial())
    except Absent:
        return False
    return True


def _open_variables(
    open_one: Callable[[], tuple[Source, str]], request: Request
) -> tuple[Source, str]:
    """Collective: `open_one` gives the current variable. A name with a comma is tried whole."""
    found: dict[str, tuple[Source, str]] = {}
    for given in request.variable or ():
        request.position.variable = given
        try:
            found[given] = open_one()
        except Absent:
            if "," not in given:
                raise
            for name in map(str.strip, given.split(",")):
                request.position.variable = name
                found[name] = open_one()
    if len(found) < 2:
        return next(iter(found.values())) if found else open_one()
    from distsvd.read.sources.variables import Variables

    sources, formats = zip(*found.values(), strict=True)
    joined = Variables(list(sources), list(found))
    units = {grid.attributes["units"] for grid in joined.rows.grids if "units" in grid.attributes}
    if len(units) > 1:
        request.note(
            f"the variables have different units ({listing(sorted(units))}); unless `standardize` "
            "or `weights` balances them, the one with the largest numbers leads the modes"
        )
    return joined, formats[0]


def _open_paths(path: Path | Sequence[Path], request: Request) -> tuple[Source, str, list[str]]:
    group = request.group
    paths = [path] if isinstance(path, str | os.PathLike) else path
    if not (
        isinstance(paths, Sequence)
        and paths
        and all(isinstance(p, str | os.PathLike) for p in paths)
    ):
        raise InputError(
            "load needs a path, a glob pattern, a list of paths, a DataFrame, or an xarray object"
        )
    patterns = [os.fspath(item) for item in paths]
    group.agree(the_path=patterns, **values_of(request))
    files, doubts = group.on_root(_files, patterns, request)
    for doubt in doubts:
        request.warn(doubt)
    used: set[str] = set()

    def open_joined(files: list[str], request: Request) -> tuple[Source, str]:
        return _open_variables(lambda: _open_where_held(files, request, used), request)

    opened = located.open_located(files, request, open_joined, _open_all)
    if used and (unused := [file for file in files if file not in used]):
        file = unused[0]
        raise InputError(f"{file} has none of the variables that were asked for. Leave it out.")
    return *opened, files


def _open_object(item: LabelledObject, kind: objects.Kind, request: Request) -> tuple[Source, str]:
    _check_options(kind.options, kind.name, "an object in memory", request)
    if request.coordinates:
        raise InputError(f"`coordinates` is for files, and not for {kind.name}. Leave it out.")
    source = kind.read(item, request)
    narrow = _left_to_narrow(request, kind.options)
    return Narrowed.as_asked(source, narrow) if narrow else source, kind.name


def open_input(given: Input, request: Request) -> tuple[Source, Origin, str]:
    """Collective: the matrix after dropping, stacking and transposing; its origin; its format."""
    request = request.checked()
    if request.selects:  # an outline or a share of the labels will not do
        request = replace(request, preview=False, shared_labels=False)
    if kind := objects.recognise(given):
        request.group.agree(the_object=kind.identity(given), **values_of(request))
        source, format = _open_variables(lambda: _open_object(given, kind, request), request)
        if request.findings.snapshot_axis is not None:  # a result keeps it, for new data
            request = replace(request, snapshot_axis=request.findings.snapshot_axis)
        files = kind.files(given)
        name = format
        told = format
    else:
        source, format, files = _open_paths(given, request)
        name = f"{files[0]} (with {len(files) - 1} more files)" if len(files) > 1 else files[0]
        told = f"{name} as {format}"
    with reading(name):
        if request.preview and request.transpose and isinstance(source, Narrowed):
            source = Outline(source.shape, source.dtype, source.nonzeros)  # it would be read
        source = source.transposed(request.group) if request.transpose else source
        if not request.selects:  # which must see all the columns
            source = Narrowed.as_expected(source, request)
    if 0 in source.shape:
        raise InputError(
            f"{name} is empty: its shape is {source.shape}, and each side must be 1 or more"
        )
    shape = f"{'about ' if source.estimated else ''}{source.shape[0]}×{source.shape[1]}"
    said = [
        f"{told}, {shape}{', transposed' if request.transpose else ''}",
        *request.findings.phrases,
    ]
    origin = Origin(name, source.rows, source.columns, request.findings.notes, files, said=said)
    origin.hint_for_counts = request.findings.hint_for_counts
    options = values_of(request).items()
    origin.reading = {k: v for k, v in options if request.is_set(k) and k not in _NOT_SAVED}
    if request.findings.inferred:
        origin.reading["inferred"] = dict(request.findings.inferred)
    if request.selects:
        from distsvd.read.selection.select import select

        with reading(name):
            source = Narrowed.as_expected(select(source, origin, request), request)
        origin.columns = source.columns
    return source, origin, format


def type_to_read(source: Source, request: Request, name: str) -> DType:
    # Going by its name leaves out the byte order of the type that was asked for.
    dtype = np.dtype(source.dtype if request.dtype is None else np.dtype(request.dtype).name)
    if source.dtype.kind == "c" and dtype.kind != "c":
        raise InputError(f"{name} is complex, and {dtype} would lose half of it. Use complex64.")
    return dtype


def _side_by_side(sources: list[Source], names: list[str], request: Request) -> Source:
    from distsvd.read import same_quantity
    from distsvd.read.sources.stacked import Stacked

    same_quantity.check_joined(joined := Stacked(sources, names, 1), sources, names, request)
    return joined


def _stack(sources: list[Source], files: list[str], request: Request) -> Source:
    """Collective: join the sources in the first of these ways that applies.

    ===========  ==========================  ==================================================
    `stack`      Each source is              Result
    ===========  ==========================  ==================================================
    "snapshots"  a table of named variables  a column for each file, variables stacked
    any          a vector or an image        a column for each file; for "rows", a row
    "rows"       a matrix                    one above another
    "columns"    a matrix                    side by side
    other        one row                     a column for each file
    other        a series of snapshots       side by side
    ===========  ==========================  ==================================================

    Only snapshots are checked to be of one quantity: blocks of columns may hold anything.
    """
    from distsvd.read.sources.stacked import Stacked

    names = [os.path.basename(path) for path in files]
    names = names if len(set(names)) == len(names) else files
    group = request.group
    stack = request.stack
    tables = [s for s in sources if isinstance(s, Parsed) and not s.is_column and s.shape[1] > 1]
    if stack == "snapshots" and len(tables) == len(sources):
        from distsvd.read.sources.variables import Variables

        variables = tables[0].columns.labels or []
        return Variables(
            [Stacked([t.column(v) for t in tables], names, 1) for v in variables], variables
        )
    if all(source.is_column for source in sources):
        # Each file is one observation, so `stack` says which way it lies, and it is never cut up.
        for source in sources:
            source.columns = source.columns.labelled(None)
        joined = _side_by_side(sources, names, request)
        return joined.transposed(group) if stack == "rows" else joined
    if stack == "rows":
        from distsvd.read.sources.samples import stack_rows

        return stack_rows(sources, files, request)
    if stack == "columns":
        return Stacked(sources, names, 1)
    if all(source.shape[0] == 1 for source in sources):
        return Stacked([source.transposed(group) for source in sources], names, 1)
    if request.snapshot_axis is not None or all(source.shape[1] == 1 for source in sources):
        return _side_by_side(sources, names, request)
    raise InputError(
        f"{len(files)} files hold matrices, such as {files[0]} of shape {sources[0].shape}. Join "
        "them with `stack='rows'` or `stack='columns'`; `stack='snapshots'` makes each array a "
        "column."
    )
