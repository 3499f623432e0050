"""Sparse matrices stored as the three arrays of CSR or CSC."""

import numpy as np

from distsvd._base import (
    Array,
    DType,
    InputError,
    SparseMatrix,
)
from distsvd.matrix.rows import check_compressed, index_type
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.binary.boxes import Stored
from distsvd.read.binary.cf_decoding import Decoding
from distsvd.read.sources.base import Source, require_sides
from distsvd.read.sources.parsed import Rearranged


class CompressedSource(Rearranged):
    """CSR arrays that can be read in slices. Only `indptr` is read whole."""

    def __init__(
        self,
        name: str,
        group: Group,
        shape: tuple[int, ...],
        indptr: Stored,
        indices: Stored,
        data: Stored,
    ) -> None:
        self.shape = (int(shape[0]), int(shape[1]))
        require_sides(group, self.shape, name)
        self.name = name
        self.indices = indices
        self.data = data
        self._decode = Decoding(np.dtype(data.dtype), {}, name)
        self.dtype = self._decode.dtype
        if not (indices.shape and data.shape):
            raise InputError(f"{name} is damaged: its indices or its entries are no array")
        if indptr.shape != (self.shape[0] + 1,):
            raise InputError(f"{name} is damaged: its index pointer does not fit its shape")
        self.indptr = np.asarray(indptr[:]).astype(np.int64)
        self.nonzeros = int(self.indptr[-1])
        if self.nonzeros > min(indices.shape[0], data.shape[0]) or (np.diff(self.indptr) < 0).any():
            raise InputError(f"{name} is damaged: its index pointer does not fit its entries")

    def cumulative_nonzeros(self) -> Array:
        return self.indptr

    def least_skip(self) -> int:
        """A chunk, so that none is unpacked twice."""
        chunks = getattr(self.data, "chunks", None) or (0,)
        return max(super().least_skip(), int(chunks[0]))

    def read(self, start: int, stop: int, dtype: DType) -> SparseMatrix:
        from scipy import sparse

        span = slice(int(self.indptr[start]), int(self.indptr[stop]))
        indptr = self.indptr[start : stop + 1] - span.start
        indices = np.asarray(self.indices[span])
        try:
            check_compressed(indptr, indices, self.shape[1])
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        data = np.asarray(self.data[span])
        data = (self._decode(data) if self._decode.changes else data).astype(dtype, copy=False)
        index = index_type(len(data), self.shape[1])
        arrays = (data, indices.astype(index, copy=False), indptr.astype(index))
        rows = sparse.csr_array(arrays, shape=(stop - start, self.shape[1]))
        rows.sum_duplicates()
        return rows


class ByColumns(Source):
    """The transpose of `base`. Nothing is read until it is clear which way round it is wanted."""

    reads_locally = False

    def __init__(self, base: CompressedSource, group: Group) -> None:
        self.base = base
        self.group = group
        self.shape = base.shape[::-1]
        self.dtype = base.dtype
        self.nonzeros = base.nonzeros
        self.rows = base.columns
        self.columns = base.rows
        self._by_rows: Source | None = None

    def _rearranged(self) -> Source:
        self._by_rows = self._by_rows or self.base.transposed(self.group)
        return self._by_rows

    def layout(self, group: Group) -> Layout:
        return self._rearranged().layout(group)

    def read(self, start: int, stop: int, dtype: DType) -> SparseMatrix:
        return self._rearranged().read(start, stop, dtype)

    def transposed(self, group: Group) -> Source:
        return self.base
