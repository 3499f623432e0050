"""`estimate_error`: measuring a finished result against its matrix."""

from dataclasses import dataclass

from distsvd._options import integer
from distsvd.api.result import Result
from distsvd.api.row_matrix import AnyMatrix, distributed
from distsvd.solve.assess import reassess


@dataclass(frozen=True)
class ErrorEstimates:
    """The norms of the error A − U·diag(s)·Vh, as `estimate_error` returns them.

    A is the prepared matrix. The numbers are the same on every process.

    Attributes
    ----------
    frobenius : float
        The Frobenius norm of the error.
    relative : float
        That norm divided by the Frobenius norm of A.
    spectral : float
        A sharp estimate of the error's spectral norm, which approaches it from below.
    spectral_bound : float
        An upper bound on the spectral norm. It fails with a probability of at most 1e-10.

    Examples
    --------
    >>> import numpy as np
    >>> import distsvd
    >>> A = np.diag([4.0, 3.0, 2.0, 1.0])
    >>> errors = distsvd.estimate_error(A, distsvd.svd(A, 2))
    >>> errors.spectral <= errors.spectral_bound
    True
    """

    frobenius: float
    relative: float
    spectral: float
    spectral_bound: float


def estimate_error(A: AnyMatrix, result: Result, *, seed: int = 0) -> ErrorEstimates:
    """Measure how far a result is from its matrix.

    The call is collective. The matrix is prepared as it was for the result, and the m×n error is
    never formed.

    Parameters
    ----------
    A : RowMatrix, array_like, sparse matrix, LinearOperator or labelled object
        The m×n matrix. On several processes it is a `RowMatrix`, or a DataArray or AnnData that
        every process has opened lazily. On one process it may also be a plain matrix, a pandas or
        Polars DataFrame, or any DataArray or AnnData. It is never modified.
    result : Result
        A decomposition of A. It may be one that `load_result` has opened on every process.
    seed : int, default=0
        The seed of the random vectors that probe the error.

    Returns
    -------
    ErrorEstimates
        The Frobenius and spectral norms of the error, the same on every process.

    Raises
    ------
    InputError
        If the matrix cannot be used or does not fit the result, or if `seed` is negative.

    References
    ----------
    Halko, N., Martinsson, P.-G. and Tropp, J. A. (2011). "Finding structure with randomness:
    Probabilistic algorithms for constructing approximate matrix decompositions."

    Examples
    --------
    >>> import numpy as np
    >>> import distsvd
    >>> A = np.diag([4.0, 3.0, 2.0, 1.0])
    >>> errors = distsvd.estimate_error(A, distsvd.svd(A, 2))
    >>> round(errors.frobenius**2, 3), round(errors.spectral, 3)
    (5.0, 2.0)
    """
    was_transposed = "snapshot_axis" in result._solution.contents.reading
    source = distributed(A, time_as_columns=was_transposed)
    with source.group.together():
        report = reassess(source, result._solution, integer("seed", seed, 0))
    names = ("frobenius_error", "relative_error", "spectral_error", "spectral_bound")
    return ErrorEstimates(*(getattr(report, name) for name in names))
