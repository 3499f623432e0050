"""Sparse matrices stored as the three arrays of CSR or CSC."""

import copy
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from distsvd._base import (
    Array,
    DType,
    InputError,
    SparseMatrix,
)
from distsvd.labels.axis import Axis
from distsvd.matrix.rows import check_compressed, index_type
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.binary.boxes import Stored
from distsvd.read.binary.cf_decoding import Decoding
from distsvd.read.binary.runs import Runs
from distsvd.read.sources.base import Source, balanced_layout, require_sides
from distsvd.read.sources.parsed import Rearranged

# Collective: the same run of each of some arrays. Each process asks for its own.
JointRead: TypeAlias = Callable[[Group, Sequence[Stored], int, int], list[Array]]


class _Kept:
    """What one process keeps of the three arrays. It is left behind when a source is sent."""

    def __init__(self) -> None:
        self.first = 0  # the row of `pointers[0]`
        self.pointers = np.zeros(0, np.int64)
        self.indices = Runs()
        self.data = Runs()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Kept, ()

    def has_pointers(self, start: int, stop: int) -> bool:
        return self.first <= start and stop < self.first + len(self.pointers)


class CompressedSource(Rearranged):
    """CSR arrays that can be read in slices. A process keeps the pointers of its own rows.

    Making one is collective. So is reading it, if the arrays need a `joint_read`.
    """

    def __init__(
        self,
        name: str,
        group: Group,
        shape: tuple[int, ...],
        *arrays: Stored,
        joint_read: JointRead | None = None,
    ) -> None:
        """`arrays` are the index pointer, the indices and the entries."""
        indptr, indices, data = arrays
        self.shape = (int(shape[0]), int(shape[1]))
        require_sides(group, self.shape, name)
        self.name = name
        self.indptr = indptr
        self.indices = indices
        self.data = data
        self._joint = (joint_read, group) if joint_read else None
        self._kept = _Kept()
        self._decode = Decoding(np.dtype(data.dtype), {}, name)
        self.dtype = self._decode.dtype
        if not (indices.shape and data.shape):
            raise InputError(f"{name} is damaged: its indices or its entries are no array")
        if indptr.shape != (self.shape[0] + 1,):
            raise InputError(f"{name} is damaged: its index pointer does not fit its shape")
        even = Layout.even(group, self.shape[0])
        self._keep_pointers(group, even.start, even.stop)
        own = self._pointers(even.start, even.stop)
        is_sound = own[0] >= 0 and (own[1:] >= own[:-1]).all()
        self.nonzeros = int(group.allreduce(own[-1], "MAX"))
        if not group.all(is_sound) or self.nonzeros > min(indices.shape[0], data.shape[0]):
            raise InputError(f"{name} is damaged: its index pointer does not fit its entries")

    def _keep_pointers(self, group: Group, start: int, stop: int) -> None:
        """Collective: those of each process's rows."""
        if group.all(start == stop or self._kept.has_pointers(start, stop)):
            return
        end = stop + 1 if start < stop else stop
        if self._joint:
            joint_read, _ = self._joint
            (pointers,) = joint_read(group, [self.indptr], start, end)
        else:
            runs = Runs()
            runs.share_ends(group, self.indptr, start, end)
            pointers = runs.read(self.indptr, start, end)
        self._kept.first = start
        self._kept.pointers = pointers.astype(np.int64)

    def _pointers(self, start: int, stop: int) -> Array:
        """Local: the entries before each of these rows, and before row `stop`."""
        kept = self._kept
        if kept.has_pointers(start, stop):
            return kept.pointers[start - kept.first : stop + 1 - kept.first]
        if start == stop:  # the file need not be opened
            return np.zeros(1, np.int64)
        return np.asarray(self.indptr[start : stop + 1]).astype(np.int64)

    def row_nonzeros(self, start: int, stop: int) -> Array:
        return np.diff(self._pointers(start, stop))

    def layout(self, group: Group) -> Layout:
        even = Layout.even(group, self.shape[0])
        self._keep_pointers(group, even.start, even.stop)
        layout = balanced_layout(even, self.row_nonzeros(even.start, even.stop))
        self.settle(group, layout.start, layout.stop)
        return layout

    def settle(self, group: Group, start: int, stop: int) -> None:
        self._keep_pointers(group, start, stop)
        pointers = self._pointers(start, stop)
        first = int(pointers[0])
        end = int(pointers[-1])
        self._kept.indices.share_ends(group, self.indices, first, end)
        self._kept.data.share_ends(group, self.data, first, end)

    def least_skip(self) -> int:
        """A chunk, so that none is unpacked twice."""
        chunks = getattr(self.data, "chunks", None) or (0,)
        return max(super().least_skip(), int(chunks[0]))

    def _arrays(self, start: int, stop: int) -> tuple[Array, Array, Array]:
        """Of these rows, as the file has them but for pointers that begin at 0."""
        if self._joint:
            self._keep_pointers(self._joint[1], start, stop)
        pointers = self._pointers(start, stop)
        first = int(pointers[0])
        end = int(pointers[-1])
        if self._joint:
            joint_read, group = self._joint
            indices, data = joint_read(group, [self.indices, self.data], first, end)
        else:
            indices = self._kept.indices.read(self.indices, first, end)
            data = self._kept.data.read(self.data, first, end)
        return pointers - first, indices, data

    def read(self, start: int, stop: int, dtype: DType) -> SparseMatrix:
        from scipy import sparse

        indptr, indices, data = self._arrays(start, stop)
        try:
            check_compressed(indptr, indices, self.shape[1])
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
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
        if self._by_rows is None:
            entries = copy.copy(self.base)  # the labels need not go with them
            entries.rows = Axis()
            entries.columns = Axis()
            self._by_rows = entries.transposed(self.group)
        return self._by_rows

    def layout(self, group: Group) -> Layout:
        return self._rearranged().layout(group)

    def read(self, start: int, stop: int, dtype: DType) -> SparseMatrix:
        return self._rearranged().read(start, stop, dtype)

    def transposed(self, group: Group) -> Source:
        self.base.rows = self.columns
        self.base.columns = self.rows
        return self.base
