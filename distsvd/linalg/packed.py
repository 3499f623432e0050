"""Local products of rows that are stored at two bits an entry: compiled, or unpacked for BLAS."""

import functools
import importlib
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from distsvd._base import NOTHING, Array, DType, aligned_zeros
from distsvd.linalg import kernels
from distsvd.parallel.cores import in_threads, threads

# Rows in one call of the kernel. Their sum is then added to the rest in double precision.
_RUN = 2**12
# Entries that are unpacked at a time.
_UNPACKED = 2**17
# Entries that repay waking a thread.
_THREAD_WORK = 2**21
_LANE_BYTES = 64  # of a vector of AVX-512
_CODES = (np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3).astype(np.uint8)

try:
    _compiled: Any = importlib.import_module("distsvd.linalg._packed")
    _AVAILABLE_BYTES: int = _compiled.VECTOR_BYTES
    _LANE_TILE_COLUMNS: int = _compiled.LANE_TILE_COLUMNS
except (ImportError, AttributeError):  # it was not built, or was built from other sources
    _AVAILABLE_BYTES = 0


class Packed(NamedTuple):
    """Row i is row `used[i]` of `codes`, in which code c stands for `values[i, c]`.

    A byte has four codes, the first in its lowest bits. What follows the last column is ignored.
    """

    codes: Array
    used: Array
    values: Array
    columns: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.used), self.columns

    def run(self, rows: slice) -> "Packed":
        return self._replace(used=self.used[rows], values=self.values[rows])


def _vector_bytes() -> int:
    return min(_AVAILABLE_BYTES, kernels.vector_bytes)


def path() -> str:
    """The name of the code that multiplies packed rows."""
    return next(name for name, size in kernels.PATHS.items() if size == _vector_bytes())


def _runs(rows: slice, step: int) -> Iterator[slice]:
    return (slice(at, min(at + step, rows.stop)) for at in range(rows.start, rows.stop, step))


def _shares(A: Packed) -> list[slice]:
    """The rows of each thread."""
    m, n = A.shape
    workers = max(min(threads(), m * n // _THREAD_WORK), 1)
    return [
        slice(*ends) for ends in itertools.pairwise(m * i // workers for i in range(workers + 1))
    ]


def _codes_of(A: Packed) -> Array:
    codes: Array = _CODES.view(np.uint32)[:, 0].take(A.codes[A.used]).view(np.uint8)
    return codes[:, : A.columns]


def unpack(A: Packed, dtype: DType) -> Array:
    """A new array of the entries."""
    values = np.ascontiguousarray(A.values, dtype)
    if not _vector_bytes():
        return values.take(_codes_of(A) + 4 * np.arange(len(values))[:, None])
    _compiled.unpack(A.codes, A.used, values, entries := np.empty(A.shape, dtype))
    return entries


def low_bits(among: Array) -> Array:
    """A row of codes: 1 in the columns where `among` is true, and otherwise 0."""
    return np.packbits(np.column_stack([among, np.zeros_like(among)]), bitorder="little")


def keep_columns(codes: Array, kept: Array, out: Array) -> None:
    """Fill `out` with the codes of the columns where `kept` is true, padded with zeros."""
    if _vector_bytes():
        _compiled.keep_columns(codes, 3 * low_bits(kept), out, _vector_bytes())
        return
    columns = np.flatnonzero(kept)
    out[:] = 0
    for place in range(4):
        sources = columns[place::4]
        shifts = (2 * (sources % 4)).astype(np.uint8)
        out[:, : len(sources)] |= (codes[:, sources // 4] >> shifts & 3) << 2 * place


def count(A: Packed, among: Array) -> Array:
    """How often each row has each of the four codes, in the columns where `among` is true."""
    mask = low_bits(among)

    def part(rows: slice) -> Array:
        counts = np.empty((rows.stop - rows.start, 3), np.int64)
        if _vector_bytes():
            _compiled.count(A.codes, A.used[rows], mask, counts, _vector_bytes())
            return counts
        for run in _runs(slice(0, len(counts)), _UNPACKED // A.columns + 1):
            codes = _codes_of(A.run(rows).run(run)) * among
            counts[run] = np.transpose([(codes == code).sum(axis=1) for code in (1, 2, 3)])
        return counts

    counts = np.concatenate(list(in_threads(part, _shares(A))))
    return np.column_stack([np.count_nonzero(among) - counts.sum(axis=1), counts])


def sweep(A: Packed, X: Array | None, Y: Array | None, weights: Array | None, back: bool) -> Array:
    """As `kernels.sweep`, for real blocks of either precision."""
    given = next(block for block in (X, Y) if block is not None)
    width, dtype = given.shape[1], given.dtype
    if not _vector_bytes():
        return _by_unpacking(A, X, Y, weights, back, width, dtype)
    Z = np.empty((A.columns, width), dtype) if back else NOTHING
    kind = _LaneStrip if _vector_bytes() == _LANE_BYTES else _Strip
    for strip in _runs(slice(0, width), kind.widest(dtype)):
        x, y = (None if block is None else block[:, strip] for block in (X, Y))
        product = kind(A, x, y, weights, back, strip.stop - strip.start, dtype)
        total = functools.reduce(kernels.accumulate, in_threads(product, _shares(A)))
        if back:
            Z[:, strip] = product.in_order(total)[: A.columns, : product.width]
    return Z


class _Strip:
    """A sweep with at most a cache line of each row of the blocks. Call it with some rows of A."""

    def __init__(
        self,
        A: Packed,
        X: Array | None,
        Y: Array | None,
        weights: Array | None,
        back: bool,
        width: int,
        dtype: DType,
    ) -> None:
        self.A, self.Y, self.weights, self.back = A, Y, weights, back
        self.width, self.dtype = width, dtype
        widest = self.widest(dtype)
        padded_width = widest if 2 * width > widest else widest // 2
        # The zeros that fill the last tile of X cancel whatever follows the last column of A.
        self.padded = A.columns + -A.columns % self.tile_columns(), padded_width
        self.X = None
        if X is not None:
            whole = aligned_zeros(self.padded, dtype)
            whole[: A.columns, :width] = X
            self.X = self.as_stored(whole)

    @staticmethod
    def widest(dtype: DType) -> int:
        """The kernels take blocks of so many columns, or of half as many."""
        return 64 // dtype.itemsize

    def tile_columns(self) -> int:
        return int(_compiled.TILE_COLUMNS)

    def as_stored(self, block: Array) -> Array:
        """A padded right block in the kernel's order."""
        return block

    def in_order(self, stored: Array) -> Array:
        """The inverse of `as_stored`."""
        return stored

    def __call__(self, rows: slice) -> Array:
        Z = aligned_zeros(self.padded, self.dtype) if self.back else NOTHING
        total = np.zeros(Z.shape) if self.dtype.itemsize == 4 else Z
        for run in _runs(rows, _RUN):
            A = self.A.run(run)
            arrays = A.codes, A.used, np.ascontiguousarray(A.values, self.dtype)
            y = aligned_zeros((len(A.used), self.padded[1]), self.dtype)
            if self.Y is not None:
                y[:, : self.width] = self.Y[run]
            if self.X is not None:
                _compiled.multiply(*arrays, y, self.X, False, _vector_bytes())
            if self.weights is not None:
                y *= self.weights[run, None]
            if self.Y is not None and (self.X is not None or self.weights is not None):
                self.Y[run] = y[:, : self.width]
            if self.back:
                _compiled.multiply(*arrays, y, Z, True, _vector_bytes())
            if total is not Z:
                total += Z
                Z[:] = 0
        return total


class _LaneStrip(_Strip):
    """For AVX-512, whose right blocks are stored by tile, step, column and lane."""

    @staticmethod
    def widest(dtype: DType) -> int:
        return 8

    def tile_columns(self) -> int:
        return _LANE_TILE_COLUMNS

    def _lanes_and_steps(self) -> tuple[int, int]:
        lanes = _LANE_BYTES // self.dtype.itemsize
        return lanes, self.tile_columns() // lanes

    def as_stored(self, block: Array) -> Array:
        lanes, steps = self._lanes_and_steps()
        tiles = block.reshape(-1, lanes, steps, block.shape[1]).transpose(0, 2, 3, 1)
        stored = aligned_zeros(block.shape, block.dtype, np.empty)
        stored.reshape(tiles.shape)[...] = tiles
        return stored

    def in_order(self, stored: Array) -> Array:
        lanes, steps = self._lanes_and_steps()
        tiles = stored.reshape(-1, steps, stored.shape[1], lanes)
        return tiles.transpose(0, 3, 1, 2).reshape(stored.shape)


def _by_unpacking(
    A: Packed,
    X: Array | None,
    Y: Array | None,
    weights: Array | None,
    back: bool,
    width: int,
    dtype: DType,
) -> Array:
    Z = np.zeros((A.columns, width)) if back else NOTHING
    for run in _runs(slice(0, A.shape[0]), _UNPACKED // A.columns + 4):
        y, w = (None if block is None else block[run] for block in (Y, weights))
        Z += kernels.sweep(unpack(A.run(run), dtype), X, y, w, back=back)
    return Z.astype(dtype, copy=False)
