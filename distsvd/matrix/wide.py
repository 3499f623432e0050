"""A·Aᴴ·Y for wide dense rows, in one sweep over panels of their columns.

Two products in turn would build the whole of Aᴴ·Y on every process, sum it, and gather it again.
Here the processes sum a panel's rows of it, and multiply them while the panel is still in cache.
They send as many numbers.
"""

from functools import partial

import numpy as np

from distsvd._base import NOTHING, Array, log
from distsvd.linalg import kernels
from distsvd.linalg.core import double
from distsvd.linalg.space import Space, local_inner, subtract
from distsvd.matrix.changed import CACHE_PANEL
from distsvd.matrix.rows import DenseRows, Rows
from distsvd.matrix.terms import Terms, scaled

_LEAST_BLOCK_BYTES = 2**20  # of an Aᴴ·Y that is too large for the cache of a core
# A panel has at most `CACHE_PANEL` bytes of one process's entries, and so many of Aᴴ·Y. Smaller
# ones spend their time on messages (`wide` in benchmarks/routes.py).
_SUMMED_BYTES = 2**19
_LEAST_COLUMNS = 2**9  # so that each row's part of a panel fills a page of memory


def repays_panels(entries: Rows, cols: Space, width: int) -> bool:
    """Collective: whether Aᴴ·Y is large, and every process's rows lie in one dense array."""
    if cols.total * width * cols.dtype.itemsize <= _LEAST_BLOCK_BYTES:
        return False
    return cols.group.all(isinstance(entries, DenseRows))


def adjoint_normal_by_panels(
    entries: Array, terms: Terms, rows: Space, cols: Space, Y: Array, *, keep: bool
) -> tuple[Array, Array]:
    """Collective: Aᴴ·Y, which is empty unless `keep`, and A·Aᴴ·Y.

    A is diag(r)·(E − L·Rᴴ)·diag(c). `entries` are this process's rows of E, and `terms` are split
    as the products have them.
    """
    log.debug("route: products by panels of columns")
    group = rows.group
    width = Y.shape[1]
    whole = terms.gathered(cols)
    Y = rows.copy(scaled(Y, whole.r))
    along_L = NOTHING if whole.L is None else rows.inner(whole.L, Y)
    along_R = np.zeros_like(along_L)
    AhY = cols.zeros(width) if keep else NOTHING
    total = np.zeros(Y.shape, double(Y.dtype))

    most_rows = int(np.diff(rows.offsets).max())
    step = min(CACHE_PANEL // (most_rows * entries.itemsize), _SUMMED_BYTES // (width * Y.itemsize))
    step = max(step, _LEAST_COLUMNS)
    for start in range(0, cols.total, step):
        stop = min(start + step, cols.total)
        panel = entries[:, start:stop]
        c = None if whole.c is None else whole.c[start:stop]
        R = None if whole.R is None else whole.R[start:stop]

        X = group.attempt(partial(kernels.sweep, panel, None, Y, back=True), None)
        X = group.allreduce(np.zeros((stop - start, width), Y.dtype) if X is None else X)
        if R is not None:
            subtract(X, R, along_L)
        X = scaled(X, c)
        if keep:
            first = max(cols.start - start, 0)
            kept = AhY[cols.overlap(start, stop)]
            kept[:] = X[first : first + len(kept)]

        X = scaled(X, c)
        part = rows.zeros(width)
        group.attempt(partial(kernels.sweep, panel, X, part), None)
        total += part
        if R is not None:
            along_R += local_inner(R, X)

    if whole.L is not None:
        total -= whole.L @ along_R
    return AhY, rows.copy(scaled(total, whole.r))
