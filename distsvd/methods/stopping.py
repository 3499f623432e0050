"""When a Krylov basis may stop: small residuals, and no sign of a value that it passed over."""

import math
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from distsvd.methods.krylov import Basis, Ritz

Status = Literal["more", "done", "repeats"]
# A value that stands out from a flat spectrum needs a few steps to show in the residuals.
_LEAST_STEPS = 4


def judge(basis: Basis, ritz: Ritz, k: int, tol: float) -> tuple[Status, float]:
    """Local: the state of the k leading triplets, and by what factor their residuals must fall.

    A block of b vectors finds at most b copies of a repeated value, with perfect residuals. So b
    values that lie within their residuals of each other are suspect. They must first converge
    √n times further, which separates values that are merely close and shows up a lone larger one.
    If they still coincide, and further copies would change the answer, the block is too narrow.
    """
    s, residuals, floor, b = ritz.s, ritz.residuals[:k], ritz.floor[:k], basis.block

    def excess(tolerance: float) -> float:
        allowed = np.maximum(np.maximum(tolerance * s[:k], floor), 1e-150)
        return float((residuals / allowed).max())

    if basis.complete:
        return "done", 0.0
    if excess(0.9 * tol) > 1 or (basis.size < _LEAST_STEPS * b and not basis.restarts):
        return "more", excess(0.9 * tol)

    windows = min(k, len(s) - b + 1)
    blur = sliding_window_view(np.pad(4 * (residuals + floor), (0, b)), b).max(axis=1)[:windows]
    full = np.flatnonzero(s[:windows] - s[b - 1 : b - 1 + windows] <= blur)
    if not full.size:
        return "done", 0.0
    strict = excess(tol / math.sqrt(basis.A.cols.total))
    if strict > 1:
        return "more", min(strict, 10.0)
    if b < k and s[full[0]] - s[k - 1] > 0.5 * tol * s[k - 1] + 2 * floor[-1]:
        return "repeats", 0.0
    return "done", 0.0
