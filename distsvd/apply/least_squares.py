"""Scores by least squares over the observed entries alone, which `missing='fit'` asks for.

With orthonormal vectors V, and x a row of which the entries O are observed, the scores t minimise
‖x[O] − V[O]·t‖. They solve the normal equations (V[O]ᴴ·V[O])·t = V[O]ᴴ·x[O], whose right side is
the plain projection with zeros in the gaps.
"""

import numpy as np
from numpy.typing import DTypeLike

from distsvd._base import Array
from distsvd.linalg.core import H, epsilon
from distsvd.read.findings import Caution

# An eigenvalue below this many rounding errors of its sums cannot be told from zero.
_SINGULAR = 1000


def observed_gram(vectors: Array, is_gap: Array, whole_gram: Array) -> Array:
    """Local: Vᴴ·V over the rows that are no gap, from the gaps if those are fewer."""
    if 2 * np.count_nonzero(is_gap) < len(is_gap):
        lacking = vectors[is_gap]
        return np.asarray(whole_gram - H(lacking) @ lacking)
    observed = vectors[~is_gap]
    return np.asarray(H(observed) @ observed)


def fitted_scores(grams: Array, products: Array, precision: DTypeLike = float) -> Array:
    """Local: t with grams[i]·t[i] = products[i], for r×k×k Gram matrices and r×k products.

    It is NaN for a row whose observed entries do not determine all k scores. `precision` is that
    in which the Gram matrices were summed.
    """
    values, vectors = np.linalg.eigh(grams)
    rounding = np.maximum(epsilon(np.dtype(precision)) * values[:, -1], epsilon(float))
    is_determined = values[:, 0] > _SINGULAR * rounding
    values[~is_determined] = 1
    along_vectors = np.einsum("rjk,rj->rk", vectors.conj(), products)
    scores = np.einsum("rjk,rk->rj", vectors, along_vectors / values)
    scores[~is_determined] = np.nan
    return np.asarray(scores)


def about_undetermined(count: int, k: int, what: str) -> list[str]:
    """The note, if one is due, for `count` rows or columns that `fitted_scores` left NaN."""
    if not count:
        return []
    return [
        Caution(
            f"{count} {what} have too few observed entries to determine {k} component(s), and "
            "get NaN. Decompose with a smaller k, or give `missing='mean'`"
        )
    ]
