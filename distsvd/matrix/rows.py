"""One process's rows in memory: dense, sparse, or known only by their products."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from distsvd._base import Array, InputError
from distsvd.linalg import kernels
from distsvd.linalg.kernels import Compressed


def working_type(dtype: Any) -> np.dtype[Any]:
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
    """What the matrix needs of its local rows. Nothing here communicates."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    entries: int  # stored entries; the work of one product with one vector
    sparse = False
    stored = True  # the entries can be read
    on_disk = False
    absent: Array | None = None  # rows that are missing from the data; they read as zeros

    def panels(self, nbytes: int | None = None) -> Iterator[tuple[slice, "Rows"]]:
        """Runs of rows in memory, of about `nbytes` each, or as large as they come."""
        m = self.shape[0]
        step = max(m if nbytes is None else self._rows_in(nbytes), 1)
        for start in range(0, m, step):
            stop = min(start + step, m)
            yield slice(start, stop), self if step >= m else self.run(start, stop)

    def _rows_in(self, nbytes: int) -> int:
        return self.shape[0]

    def run(self, start: int, stop: int) -> "Rows":
        raise NotImplementedError

    def sweep(self, X: Array | None, Y: Array | None, weights: Array | None, back: bool) -> Any:
        """As `kernels.sweep`."""
        raise NotImplementedError

    def dense(self) -> Array:
        """The entries, which must not be modified."""
        raise NotImplementedError

    def native(self) -> Any:
        """The rows as NumPy or SciPy knows them; None if they are not in memory."""
        return None


class DenseRows(Rows):
    def __init__(self, array: Array) -> None:
        self.array = array
        self.shape, self.dtype = (array.shape[0], array.shape[1]), array.dtype
        self.entries = array.size

    def _rows_in(self, nbytes: int) -> int:
        return nbytes // (self.shape[1] * self.dtype.itemsize)

    def run(self, start: int, stop: int) -> "DenseRows":
        return DenseRows(self.array[start:stop])

    def sweep(self, X: Array | None, Y: Array | None, weights: Array | None, back: bool) -> Any:
        return kernels.sweep(self.array, X, Y, weights, back=back)

    def dense(self) -> Array:
        return self.array

    def native(self) -> Any:
        return self.array


class SparseRows(Rows):
    sparse = True

    def __init__(self, csr: Compressed) -> None:
        self.csr = csr
        self.shape, self.dtype, self.entries = csr.shape, csr.dtype, csr.size

    @classmethod
    def of(cls, matrix: Any) -> "SparseRows":
        """From any SciPy format. A floating CSR matrix without duplicates is not copied."""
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

    def _rows_in(self, nbytes: int) -> int:
        # A panel with fewer entries than columns would spend its time on the right block.
        wanted = max(nbytes // (self.dtype.itemsize + 4), 8 * self.shape[1])
        return wanted * self.shape[0] // max(self.entries, 1)

    def run(self, start: int, stop: int) -> "SparseRows":
        return SparseRows(self.csr.run(start, stop))

    def sweep(self, X: Array | None, Y: Array | None, weights: Array | None, back: bool) -> Any:
        return kernels.sweep(self.csr, X, Y, weights, back=back)

    def dense(self) -> Array:
        entries: Array = self.csr.to_scipy().toarray()
        return entries

    def native(self) -> Any:
        return self.csr.to_scipy()

    def restricted(self, columns: Array) -> "SparseRows":
        """The same rows over `columns` alone, which must include all that they touch."""
        data, indices, indptr, _ = self.csr
        renumbered = np.searchsorted(columns, indices).astype(indices.dtype)
        return SparseRows(Compressed(data, renumbered, indptr, (self.shape[0], len(columns))))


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


class OperatorRows(Rows):
    stored = False

    def __init__(self, operator: Any) -> None:
        self.operator = operator
        self.shape = (int(operator.shape[0]), int(operator.shape[1]))
        self.dtype = working_type(operator.dtype)
        self.entries = 64 * sum(self.shape)  # unknown: a guess for tuning

    def sweep(self, X: Array | None, Y: Array | None, weights: Array | None, back: bool) -> Any:
        out: Any = Y
        if X is not None:
            AX = self._apply("matmat", X, self.shape[0])
            out = AX if Y is None else np.add(Y, AX, out=Y)
        if weights is not None:
            out *= weights[:, None]
        return self._apply("rmatmat", out, self.shape[1]) if back else None

    def native(self) -> Any:
        return self.operator

    def _apply(self, name: str, block: Array, rows: int) -> Array:
        try:
            # Copies both ways: an operator may overwrite its argument or reuse its result.
            product = np.asarray(getattr(self.operator, name)(block.copy()))
        except (NotImplementedError, TypeError) as error:
            if name == "rmatmat" and not self._has_adjoint():
                raise InputError("the LinearOperator needs rmatvec or rmatmat as well") from error
            raise
        if product.shape != (rows, block.shape[1]):
            raise InputError(
                f"the LinearOperator's {name} returned shape {product.shape}, "
                f"where {(rows, block.shape[1])} is right for its shape"
            )
        if product.dtype.kind == "c" and self.dtype.kind != "c":
            raise InputError("the LinearOperator returns complex numbers. Give it a complex dtype.")
        if not np.isfinite(product).all():
            raise InputError(f"the LinearOperator's {name} returned NaN or infinity")
        return np.array(product, self.dtype, order="C")

    def _has_adjoint(self) -> bool:
        try:
            self.operator.rmatvec(np.zeros(self.shape[0], self.dtype))
        except NotImplementedError:
            return False
        return True


def wrap(rows: Any) -> Rows:
    """The `Rows` for an array, a sparse matrix or a `LinearOperator`."""
    if isinstance(rows, Rows):
        return rows
    if hasattr(rows, "matmat") and hasattr(rows, "rmatmat"):
        return OperatorRows(rows)
    if np.ma.is_masked(rows):
        rows = rows.astype(working_type(rows.dtype)).filled(np.nan)
    try:
        matrix = rows if sparse.issparse(rows) else np.asarray(rows)
    except ValueError as error:
        raise InputError(f"the rows do not form a matrix: {error}") from error
    if matrix.ndim != 2:
        found = f"has shape {matrix.shape}" if matrix.ndim else f"is {type(rows).__name__}"
        raise InputError(
            "the matrix must be a 2-D array, a SciPy sparse matrix or a LinearOperator, but it "
            f"{found}. A process without rows gives shape (0, n); distsvd.load reads files."
        )
    if sparse.issparse(matrix):
        return SparseRows.of(matrix)
    return DenseRows(matrix.astype(working_type(matrix.dtype), copy=False))


def blank_missing_rows(array: Array) -> tuple[Array, Array]:
    """`array` with zeros in the rows that are NaN throughout, and which rows those are.

    A writable array is changed in place.
    """
    absent = np.isnan(array[:, 0]) & (array.shape[1] > 1)
    suspects = np.flatnonzero(absent)
    if suspects.size and not array.flags.writeable:
        array = array.copy(order="K")
    step = max(1, 2**18 // array.shape[1])
    for start in range(0, suspects.size, step):
        rows = suspects[start : start + step]
        absent[rows] = np.isnan(array[rows]).all(axis=1)
        array[rows[absent[rows]]] = 0
    return array, absent
