"""`load`."""

from collections.abc import Sequence

from numpy.typing import DTypeLike

from distsvd._base import Comm
from distsvd._options import documented
from distsvd.api.row_matrix import RowMatrix
from distsvd.parallel.group import Group
from distsvd.read.inputs import Input
from distsvd.read.request import Request
from distsvd.read.shares import read_matrix


@documented(Request)
def load(
    path: Input,
    comm: Comm = None,
    *,
    format: str | None = None,
    variable: str | Sequence[str] | None = None,
    undirected: bool = False,
    snapshot_axis: str | int | None = None,
    stack: str | None = None,
    transpose: bool = False,
    drop_columns: str | Sequence[str | int] | None = None,
    columns: str | Sequence[str | int] | None = None,
    where: str | Sequence[str] | None = None,
    coordinates: str | Sequence[str | int] | None = None,
    label_column: str | int | None = None,
    dtype: DTypeLike | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    as_is: bool = False,
    ignore_valid_range: bool = False,
    chr_set: int | None = None,
    memory: str | int | None = None,
    missing: str | None = None,
) -> RowMatrix:
    """Read a matrix from files, and split its rows among the processes.

    The call is collective over `comm`, and every process gives the same arguments. If the rows
    plainly do not fit in memory, they stay on disk and are read at every pass, where the format
    allows that. The ``report.read`` of a later result says what was taken.

    Parameters
    ----------
    path : path, sequence of paths or labelled object
        A file, a list of files, a folder or a glob pattern. It may also be a DataFrame, an xarray
        DataArray or Dataset, or an AnnData that every process has.
    comm : mpi4py.MPI.Intracomm, default=None
        The processes that take part. None stands for ``MPI.COMM_WORLD``.
    {options}

    Returns
    -------
    RowMatrix
        The matrix, of which each process has consecutive rows, with any labels and coordinates.

    Raises
    ------
    InputError
        If the input is missing, damaged, ambiguous or too large, if an option does not suit it, or
        if its format needs a package that is not installed. It is raised on every process.

    Warns
    -----
    ReadWarning
        If numbers of the input were left out, reordered or doubted.

    Examples
    --------
    Ten snapshots of a 4×5 field become the ten columns of a matrix.

    >>> import numpy as np
    >>> import distsvd
    >>> np.save("field.npy", np.ones((10, 4, 5)))
    >>> distsvd.load("field.npy", snapshot_axis=0).shape
    (20, 10)
    """
    request = Request(
        format=format,
        variable=variable,
        undirected=undirected,
        snapshot_axis=snapshot_axis,
        stack=stack,
        transpose=transpose,
        drop_columns=drop_columns,
        columns=columns,
        where=where,
        coordinates=coordinates,
        label_column=label_column,
        dtype=dtype,
        header=header,
        decimal=decimal,
        encoding=encoding,
        separator=separator,
        as_is=as_is,
        ignore_valid_range=ignore_valid_range,
        chr_set=chr_set,
        memory=memory,
        missing=missing,
        group=Group.of(comm),
        time_as_columns=True,
    )
    return RowMatrix(read_matrix(path, request))
