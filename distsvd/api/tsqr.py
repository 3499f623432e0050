"""`tsqr`."""

from distsvd._base import Array
from distsvd.api.row_matrix import AnyMatrix, distributed
from distsvd.linalg.core import real
from distsvd.linalg.tsqr import tsqr as factor
from distsvd.parallel import cores, memory
from distsvd.prepare.pipeline import Pipeline
from distsvd.solve.job import not_empty


def tsqr(A: AnyMatrix) -> tuple[Array, Array]:
    """Compute A = Q·R by the tall and skinny QR factorisation (TSQR).

    The call is collective. Each process factors its own rows, and the triangles are combined along
    a tree. Q is orthonormal however ill-conditioned A is.

    Parameters
    ----------
    A : RowMatrix, array_like, sparse matrix, LinearOperator or labelled object
        The m×n matrix. On several processes it is a `RowMatrix`, or a DataArray or AnnData that
        every process has opened lazily. On one process it may also be a plain matrix, a pandas or
        Polars DataFrame, or any DataArray or AnnData. It is never modified.

    Returns
    -------
    Q : ndarray of shape (local rows, min(m, n))
        This process's rows of the orthonormal factor. It is dense even if A is sparse.
    R : ndarray of shape (min(m, n), n)
        The upper triangular factor, the same on every process. Its diagonal is real and not
        negative.

    Raises
    ------
    InputError
        If the matrix is empty or has entries that are not finite, or if Q does not fit in memory.

    References
    ----------
    Demmel, J., Grigori, L., Hoemmen, M. and Langou, J. (2012). "Communication-optimal parallel and
    sequential QR and LU factorizations."

    Examples
    --------
    >>> import numpy as np
    >>> import distsvd
    >>> X = np.random.default_rng(0).standard_normal((50, 6))
    >>> Q, R = distsvd.tsqr(X)
    >>> np.allclose(Q @ R, X), np.allclose(Q.T @ Q, np.eye(6))
    (True, True)
    """
    source = distributed(A)
    group = source.group
    (m, n) = source.shape
    with group.together(), cores.limited_threads(group.node):
        not_empty(source.shape)
        need = (1.2 * source.layout.count + 4 * min(m, n)) * n * source.dtype.itemsize
        memory.require(group, need, "a dense Q", "Use more nodes.")
        B = Pipeline(source, {})
        Q, R = factor(group, B.dense())
        return Q, R * real(R.dtype).type(B.terms.unit)
