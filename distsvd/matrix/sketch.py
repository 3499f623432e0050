"""Cheap estimates of the Gram matrix of a dense prepared matrix, in one pass.

A CountSketch adds up groups of `fold` rows, each with a random sign. Its Gram matrix is AᴴA on
average, and costs 1/fold as much. Every row takes part, so a few heavy ones cannot be missed
(Clarkson & Woodruff). Where the processor multiplies bytes fast, it is better to keep all the rows
and round them. Signs, groups and rounding depend on a row's position, and not on its process.
"""

import math
from collections.abc import Iterator

import numpy as np

from distsvd._base import Array, DType
from distsvd.linalg import coarse_gram
from distsvd.linalg.core import H, double, real
from distsvd.linalg.random import mix
from distsvd.matrix.changed import CACHE_PANEL
from distsvd.matrix.gram import has_column_panels
from distsvd.matrix.prepared import Prepared
from distsvd.matrix.terms import Terms
from distsvd.parallel.layout import Layout

# A chunk of fold·_BUCKETS consecutive rows goes into so many rows of the sketch, in turn. So
# neighbours, which are alike in sorted data, stay apart. A prime avoids the periods of grids.
_BUCKETS = 127
# Rows of the sketch in one symmetric product: enough to repay adding its result to the sum.
_ROWS_PER_PRODUCT = 16 * _BUCKETS
# Of rounded entries that a process sends or receives at a time. They stay in the shared cache.
_EXCHANGED_BYTES = 2**20


def sketch_bytes(A: Prepared, fold: int, *, of_rows: bool) -> float:
    """What `sketch_gram` holds beside its result."""
    m, n = A.shape
    item = _single(A.dtype).itemsize
    if of_rows:
        return (A.rows.count * n / fold + 2 * m * _ROWS_PER_PRODUCT) * item
    return n * (_ROWS_PER_PRODUCT * item + (fold + 4) * _BUCKETS * A.dtype.itemsize)


def sketch_gram(A: Prepared, fold: int, seed: int, *, of_rows: bool) -> Array:
    """Collective: an estimate of AᴴA, or of AAᴴ by a sketch of the columns, on every process."""
    order = A.shape[0] if of_rows else A.shape[1]
    G = np.zeros((order, order), double(A.dtype))
    unit = A.norm or 1.0  # keeps the squares within the range of single precision
    sketch = _folding_columns if of_rows else _folding_rows
    A.work.add(1)
    with np.errstate(under="ignore"):
        for S in sketch(A, A.terms.gathered(A.cols), fold, seed, unit):
            G += H(S) @ S
    return A.rows.group.allreduce(G) * unit**2


def rounded_bytes(A: Prepared, *, of_rows: bool) -> float:
    """What `rounded_gram` holds beside its result: prepared entries, and copies of their bytes."""
    one_run_of_each = min(A.shape) * coarse_gram.PANEL_ROWS
    entries = max(one_run_of_each, _EXCHANGED_BYTES) if of_rows else one_run_of_each
    return entries * (3 * A.dtype.itemsize + 6)


def rounded_gram(A: Prepared, *, of_rows: bool = False) -> tuple[Array, float]:
    """Collective: AᴴA or AAᴴ from entries of 8 bits, and the variance of their rounding errors.

    AAᴴ needs `has_column_panels`.
    """
    unit = A.norm or 1.0
    group = A.rows.group
    terms = A.terms.gathered(A.cols)
    A.work.add(1)
    if of_rows:
        panels = _rounded_column_panels(A, terms, unit)
        G, squared_errors = coarse_gram.coarse_gram_of_rows(panels, A.shape[0])
    else:
        height = coarse_gram.PANEL_ROWS
        chunks = _whole_chunks(A, _runs_of_rows(A, terms, height), height, height)
        G, squared_errors = coarse_gram.coarse_gram(chunks, A.shape[1], unit)
    variance = float(group.allreduce(squared_errors)) / (A.shape[0] * A.shape[1])
    return group.allreduce(G) * unit**2, variance * unit**2


def _rounded_column_panels(A: Prepared, terms: Terms, unit: float) -> Iterator[Array]:
    """Collective: each process gets other columns, whole. An entry travels as one byte."""
    m, n = A.shape
    group = A.rows.group
    run_bytes = coarse_gram.RUN_BYTES
    runs_for_each = max(_EXCHANGED_BYTES // (m * run_bytes), 1)
    most_rows = int(np.diff(A.rows.offsets).max())
    runs_of_one_sender = max(_EXCHANGED_BYTES // (most_rows * run_bytes), 1)
    width = min(group.size * runs_for_each, runs_of_one_sender) * coarse_gram.PANEL_ROWS
    assert A.local.submatrix
    for start in range(0, n, width):
        columns = slice(start, min(start + width, n))
        entries = terms.on(A.local.submatrix(slice(None), columns), slice(None), columns, A.dtype)
        runs = coarse_gram.round_rows(entries, unit)
        shares = Layout.even(group, runs.shape[1] // run_bytes)
        yield A.rows.transpose(runs, Layout(group, shares.offsets * run_bytes)).T


def _single(dtype: DType) -> DType:
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


def _signs(seed: int, start: int, stop: int, dtype: DType) -> Array:
    offset = mix(np.array([seed % 2**64], np.uint64))
    bits = mix(np.arange(start, stop, dtype=np.uint64) + offset) >> np.uint64(63)
    return np.where(bits, 1, -1).astype(real(dtype))


def _add_folded(S: Array, entries: Array, weights: Array, first: int) -> None:
    """Add weights[i]·entries[i] to row (first + i) mod len(S) of S."""
    buckets = len(S)
    done = 0
    while done < len(entries):
        at = (first + done) % buckets
        layers = (len(entries) - done) // buckets if at == 0 else 0
        if layers:
            part = slice(done, done + layers * buckets)
            stack = entries[part].reshape(layers, buckets, -1)
            S += _weighted_sum(stack, weights[part].reshape(layers, buckets))
        else:
            part = slice(done, min(done + buckets - at, len(entries)))
            S[at : at + part.stop - done] += weights[part, None] * entries[part]
        done = part.stop


def _weighted_sum(stack: Array, weights: Array) -> Array:
    """Over the first axis. For contiguous rows BLAS does it at the speed of memory."""
    if stack.strides[2] != stack.itemsize:
        return np.asarray(np.einsum("lb,lbn->bn", weights, stack))
    rows = np.ascontiguousarray(weights.T, stack.dtype)[:, None]
    return np.asarray(rows @ stack.transpose(1, 0, 2))[:, 0]


def _chunks(A: Prepared, terms: Terms, fold: int, seed: int, unit: float) -> Iterator[Array]:
    """Local: this process's part of the sketch of each chunk that it has rows of."""
    weights = _signs(seed, A.rows.start, A.rows.stop, A.dtype) / unit
    if terms.r is not None:
        weights *= terms.r[:, 0]
    S = np.zeros((_BUCKETS, A.shape[1]), A.dtype)
    for rows, entries, offset, is_last in _pieces_of_chunks(A, fold * _BUCKETS):
        _add_folded(S, entries, weights[rows], offset)
        if terms.L is not None and terms.R is not None:
            folded_L = np.zeros((_BUCKETS, terms.L.shape[1]), A.dtype)
            _add_folded(folded_L, terms.L[rows], weights[rows], offset)
            S -= folded_L @ H(terms.R)
        if is_last:
            yield S if terms.c is None else S * terms.c.T
            S = np.zeros_like(S)


def _runs_of_rows(A: Prepared, terms: Terms, height: int) -> Iterator[Array]:
    """Local: each chunk that this process has rows of, prepared, with zeros for the other rows."""
    chunk = None
    for rows, stored, offset, is_last in _pieces_of_chunks(A, height):
        entries = terms.on(stored, rows, slice(None), A.dtype)
        if len(entries) == height:
            yield entries
            continue
        if chunk is None:
            chunk = np.zeros((height, A.shape[1]), A.dtype)
        chunk[offset : offset + len(entries)] = entries
        if is_last:
            yield chunk
            chunk = None


def _pieces_of_chunks(A: Prepared, height: int) -> Iterator[tuple[slice, Array, int, bool]]:
    """Local: the rows, cut where a panel ends or a chunk of the whole matrix does.

    Each piece has its rows, its entries, its place in the chunk, and whether it is the last there.
    """
    first = A.rows.start
    for span, panel in A.local.panels():
        start = span.start
        while start < span.stop:
            offset = (first + start) % height
            stop = min(start + height - offset, span.stop)
            entries = panel.run(start - span.start, stop - span.start).dense()
            is_last = (first + stop) % height == 0 or stop == A.rows.count
            yield slice(start, stop), entries, offset, is_last
            start = stop


def _whole_chunks(
    A: Prepared, parts: Iterator[Array], height: int, rows_of_part: int
) -> Iterator[Array]:
    """Collective: the sum of every process's part of a chunk, on the holder of its first row."""
    rows = A.rows
    group = A.rows.group
    starts = rows.offsets[:-1]
    # owners[p] holds the first row of the chunk in which the rows of process p begin.
    owners = np.searchsorted(rows.offsets, starts - starts % height, "right") - 1
    senders = np.flatnonzero((owners != np.arange(group.size)) & (np.diff(rows.offsets) > 0))
    shape = rows_of_part, A.shape[1]
    incoming = {int(p): np.empty(shape, A.dtype) for p in senders if owners[p] == group.rank}
    last = (rows.stop - 1) // height - rows.start // height
    outgoing = {}
    unfinished = None
    for index, part in enumerate(parts):
        if index == 0 and group.rank in senders:
            outgoing[int(owners[group.rank])] = part
        elif index == last and incoming:
            unfinished = part
        else:
            yield part
    group.exchange(outgoing, incoming)
    if unfinished is not None:
        yield sum(incoming.values(), unfinished)


def _folding_rows(A: Prepared, terms: Terms, fold: int, seed: int, unit: float) -> Iterator[Array]:
    """Collective: blocks of rows of the sketch."""
    block = np.empty((_ROWS_PER_PRODUCT, A.shape[1]), _single(A.dtype))
    filled = 0
    for S in _whole_chunks(A, _chunks(A, terms, fold, seed, unit), fold * _BUCKETS, _BUCKETS):
        if filled == len(block):
            yield block
            filled = 0
        block[filled : filled + _BUCKETS] = S
        filled += _BUCKETS
    yield block[:filled]


def _folding_columns(
    A: Prepared, terms: Terms, fold: int, seed: int, unit: float
) -> Iterator[Array]:
    """Collective: the same for Aᴴ. Each process folds its rows, and then gets whole columns."""
    n = A.shape[1]
    group = A.rows.group
    buckets = math.ceil(n / fold)
    if buckets % 2 == 0:  # which would add up the like columns of interleaved variables
        buckets += 1
    weights = _signs(seed, 0, n, A.dtype) / unit
    if terms.c is not None:
        weights *= terms.c[:, 0]
    folded_R = None
    if terms.R is not None:
        folded_R = np.zeros((buckets, terms.R.shape[1]), A.dtype)
        _add_folded(folded_R, terms.R, weights, 0)
    folded_terms = Terms(r=terms.r, L=terms.L, R=folded_R)

    S = np.empty((A.rows.count, buckets), _single(A.dtype))
    step = max(CACHE_PANEL // (buckets * A.dtype.itemsize), 1)
    for span, panel in A.local.panels():
        for start in range(0, panel.shape[0], step):
            entries = panel.run(start, min(start + step, panel.shape[0])).dense()
            folded = np.zeros((len(entries), buckets), A.dtype)
            _add_folded(folded.T, entries.T, weights, 0)
            mine = slice(span.start + start, span.start + start + len(entries))
            S[mine] = folded_terms.on(folded, mine, slice(None), S.dtype)
    width = group.size * _ROWS_PER_PRODUCT
    for start in range(0, buckets, width):
        part = S[:, start : start + width]
        yield A.rows.transpose(part, Layout.even(group, part.shape[1])).conj()


def sampled_squares(A: Prepared, count: int) -> Array | None:
    """Collective: the σ² of about `count` evenly spaced lines of the longer side, for their ratios.

    None unless the entries are dense and in memory, since it must not cost a pass.
    """
    if not has_column_panels(A):
        return None
    (m, n) = A.shape
    terms = A.terms.gathered(A.cols)
    step = max(max(m, n) // count, 1)
    rows = slice(-A.rows.start % step, None, step)
    columns = slice(None)
    if m < n:
        rows = slice(None)
        columns = slice(None, None, step)
    assert A.local.submatrix
    mine = terms.on(A.local.submatrix(rows, columns), rows, columns, double(A.dtype))
    sample = np.concatenate(A.rows.group.collect(mine))
    short_side_first = sample if len(sample) < sample.shape[1] else H(sample)
    return A.rows.group.on_root(
        lambda: np.linalg.eigvalsh(short_side_first @ H(short_side_first))[::-1]
    )
