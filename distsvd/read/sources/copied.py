"""Rows that would be slow to sweep where they lie, copied once to a scratch file.

A panel of rows takes a piece of every file in a folder of snapshots, or of every chunk of a field
that is compressed by time step. The copy is made from such pieces as they come, each read once.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from distsvd._base import Array, Block, DType
from distsvd.matrix.rows import index_type
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.scratch import Kept, ScratchFile
from distsvd.read.scratch import scratch_folder as scratch_folder
from distsvd.read.sources.base import Source
from distsvd.read.sources.pieces import (
    Patch,
    Positions,
    Tile,
    Triplets,
    compact,
    count_below,
    listed,
)

_LARGEST_BUFFER = 2**26  # bytes


def _buffer_bytes(budget: int) -> int:
    """A buffer, its rearranged copy and a round of dealing fit in the budget together."""
    return min(budget // 4, _LARGEST_BUFFER)


def _in_batches(given: Iterable[Patch], nbytes: int) -> Iterator[list[Patch]]:
    """Each batch is emptied when the next is asked for."""
    batch: list[Patch] = []
    held = 0
    for patch in given:
        base = patch.values.base
        if isinstance(base, np.ndarray) and base.nbytes > 2 * patch.values.nbytes:
            patch = _detached(patch)  # or it would keep the other processes' parts alive
        batch.append(patch)
        parts = (patch.rows, patch.columns, patch.values)
        held += sum(part.nbytes for part in parts if isinstance(part, np.ndarray))
        if held >= nbytes:
            yield batch
            batch.clear()
            held = 0
    if batch:
        yield batch


def _detached(patch: Patch) -> Patch:
    if isinstance(patch, Triplets):
        return Triplets(patch.rows.copy(), patch.columns.copy(), patch.values.copy())
    rows = patch.rows if isinstance(patch.rows, slice) else patch.rows.copy()
    return Tile(rows, patch.columns, patch.values.copy("K"))


def _side_by_side(batch: list[Patch]) -> Iterator[list[Tile]]:
    """The tiles, in sets that have the same rows."""
    alike: dict[object, list[Tile]] = {}
    for tile in batch:
        assert isinstance(tile, Tile)
        rows = tile.rows
        key = (rows.start, rows.stop) if isinstance(rows, slice) else rows.tobytes()
        alike.setdefault(key, []).append(tile)
    return iter(alike.values())


def _joined_columns(tiles: list[Tile]) -> Positions:
    if len(tiles) == 1:
        return tiles[0].columns
    return compact(np.concatenate([listed(tile.columns) for tile in tiles]))


class _Filed(NamedTuple):
    """The part of a tile that lies in one band. Its values follow those of the one before."""

    rows: slice | Kept
    columns: slice | Kept


class Copied(Source):
    """This process's dense rows, from tiles that cover them once, in any order.

    The file is divided into bands of rows that fit in memory. The tiles are first appended to
    their bands, and each band is then put in order where it lies.
    """

    reads_own_rows_only = True

    def __init__(
        self,
        tiles: Iterable[Patch],
        layout: Layout,
        n: int,
        dtype: DType,
        budget: int,
        file: ScratchFile,
    ) -> None:
        self.own = layout
        self.shape = (layout.total, n)
        self.dtype = dtype
        self._file = file
        self._row_bytes = n * dtype.itemsize
        height = max(_buffer_bytes(budget) // self._row_bytes, 1)
        self._edges = np.append(np.arange(layout.start, layout.stop, height), layout.stop)
        self._ends = [self._offset(top) for top in self._edges[:-1].tolist()]  # of what they hold
        self._filed: list[list[_Filed]] = [[] for _ in self._ends]
        self._end = self._offset(layout.stop)  # after the rows come the tiles' scattered positions
        for batch in _in_batches(tiles, _buffer_bytes(budget)):
            for alike in _side_by_side(batch):
                self._append(alike)
                alike.clear()
        for band in range(len(self._ends)):
            self._put_in_order(band)

    def _offset(self, row: int) -> int:
        return (row - self.own.start) * self._row_bytes

    def _keep(self, positions: Positions) -> slice | Kept:
        if isinstance(positions, slice):
            return positions
        kept = self._file.write(self._end, positions)
        self._end += positions.nbytes
        return kept

    def _append(self, tiles: list[Tile]) -> None:
        """Tiles that have the same rows."""
        columns = self._keep(_joined_columns(tiles))
        width = sum(tile.values.shape[1] for tile in tiles)
        cuts = count_below(tiles[0].rows, self._edges)
        for band in np.flatnonzero(np.diff(cuts)).tolist():
            first, last = int(cuts[band]), int(cuts[band + 1])
            values = np.empty((last - first, width), self.dtype)
            np.concatenate([tile.values[first:last] for tile in tiles], axis=1, out=values)
            self._file.write(self._ends[band], values)
            self._ends[band] += values.nbytes
            self._filed[band].append(_Filed(self._keep(tiles[0].part(first, last).rows), columns))

    def _put_in_order(self, band: int) -> None:
        top, bottom = self._edges[band : band + 2].tolist()
        assert self._ends[band] == self._offset(bottom), "the tiles must cover each entry once"
        out = np.empty((bottom - top, self.shape[1]), self.dtype)
        appended = self._file.glimpse(self._offset(top), out.size, self.dtype)
        for filed in self._filed[band]:
            rows, columns = (p if isinstance(p, slice) else self._file.read(p) for p in filed)
            shape = tuple(p.stop - p.start if isinstance(p, slice) else p.shape[0] for p in filed)
            values, appended = np.split(appended, [math.prod(shape)])
            Tile(rows, columns, values.reshape(shape)).put(out, top)
        self._filed[band].clear()
        self._file.write(self._offset(top), out)

    def layout(self, group: Group) -> Layout:
        return self.own

    def read(self, start: int, stop: int, dtype: DType) -> Block:
        kept = Kept(self._offset(start), (stop - start, self.shape[1]), self.dtype)
        return self._file.read(kept).astype(dtype, copy=False)

    def panel(self, start: int, stop: int, dtype: DType) -> Block:
        n = self.shape[1]
        rows = self._file.mapped(self._offset(start), (stop - start) * n, self.dtype)
        return rows.reshape(-1, n).astype(dtype, copy=False)


class _Batch(NamedTuple):
    """Some entries of the rows `top:bottom`, as the three arrays of CSR."""

    top: int
    bottom: int
    indptr: Kept
    indices: Kept
    data: Kept


class CopiedSparse(Source):
    """Collective: this process's sparse rows, from triplets in any order. Repeated ones add up."""

    reads_own_rows_only = True

    def __init__(
        self,
        entries: Iterable[Patch],
        layout: Layout,
        n: int,
        dtype: DType,
        budget: int,
        file: ScratchFile,
    ) -> None:
        self.own = layout
        self.shape = (layout.total, n)
        self.dtype = dtype
        self._file = file
        self._batches: list[_Batch] = []
        self._before = np.zeros(layout.count + 1, np.int64)
        for batch in _in_batches(entries, _buffer_bytes(budget) // 2):
            self._append([part for part in batch if isinstance(part, Triplets)])
        self._batches.sort(key=lambda batch: batch.top)
        np.cumsum(self._before, out=self._before)
        self.nonzeros = int(layout.group.allreduce(int(self._before[-1])))

    def _append(self, parts: list[Triplets]) -> None:
        from scipy import sparse

        rows = np.concatenate([part.rows for part in parts])
        columns = np.concatenate([part.columns for part in parts])
        values = np.concatenate([part.values for part in parts], dtype=self.dtype)
        top = int(rows.min())
        bottom = int(rows.max()) + 1
        rows -= top
        csr = sparse.csr_array((values, (rows, columns)), shape=(bottom - top, self.shape[1]))
        first = top - self.own.start + 1
        self._before[first : first + csr.shape[0]] += np.diff(csr.indptr)
        indices = csr.indices.astype(index_type(self.shape[1]), copy=False)
        arrays = map(self._file.append, (csr.indptr, indices, csr.data))
        self._batches.append(_Batch(top, bottom, *arrays))

    def layout(self, group: Group) -> Layout:
        return self.own

    def row_nonzeros(self, start: int, stop: int) -> Array:
        return np.diff(self._before[start - self.own.start : stop - self.own.start + 1])

    def read(self, start: int, stop: int, dtype: DType) -> Block:
        from scipy import sparse

        edges = self._before[start - self.own.start : stop - self.own.start + 1]
        edges = edges - edges[0]
        index = index_type(int(edges[-1]), self.shape[1])
        data = np.empty(edges[-1], dtype)
        indices = np.empty(edges[-1], index)
        ends = edges[:-1].copy()  # of what each row has so far
        for batch in self._batches:
            low = max(start, batch.top)
            high = min(stop, batch.bottom)
            if low >= high:
                continue
            indptr = self._file.read(batch.indptr, low - batch.top, high - batch.top + 1)
            first, last = int(indptr[0]), int(indptr[-1])
            counts = np.diff(indptr)
            # How far each row's entries move, from their place in the batch to that in the result.
            shifts = ends[low - start : high - start] - (indptr[:-1] - first)
            ends[low - start : high - start] += counts
            place: Positions
            if shifts.min() == shifts.max():  # as in a file that goes row by row
                place = slice(shifts[0], shifts[0] + last - first)
            else:
                place = np.repeat(shifts, counts) + np.arange(last - first)
            indices[place] = self._file.read(batch.indices, first, last)
            data[place] = self._file.read(batch.data, first, last)
        rows = sparse.csr_array((data, indices, edges.astype(index)), (stop - start, self.shape[1]))
        rows.sum_duplicates()
        return rows
