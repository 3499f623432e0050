"""SciPy's ``svds`` and scikit-learn's ``randomized_svd``, with their arguments and shapes.

Each also takes a `distsvd.RowMatrix`. The call is then collective, and U is this process's rows.
"""

import numbers
import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from distsvd import _options as options
from distsvd._base import Array, ConvergenceWarning, InputError
from distsvd._options import respell
from distsvd.api.row_matrix import AnyMatrix, distributed
from distsvd.linalg.tsqr import unit_phase
from distsvd.matrix.distributed import Distributed
from distsvd.parallel.group import Group
from distsvd.solve.decompose import decompose
from distsvd.solve.hints import why_not_converged
from distsvd.solve.job import Job, not_empty
from distsvd.solve.scipy_options import TIGHTEST, Seed, seed_from

__all__ = ["randomized_svd", "svds"]

_ENDS = {"LM": "largest", "SM": "smallest"}


def _as_given(A: AnyMatrix) -> Distributed:
    """The originals take a labelled object as its numbers: no column is set aside, or moved."""
    return distributed(np.asarray(A) if hasattr(A, "to_numpy") else A)


def svds(
    A: AnyMatrix,
    k: int = 6,
    ncv: int | None = None,
    tol: float = 0,
    which: str = "LM",
    v0: ArrayLike | None = None,
    maxiter: int | None = None,
    return_singular_vectors: bool | str = True,
    solver: str = "arpack",
    rng: Seed = None,
    options: Mapping[str, object] | None = None,
    *,
    random_state: Seed = None,
) -> Array | tuple[Array | None, Array, Array | None]:
    """Compute the largest or smallest singular triplets, as ``scipy.sparse.linalg.svds`` does.

    The call is collective over the matrix's communicator. distsvd picks its own method, so the
    arguments that tune SciPy's solvers are only hints.

    Parameters
    ----------
    A : RowMatrix, array_like, sparse matrix or LinearOperator
        The m×n matrix. On several processes it must be a `distsvd.RowMatrix`. A DataFrame or a
        DataArray stands for its numbers alone.
    k : int, default=6
        The number of triplets, from 1 to min(m, n).
    ncv : int, default=None
        It only multiplies `maxiter`. It lies strictly between k and min(m, n), and the default is
        the larger of 2k + 1 and 20.
    tol : float, default=0
        The bound on each triplet's residual, divided by its singular value. 0 means rounding level,
        and 1e-6 is faster. A value above 0.1 counts as 0.1.
    which : {"LM", "SM"}, default="LM"
        Whether to find the values of the largest magnitude, or of the smallest.
    v0 : array_like, default=None
        SciPy's start vector. It is checked and not used, but with it the seed is 0.
    maxiter : int, default=None
        The run gives up after `maxiter` times `ncv` passes over the matrix. The default is the
        limit of `distsvd.svd`.
    return_singular_vectors : {True, False, "u", "vh"}, default=True
        False returns only s. "u" gives None for vh if m ≤ n, and "vh" gives None for u if m > n.
        With the solver "propack" they do so for any shape.
    solver : {"arpack", "lobpcg", "propack"}, default="arpack"
        It does not choose the method. It decides how a failure to converge is told.
    rng : int, numpy.random.Generator or numpy.random.RandomState, default=None
        The seed, or a generator from which process 0 draws it. None means 0, so runs repeat.
    options : dict, default=None
        It is checked and not used.
    random_state : int, numpy.random.Generator or numpy.random.RandomState, default=None
        The older name of `rng`. Give at most one of the two.

    Returns
    -------
    u : ndarray of shape (local rows, k) or None
        This process's rows of the left singular vectors.
    s : ndarray of shape (k,)
        The singular values in ascending order, the same on every process.
    vh : ndarray of shape (k, n) or None
        The right singular vectors as rows, the same on every process.

    Raises
    ------
    InputError
        If the matrix or an argument cannot be used.
    scipy.sparse.linalg.ArpackNoConvergence
        If the run does not converge, and the solver is "arpack".
    numpy.linalg.LinAlgError
        If it does not converge, and the solver is "propack".

    Warns
    -----
    ConvergenceWarning
        If it does not converge, and the solver is "lobpcg".

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd.compat import svds
    >>> u, s, vh = svds(np.diag([4.0, 3.0, 2.0, 1.0]), k=2)
    >>> s.round(6)
    array([3., 4.])
    """
    source = _as_given(A)
    with source.group.together():
        (m, n) = not_empty(source.shape)
        wanted = return_singular_vectors
        _check_hints(source.shape, v0, solver, options, wanted)
        given = _request(source.shape, k, ncv, tol, which, maxiter)
        if rng is not None and random_state is not None:
            raise InputError("rng and random_state are two names for one thing. Give only one.")
        state = random_state if rng is None else rng
        given["seed"] = seed_from(state if v0 is None else None, source.group)
    with warnings.catch_warnings():
        if solver != "lobpcg":
            warnings.simplefilter("ignore", ConvergenceWarning)
        found = decompose(source, Job.of(given))
    assert found.Vh is not None
    if not found.report.converged and solver != "lobpcg":
        raise _failure(solver, why_not_converged(found.report), min(m, n))
    u = found.contents.U[:, ::-1].copy()
    s = found.contents.s[::-1].copy()
    vh = found.Vh[::-1].copy()
    if not wanted:
        return s
    no_u = wanted == "vh" and (m > n or solver == "propack")
    no_vh = wanted == "u" and (m <= n or solver == "propack")
    return None if no_u else u, s, None if no_vh else vh


def _whole(name: str, value: object, low: int, high: float = np.inf) -> int:
    """SciPy lets 3.0 stand for 3."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    return options.integer(name, value, low, high)


def _request(
    shape: tuple[int, int], k: int, ncv: int | None, tol: float, which: str, maxiter: int | None
) -> dict[str, object]:
    k = _whole("k", k, 1, min(shape))
    basis = max(2 * k + 1, 20) if ncv is None else _whole("ncv", ncv, k + 1, min(shape) - 1)
    passes = None if maxiter is None else _whole("maxiter", maxiter, 1) * basis
    tol = min(options.positive("tol", tol, or_zero=True), 0.1) or TIGHTEST
    end = _ENDS[options.choice("which", which, list(_ENDS))]
    return {"k": k, "tol": tol, "which": end, "max_passes": passes}


def _check_hints(
    shape: tuple[int, int], v0: ArrayLike | None, solver: str, extras: object, wanted: object
) -> None:
    options.choice("solver", solver, ("arpack", "lobpcg", "propack"))
    if not (isinstance(wanted, numbers.Integral | np.bool_) and wanted in (0, 1)):
        options.choice("return_singular_vectors", wanted, (True, False, "u", "vh"))
    if extras is not None and not isinstance(extras, Mapping):
        raise InputError(f"options must be a dictionary or None, not {extras!r}")
    length = shape[0] if solver == "propack" else min(shape)
    if v0 is not None and ((v := np.asarray(v0)).shape != (length,) or v.dtype.kind not in "fc"):
        raise InputError(
            f"v0 must be a vector of {length} floating-point numbers, but it has shape {v.shape} "
            f"and type {v.dtype}. It can be left out."
        )


_IN_SCIPY = {"max_passes": "maxiter", "tol": "tol"}


def _failure(solver: str, why: str, side: int) -> Exception:
    """What a caller of SciPy is ready to catch."""
    from scipy.sparse.linalg import ArpackNoConvergence

    why = respell(why, lambda name, _: _IN_SCIPY.get(name))
    if solver == "propack":
        return np.linalg.LinAlgError(why)
    error: Exception = ArpackNoConvergence(why, np.zeros(0), np.zeros((side, 0)))
    error.args = (why,)  # without ARPACK's error number
    return error


def randomized_svd(
    M: AnyMatrix,
    n_components: int,
    *,
    n_oversamples: int = 10,
    n_iter: int | str = "auto",
    power_iteration_normalizer: str = "auto",
    transpose: bool | str = "auto",
    flip_sign: bool = True,
    random_state: Seed = None,
    svd_lapack_driver: str = "gesdd",
) -> tuple[Array, Array, Array]:
    """Compute a randomized truncated SVD, as scikit-learn's ``randomized_svd`` does.

    The call is collective over the matrix's communicator. It runs the method "rsvd" of
    `distsvd.svd`, for a fixed number of passes. Like the original, it promises no accuracy.

    Parameters
    ----------
    M : RowMatrix, array_like, sparse matrix or LinearOperator
        The m×n matrix. On several processes it must be a `distsvd.RowMatrix`. A DataFrame or a
        DataArray stands for its numbers alone.
    n_components : int
        The number of triplets k. A number above min(m, n) counts as that.
    n_oversamples : int, default=10
        The number of random vectors beyond k.
    n_iter : int or "auto", default="auto"
        The number of power steps. "auto" is 7 if k is under a tenth of min(m, n), and otherwise 4.
    power_iteration_normalizer : {"auto", "QR", "LU", "none"}, default="auto"
        "LU" picks the method "lu-power". The others all mean "rsvd", which normalises by QR.
    transpose : bool or "auto", default="auto"
        It is checked and not used.
    flip_sign : bool, default=True
        Whether to make the entry of the largest magnitude positive in each column of U.
    random_state : int, numpy.random.Generator or numpy.random.RandomState, default=None
        The seed, or a generator from which process 0 draws it. None means 0, so runs repeat.
    svd_lapack_driver : {"gesdd", "gesvd"}, default="gesdd"
        It is checked and not used.

    Returns
    -------
    U : ndarray of shape (local rows, k)
        This process's rows of the left singular vectors.
    s : ndarray of shape (k,)
        The singular values in descending order, the same on every process.
    Vh : ndarray of shape (k, n)
        The right singular vectors as rows, the same on every process.

    Raises
    ------
    InputError
        If the matrix or an argument cannot be used.

    References
    ----------
    Halko, N., Martinsson, P.-G. and Tropp, J. A. (2011). "Finding structure with randomness:
    Probabilistic algorithms for constructing approximate matrix decompositions."

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd.compat import randomized_svd
    >>> U, s, Vh = randomized_svd(np.diag([4.0, 3.0, 2.0, 1.0]), 2, random_state=0)
    >>> s.round(6)
    array([4., 3.])
    """
    source = _as_given(M)
    with source.group.together():
        side = min(not_empty(source.shape))
        normalizer = power_iteration_normalizer
        k = min(options.integer("n_components", n_components, 1), side)
        steps = (7 if k < 0.1 * side else 4) if n_iter == "auto" else n_iter
        options.choice("power_iteration_normalizer", normalizer, ("auto", "QR", "LU", "none"))
        options.choice("transpose", transpose, ("auto", True, False))
        options.choice("svd_lapack_driver", svd_lapack_driver, ("gesdd", "gesvd"))
        given = {
            "k": k,
            "method": "lu-power" if normalizer == "LU" else "rsvd",
            "oversample": options.integer("n_oversamples", n_oversamples, 0),
            "power": options.integer("n_iter, unless 'auto',", steps, 0),
            "seed": seed_from(random_state, source.group),
            "assess": False,
        }
        found = decompose(source, Job.of(given))
        assert found.Vh is not None
        U = found.contents.U
        s = found.contents.s
        Vh = found.Vh
        if flip_sign:
            phases = _phases_of_largest(U, source.group)
            U = U * phases.conj()
            Vh = phases[:, None] * Vh
    return U, s, Vh


def _phases_of_largest(U: Array, group: Group) -> Array:
    """Collective: for each column of a tall block."""

    def largest(block: Array) -> Array:
        return np.take_along_axis(block, np.abs(block).argmax(axis=0)[None], 0)

    return unit_phase(largest(np.vstack(group.collect(largest(U) if len(U) else U)))[0])
