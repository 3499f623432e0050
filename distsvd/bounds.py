"""A-priori error bounds of the randomized methods, as functions of a spectrum.

They say before a run what its error can be, for a sketch of ℓ = k + ``oversample`` columns. All the
functions are local, and none needs MPI.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from distsvd._base import Array, InputError

__all__ = [
    "best_error",
    "rsvd_expected_error",
    "sor_error",
    "sor_expected_error",
    "sor_expected_values",
    "sor_values",
]


def _sorted(spectrum: ArrayLike, k: int, oversample: int = 2, power: int = 0) -> Array:
    s = np.sort(np.abs(np.asarray(spectrum, float)).ravel())[::-1]
    if not (1 <= k <= len(s) and oversample >= 2 and power >= 0):
        raise InputError(f"the bounds need k from 1 to {len(s)}, oversample ≥ 2 and power ≥ 0")
    return s


def best_error(spectrum: ArrayLike, k: int, *, norm: str = "frobenius") -> float:
    """Compute the error of the best approximation of rank k. The call is local.

    Parameters
    ----------
    spectrum : array_like
        All min(m, n) singular values of the matrix, in any order.
    k : int
        The number of triplets that are kept.
    norm : {"frobenius", "spectral"}, default="frobenius"
        The norm in which the error is measured.

    Returns
    -------
    float
        The root of the sum of squares of the values after the k-th, or for "spectral" the largest
        of them.

    Raises
    ------
    InputError
        If `k` is out of range, or `norm` is unknown.

    Examples
    --------
    >>> from distsvd import bounds
    >>> bounds.best_error([10, 4, 3], 1), bounds.best_error([10, 4, 3], 1, norm="spectral")
    (5.0, 4.0)
    """
    if norm not in ("frobenius", "spectral"):
        raise InputError(f"norm must be 'frobenius' or 'spectral', not {norm!r}")
    tail = _sorted(spectrum, k)[k:]
    return math.hypot(*tail) if norm == "frobenius" else float(tail.max(initial=0))


def rsvd_expected_error(spectrum: ArrayLike, k: int, oversample: int, power: int) -> float:
    """Bound the mean spectral error of the methods "rsvd" and "lu-power". The call is local.

    The bound is that of Halko, Martinsson and Tropp. It is for the projection on the method's whole
    basis Q, of k + oversample columns. Truncating that to rank k adds at most σₖ₊₁.

    Parameters
    ----------
    spectrum : array_like
        All min(m, n) singular values of the matrix, in any order.
    k : int
        The number of triplets that are kept.
    oversample : int
        The number of random vectors beyond `k`, at least 2.
    power : int
        The number of power steps q, at least 0.

    Returns
    -------
    float
        An upper bound on the mean of ‖A − QQᴴA‖₂ over the random start.

    Raises
    ------
    InputError
        If `k`, `oversample` or `power` is out of range.

    References
    ----------
    Halko, N., Martinsson, P.-G. and Tropp, J. A. (2011). "Finding structure with randomness:
    Probabilistic algorithms for constructing approximate matrix decompositions."

    Examples
    --------
    With two power steps, the bound is within a third of the best error.

    >>> import numpy as np
    >>> from distsvd import bounds
    >>> spectrum = 0.5 ** np.arange(50)
    >>> best = bounds.best_error(spectrum, 5, norm="spectral")
    >>> round(bounds.rsvd_expected_error(spectrum, 5, 10, 2) / best, 2)
    1.23
    """
    tail = _sorted(spectrum, k, oversample, power)[k:]
    r = 2 * power + 1
    if not tail.any():
        return 0.0
    spread = math.e * math.sqrt(k + oversample) / oversample * math.hypot(*(tail / tail[0]) ** r)
    return float(tail[0] * (1 + math.sqrt(k / (oversample - 1)) + spread) ** (1 / r))


def _splits(
    spectrum: ArrayLike,
    k: int,
    oversample: int,
    power: int,
    sketch: ArrayLike | None,
    n: int | None,
) -> tuple[Array, list[tuple[float, float]]]:
    """The spectrum, and for each allowed p of Kaloorazi & de Lamare the pair σ_{ℓ−p+1}, ν.

    Given the sketch, ν is ‖Ω̃₂‖₂‖Ω̃₁⁺‖₂; otherwise it is their bound on that product's mean.
    """
    s = _sorted(spectrum, k, oversample, power)
    width = k + oversample
    rotated = None if sketch is None else np.asarray(sketch)
    if not s[k - 1] or width >= (n or len(s)):
        raise InputError("these bounds need σₖ > 0 and k + oversample < n")
    if rotated is not None and (rotated.ndim != 2 or rotated.shape[1] != width):
        raise InputError(f"the sketch VᴴΩ must be n×{width}, not {rotated.shape}")
    pairs = []
    for p in range(2, oversample + 1):
        if rotated is None:
            spread = math.sqrt((n or len(s)) - width + p) + math.sqrt(width) + 7
            nu = spread * 4 * math.e * math.sqrt(width) / (p + 1)
        else:
            upper, lower = np.split(rotated, [width - p])
            nu = float(np.linalg.norm(lower, 2) / np.linalg.norm(upper, -2))
        pairs.append((float(s[width - p]) if width - p < len(s) else 0.0, nu))
    return s, pairs


def _values(s: Array, pairs: list[tuple[float, float]], k: int, power: int) -> Array:
    bounds = [s[:k] / np.hypot(1, nu * (cut / s[:k]) ** (2 * power + 1)) for cut, nu in pairs]
    return np.asarray(np.max(bounds, axis=0))


def sor_values(
    spectrum: ArrayLike, k: int, oversample: int, power: int, *, sketch: ArrayLike
) -> Array:
    """Bound the values that the method "sor" finds from a given start. The call is local.

    "sor" is the subspace-orbit randomized SVD, and this is Theorem 1 of its paper. Each of that
    paper's theorems has a free parameter p, of which the best choice is taken.

    Theorems 1 and 3 print the exponent 4q + 4, which fails on the paper's own matrix at q = 0.
    "sor" finds the values of Q₁ᴴA, for which the exponent is 4q + 2, and that is used here.

    Parameters
    ----------
    spectrum : array_like
        All min(m, n) singular values of the matrix, in any order.
    k : int
        The number of triplets that are kept.
    oversample : int
        The number of random vectors beyond `k`, at least 2.
    power : int
        The number of power steps q, at least 0.
    sketch : array_like of shape (n, k + oversample)
        VᴴΩ, which is the random start block Ω in the basis of all n right singular vectors.

    Returns
    -------
    ndarray of shape (k,)
        A lower bound on each computed value.

    Raises
    ------
    InputError
        If an argument is out of range or has the wrong shape, if the k-th value is zero, or if k +
        oversample is not below n.

    References
    ----------
    Kaloorazi, M. F. and de Lamare, R. C. "Subspace-orbit randomized-based decomposition for
    low-rank matrix approximations."

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import bounds
    >>> spectrum = 0.5 ** np.arange(50)
    >>> sketch = np.random.default_rng(0).standard_normal((50, 12))
    >>> bounds.sor_values(spectrum, 2, 10, 1, sketch=sketch).round(3)
    array([1. , 0.5])
    """
    return _values(*_splits(spectrum, k, oversample, power, sketch, None), k, power)


def sor_error(
    spectrum: ArrayLike,
    k: int,
    oversample: int,
    power: int,
    *,
    sketch: ArrayLike,
    norm: str = "frobenius",
) -> float:
    """Bound the error of the method "sor" from a given start. The call is local.

    This is Theorem 2 of Kaloorazi and de Lamare, with the best choice of its parameter p.

    Parameters
    ----------
    spectrum : array_like
        All min(m, n) singular values of the matrix, in any order.
    k : int
        The number of triplets that are kept.
    oversample : int
        The number of random vectors beyond `k`, at least 2.
    power : int
        The number of power steps q, at least 0.
    sketch : array_like of shape (n, k + oversample)
        VᴴΩ, which is the random start block Ω in the basis of all n right singular vectors.
    norm : {"frobenius", "spectral"}, default="frobenius"
        The norm in which the error is measured.

    Returns
    -------
    float
        An upper bound on the error of the approximation of rank k.

    Raises
    ------
    InputError
        If an argument is out of range or has the wrong shape, if the k-th value is zero, or if k +
        oversample is not below n.

    References
    ----------
    Kaloorazi, M. F. and de Lamare, R. C. "Subspace-orbit randomized-based decomposition for
    low-rank matrix approximations."

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import bounds
    >>> spectrum = 0.5 ** np.arange(50)
    >>> sketch = np.random.default_rng(0).standard_normal((50, 12))
    >>> round(bounds.sor_error(spectrum, 2, 10, 1, sketch=sketch, norm="spectral"), 3)
    0.25
    """
    s, pairs = _splits(spectrum, k, oversample, power, sketch, None)

    def excess(cut: float, nu: float) -> float:
        gamma = cut / s[k - 1]
        eta = math.sqrt(k) * cut * gamma ** (2 * power)
        tau = cut / s[0] * gamma ** (2 * power)
        terms = ((eta * gamma, tau * gamma), (eta, tau))  # (α, β) and (η, τ)
        return float(sum(top * nu / math.hypot(1, bottom * nu) for top, bottom in terms))

    return best_error(s, k, norm=norm) + min(excess(*pair) for pair in pairs)


def sor_expected_values(
    spectrum: ArrayLike, k: int, oversample: int, power: int, *, n: int | None = None
) -> Array:
    """Bound the means of the values that the method "sor" finds. The call is local.

    This is Theorem 3 of Kaloorazi and de Lamare, with the exponent that `sor_values` explains.

    Parameters
    ----------
    spectrum : array_like
        All min(m, n) singular values of the matrix, in any order.
    k : int
        The number of triplets that are kept.
    oversample : int
        The number of random vectors beyond `k`, at least 2.
    power : int
        The number of power steps q, at least 0.
    n : int, default=None
        The number of columns. The default is the length of `spectrum`, so give it for a wide
        matrix.

    Returns
    -------
    ndarray of shape (k,)
        A lower bound on the mean of each computed value over the random start.

    Raises
    ------
    InputError
        If an argument is out of range or has the wrong shape, if the k-th value is zero, or if k +
        oversample is not below n.

    References
    ----------
    Kaloorazi, M. F. and de Lamare, R. C. "Subspace-orbit randomized-based decomposition for
    low-rank matrix approximations."

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import bounds
    >>> spectrum = 0.5 ** np.arange(50)
    >>> bounds.sor_expected_values(spectrum, 2, 10, 1).round(3)
    array([1. , 0.5])
    """
    return _values(*_splits(spectrum, k, oversample, power, None, n), k, power)


def sor_expected_error(
    spectrum: ArrayLike,
    k: int,
    oversample: int,
    power: int,
    *,
    n: int | None = None,
    norm: str = "frobenius",
) -> float:
    """Bound the mean error of the method "sor". The call is local.

    This is Theorem 4 of Kaloorazi and de Lamare, with the best choice of its parameter p.

    Parameters
    ----------
    spectrum : array_like
        All min(m, n) singular values of the matrix, in any order.
    k : int
        The number of triplets that are kept.
    oversample : int
        The number of random vectors beyond `k`, at least 2.
    power : int
        The number of power steps q, at least 0.
    n : int, default=None
        The number of columns. The default is the length of `spectrum`, so give it for a wide
        matrix.
    norm : {"frobenius", "spectral"}, default="frobenius"
        The norm in which the error is measured.

    Returns
    -------
    float
        An upper bound on the mean of the error over the random start.

    Raises
    ------
    InputError
        If an argument is out of range or has the wrong shape, if the k-th value is zero, or if k +
        oversample is not below n.

    References
    ----------
    Kaloorazi, M. F. and de Lamare, R. C. "Subspace-orbit randomized-based decomposition for
    low-rank matrix approximations."

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import bounds
    >>> spectrum = 0.5 ** np.arange(50)
    >>> round(bounds.sor_expected_error(spectrum, 2, 10, 1, norm="spectral"), 3)
    0.25
    """
    s, pairs = _splits(spectrum, k, oversample, power, None, n)
    excess = [
        (1 + cut / s[k - 1]) * math.sqrt(k) * nu * cut * (cut / s[k - 1]) ** (2 * power)
        for cut, nu in pairs
    ]
    return best_error(s, k, norm=norm) + float(min(excess))
