"""What a file knows of each row or column besides its name, such as a cell's type."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from distsvd._base import Array
from distsvd.parallel.group import Group


class Annotation(NamedTuple):
    values: Array  # numbers or text; with `categories`, their codes, and -1 for none
    categories: Array | None = None
    ordered: bool = False
    missing: Array | None = None  # where `values` stand for nothing

    @staticmethod
    def end_to_end(parts: list["Annotation"]) -> "Annotation":
        """Runs of one column, which therefore have the same categories."""
        if len(parts) == 1:
            return parts[0]
        missing = None
        if any(part.missing is not None for part in parts):
            missing = np.concatenate([part.unknown() for part in parts])
        values = np.concatenate([part.values for part in parts])
        return parts[0]._replace(values=values, missing=missing)

    def picked(self, kept: Array | slice) -> "Annotation":
        missing = None if self.missing is None else self.missing[kept]
        return self._replace(values=self.values[kept], missing=missing)

    def unknown(self) -> Array:
        """Where it has no value."""
        if self.categories is not None:
            return self.values < 0
        if self.missing is not None:
            return self.missing
        if self.values.dtype.kind in "fc":
            return np.asarray(np.isnan(self.values))
        return np.zeros(len(self.values), bool)

    def as_text(self) -> Array:
        """Its values in words. Those that are `unknown` mean nothing."""
        if self.categories is None:
            return self.values.astype(str)
        return np.asarray(np.append(self.categories.astype(str), "")[self.values])


Table: TypeAlias = dict[str, Annotation]
# Gives those of a whole axis, on process 0 at least. `labels/split.py` has kinds that can also
# give each process its run alone.
Annotations: TypeAlias = Callable[[], Table]


def concatenate(tables: list[Table], sizes: list[int], group: Group | None = None) -> Table:
    """Tables of these lengths, one above another. A column is unknown in those that lack it.

    With a `group` it is collective: each process has some rows of every table, or none.
    """
    group = group or Group.alone()
    edges = np.cumsum([0, *sizes]).tolist()
    joined = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        parts = [table[name] for table in tables if name in table]
        spans = [np.arange(*edges[i : i + 2]) for i, table in enumerate(tables) if name in table]
        are_numbers = all(p.categories is None and p.values.dtype.kind in "biufc" for p in parts)
        join = _join_numbers if are_numbers else _join_categories
        joined[name] = join(parts, np.concatenate(spans), edges[-1], group)
    return joined


def _join_numbers(parts: list[Annotation], rows: Array, total: int, group: Group) -> Annotation:
    given = np.concatenate([part.values for part in parts])
    values = np.zeros(total, given.dtype)
    values[rows] = given
    missing = np.ones(total, bool)
    missing[rows] = np.concatenate([part.unknown() for part in parts])
    if values.dtype.kind in "fc":
        values[missing] = np.nan
        return Annotation(values)
    return Annotation(values, missing=missing if group.any(missing.any()) else None)


def _join_categories(parts: list[Annotation], rows: Array, total: int, group: Group) -> Annotation:
    first = parts[0]
    codes = np.full(total, -1, np.int32)
    declared = [part.categories for part in parts if part.categories is not None]
    if len(declared) == len(parts) and all(np.array_equal(c, declared[0]) for c in declared):
        codes[rows] = np.concatenate([part.values for part in parts])
        return Annotation(codes, first.categories, all(part.ordered for part in parts))
    known = ~np.concatenate([part.unknown() for part in parts])
    texts = np.concatenate([part.as_text() for part in parts])
    if not declared and group.all(len(rows) == total and known.all()):
        return Annotation(texts)
    own = np.unique(texts[known])
    categories = group.sweep_tree(
        own, np.union1d, lambda whole: whole, lambda whole: (whole, whole)
    )
    codes[rows[known]] = np.searchsorted(categories, texts[known])
    return Annotation(codes, categories)
