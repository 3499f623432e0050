"""Reading a matrix, each process its own rows."""

import codecs
import os
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from distsvd._base import InputError
from distsvd.api.options import choice, integer
from distsvd.io.inputs import bytes_on_disk, open_input, reading
from distsvd.io.source import Request, Source, require_sides, share_bytes
from distsvd.matrix.disk import DiskRows
from distsvd.matrix.row_matrix import Origin, RowMatrix
from distsvd.matrix.rows import DenseRows, Rows, blank_missing_rows, wrap
from distsvd.parallel import memory as ram
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
DTYPES = ("float32", "float64", "complex64", "complex128")
_MOST_COMPRESSION = 1000


def load(
    path: Paths,
    comm: Any = None,
    *,
    format: str | None = None,
    variable: str | None = None,
    undirected: bool = False,
    snapshot_axis: int | None = None,
    stack: str | None = None,
    transpose: bool = False,
    drop_columns: str | Sequence[str | int] | None = None,
    dtype: Any = None,
    header: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    memory: str | int | None = None,
) -> RowMatrix:
    """Collective: the matrix in a file, a list of files, a folder or a glob pattern.

    The format is recognised from the content; only an edge list needs `format="edges"`. With
    `memory` (a size per process, such as "300M"), or if the rows plainly do not fit, they stay on
    disk and are read at every pass. The options are described in docs/inputs.md.
    """
    options = {name: value for name, value in locals().items() if name not in ("comm", "memory")}
    group, started = Group.of(comm), time.perf_counter()
    with group.together():
        budget = None if memory is None else ram.parse_size(memory)
        request = Request(group)
        source, origin, dtype, _ = describe(request, **options)
        group.agree(memory=budget)
        with reading(origin.name):
            layout = source.layout(group)
            store, origin.budget = _take(source, layout, dtype, budget, origin)
            origin.row_labels = source.row_labels(layout.start, layout.stop)
        A = RowMatrix(store, group)
    origin.seconds = time.perf_counter() - started
    A._origin = origin
    return A


def describe(
    request: Request, path: Paths, **options: Any
) -> tuple[Source, Origin, np.dtype[Any], str]:
    """Collective: open the input as `load` would. Also gives the working type and the format."""
    paths = [path] if isinstance(path, str | os.PathLike) else path
    if not (
        isinstance(paths, Sequence)
        and paths
        and all(isinstance(p, str | os.PathLike) for p in paths)
    ):
        raise InputError("load needs a path, a glob pattern or a list of paths")
    patterns = [os.fspath(item) for item in paths]
    request.group.agree(the_path=patterns, **options)
    _fill(request, options)
    stack = choice("stack", options.get("stack"), (None, "rows", "columns", "snapshots"))
    source, files, format = open_input(
        patterns, request, options.get("format"), stack, bool(options.get("transpose"))
    )
    name = files[0] if len(files) == 1 else f"{files[0]} (with {len(files) - 1} more files)"
    if 0 in source.shape:
        raise InputError(
            f"{name} is empty: its shape is {source.shape}, and each side must be 1 or more"
        )
    origin = Origin(name, None, source.column_labels, source.row_shape, source.column_shape)
    origin.notes, origin.files = request.notes, files
    return source, origin, _working_type(source, options.get("dtype"), name), format


def _fill(request: Request, options: dict[str, Any]) -> None:
    request.variable, request.undirected = options.get("variable"), bool(options.get("undirected"))
    request.header = choice("header", options.get("header"), (None, True, False))
    request.decimal = choice("decimal", options.get("decimal"), (None, ".", ","))
    if (axis := options.get("snapshot_axis")) is not None:
        request.snapshot_axis = integer("snapshot_axis", axis, -32)
    drop = options.get("drop_columns")
    if isinstance(drop, str):
        drop = [name.strip() for name in drop.split(",")]
    request.drop_columns = [] if drop is None else [drop] if isinstance(drop, int) else list(drop)
    if (encoding := options.get("encoding")) is not None:
        try:
            request.encoding = codecs.lookup(encoding).name
        except LookupError:
            raise InputError(f"unknown encoding {encoding!r}. Try utf-8 or cp1252.") from None


def _working_type(source: Source, wanted: Any, name: str) -> np.dtype[Any]:
    if wanted is None:
        return source.dtype
    try:
        wanted = np.dtype(wanted).name
    except TypeError:
        wanted = str(wanted)
    dtype: np.dtype[Any] = np.dtype(choice("dtype", wanted, DTYPES))
    if source.dtype.kind == "c" and dtype.kind != "c":
        raise InputError(f"{name} is complex, and {dtype} would lose half of it. Use complex64.")
    return dtype


def _take(
    source: Source, layout: Layout, dtype: np.dtype[Any], budget: int | None, origin: Origin
) -> tuple[Rows, int | None]:
    """Collective: this process's rows, in memory or on disk, and the budget that then applies."""
    group = layout.group
    require_sides(group, source.shape, origin.name)
    need = float(group.allreduce(share_bytes(source, layout, dtype), "MAX"))
    if source.on_demand and budget is None and need > 2**25:
        room = ram.room_each(group)
        if need > 0.8 * room:
            if need * group.size > _MOST_COMPRESSION * group.once(bytes_on_disk, origin.files):
                raise InputError(
                    f"{origin.name} claims to be {source.shape[0]}×{source.shape[1]}, which needs "
                    f"{ram.format_size(need)} per process where {ram.format_size(room)} is free, "
                    "but it is far too small for that. If it is sound, give --memory."
                )
            budget = int(0.7 * room)
            origin.notes.append(
                f"the rows need {ram.format_size(need)} per process and {ram.format_size(room)} "
                "is free, so they are read from disk at every pass"
            )
    if source.on_demand and budget is not None:
        return _on_disk(source, layout, dtype, budget, origin.name), budget
    if budget is not None and need > budget:
        raise InputError(
            f"{origin.name} needs {ram.format_size(need)} per process, but the memory budget is "
            f"{ram.format_size(budget)} and this format cannot be read in panels. Convert it to "
            ".npy, HDF5 or .h5ad, or use more processes."
        )
    ram.require(
        group, need, f"reading {origin.name}", "Use more nodes, or a format read in panels."
    )
    store = wrap(source.read(layout.start, layout.stop, dtype))
    if source.field_data and isinstance(store, DenseRows):
        array, absent = blank_missing_rows(store.array)
        store = DenseRows(array)
        store.absent = absent
    return store, None if budget is None else int(budget - need)


def _on_disk(source: Source, layout: Layout, dtype: Any, budget: int, name: str) -> DiskRows:
    def read(start: int, stop: int) -> Any:
        with reading(name):
            return source.panel(layout.start + start, layout.start + stop, dtype)

    before = source.before()
    if before is not None:
        before = before[layout.start : layout.stop + 1] - before[layout.start]
    rows = DiskRows(read, (layout.count, source.shape[1]), dtype, budget, before)
    rows.absent = rows.absent if source.field_data else None
    return rows
