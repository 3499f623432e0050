"""The elements of AnnData's on-disk format, which HDF5 and Zarr share."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from distsvd._base import Array, Json
from distsvd.labels.annotations import Annotation, Table
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.write.exports.split_array import TEXT, SplitArray, stored_type
from distsvd.write.exports.tree import Node, Tree

T = TypeVar("T")
_INDEX = "_index"
_OF_VERSION_2 = ("array", "string-array", "string", "categorical", "dataframe")


def marks(kind: str) -> Json:
    """The attributes by which AnnData knows an element."""
    version = "0.2.0" if kind in _OF_VERSION_2 else "0.1.0"
    return {"encoding-type": kind, "encoding-version": version}


def array_node(values: Array | SplitArray) -> Node:
    return Node(marks("string-array" if stored_type(values.dtype) == TEXT else "array"), values)


def _merged(group: Group, own: T, merge: Callable[[T, T], T]) -> T:
    """Collective: the values of all the processes as one, on each of them."""
    return group.sweep_tree(own, merge, lambda whole: whole, lambda whole: (whole, whole))


def _alike(group: Group, table: Table) -> Table:
    """Collective: each column with one type, and with a mask on all the processes or on none."""
    Forms = list[tuple[np.dtype, bool]]

    def merge(ours: Forms, theirs: Forms) -> Forms:
        pairs = zip(ours, theirs, strict=True)
        return [(np.promote_types(a[0], b[0]), a[1] or b[1]) for a, b in pairs]

    own = [(stored_type(c.values.dtype), c.missing is not None) for c in table.values()]
    forms = _merged(group, own, merge)
    alike = {}
    for (name, column), (dtype, has_mask) in zip(table.items(), forms, strict=True):
        values = column.values if dtype == TEXT else column.values.astype(dtype, copy=False)
        alike[name] = column._replace(values=values, missing=column.unknown() if has_mask else None)
    return alike


def _as_categories(group: Group, texts: Array, missing: Array) -> Annotation:
    """Collective: text with gaps, in the one form of it that every release of AnnData reads."""
    known = texts[~missing]
    categories = _merged(group, np.unique(known), np.union1d)
    codes = np.full(len(texts), -1)
    codes[~missing] = np.searchsorted(categories, known)
    return Annotation(codes, categories)


def _column(path: str, layout: Layout, column: Annotation) -> Tree:
    """Collective."""
    if column.missing is not None and stored_type(column.values.dtype) == TEXT:
        column = _as_categories(layout.group, column.values, column.missing)
    values = array_node(SplitArray.of_rows(layout, column.values))
    if column.categories is not None:
        return {
            path: Node(marks("categorical") | {"ordered": bool(column.ordered)}),
            f"{path}/codes": values,
            f"{path}/categories": array_node(column.categories),
        }
    if column.missing is not None:
        kind = "nullable-boolean" if column.values.dtype.kind == "b" else "nullable-integer"
        return {
            path: Node(marks(kind)),
            f"{path}/values": values,
            f"{path}/mask": array_node(SplitArray.of_rows(layout, column.missing)),
        }
    return {path: values}


def frame(
    path: str, layout: Layout, labels: list[str] | None, table: Table, legal: Callable[[str], str]
) -> Tree:
    """Collective: obs or var, from this process's rows. Rows without labels are numbered."""
    columns: Table = {}
    for given, column in _alike(layout.group, table).items():
        if given == _INDEX:
            continue
        name = legal(given)
        while name in columns or name == _INDEX:
            name += "_"
        columns[name] = column
    index = SplitArray.of_texts(layout, labels or range(layout.start, layout.stop))
    tree = {
        path: Node(marks("dataframe") | {"_index": _INDEX, "column-order": list(columns)}),
        f"{path}/{_INDEX}": array_node(index),
    }
    for name, column in columns.items():
        tree |= _column(f"{path}/{name}", layout, column)
    return tree
