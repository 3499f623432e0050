"""Reading a matrix, each process its own rows."""

import codecs
import os
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from distsvd._base import InputError
from distsvd.api.options import choice, integer
from distsvd.api.row_matrix import RowMatrix
from distsvd.io.inputs import open_input, reading
from distsvd.io.source import Request, Source
from distsvd.io.take import take
from distsvd.matrix.distributed import Distributed, Origin
from distsvd.parallel.group import Group
from distsvd.parallel.memory import parse_size

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
DTYPES = ("float32", "float64", "complex64", "complex128")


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
        budget = None if memory is None else parse_size(memory)
        request = Request(group)
        source, origin, dtype, _ = describe(request, **options)
        group.agree(memory=budget)
        with reading(origin.name):
            layout = source.layout(group)
            store, origin.budget = take(source, layout, dtype, budget, origin)
            origin.row_labels = source.row_labels(layout.start, layout.stop)
        A = Distributed(group, store, origin)
    origin.seconds = time.perf_counter() - started
    return RowMatrix(A)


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
