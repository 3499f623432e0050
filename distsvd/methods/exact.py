"""The full SVD by TSQR, truncated."""

import numpy as np

from distsvd._base import Array
from distsvd.linalg import core
from distsvd.linalg.space import multiply
from distsvd.matrix.base import Matrix
from distsvd.methods.goal import Goal
from distsvd.methods.run import Factors, Run


def exact_need(A: Matrix, goal: Goal, run: Run) -> float:
    m, n = A.shape
    side, k = min(m, n), goal.k or min(m, n)
    small = side**2 * (10 if run.group.rank == 0 else 4)
    if m >= n:
        return run.budget.need(A, n + 2 * k, 2 * k, k, small)
    return run.budget.need(A, n + 2 * k, 2 * m + 2 * k, k, small)


def exact(A: Matrix, goal: Goal, run: Run) -> Factors:
    """One pass, into a dense working copy. Process 0 takes the SVD of its square triangle."""
    run.budget.require(exact_need(A, goal, run), "the exact method")
    wide = A.shape[0] < A.shape[1]
    B = A.H if wide else A
    Q, R = B.rows.qr(B.dense())

    def truncated() -> tuple[Array, Array, Array, Array]:
        U, s, V = core.svd(R)
        k = goal.count(B, s, 0.0)
        return U[:, :k], s[:k], V[:, :k], s[k:]

    U, s, V, tail = run.group.once(truncated)
    found = Factors(multiply(Q, U), s, V[B.cols.mine].astype(A.dtype, order="C"))
    found.converged, found.stop_reason = True, "exact"
    found.next_value, found.error = float(tail.max(initial=0)), float(np.linalg.norm(tail))
    return found.transposed() if wide else found
