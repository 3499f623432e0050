"""The Gram matrix of a prepared matrix's columns or rows, in one pass."""

from collections.abc import Iterator

import numpy as np

from distsvd._base import Array, DType
from distsvd.linalg.core import H, double
from distsvd.matrix.prepared import Prepared
from distsvd.parallel.layout import Layout


def gram_matrix(A: Prepared, *, of_rows: bool = False, rounded: bool = False) -> Array:
    """Collective: AᴴA, or AAᴴ, in double precision on every process.

    If `rounded`, each panel is multiplied in single precision, and only their sum is double.
    """
    side = A.shape[0 if of_rows else 1]
    wide = double(A.dtype)
    if not A.stored:
        entries = A.dense()
        return A.rows.inner(entries, entries)
    G = np.zeros((side, side), wide)
    single = np.dtype(np.complex64 if wide.kind == "c" else np.float32)
    dtype = single if rounded else wide
    nbytes = max(2**21, 2 * G.nbytes)
    if of_rows:
        for panel in _column_panels(A, nbytes, dtype):
            G += panel @ H(panel)
    else:
        for _, panel in A.row_panels(nbytes, dtype):
            G += H(panel) @ panel
    return A.rows.group.allreduce(G)


def has_column_panels(A: Prepared) -> bool:
    """Collective: whether `of_rows` can be had, which needs dense rows in memory."""
    return bool(A.rows.group.allreduce(int(A.local.submatrix is not None), "MIN"))


def _column_panels(A: Prepared, nbytes: int, dtype: DType) -> Iterator[Array]:
    """Collective: each process gets other columns, whole. Every entry is sent at most once."""
    m, n = A.shape
    group = A.rows.group
    terms = A.terms.gathered(A.cols)
    step = group.size * max(1, nbytes // (m * dtype.itemsize))
    # Nor may a process with most of the rows hold much more than that.
    most_rows = int(np.diff(A.rows.offsets).max())
    step = min(step, max(group.size, 2 * nbytes // (8 * most_rows)))
    assert A.local.submatrix
    A.work.add(1)
    for start in range(0, n, step):
        columns = slice(start, min(start + step, n))
        mine = terms.on(A.local.submatrix(slice(None), columns), slice(None), columns, dtype)
        yield A.rows.transpose(mine, Layout.even(group, mine.shape[1])).T
