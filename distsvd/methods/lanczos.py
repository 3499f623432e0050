"""Restarted block Lanczos, run until the residuals meet a tolerance."""

import math

from distsvd.matrix.base import Matrix
from distsvd.methods import tuning
from distsvd.methods.estimates import measure
from distsvd.methods.goal import Goal, difference_is_reliable, have_converged
from distsvd.methods.krylov import Basis, Bidiagonal, Squared, squaring_is_safe
from distsvd.methods.parts import from_right_vectors, project
from distsvd.methods.run import Factors, Run, Snapshot
from distsvd.methods.search import Search, Verdict


def lanczos(
    A: Matrix, goal: Goal, run: Run, *, tol: float, max_passes: int, block: int | None = None
) -> Factors:
    """Block Lanczos on AᴴA, and Golub–Kahan bidiagonalisation where squaring loses too much.

    Either way the residuals are measured on the finished triplets, not taken from the recurrence.
    Memory is O((m + n)·k/P) and one gathered block, however slow the convergence.
    """
    with A.narrow_products():
        saved = run.resume()
        block = block or tuning.block_width(A, goal.k or 20)
        if saved is None or saved.values["squared"]:
            found, block = _squared(A, goal, run, tol, max_passes, block, saved)
            if found is not None:
                return found
            saved = None
        return two_sided(A, goal, run, tol, max_passes, block, saved)


def _squared(
    A: Matrix, goal: Goal, run: Run, tol: float, limit: int, block: int, saved: Snapshot | None
) -> tuple[Factors | None, int]:
    """The result (None if squaring failed its checks), and the block width that was needed."""
    if limit < 3:
        return _one_pass(A, goal, run), block
    if goal.k is None and A.norm is not None and not difference_is_reliable(A, goal.error):
        return None, block
    flip = limit > 8 and tuning.prefers_transpose(A, goal.k or 20, block)
    B, sweeps = (A.H, 2) if flip else (A, 1)
    basis, verdict = _search(Squared, B, goal, run, tol, limit - sweeps, sweeps, block, saved)
    block, s = basis.block, verdict.ritz.s[: verdict.k]
    can_retry = verdict.status == "done" and limit >= 3 * A.work.passes + 2
    safe = run.group.once(squaring_is_safe, B, goal, s, tol)
    if can_retry and not safe:
        return None, block
    V = basis.vectors(B.cols, basis.V, verdict.ritz.right[:, : verdict.k])
    del basis
    found = from_right_vectors(B, V)
    met = safe and found.residuals is not None and have_converged(B, found.s, found.residuals, tol)
    if can_retry and not met:
        return None, block
    _conclude(found, verdict, goal, B, met, "max_passes")
    return found.transposed() if flip else found, block


def two_sided(
    A: Matrix, goal: Goal, run: Run, tol: float, limit: int, block: int, saved: Snapshot | None
) -> Factors:
    """The stable route, within `limit` passes in all."""
    if limit - A.work.passes < 3 and not saved:
        return _one_pass(A, goal, run)
    flip = A.shape[0] < A.shape[1]
    B = A.H if flip else A
    basis, verdict = _search(Bidiagonal, B, goal, run, tol, limit, 2, block, saved)
    ritz, k = verdict.ritz, verdict.k
    U = basis.vectors(B.rows, basis.U, ritz.left[:, :k])
    found = Factors(U, ritz.s[:k], basis.vectors(B.cols, basis.V, ritz.right[:, :k]))
    del basis, U
    for last in (False, True):
        with run.A.counting(run.A.assessment):
            found.residuals = measure(B, found)[0]
        met = have_converged(B, found.s, found.residuals, tol)
        if met or last or verdict.status != "done" or A.work.passes + 2 > limit:
            break
        # Many restarts leave rounding errors in A·V = U·T, which one plain power step removes.
        found = project(B, B.rows.orth(B.times(found.V)), k)
    _conclude(found, verdict, goal, B, met, "rounding")
    return found.transposed() if flip else found


def _search(
    kind: type[Basis],
    A: Matrix,
    goal: Goal,
    run: Run,
    tol: float,
    last_pass: int,
    sweeps: int,
    block: int,
    saved: Snapshot | None,
) -> tuple[Basis, Verdict]:
    """Search, and search again with fresh and wider blocks while values may be missing."""
    while True:
        steps = max((last_pass - A.work.passes) // sweeps, 1)
        block = min(max(block, math.ceil((goal.k or 1) / steps)), A.cols.total)
        search = Search(kind(A, run.random, block), goal, run, tol, last_pass)
        if saved:
            search.restore(saved)
        else:
            search.begin()
        verdict, saved = search.iterate(), None
        if verdict.status != "repeats" or last_pass < 2 * A.work.passes:
            return search.basis, verdict
        block = min(4 * search.basis.block, verdict.k)
        run.tell(f"a singular value is repeated: starting again with blocks of {block}")
        del search


def _one_pass(A: Matrix, goal: Goal, run: Run) -> Factors:
    """All that a budget too small for a Krylov step allows."""
    found = from_right_vectors(A, A.cols.orth(run.random.gaussian(A.cols, goal.k or 1)))
    found.converged, found.stop_reason = False, "max_passes"
    return found


def _conclude(
    found: Factors, verdict: Verdict, goal: Goal, A: Matrix, met: bool, otherwise: str
) -> None:
    done, beyond = verdict.status == "done", verdict.ritz.s[verdict.k :]
    found.converged = met and done
    found.stop_reason = "converged" if found.converged else otherwise if done else "max_passes"
    found.next_value = float(beyond.max(initial=0)) if found.converged else None
    if goal.k is None:
        found.error = verdict.error
        found.error_is_estimate = not difference_is_reliable(A, goal.error)
