"""`RowMatrix`, and making one from a matrix in memory."""

from typing import Any

import numpy as np

from distsvd._base import InputError
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.wrap import wrap
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout


class RowMatrix:
    """An m×n matrix, of which this process holds consecutive rows. Making one is collective.

    `rows` is a 2-D array, a SciPy sparse matrix or a `LinearOperator`. Process 0's rows come
    first. The counts may differ and may be zero. Floating-point arrays and CSR matrices are used
    in place and never modified; integers and booleans are converted to float64.
    """

    def __init__(self, rows: Any, comm: Any = None) -> None:
        if isinstance(rows, Distributed):
            self._matrix = rows
            return
        group = Group.of(comm)
        with group.together():
            self._matrix = Distributed(group, wrap(rows))

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the whole matrix."""
        return self._matrix.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._matrix.dtype

    @property
    def comm(self) -> Any:
        """The communicator; None when there is no MPI library."""
        return self._matrix.group.comm

    @property
    def rows(self) -> range:
        """Which rows this process holds."""
        return range(self._matrix.layout.start, self._matrix.layout.stop)

    @property
    def local(self) -> Any:
        """This process's rows as an array, CSR matrix or operator; None if they stay on disk."""
        return self._matrix.store.native()

    def __repr__(self) -> str:
        return f"<RowMatrix {self.shape[0]}×{self.shape[1]} {self.dtype}, local rows {self.rows}>"


def distributed(A: Any) -> Distributed:
    """Collective: what is behind a `RowMatrix`, or a plain matrix in a one-process run."""
    if isinstance(A, RowMatrix):
        return A._matrix
    group = Group.of(None)
    if group.size > 1:
        raise InputError(
            f"with {group.size} processes a plain matrix is ambiguous. Use distsvd.RowMatrix(rows) "
            "if it is this process's rows, or distsvd.scatter(whole) if process 0 has them all."
        )
    return Distributed(group, wrap(A))


def scatter(whole: Any, comm: Any = None) -> RowMatrix:
    """Collective: split a matrix that process 0 holds. The others pass None.

    Dense rows are shared evenly and sparse rows by their non-zeros.
    """
    group = Group.of(comm)
    with group.together():
        store = wrap(whole) if group.rank == 0 else None
        if group.size == 1:
            return RowMatrix(store, group)
        if store and not store.stored:
            raise InputError(
                "a LinearOperator cannot be scattered. Give each process an operator for its own "
                "rows with distsvd.RowMatrix."
            )
        return RowMatrix(_deal(group, store), group)


def _deal(group: Group, store: Any) -> Any:
    """Collective: this process's share of process 0's `store`."""
    is_sparse, (m, n), dtype = group.once(lambda: (store.sparse, store.shape, store.dtype))
    if not is_sparse:
        layout = Layout.even(group, m)
        whole = store.array if store else np.empty((0, n), dtype)
        return Layout.from_count(group, len(whole)).fetch(whole, layout.start, layout.stop)
    layout = Layout(group, group.once(lambda: Layout.balanced(group, store.csr.indptr).offsets))
    shares = [
        store.csr.run(*layout.offsets[p : p + 2].tolist()).to_scipy() if store else None
        for p in range(group.size)
    ]
    return group.alltoall(shares)[0]
