"""A matrix whose rows are split across the processes of a communicator."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distsvd._base import InputError
from distsvd.matrix.rows import Rows, SparseRows, wrap
from distsvd.parallel.group import Group
from distsvd.parallel.halo import FullExchange, HaloExchange
from distsvd.parallel.layout import Layout


@dataclass
class Origin:
    """What a file says about its matrix besides the numbers."""

    name: str = "the matrix"
    row_labels: list[str] | None = None  # of this process's rows
    column_labels: list[str] | None = None
    row_shape: tuple[int, ...] | None = None  # of the field or image that a column unfolds to
    column_shape: tuple[int, ...] | None = None
    notes: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    seconds: float | None = None  # spent reading
    budget: int | None = None  # bytes per process


class RowMatrix:
    """An m×n matrix, of which this process holds consecutive rows. Making one is collective.

    `rows` is a 2-D array, a SciPy sparse matrix or a `LinearOperator`. Process 0's rows come
    first. The counts may differ and may be zero. Floating-point arrays and CSR matrices are used
    in place and never modified; integers and booleans are converted to float64.
    """

    def __init__(self, rows: Any, comm: Any = None) -> None:
        self._group = group = comm if isinstance(comm, Group) else Group.of(comm)
        with group.together():
            self._store = store = wrap(rows)
            group.agree(
                the_number_of_columns=store.shape[1],
                the_type=store.dtype.name,
                whether_the_rows_are_an_operator=not store.stored,
            )
            self._layout = Layout.from_count(group, store.shape[0])
            self._entries = int(group.allreduce(store.entries))
            self._sparse = bool(group.allreduce(int(store.sparse), "MAX"))
        self._origin = Origin()

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the whole matrix."""
        return self._layout.total, self._store.shape[1]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._store.dtype

    @property
    def comm(self) -> Any:
        """The communicator; None when there is no MPI library."""
        return self._group.comm

    @property
    def rows(self) -> range:
        """Which rows this process holds."""
        return range(self._layout.start, self._layout.stop)

    @property
    def local(self) -> Any:
        """This process's rows as an array, CSR matrix or operator; None if they stay on disk."""
        return self._store.native()

    def __repr__(self) -> str:
        return f"<RowMatrix {self.shape[0]}×{self.shape[1]} {self.dtype}, local rows {self.rows}>"

    @functools.cached_property
    def _plan(self) -> tuple[FullExchange, Rows]:
        """Collective on first use: how right blocks reach the rows, and the rows to multiply."""
        (m, n), group, store = self.shape, self._group, self._store
        layout = Layout.even(group, n)
        if not self._sparse or group.size == 1:
            return FullExchange(layout), store
        if m == n and np.diff(self._layout.offsets).max() <= 1.25 * n / group.size:
            layout = self._layout  # keeps the diagonal block of a mesh at home
        columns: Any = _few_columns(store, layout) if isinstance(store, SparseRows) else None
        if not group.allreduce(int(columns is not None), "MIN"):
            return FullExchange(layout), store
        assert isinstance(store, SparseRows)
        return HaloExchange(layout, columns), store.restricted(columns)


def _few_columns(store: SparseRows, layout: Layout) -> Any:
    """The columns that `store` touches, unless they include a quarter of other processes'."""
    indices = store.csr.indices[store.csr.stored]
    touched = np.zeros(layout.total, bool)
    for sample in (indices[: 4 * layout.total], indices):  # the sample often settles it
        touched[sample] = True
        remote = np.count_nonzero(touched) - np.count_nonzero(touched[layout.mine])
        if remote > (layout.total - layout.count) / 4:
            return None
    return np.flatnonzero(touched)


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
