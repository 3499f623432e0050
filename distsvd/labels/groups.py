"""Columns that sort rows into a few groups, as annotations that are gathered piece by piece.

None stands for a column with too many values, or with too long ones, to be worth keeping.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from distsvd._base import Array
from distsvd.labels.annotations import Annotation

MOST_GROUPS = 1000  # far more than a picture tells apart, and a row's code fits two bytes
_LONGEST_NAME = 200  # NumPy gives every name the room of the longest


def from_codes(names: Sequence[str], codes: Array) -> Annotation | None:
    """Names may repeat. An empty name, or the code -1, is no group."""
    if len(names) > MOST_GROUPS or any(len(name) > _LONGEST_NAME for name in names):
        return None
    categories, places = np.unique(np.array([*names, ""], str), return_inverse=True)
    return Annotation((places - 1).astype(np.int16)[codes], categories[1:])


def from_cells(cells: Sequence[object]) -> Annotation | None:
    """Of Python's own values. None and NaN are no group."""
    try:
        places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
    except TypeError:  # lists, say
        return None
    if len(places) > MOST_GROUPS:
        return None
    names = ["" if cell is None or cell != cell else str(cell) for cell in places]
    return from_codes(names, np.fromiter(map(places.__getitem__, cells), np.int16, len(cells)))


def joined(pieces: Iterable[Annotation | None]) -> Annotation | None:
    """One above another. No piece is asked for once there are too many groups."""
    places: dict[str, int] = {}
    codes = [np.zeros(0, np.int16)]
    for piece in pieces:
        if piece is None or piece.categories is None:
            return None
        own = [places.setdefault(name, len(places)) for name in piece.categories.tolist()]
        if len(places) > MOST_GROUPS:
            return None
        codes.append(np.array([*own, -1], np.int16)[piece.values])
    return from_codes(list(places), np.concatenate(codes))


def worth_keeping(columns: dict[str, Annotation | None]) -> dict[str, Annotation]:
    """Those with two rows to a group on average, which names and remarks do not have."""
    kept = {}
    for name, column in columns.items():
        if column is None or column.categories is None:
            continue
        if 0 < 2 * len(column.categories) <= np.count_nonzero(column.values >= 0):
            kept[name] = as_numbers(column, column.categories)
    return kept


def as_numbers(column: Annotation, names: Array) -> Annotation:
    """As numbers if its names are all different ones, so that they can be compared and shaded."""
    try:
        numbers = np.where(names == "NA", "nan", names).astype(float)
    except ValueError:
        return column
    if len(np.unique(numbers)) < len(numbers) or np.char.count(names, "_").any():
        return column
    return Annotation(np.append(numbers, np.nan)[column.values])
