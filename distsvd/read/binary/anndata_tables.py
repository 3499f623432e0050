"""AnnData's tables of cells and genes, in HDF5 or Zarr."""

from collections.abc import Callable, Container
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

import numpy as np

from distsvd._base import Array, InputError, log
from distsvd.labels.annotations import Annotation, Table
from distsvd.labels.split import Names, StoredAnnotations
from distsvd.read.binary.coordinates import as_strings
from distsvd.read.errors import is_about_the_file
from distsvd.read.request import Request

Opener: TypeAlias = Callable[[], AbstractContextManager[Any]]  # gives the root of the file


def text(value: object) -> str:
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def _array(node: Any, span: slice = slice(None)) -> Array:
    """The numbers or strings of an array, or of the group that holds a nullable one."""
    if hasattr(node, "get"):
        node = node["values"]
    values = np.asarray(node[span])
    return values if values.dtype.kind in "biufc" else as_strings(values)


def _column(frame: Any, name: str, span: slice) -> Annotation:
    node = frame[name]
    if not hasattr(node, "get"):
        old = frame.get("__categories")  # from before AnnData 0.8
        if old is None or name not in old:
            return Annotation(_array(node, span))
        ordered = bool(old[name].attrs.get("ordered"))
        return Annotation(_array(node, span), _array(old[name]), ordered)
    if "codes" in node:
        ordered = bool(node.attrs.get("ordered"))
        return Annotation(_array(node["codes"], span), _array(node["categories"]), ordered)
    return Annotation(_array(node, span), missing=_array(node["mask"], span).astype(bool))


def _columns(frame: Any, span: slice, names: Names) -> Table:
    found = {}
    for name in as_strings(np.ravel(frame.attrs.get("column-order", []))).tolist():
        if names is not None and name not in names:
            continue
        try:
            column = _column(frame, name, span)
        except Exception as error:
            if not is_about_the_file(error):
                raise
            column = None
        if column is None or len(column.values) != span.stop - span.start:
            log.warning("note: the annotation %r cannot be read, and is left out", name)
        else:
            found[name] = column
    return found


def _records(records: Array, root: Any, names: Names) -> Table:
    """From before AnnData 0.7, when a table was an array of records that began with the name."""
    found = {}
    for name in (records.dtype.names or ())[1:]:
        if names is None or name in names:
            node = root.get(f"uns/{name}_categories")
            found[name] = Annotation(_array(records[name]), None if node is None else _array(node))
    return found


def _index_node(frame: Any) -> Any:
    return frame.get(text(frame.attrs.get("_index", "_index")))


def index_length(frame: Any) -> int | None:
    """How many row names a table has; None if it has none."""
    if not hasattr(frame, "get"):
        return frame.shape[0] if frame is not None and frame.dtype.names else None
    node = _index_node(frame)
    if hasattr(node, "get"):
        node = node.get("codes" if "codes" in node else "values")
    return None if node is None else int(node.shape[0])


def index(frame: Any, span: slice) -> list[str]:
    """Some row names of a table that has them. A missing name is empty."""
    if not hasattr(frame, "get"):
        return [*map(text, frame[span][frame.dtype.names[0]])]
    node = _index_node(frame)
    if not hasattr(node, "get"):
        return [*map(text, node[span])]
    if "codes" in node:
        codes = np.asarray(node["codes"][span])
        used = codes[codes >= 0]
        first = int(used.min()) if len(used) else 0
        names = node["categories"][first : int(used.max(initial=-1)) + 1]
        return [text(names[code - first]) if code >= 0 else "" for code in codes.tolist()]
    if "mask" in node:
        pairs = zip(node["values"][span], node["mask"][span], strict=False)
        return ["" if is_missing else text(name) for name, is_missing in pairs]
    return [*map(text, node["values"][span])]


def note_choice_of_genes(names: Container[str], request: Request) -> None:
    """`names` are the columns of var. scanpy's PCA would take the marked genes alone."""
    is_applied = any(condition.name == "highly_variable" for condition in request.conditions)
    if "highly_variable" in names and not (is_applied or request.expected or request.fitted_sides):
        request.note(
            "var's highly_variable is not applied: all genes count, unless `variable_features` "
            "chooses them anew. To keep that choice, give `where='highly_variable'`"
        )


def annotations(opened: Opener, table: str, total: int) -> StoredAnnotations:
    """Those of "obs" or "var", to be read when they are wanted."""

    def read(start: int, stop: int, names: Names) -> Table:
        try:
            with opened() as root:
                node = root[table]
                if hasattr(node, "get"):
                    return _columns(node, slice(start, stop), names)
                return _records(node[start:stop], root, names)
        except Exception as error:
            if not (isinstance(error, InputError) or is_about_the_file(error)):
                raise
            log.warning("note: the input's %s can no longer be read (%s)", table, error)
            return {}

    return StoredAnnotations(total, read)
