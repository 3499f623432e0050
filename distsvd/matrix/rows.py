"""One process's rows in memory: dense or sparse."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np
from numpy.typing import DTypeLike

from distsvd._base import Array, DType, InputError
from distsvd.linalg import kernels
from distsvd.linalg.kernels import Compressed

if TYPE_CHECKING:
    from scipy import sparse
    from scipy.sparse.linalg import LinearOperator

SparseMatrix: TypeAlias = Union["sparse.sparray", "sparse.spmatrix"]  # SciPy is imported late
NativeRows: TypeAlias = "Array | SparseMatrix | LinearOperator"

# The weight of a column's zeros is a difference. Below this share of the whole weight that would
# lose more than two digits, and the zeros are added up instead.
_FEW_ZEROS = 0.01
_DENSE_ENTRIES = 2**18  # of sparse columns that are filled in at a time


def working_type(dtype: DTypeLike) -> DType:
    """The floating type in which entries of `dtype` are decomposed."""
    dtype = np.dtype(dtype)
    if dtype.kind in "biu":
        return np.dtype(np.float64)
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize <= 8 else np.complex128)
    raise InputError(f"the matrix must hold numbers, but its type is {dtype}. Convert it first.")


class Rows:
    """What the matrix needs of its local rows. Nothing here communicates.

    Any rows can be swept as `panels`, and a panel is in memory. Its `values` are all its entries
    if it is dense, and the stored ones if it is sparse. The methods from `values` on let the same
    code work with either.
    """

    shape: tuple[int, int]
    dtype: DType
    entries: int  # stored entries; the work of one product with one vector
    sparse = False
    stored = True  # the entries can be read, as an operator's cannot
    on_disk = False
    is_packed = False  # at two bits an entry
    absent: Array | None = None  # rows that are missing from the data; they read as zeros
    # Gives the entries in some rows and columns, where that is cheap.
    submatrix: Callable[[slice, slice], Array] | None = None
    squares: float | None = None  # the sum of the entries' squares, if that has been counted
    least_buffer_bytes = 0  # bytes that reading takes, at the least

    def limit_buffers(self, nbytes: float) -> None:
        """Take no more than `nbytes` for reading."""

    def refreshed(self) -> "Rows":
        """The same arrays, with nothing remembered of what they held. Their owner may write."""
        return self

    def native(self) -> "NativeRows | None":
        """The rows as NumPy or SciPy knows them; None if they are not in memory."""
        return None

    def as_csr(self) -> "SparseRows | None":
        """These rows, if they lie in memory as one CSR matrix."""
        return None

    def single(self, single_sums: bool = False) -> "Rows | None":
        """These float64 rows for blocks of float32; None where that would be no faster.

        With `single_sums`, long sums may stay in float32 too, and lose their last digits.
        """
        return None

    def present(self, span: slice) -> Array:
        """Which of these rows are not `absent`. On disk that is known once they have been read."""
        if self.absent is None:
            return np.ones(len(range(self.shape[0])[span]), bool)
        return ~self.absent[span]

    def panels(self, nbytes: int | None = None) -> Iterator["Panel"]:
        """Runs of rows in memory, of about `nbytes` each, or as large as they come."""
        m = self.shape[0]
        step = max(m if nbytes is None else self._rows_in(nbytes), 1)
        for start in range(0, m, step):
            stop = min(start + step, m)
            yield slice(start, stop), self if step >= m else self.run(start, stop)

    def _rows_in(self, nbytes: int) -> int:
        return self.shape[0]

    def run(self, start: int, stop: int) -> "Rows":
        """Some consecutive rows of a panel, without a copy."""
        raise NotImplementedError

    def runs(self, span: slice, height: int) -> Iterator["Panel"]:
        """A panel that lies at `span`, cut into runs of at most `height` rows."""
        height = max(height, 1)
        for start in range(0, self.shape[0], height):
            stop = min(start + height, self.shape[0])
            yield slice(span.start + start, span.start + stop), self.run(start, stop)

    def sweep(self, X: Array | None, Y: Array | None, weights: Array | None, back: bool) -> Array:
        """As `kernels.sweep`."""
        raise NotImplementedError

    def astype(self, dtype: DType) -> "Rows":
        return self.with_values(self.values().astype(dtype, copy=False))

    def dense(self) -> Array:
        """All the entries of a panel, which must not be modified."""
        raise NotImplementedError

    def values(self) -> Array:
        """The stored entries of a panel, which must not be modified."""
        return self.dense()

    def row(self, index: int) -> Array:
        """All the entries of one row of a panel, which must not be modified."""
        return np.asarray(self.dense()[index])

    def with_values(self, values: Array) -> "Rows":
        """The panel with other numbers in the places of its `values`."""
        return DenseRows(values)

    def with_columns(self, kept: Array) -> "Rows":
        """The panel with only the columns for which `kept` is true."""
        return DenseRows(self.dense().compress(kept, axis=1))

    def per_row(self, numbers: Array) -> Array:
        """A number for each row, as an array that broadcasts against `values`."""
        return numbers[:, None]

    def per_column(self, numbers: Array) -> Array:
        """A number for each column, as an array that broadcasts against `values`."""
        return numbers

    def row_sums(self, terms: Array) -> Array:
        """In double precision, of terms that lie as `values` do."""
        return np.asarray(terms.sum(axis=1, dtype=np.result_type(terms, float)))

    def column_sums(self, terms: Array, weights: Array | None = None) -> Array:
        """In double precision, of terms that lie as `values` do, with a weight for each row."""
        if weights is None:
            return np.asarray(terms.sum(axis=0, dtype=np.result_type(terms, float)))
        return np.asarray(weights @ terms)

    def unstored_by_row(self) -> Array:
        """How many of each row's entries are zeros that `values` leaves out."""
        return np.zeros(self.shape[0], int)

    def unstored_by_column(self, weights: Array) -> Array:
        """For each column, the weight of the rows in which `values` leaves out a zero."""
        return np.zeros(self.shape[1])

    def position(self, index: int) -> tuple[int, int]:
        """The row and the column of `values().flat[index]`."""
        return divmod(index, self.shape[1])

    def pick_by_row(self, allowed: Array) -> Array:
        """For each row one of its `values` that is `allowed`, or zero if there is none."""
        picked = self.values()[np.arange(self.shape[0]), allowed.argmax(axis=1)]
        return np.where(allowed.any(axis=1), picked, 0)

    def pick_by_column(self, allowed: Array) -> Array:
        """For each column one of its `values` that is `allowed`, or zero if there is none."""
        picked = self.values()[allowed.argmax(axis=0), np.arange(self.shape[1])]
        return np.where(allowed.any(axis=0), picked, 0)


# Which of the process's rows, and those rows in memory.
Panel: TypeAlias = tuple[slice, Rows]


def _submatrix(array: Array, rows: slice, columns: slice) -> Array:
    return array[rows, columns]


class DenseRows(Rows):
    def __init__(self, array: Array) -> None:
        self.array = array
        self.shape = (array.shape[0], array.shape[1])
        self.dtype = array.dtype
        self.entries = array.size
        self.submatrix = partial(_submatrix, array)

    def native(self) -> Array:
        return self.array

    def single(self, single_sums: bool = False) -> Rows | None:
        return self if kernels.can_round(self.array) else None

    def _rows_in(self, nbytes: int) -> int:
        return nbytes // (self.shape[1] * self.dtype.itemsize)

    def run(self, start: int, stop: int) -> "DenseRows":
        return DenseRows(self.array[start:stop])

    def sweep(self, X: Array | None, Y: Array | None, weights: Array | None, back: bool) -> Array:
        return kernels.sweep(self.array, X, Y, weights, back=back)

    def dense(self) -> Array:
        return self.array


class SparseRows(Rows):
    sparse = True

    def __init__(self, csr: Compressed) -> None:
        self.csr = csr
        self.shape = csr.shape
        self.dtype = csr.dtype
        self.entries = csr.size

    @classmethod
    def of(cls, matrix: SparseMatrix) -> "SparseRows":
        """From any SciPy format. A floating CSR matrix without duplicates is not copied."""
        from scipy import sparse

        dtype = working_type(matrix.dtype)
        if matrix.format == "csr":
            check_compressed(matrix.indptr, matrix.indices, matrix.shape[1])
        csr = sparse.csr_array(matrix if matrix.dtype == dtype else matrix.astype(dtype))
        if not csr.has_canonical_format:
            csr = csr.copy()
            csr.sum_duplicates()
        index = np.promote_types(csr.indices.dtype, csr.indptr.dtype)
        indices, indptr = (np.ascontiguousarray(a, index) for a in (csr.indices, csr.indptr))
        return cls(Compressed(np.ascontiguousarray(csr.data), indices, indptr, csr.shape))

    def refreshed(self) -> Rows:
        return SparseRows.of(self.native())

    def native(self) -> SparseMatrix:
        return self.csr.to_scipy()

    def as_csr(self) -> "SparseRows":
        return self

    def single(self, single_sums: bool = False) -> Rows | None:
        """A copy of the values, which shares the indices. That copy is its own `single`."""
        if self.dtype.kind == "c" or kernels.path() == "blas":
            return None
        return SparseRows(self.csr.in_single_precision()._replace(single_sums=single_sums))

    def _rows_in(self, nbytes: int) -> int:
        # A panel with fewer entries than columns would spend its time on the right block.
        wanted = max(nbytes // (self.dtype.itemsize + 4), 8 * self.shape[1])
        return wanted * self.shape[0] // max(self.entries, 1)

    def run(self, start: int, stop: int) -> "SparseRows":
        return SparseRows(self.csr.run(start, stop))

    def sweep(self, X: Array | None, Y: Array | None, weights: Array | None, back: bool) -> Array:
        return kernels.sweep(self.csr, X, Y, weights, back=back)

    def dense(self) -> Array:
        return np.asarray(self.native().toarray())

    def values(self) -> Array:
        return self.csr.data[self.csr.stored]

    @property
    def indices(self) -> Array:
        """The column of each of the `values`."""
        return self.csr.indices[self.csr.stored]

    @cached_property
    def _wide_indices(self) -> Array:
        """`indices` in the type to which NumPy would convert them at every use."""
        return self.indices.astype(np.intp, copy=False)

    @property
    def indptr(self) -> Array:
        """Where each row starts among the `values`, and where the last one ends."""
        return np.asarray(self.csr.indptr - self.csr.indptr[0])

    def row(self, index: int) -> Array:
        one = self.run(index, index + 1)
        entries = np.zeros(self.shape[1], self.dtype)
        entries[one.indices] = one.values()
        return entries

    def with_values(self, values: Array) -> "SparseRows":
        return SparseRows(self.csr._replace(data=values, indices=self.indices, indptr=self.indptr))

    def with_columns(self, kept: Array) -> "SparseRows":
        index = self.indices.dtype
        places = np.flatnonzero(kept.take(self.indices))
        new_numbers = np.cumsum(kept, dtype=index) - 1
        indices = new_numbers.take(self.indices.take(places))
        indptr = np.searchsorted(places, self.indptr).astype(index)
        shape = (self.shape[0], int(new_numbers[-1]) + 1)
        return SparseRows(Compressed(self.values().take(places), indices, indptr, shape))

    def restricted(self, columns: Array) -> "SparseRows":
        """The same rows over `columns` alone, which must include all that they touch."""
        csr = self.csr
        renumbered = np.searchsorted(columns, csr.indices).astype(csr.indices.dtype)
        return SparseRows(
            Compressed(csr.data, renumbered, csr.indptr, (self.shape[0], len(columns)))
        )

    def per_row(self, numbers: Array) -> Array:
        return np.repeat(numbers, np.diff(self.csr.indptr))

    def per_column(self, numbers: Array) -> Array:
        return numbers[self._wide_indices]

    def row_sums(self, terms: Array) -> Array:
        sums = np.zeros(self.shape[0], np.result_type(terms, float))
        has_entries = np.diff(self.csr.indptr) > 0
        starts = self.indptr[:-1][has_entries]
        sums[has_entries] = np.add.reduceat(terms, starts, dtype=sums.dtype)
        return sums

    def column_sums(self, terms: Array, weights: Array | None = None) -> Array:
        if weights is not None and not (weights == 1).all():
            terms = terms * self.per_row(weights)
        if terms.dtype.kind == "c":
            return self.column_sums(terms.real) + 1j * self.column_sums(terms.imag)
        return np.bincount(self._wide_indices, terms, self.shape[1]).astype(float, copy=False)

    def unstored_by_row(self) -> Array:
        return self.shape[1] - np.diff(self.csr.indptr).astype(int)

    def unstored_by_column(self, weights: Array) -> Array:
        total = weights.sum()
        unstored = total - self.column_sums(self.per_row(weights))
        if np.array_equal(weights, np.round(weights)):  # whose sums are exact
            return np.asarray(unstored)
        nearly_full = np.flatnonzero(unstored < _FEW_ZEROS * total)
        pattern = self.with_values(np.ones(self.entries, bool)).native()
        width = max(_DENSE_ENTRIES // self.shape[0], 1)
        for start in range(0, len(nearly_full), width):
            columns = nearly_full[start : start + width]
            unstored[columns] = weights @ ~pattern[:, columns].toarray()
        return np.asarray(unstored)

    def position(self, index: int) -> tuple[int, int]:
        return int(np.searchsorted(self.indptr, index, "right")) - 1, int(self.indices[index])

    def pick_by_row(self, allowed: Array) -> Array:
        picked = np.zeros(self.shape[0], self.dtype)
        picked[self.per_row(np.arange(self.shape[0]))[allowed]] = self.values()[allowed]
        return picked

    def pick_by_column(self, allowed: Array) -> Array:
        picked = np.zeros(self.shape[1], self.dtype)
        picked[self.indices[allowed]] = self.values()[allowed]
        return picked


def index_type(*sizes: int) -> type[np.signedinteger]:
    """The narrower of SciPy's two index types that can count to all of these."""
    return np.int32 if max(sizes) < 2**31 else np.int64


def check_compressed(indptr: Array, indices: Array, columns: int) -> None:
    """The kernels trust the indices, so a damaged matrix must stop here."""
    # Seen as unsigned, a negative index is too large, so one maximum checks both ends.
    unsigned = indices.view(indices.dtype.str.replace("i", "u"))
    if (
        indptr[0] != 0
        or indptr[-1] > len(indices)
        or (indptr[1:] < indptr[:-1]).any()
        or (len(indices) and unsigned.max() >= columns)
    ):
        raise InputError("the sparse matrix is damaged: its indices lie outside it. Rebuild it.")


def missing_rows_of(array: Array) -> Array:
    """Which rows are NaN throughout. Only those around a row that starts with NaN are read."""
    m, n = array.shape
    if n == 1:  # a lone NaN is a gap
        return np.zeros(m, bool)
    absent: Array = np.isnan(array[:, 0])
    step = max(1, 2**20 // n)
    for start in range(0, m, step):
        suspects = start + np.flatnonzero(absent[start : start + step])
        if suspects.size:
            span = slice(suspects[0], suspects[-1] + 1)
            absent[span] &= np.isnan(array[span]).all(axis=1)
    return absent


def blank_missing_rows(array: Array) -> tuple[Array, Array]:
    """`array` with zeros in the rows that are NaN throughout, and which rows those are.

    A writable array is changed in place.
    """
    if (absent := missing_rows_of(array)).any():
        array = array if array.flags.writeable else array.copy(order="K")
        np.copyto(array, 0, where=absent[:, None])
    return array, absent
