"""`RowMatrix`, and making one from a matrix in memory."""

import inspect
import warnings
from collections.abc import Sequence
from typing import TypeAlias

from distsvd._base import (
    Comm,
    DType,
    InputError,
    ReadWarning,
    UserMatrix,
)
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.rows import Rows
from distsvd.matrix.wrap import wrap
from distsvd.parallel.group import Group
from distsvd.read import objects
from distsvd.read.findings import Caution
from distsvd.read.objects import sharing
from distsvd.read.request import Request
from distsvd.read.selection.again import select_again
from distsvd.read.shares import read_matrix
from distsvd.read.sources.parsed import Parsed


def warn_about_reading(matrix: Distributed) -> None:
    """Give each of the reader's cautions as a `ReadWarning`, at the line that called distsvd."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("distsvd."):
        frame = frame.f_back
        level = level + 1
    for note in matrix.origin.notes:
        if isinstance(note, Caution):
            warnings.warn(str(note), ReadWarning, stacklevel=level)
    matrix.origin.notes = [str(note) for note in matrix.origin.notes]  # a report holds plain text


class RowMatrix:
    """An m×n matrix, of which each process holds consecutive rows.

    Making one is collective over `comm`. Reading an attribute never communicates.

    Parameters
    ----------
    rows : array_like, sparse matrix, LinearOperator or labelled object
        This process's rows. Those of process 0 come first in the matrix. The processes may have
        different numbers of rows, or none, but all have n columns. An operator needs an adjoint. A
        DataFrame, a two-dimensional DataArray or an AnnData keeps its labels.
    comm : mpi4py.MPI.Intracomm, default=None
        The processes that take part. None stands for ``MPI.COMM_WORLD``.

    Raises
    ------
    InputError
        If the rows are not a matrix of numbers, or if the processes disagree on the number of
        columns. It is raised on every process.

    Warns
    -----
    ReadWarning
        If numbers of a labelled object were left out, reordered or doubted.

    See Also
    --------
    scatter : Split a matrix that process 0 holds.
    load : Read a matrix from files.

    Notes
    -----
    Floating-point arrays, and matrices of compressed sparse rows (CSR) without duplicates, are used
    in place and never modified. You may change their entries between two calls. Other sparse
    formats are converted to CSR, float16 to float32, and integers and booleans to float64.

    Examples
    --------
    >>> import numpy as np
    >>> import distsvd
    >>> A = distsvd.RowMatrix(np.ones((5, 3), np.float32))
    >>> A.shape, A.dtype.name, A.rows
    ((5, 3), 'float32', range(0, 5))
    """

    def __init__(self, rows: UserMatrix, comm: Comm = None) -> None:
        if isinstance(rows, Distributed):
            self._matrix = rows
            warn_about_reading(rows)
            return
        group = Group.of(comm)
        with group.together():
            is_labelled = objects.recognise(rows) is not None
            if group.allreduce(int(is_labelled), "MIN"):
                self._matrix = sharing.from_own_rows(rows, group)
            else:
                self._matrix = Distributed(group, wrap(rows))
        warn_about_reading(self._matrix)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape (m, n) of the whole matrix."""
        return self._matrix.shape

    @property
    def dtype(self) -> DType:
        """The type that is worked in: float32, float64, complex64 or complex128."""
        return self._matrix.dtype

    @property
    def comm(self) -> Comm:
        """The mpi4py communicator, or None if there is no MPI library."""
        return self._matrix.group.comm

    @property
    def rows(self) -> range:
        """The range of the rows that this process holds."""
        return range(self._matrix.layout.start, self._matrix.layout.stop)

    @property
    def local(self) -> UserMatrix:
        """This process's rows as an array, CSR matrix or operator; None if they stay on disk."""
        return self._matrix.store.native()

    def __repr__(self) -> str:
        return f"<RowMatrix {self.shape[0]}×{self.shape[1]} {self.dtype}, local rows {self.rows}>"


AnyMatrix: TypeAlias = RowMatrix | UserMatrix


def local_rows(A: AnyMatrix) -> Rows:
    """Local: the rows that this process has, of a `RowMatrix` or a plain matrix."""
    return A._matrix.store.refreshed() if isinstance(A, RowMatrix) else wrap(A)


def _require_field(A: AnyMatrix, snapshot_axis: str | int | None) -> None:
    if snapshot_axis is not None and not objects.recognise(A):
        raise InputError(
            "snapshot_axis is for a DataArray. For a file give it to load; reshape a plain array "
            "so that its snapshots are the columns."
        )


def distributed(
    A: AnyMatrix,
    snapshot_axis: str | int | None = None,
    memory: str | int | None = None,
    *,
    time_as_columns: bool = False,
    where: str | Sequence[str] | None = None,
) -> Distributed:
    """Collective: what is behind a `RowMatrix`, or a plain matrix in a one-process run."""
    _require_field(A, snapshot_axis)
    if isinstance(A, RowMatrix):
        return _selected(A._matrix.refreshed(), where)
    group = Group.of(None)
    kind = objects.recognise(A)
    if kind and (group.size == 1 or kind.is_lazy(A)):
        memory = memory if kind.is_lazy(A) else None
        request = Request(
            snapshot_axis=snapshot_axis,
            where=where,
            memory=memory,
            group=group,
            time_as_columns=time_as_columns,
        )
        matrix = read_matrix(A, request)
        warn_about_reading(matrix)
        return matrix
    if group.size > 1:
        raise InputError(
            f"with {group.size} processes a plain matrix is ambiguous. Use distsvd.RowMatrix(rows) "
            "if it is this process's rows, or distsvd.scatter(whole) if process 0 has them all."
        )
    return _selected(Distributed(group, wrap(A)), where)


def _selected(matrix: Distributed, where: str | Sequence[str] | None) -> Distributed:
    if where is None:
        return matrix
    matrix = select_again(matrix, Request(where=where, group=matrix.group))
    warn_about_reading(matrix)
    return matrix


def scatter(
    whole: UserMatrix, comm: Comm = None, *, snapshot_axis: str | int | None = None
) -> RowMatrix:
    """Split a matrix that process 0 holds among all the processes.

    The call is collective over `comm`. Dense rows are shared evenly, and sparse rows by their
    numbers of stored entries.

    Parameters
    ----------
    whole : array_like, sparse matrix, labelled object or None
        The whole matrix on process 0, and None on the others. A DataFrame, DataArray or AnnData
        keeps its labels.
    comm : mpi4py.MPI.Intracomm, default=None
        The processes that take part. None stands for ``MPI.COMM_WORLD``.
    snapshot_axis : str or int, default=None
        The dimension of a DataArray that becomes the columns. The default is the one whose
        coordinate holds dates.

    Returns
    -------
    RowMatrix
        The matrix, of which each process has consecutive rows.

    Raises
    ------
    InputError
        If `whole` is not a matrix of numbers, if it is a ``LinearOperator`` and there are several
        processes, or if `snapshot_axis` comes with a plain matrix.

    Examples
    --------
    >>> import numpy as np
    >>> import distsvd
    >>> from mpi4py import MPI
    >>> whole = np.ones((6, 2)) if MPI.COMM_WORLD.rank == 0 else None
    >>> distsvd.scatter(whole).shape
    (6, 2)
    """
    group = Group.of(comm)
    with group.together():
        if group.broadcast(objects.recognise(whole) is not None):
            if group.size == 1:
                request = Request(snapshot_axis=snapshot_axis, group=group, time_as_columns=True)
                return RowMatrix(read_matrix(whole, request))
            return RowMatrix(sharing.from_first_process(whole, group, snapshot_axis))
        _require_field(whole, snapshot_axis)
        store = wrap(whole) if group.rank == 0 else None
        if group.size == 1:
            return RowMatrix(store, group)
        if store and not store.stored:
            raise InputError(
                "a LinearOperator cannot be scattered. Give each process an operator for its own "
                "rows with distsvd.RowMatrix."
            )
        held = Parsed.from_root(group, store and store.native())
        mine = held.layout(group)
        return RowMatrix(held.read(mine.start, mine.stop, held.dtype), group)
