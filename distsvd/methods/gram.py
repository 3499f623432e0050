"""The eigenvectors of AᴴA, for a matrix with few columns; checked, with `lanczos` behind it."""

import numpy as np

from distsvd._base import Array
from distsvd.linalg import core
from distsvd.matrix.base import Matrix
from distsvd.methods.goal import Goal, have_converged
from distsvd.methods.krylov import squaring_is_safe
from distsvd.methods.lanczos import two_sided
from distsvd.methods.parts import from_right_vectors
from distsvd.methods.run import Factors, Run
from distsvd.methods.tuning import block_width


def gram_need(A: Matrix, k: int, run: Run) -> float:
    return run.budget.need(A, k + (0 if A.stored else A.shape[1]), 4 * k, k, 7 * A.shape[1] ** 2)


def gram(A: Matrix, goal: Goal, run: Run, *, tol: float, max_passes: int) -> Factors:
    """Two passes: one forms AᴴA, and one gives U and measures the residuals."""
    run.budget.require(gram_need(A, goal.k or 1, run), "the Gram matrix")
    saved = run.resume()  # only the fallback is long enough to be saved

    def leading(G: Array) -> tuple[Array, float] | None:
        squares, vectors = core.eigh(G)
        s = np.sqrt(np.maximum(squares, 0))
        k = goal.count(A, s, 0.0) or len(s)
        if not squaring_is_safe(A, goal, s[:k], tol, np.float64):
            return None
        return vectors[:, :k], float(s[k:].max(initial=0))

    small = run.group.once(leading, A.gram()) if max_passes > 1 and not saved else None
    if small is not None:
        run.budget.require(gram_need(A, small[0].shape[1], run), "the result")
        found = from_right_vectors(A, small[0][A.cols.mine].astype(A.dtype, order="C"))
        found.next_value = small[1]
        if found.residuals is not None and have_converged(A, found.s, found.residuals, tol):
            found.converged, found.stop_reason = True, "converged"
            return found
        if A.work.passes >= max_passes:
            found.converged, found.stop_reason = False, "max_passes"
            return found
        del found
    found = two_sided(A, goal, run, tol, max_passes, block_width(A, goal.k or 20), saved)
    found.method = "lanczos"
    return found
