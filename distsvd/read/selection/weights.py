"""Weights that were given for all the rows of an input, of which only some were selected."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from distsvd._base import InputError, UserMatrix
from distsvd.matrix.distributed import Distributed, Uncut
from distsvd.matrix.rows import DenseRows
from distsvd.parallel.layout import Layout

Weigh: TypeAlias = Callable[[Distributed, UserMatrix], tuple[UserMatrix, list[str]]]


def following_selection(
    A: Distributed, given: UserMatrix, weigh: Weigh
) -> tuple[UserMatrix, list[str]]:
    """Collective: what `weigh` gives for the input's rows, or else for the selected ones.

    An array without coordinates is for the selected rows whenever it has one number for each.
    """
    uncut = A.origin.uncut
    assert uncut is not None
    as_selected = Distributed(A.group, A.store, replace(A.origin, uncut=None))
    layout = Layout.even(A.group, uncut.total)
    if not (isinstance(given, str | os.PathLike) or hasattr(given, "coords")):
        own = Layout.from_count(A.group, np.size(given))
        if own.total == uncut.total and own.total != A.shape[0]:
            return _picked(A, uncut, own, np.ravel(given)), []
        if all(A.group.collect(own.count == A.layout.count)):
            if own.total == uncut.total:
                _require_same_either_way(A, uncut, np.ravel(given))
            return weigh(as_selected, given)
    try:
        with A.group.together():
            values, files = weigh(_outline(A, uncut, layout), given)
            if np.size(values) != layout.count:
                raise InputError(
                    f"`weights` needs a number for each of the input's {uncut.total} rows, or for "
                    f"each of the {A.shape[0]} that were selected"
                )
    except InputError as error:
        try:
            with A.group.together():
                return weigh(as_selected, given)
        except InputError:
            raise error from None
    return _picked(A, uncut, layout, np.ravel(values)), files


def _require_same_either_way(A: Distributed, uncut: Uncut, values: UserMatrix) -> None:
    """Collective, where all the rows were kept: they may have changed places."""
    is_same = np.array_equal(_picked(A, uncut, A.layout, values), values, equal_nan=True)
    if not all(A.group.collect(is_same)):
        raise InputError(
            "`where` has put the rows in another order, so an array of weights could be in either. "
            "Give `weights` a DataArray, or a file in the order of the input."
        )


def _outline(A: Distributed, uncut: Uncut, layout: Layout) -> Distributed:
    """Collective: the input's rows without entries. What is said of their weights is said of A."""
    rows = uncut.origin.rows.labelled(None).with_own_positions(layout.mine)
    origin = replace(uncut.origin, rows=rows, said=A.origin.said, notes=A.origin.notes)
    zeros = np.broadcast_to(np.zeros((), A.dtype), (layout.count, A.shape[1]))
    return Distributed(A.group, DenseRows(zeros), origin)


def _picked(A: Distributed, uncut: Uncut, layout: Layout, values: UserMatrix) -> UserMatrix:
    """Collective."""
    positions = uncut.positions(A.layout.start, A.layout.stop)
    first, end = (int(positions.min()), int(positions.max()) + 1) if len(positions) else (0, 0)
    return layout.fetch(np.ascontiguousarray(values, float), first, end)[positions - first]
