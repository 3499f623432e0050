"""One process's rows at two bits an entry: in memory, or left on disk."""

from collections.abc import Callable, Iterator

import numpy as np

from distsvd._base import Array, DType
from distsvd.linalg import packed
from distsvd.linalg.packed import Packed
from distsvd.matrix.disk import DiskRows
from distsvd.matrix.rows import Rows

# Unused rows are read with the rest if the gaps are shorter than a page, which is fetched anyway.
_BYTES_PER_READ = 4096


class PackedRows(Rows):
    """The panels of these rows are sized as they are packed, and not as `dense` gives them."""

    is_packed = True

    def __init__(self, rows: Packed, dtype: DType) -> None:
        self.packed = rows
        self.shape = rows.shape
        self.dtype = dtype
        self.entries = rows.shape[0] * rows.shape[1]

    def picked(self, rows: Array, values: Array) -> "PackedRows":
        """Some of the rows, in ascending order, with these numbers for their codes. No copy."""
        index = self.packed.used[rows]
        return PackedRows(self.packed._replace(used=index, values=values), self.dtype)

    def _rows_in(self, nbytes: int) -> int:
        return nbytes // int(self.packed.codes.shape[1])

    def run(self, start: int, stop: int) -> "PackedRows":
        return PackedRows(self.packed.run(slice(start, stop)), self.dtype)

    def sweep(self, X: Array | None, Y: Array | None, weights: Array | None, back: bool) -> Array:
        return packed.sweep(self.packed, X, Y, weights, back)

    def dense(self) -> Array:
        return packed.unpack(self.packed, self.dtype)

    def single(self, single_sums: bool = False) -> Rows | None:
        return self if self.dtype == np.float64 else None


class PackedOnDisk(DiskRows):
    """`read(rows)` gives some rows of codes, in ascending order. Those of `index` are used."""

    is_packed = True

    def __init__(
        self,
        read: Callable[[Array], Array],
        index: Array,
        values: Array,
        columns: int,
        dtype: DType,
        budget: int,
    ) -> None:
        self._row_bytes = -(-columns // 4)
        super().__init__(
            lambda start, stop: read(np.arange(start, stop)),
            (len(index), self._row_bytes),
            np.uint8,
            budget,
        )
        self.read_rows = read
        self._index = index
        self._values = values
        self.absent = None
        self.shape = (len(index), columns)
        self.dtype = dtype
        self.entries = len(index) * columns

    def picked(self, rows: Array, values: Array) -> "PackedOnDisk":
        """As `PackedRows.picked`."""
        index = self._index[rows]
        columns = self.shape[1]
        return PackedOnDisk(self.read_rows, index, values, columns, self.dtype, self.budget)

    def _spans(self) -> Iterator[slice]:
        height = max(self._panel_bytes // self._row_bytes, 1)
        start = 0
        while start < len(self._index):
            stop = int(np.searchsorted(self._index, self._index[start] + height))
            yield slice(start, stop)
            start = stop

    def _load(self, span: slice) -> Rows:
        index = self._index[span]
        extent = index[-1] + 1 - index[0]
        runs = np.count_nonzero(np.diff(index) > 1)
        if (extent - len(index)) * self._row_bytes > runs * _BYTES_PER_READ:
            codes = self.read_rows(index)
            used = np.arange(len(index))
        else:
            codes = self._read(int(index[0]), int(index[-1]) + 1)
            used = index - index[0]
        rows = Packed(codes, used, self._values[span], self.shape[1])
        return PackedRows(rows, self.dtype)

    def single(self, single_sums: bool = False) -> Rows | None:
        return self if self.dtype == np.float64 else None
