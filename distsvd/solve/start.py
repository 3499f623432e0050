"""A first guess, from a result, its directory or an array to this process's rows of a block."""

import os
from typing import Protocol, runtime_checkable

import numpy as np

from distsvd._base import Array, InputError
from distsvd.linalg.core import double
from distsvd.linalg.space import Space
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.prepare.pipeline import Pipeline
from distsvd.write import results


@runtime_checkable
class HasRightVectors(Protocol):
    V_local: Array


def read_start(start: object, A: Pipeline, smallest: bool) -> Array:
    """Collective: unit vectors, the likeliest first, in the columns that the solver sees."""
    cols = A.cols
    group = A.cols.group
    with group.together():
        V = vectors_of(start, smallest, group)
    group.agree(the_number_of_vectors_in_start=V.shape[1])
    if (features := A.view.kept_columns) is None:
        V = rows_of(V, cols.total, cols.start, cols.stop, cols)
    else:  # like a result, a guess has all the columns of the input
        kept = np.flatnonzero(features)[cols.mine]
        first, stop = (int(kept[0]), int(kept[-1]) + 1) if len(kept) else (0, 0)
        V = rows_of(V, len(features), first, stop, cols)[kept - first]
    if not group.allreduce(int(np.isfinite(V).all()), "MIN"):
        raise InputError("start holds NaN or infinity. Give finite vectors, or leave it out.")
    largest = group.allreduce(np.abs(V).max(axis=0, initial=0), "MAX")
    V /= np.where(largest > 1e-300, largest, 1)
    V /= np.maximum(cols.norms(V), 1)
    return V.astype(cols.dtype, copy=False)


def rows_of(V: Array, n: int, first: int, stop: int, cols: Space) -> Array:
    """Collective: a copy of some rows of an n×j block, which is whole everywhere or split."""
    counts = cols.group.collect_counts(len(V))
    if (counts == n).all():
        return _as(V[first:stop], cols)
    if counts.sum() == n:
        return Layout.from_count(cols.group, len(V)).fetch(_as(V, cols), first, stop)
    length = counts[0] if (counts == counts[0]).all() else counts.sum()
    if V.shape[1] == n:
        hint = "If this is Vh, give its conjugate transpose."
    else:
        hint = "Start from a result with the same columns, or leave it out."
    raise InputError(
        f"start must hold right vectors of length {n}, the number of columns, but it is "
        f"{length}×{V.shape[1]}. {hint}"
    )


def _as(V: Array, cols: Space) -> Array:
    """A copy in double precision. A real matrix has real vectors."""
    return np.array(V if cols.dtype.kind == "c" else V.real, double(cols.dtype), order="C")


def vectors_of(start: object, smallest: bool, group: Group) -> Array:
    """Collective: as they were given, the likeliest first. Saved ones come split."""
    if isinstance(start, str | os.PathLike | HasRightVectors):
        if isinstance(start, HasRightVectors):
            V = start.V_local
        else:
            V = results.read_right_vectors(start, group)
        return V[:, ::-1] if smallest else V
    try:
        V = np.asarray(start)
    except ValueError:
        V = np.array(None)
    if V.ndim not in (1, 2) or V.dtype.kind not in "biufc" or V.shape[1:] == (0,):
        what = f"an array of shape {V.shape} and type {V.dtype}" if V.ndim else type(start).__name__
        raise InputError(
            f"start must be a result, its directory, or an n×j array of right vectors, not {what}"
        )
    return V[:, None] if V.ndim == 1 else V
