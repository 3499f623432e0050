"""AnnData's tables of cells and genes, in HDF5 or Zarr."""

from collections.abc import Callable, Container
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from distsvd._base import Array, InputError, log
from distsvd.labels.annotations import Annotation, Annotations
from distsvd.read.binary.coordinates import as_strings
from distsvd.read.errors import is_about_the_file
from distsvd.read.request import Request


def _array(node: Any) -> Array:
    """The numbers or strings of an array, or of the group that holds a nullable one."""
    if hasattr(node, "get"):
        node = node["values"]
    values = np.asarray(node[...])
    return values if values.dtype.kind in "biufc" else as_strings(values)


def _column(frame: Any, name: str) -> Annotation:
    node = frame[name]
    if not hasattr(node, "get"):
        old = frame.get("__categories")  # from before AnnData 0.8
        if old is None or name not in old:
            return Annotation(_array(node))
        return Annotation(_array(node), _array(old[name]), bool(old[name].attrs.get("ordered")))
    if "codes" in node:
        ordered = bool(node.attrs.get("ordered"))
        return Annotation(_array(node["codes"]), _array(node["categories"]), ordered)
    return Annotation(_array(node), missing=_array(node["mask"]).astype(bool))


def _columns(frame: Any) -> dict[str, Annotation]:
    found = {}
    for name in as_strings(np.ravel(frame.attrs.get("column-order", []))).tolist():
        try:
            found[name] = _column(frame, name)
        except Exception as error:
            if not is_about_the_file(error):
                raise
            log.warning("note: the annotation %r cannot be read, and is left out", name)
    return found


def _records(records: Array, root: Any) -> dict[str, Annotation]:
    """From before AnnData 0.7, when a table was an array of records that began with the name."""
    found = {}
    for name in (records.dtype.names or ())[1:]:
        names = root.get(f"uns/{name}_categories")
        found[name] = Annotation(_array(records[name]), None if names is None else _array(names))
    return found


def note_choice_of_genes(names: Container[str], request: Request) -> None:
    """`names` are the columns of var. scanpy's PCA would take the marked genes alone."""
    is_applied = any(condition.name == "highly_variable" for condition in request.conditions)
    if "highly_variable" in names and not (is_applied or request.expected or request.fitted_sides):
        request.note(
            "var's highly_variable is not applied: all genes count, unless `variable_features` "
            "chooses them anew. To keep that choice, give `where='highly_variable'`"
        )


def annotations(opened: Callable[[], AbstractContextManager[Any]], table: str) -> Annotations:
    """Those of "obs" or "var", to be read when they are wanted."""

    def read() -> dict[str, Annotation]:
        try:
            with opened() as root:
                node = root[table]
                return _columns(node) if hasattr(node, "get") else _records(node[...], root)
        except Exception as error:
            if not (isinstance(error, InputError) or is_about_the_file(error)):
                raise
            log.warning("note: the input's %s can no longer be read (%s)", table, error)
            return {}

    return read
