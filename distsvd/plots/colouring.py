"""What the points of a plot of scores are coloured by: groups, or a number for each row."""

import os
import re
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from distsvd._base import Array, InputError
from distsvd.api.result import Result
from distsvd.labels.annotations import Annotation
from distsvd.labels.axis import Axis
from distsvd.plots.row_files import read_column, read_groups
from distsvd.read.wording import listing

Color: TypeAlias = str | ArrayLike

_MOST_NUMBERED_GROUPS = 20  # whole numbers of more values than this are a quantity
_UNKNOWN = ("", "NA", "NaN", "nan", "None", "<NA>")


class Colouring(NamedTuple):
    name: str
    values: Array  # numbers; or with `groups` the place of each row's, and -1 for none
    groups: list[str] | None = None


def _natural(text: str) -> list[str | int]:
    """A key that sorts "pop2" before "pop10"."""
    parts = re.split(r"([0-9]{1,18})", text)
    return [int(part) if place % 2 else part.lower() for place, part in enumerate(parts)]


def _of_texts(name: str, texts: Array, known: Array) -> Colouring:
    found, codes = np.unique(texts[known], return_inverse=True)
    order = sorted(range(len(found)), key=lambda j: _natural(str(found[j])))
    values = np.full(len(texts), -1)
    values[known] = np.argsort(order)[codes]
    return Colouring(name, values, found[order].tolist())


def _of_numbers(name: str, values: Array) -> Colouring:
    known = np.isfinite(values)
    found, codes = np.unique(values[known], return_inverse=True)
    if len(found) > _MOST_NUMBERED_GROUPS or (found % 1).any():
        return Colouring(name, values)
    places = np.full(len(values), -1)
    places[known] = codes
    return Colouring(name, places, [f"{value:.0f}" for value in found])


def _of_annotation(name: str, annotation: Annotation) -> Colouring:
    known = ~annotation.unknown()
    if annotation.categories is not None:
        used = np.unique(annotation.values[known])
        codes = np.where(known, np.searchsorted(used, annotation.values), -1)
        return Colouring(name, codes, annotation.categories.astype(str)[used].tolist())
    if annotation.values.dtype.kind in "iuf":
        return _of_numbers(name, np.where(known, annotation.values, np.nan))
    texts = annotation.as_text()
    return _of_texts(name, texts, known & ~np.isin(texts, _UNKNOWN))


def _annotations(axis: Axis) -> dict[str, Annotation]:
    lines = axis.grids[0].coordinates if axis.is_line else ()
    found = {c.name: Annotation(c.values) for c in lines}
    return found | (axis.annotations() if axis.annotations else {})


def _of_file(path: str, axis: Axis, count: int) -> Colouring:
    names = [axis.labels or [str(row) for row in range(count)]]
    if "IID" in (about := _annotations(axis)):
        names.append(about["IID"].as_text().tolist())
    column = ""
    if ":" in path and not os.path.exists(path):
        path, column = path.rsplit(":", 1)
    texts = np.array(read_column(path, column, names) if column else read_groups(path, names))
    known = ~np.isin(texts, _UNKNOWN)
    try:
        return _of_numbers(column, np.where(known, texts, "nan").astype(float))
    except ValueError:
        return _of_texts(column, texts, known)


def _of_column(result: Result, name: str, column: int) -> Colouring:
    """The result lacks the data, so this is the column as its k components give it."""
    held = result._solution.contents
    loadings = np.asarray(held.V[column])
    if not np.nan_to_num(loadings).any():
        raise InputError(
            f"{name!r} was left out of the decomposition, so the result has no values of it. "
            "Give `color` a file of them, as @FILE."
        )
    values = np.real(held.U @ (held.s * loadings.conj()))
    return Colouring(f"{name}, as prepared, from {len(held.s)} components", values)


def colouring_of(result: Result, color: Color) -> Colouring:
    """`color` is an annotation of the rows, a column's label, "@" and a file, or the values."""
    held = result._solution.contents
    count = len(held.U)
    if not isinstance(color, str):
        values = np.asarray(color)
        if values.shape != (count,):
            raise InputError(f"`color` has the shape {values.shape}, but there are {count} rows.")
        return _of_annotation(str(getattr(color, "name", None) or ""), Annotation(values))
    if color.startswith("@"):
        return _of_file(os.path.expanduser(color[1:]), held.rows, count)
    annotations = _annotations(held.rows)
    if color in annotations:
        return _of_annotation(color, annotations[color])
    columns = held.columns.labels or []
    if color in columns:
        return _of_column(result, color, columns.index(color))
    there = f"the annotations {listing(list(annotations), 12)}" if annotations else "no annotations"
    raise InputError(
        f"`color` names {color!r}, which is neither an annotation nor a column. The rows have "
        f"{there}. Give a file of the rows' groups as @FILE, or a table's column as @FILE:NAME."
    )
