"""Sparse entries that arrive as text, kept in a scratch file from which rows can be read."""

import tempfile
import weakref
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from distsvd._base import Array, Block, DType
from distsvd.labels.axis import Axis
from distsvd.matrix.rows import index_type
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.sources.parsed import Rearranged, send_entries


class _Piece(NamedTuple):
    """Some entries of the rows `top:bottom`, as the three arrays of CSR."""

    top: int
    bottom: int
    indptr: int  # the offsets of the arrays
    indices: int
    data: int


class Spooled(Rearranged):
    """Collective: `parts` gives rows, columns and values, in any order and on any process.

    Each process can then read its own rows. The file has no name, so it goes with the process.
    """

    reads_own_rows_only = True

    def __init__(
        self, group: Group, shape: tuple[int, int], parts: Iterable[list[Array]], folder: str
    ) -> None:
        self.shape = shape
        self.dtype = np.dtype(float)
        self.own = Layout.even(group, shape[0])
        self._file = tempfile.TemporaryFile(dir=folder, prefix="distsvd-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._pieces: list[_Piece] = []
        self._index = index_type(shape[1])
        counts = np.zeros(self.own.count, np.int64)  # of the entries in each of this process's rows
        parts = iter(parts)
        nothing = [np.zeros(0, np.int32)] * 2 + [np.zeros(0, np.uint32)]
        while True:  # a process that has run out of parts still receives from the others
            part = next(parts, None)
            if not group.allreduce(int(part is not None)):
                break
            self._add(counts, *send_entries(self.own, *(part or nothing)))
        self._file.flush()
        self._pieces.sort()
        self._counts = counts
        self.nonzeros = int(group.allreduce(int(counts.sum())))

    def _add(self, counts: Array, rows: Array, columns: Array, values: Array) -> None:
        from scipy import sparse

        if not len(rows):
            return
        top = int(rows.min())
        bottom = int(rows.max()) + 1
        entries = values.astype(float), (rows - top, columns)
        csr = sparse.csr_array(entries, shape=(bottom - top, self.shape[1]))
        counts[top - self.own.start : bottom - self.own.start] += np.diff(csr.indptr)
        offsets = []
        for array in csr.indptr.astype(np.int64), csr.indices.astype(self._index), csr.data:
            offsets.append(self._file.tell())
            self._file.write(array.data)
        self._pieces.append(_Piece(top, bottom, *offsets))

    def _fill(self, out: Array, offset: int, first: int) -> Array:
        self._file.seek(offset + first * out.itemsize)
        self._file.readinto(out.data)
        return out

    def row_nonzeros(self, start: int, stop: int) -> Array:
        return self._counts[start - self.own.start : stop - self.own.start]

    def row_axis(self, start: int, stop: int) -> Axis:
        return self.rows.labelled(self.rows.label_run(self.own.group, start, stop))

    def layout(self, group: Group) -> Layout:
        return self.own

    def read(self, start: int, stop: int, dtype: DType) -> Block:
        from scipy import sparse

        edges = np.append(0, np.cumsum(self.row_nonzeros(start, stop)))
        index = index_type(int(edges[-1]), self.shape[1])
        data = np.empty(edges[-1], dtype)
        indices = np.empty(edges[-1], index)
        ends = edges[:-1].copy()  # of what each row has so far
        for piece in self._pieces:
            low = max(start, piece.top)
            high = min(stop, piece.bottom)
            if low >= high:
                continue
            indptr = self._fill(np.empty(high - low + 1, np.int64), piece.indptr, low - piece.top)
            first = int(indptr[0])
            size = int(indptr[-1] - indptr[0])
            counts = np.diff(indptr)
            # How far each row's entries move, from their place in the piece to that in the result.
            shifts = ends[low - start : high - start] - (indptr[:-1] - first)
            ends[low - start : high - start] += counts
            place: slice | Array
            if shifts.min() == shifts.max():  # as in a file that goes row by row
                place = slice(shifts[0], shifts[0] + size)
            else:
                place = np.repeat(shifts, counts) + np.arange(size)
            indices[place] = self._fill(np.empty(size, self._index), piece.indices, first)
            data[place] = self._fill(np.empty(size), piece.data, first)
        rows = sparse.csr_array((data, indices, edges.astype(index)), (stop - start, self.shape[1]))
        rows.sum_duplicates()
        return rows
