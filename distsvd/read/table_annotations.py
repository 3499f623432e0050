"""A table's other columns as annotations, of which each process holds its own rows.

The functions are collective. Every process gets the same kind of column and the same categories.
"""

from collections.abc import Callable, Iterable

import numpy as np

from distsvd._base import Array
from distsvd.labels import groups
from distsvd.labels.annotations import Annotation, Annotations, Table
from distsvd.labels.split import HeldAnnotations
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.text.numbers import GAPS, looks_numeric


def _union(group: Group, names: Iterable[str] | None) -> Array | None:
    """All the processes' names, in order. None if they are too many, or if any gives None."""

    def limited(names: set[str] | None) -> set[str] | None:
        return None if names is None or len(names) > groups.MOST_GROUPS else names

    def merge(ours: set[str] | None, theirs: set[str] | None) -> set[str] | None:
        return None if ours is None or theirs is None else limited(ours | theirs)

    own = limited(None if names is None else set(names))
    union = group.sweep_tree(own, merge, limited, lambda union: (union, union))
    return None if union is None else np.unique(np.array([*union], str))


def kept_groups(group: Group, columns: dict[str, Annotation | None]) -> Table:
    """Of columns as `groups.joined` gives them, those with two rows to a group on average."""
    kept = {}
    for name, own in columns.items():
        own_names = None if own is None else own.categories
        names = _union(group, None if own_names is None else own_names.tolist())
        if names is None or own is None or own_names is None:
            continue
        if 0 < 2 * len(names) <= group.allreduce(np.count_nonzero(own.values >= 0)):
            codes = np.append(np.searchsorted(names, own_names), -1).astype(np.int16)
            kept[name] = groups.as_numbers(Annotation(codes[own.values], names), names)
    return kept


def from_text(
    group: Group, cells: list[str], to_numbers: Callable[[list[str]], list[float]] | None
) -> Annotation:
    """Numbers if that is allowed and all are, and otherwise text, in which a blank is no value."""
    distinct = set(cells)
    if to_numbers and group.all(all(looks_numeric(c) or c.lower() in GAPS for c in distinct)):
        return Annotation(np.array(to_numbers(cells), float))
    texts = np.array(cells, str)
    is_blank = texts == ""
    names = _union(group, distinct - {""})
    if names is None:  # no process is to hold them all
        return Annotation(texts, missing=is_blank if group.any(is_blank.any()) else None)
    return Annotation(np.where(is_blank, -1, np.searchsorted(names, texts)), names)


def held_in(layout: Layout, own: Table) -> Annotations:
    return HeldAnnotations(own, layout.count, layout.total)
