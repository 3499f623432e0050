"""A sparse sign embedding of a prepared matrix's longer side, in one pass.

S·A keeps the length of every A·x to within about √(n/d) of itself, where S has d rows. S is a stack
of four CountSketches, so that two heavy rows which meet in one are told apart by the others (Kane &
Nelson, Sparser Johnson–Lindenstrauss Transforms). Its entries depend on a row's position, and not
on its process. The sums are in double precision and are never squared, so the smallest values last.
"""

import math
from collections.abc import Iterator

import numpy as np

from distsvd._base import Array
from distsvd.linalg.core import H, double
from distsvd.linalg.random import GOLDEN_RATIO, mix
from distsvd.matrix.prepared import Prepared
from distsvd.matrix.rows import DenseRows, Panel, Rows
from distsvd.parallel.layout import Layout

LAYERS = 4  # the size of an embedding is a multiple of this
# Beside the embedding there are a panel of half its size, and temporaries of about twice that.
COPIES_HELD = 2.5
_BYTES_PER_ROW = 256  # of the temporaries that make its entries of S
_SPARSE_GROWTH = 3  # the temporaries of a stored entry, over its own size


def embedded_rows(A: Prepared, size: int, seed: int) -> Array:
    """Collective: this process's even share of the `size` rows of S·A."""
    terms = A.terms.gathered(A.cols)
    SA = np.zeros((size, A.shape[1]), double(A.dtype))
    SL = np.zeros((size, 0 if terms.L is None else terms.L.shape[1]), SA.dtype)
    for span, panel in _panels(A, SA.nbytes // 2):
        first = A.rows.start + span.start
        targets, weights = _entries_of_S(seed, size, first, first + panel.shape[0])
        if terms.r is not None:
            weights *= terms.r[span, 0]
        for layer in range(LAYERS):
            _add_rows(SA, panel, targets[layer], weights[layer])
            if terms.L is not None:
                _add_rows(SL, DenseRows(terms.L[span]), targets[layer], weights[layer])
    if terms.R is not None:
        SA -= SL @ H(terms.R)
    if terms.c is not None:
        SA *= terms.c.T
    group = A.rows.group
    return group.reduce_scatter(SA, Layout.even(group, size).offsets)


def embedded_columns(A: Prepared, size: int, seed: int) -> Array:
    """Collective: this process's rows of A·Sᵀ, which has `size` columns."""
    from scipy import sparse

    n = A.shape[1]
    terms = A.terms.gathered(A.cols)
    targets, weights = _entries_of_S(seed, size, 0, n)
    if terms.c is not None:
        weights *= terms.c[:, 0]
    starts = np.arange(n + 1) * LAYERS
    St = sparse.csr_array((weights.T.ravel(), targets.T.ravel(), starts), shape=(n, size))
    AS = np.empty((A.rows.count, size), double(A.dtype))
    for span, panel in _panels(A, AS.nbytes // 2):
        csr = panel.as_csr()
        AS[span] = panel.dense() @ St if csr is None else (csr.native() @ St).toarray()
    if terms.L is not None and terms.R is not None:
        AS -= terms.L @ (H(terms.R) @ St)
    if terms.r is not None:
        AS *= terms.r
    return AS


def _entries_of_S(seed: int, size: int, start: int, stop: int) -> tuple[Array, Array]:
    """The rows and the values of the entries in columns `start:stop`, a line for each layer."""
    layers = np.arange(LAYERS, dtype=np.uint64)[:, None]
    counters = np.arange(start, stop, dtype=np.uint64) * np.uint64(LAYERS) + layers
    bits = mix(counters * GOLDEN_RATIO + mix(np.array([seed % 2**64], np.uint64)))
    height = np.uint64(size // LAYERS)
    targets = layers * height + (bits >> np.uint64(1)) % height
    signs = np.where(bits & np.uint64(1), 1, -1)
    return targets.astype(np.intp), signs / math.sqrt(LAYERS)


def _panels(A: Prepared, nbytes: int) -> Iterator[Panel]:
    """Local: one pass, in panels whose temporaries take about `nbytes`."""
    A.work.add(1)
    most_rows = nbytes // _BYTES_PER_ROW
    most_dense_rows = min(nbytes // (A.shape[1] * double(A.dtype).itemsize), most_rows)
    panel_bytes = nbytes // _SPARSE_GROWTH if A.sparse else nbytes
    for span, panel in A.local.panels(panel_bytes):
        yield from panel.runs(span, most_dense_rows if panel.as_csr() is None else most_rows)


def _add_rows(total: Array, panel: Rows, targets: Array, weights: Array) -> None:
    """Add weights[i] times row i of the panel to row targets[i] of `total`."""
    from scipy import sparse

    csr = panel.as_csr()
    if csr is not None:
        places = csr.per_row(targets * total.shape[1]) + csr.indices
        np.add.at(total.reshape(-1), places, csr.per_row(weights) * csr.values())
        return
    touched, places = np.unique(targets, return_inverse=True)
    S = sparse.csr_array((weights, (places, np.arange(len(targets)))))
    total[touched] += S @ panel.dense()
