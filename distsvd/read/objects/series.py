"""A column of pandas, or of Arrow, as an annotation."""

from typing import Any

import numpy as np

from distsvd.labels.annotations import Annotation


def annotation_of(column: Any) -> Annotation:
    """Of a pandas Series."""
    if hasattr(column, "cat"):
        names = column.cat.categories.to_numpy()
        names = names if names.dtype.kind in "biuf" else names.astype(str)
        return Annotation(column.cat.codes.to_numpy(), names, bool(column.cat.ordered))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufc":
        return Annotation(column.to_numpy())
    missing = column.isna().to_numpy()
    kind = getattr(column.dtype, "numpy_dtype", np.dtype(object))
    if kind.kind == "f":
        return Annotation(column.to_numpy(kind, na_value=np.nan))
    if kind.kind in "biu":
        return Annotation(column.to_numpy(kind, na_value=0), missing=missing)
    texts = np.where(missing, "", column.astype(str).to_numpy(str))
    return Annotation(texts, missing=missing if missing.any() else None)


def annotation_from(cells: list[object]) -> Annotation:
    """Of Python's own values, as Arrow and Polars give them, with None for no value."""
    missing = np.array([cell is None for cell in cells], bool)
    if all(cell is None or isinstance(cell, int | float) for cell in cells):
        values = np.array([False if cell is None else cell for cell in cells])
    else:
        values = np.array(["" if cell is None else str(cell) for cell in cells], str)
    return Annotation(values, missing=missing if missing.any() else None)
