"""The first block and the capacity of the basis, within the passes and the memory allowed."""

import math

import numpy as np

from distsvd._base import Array
from distsvd.matrix.base import Adjoint
from distsvd.methods.iterative import tuning
from distsvd.methods.iterative.state import State
from distsvd.methods.run import Run


def first_block(state: State, run: Run) -> tuple[Array, bool]:
    """Collective: random vectors, after those of a guess; and whether there are any of those.

    The guess has no standing beyond that. The random vectors keep every direction within reach, as
    in a cold start, and the convergence check finds any that was missed.
    """
    A = state.basis.A
    k = state.criterion.k or 1
    steps = max(state.passes_left // state.basis.sweeps, 1)
    enough_for_k = math.ceil(k / steps)
    width = min(max(state.basis.block, enough_for_k), A.cols.total)
    has_steps_to_spare = steps >= k / width + 2
    if run.start is None or not has_steps_to_spare:
        return run.random.gaussian(A.cols, width), False

    guesses, width = _guesses_that_fit(state, run, run.start.shape[1], width)
    W = run.random.gaussian(A.cols, width)
    if guesses:
        run.route("warm start")
        guess = np.ascontiguousarray(run.start[:, :guesses], A.dtype)
        W[:, :guesses] = A.adjoint(guess) if isinstance(A, Adjoint) else guess
    return W, guesses > 0


def _guesses_that_fit(state: State, run: Run, given: int, least_width: int) -> tuple[int, int]:
    """How many vectors of the guess to use, and the width of a block that holds them."""
    A, k = state.basis.A, state.criterion.k
    guesses = min(given, tuning.most_guesses(k or given), A.cols.total - 1)
    while guesses:
        width = max(tuning.warm_width(A, guesses, k or guesses), least_width)
        width = min(width, A.cols.total)
        columns = tuning.capacity(A, k or width, width)
        if run.budget.fits(_bytes_needed(state, run, k or width, width, columns)):
            return guesses, width
        guesses //= 2
    return 0, least_width


def capacity_within_budget(state: State, run: Run, k: int, extra: int) -> int:
    """Collective: the columns that suit k + `extra` triplets, or else the fewest that serve k."""
    basis = state.basis
    columns = tuning.capacity(basis.A, k + extra, basis.block, basis.restarts)
    if columns <= state.capacity:
        return state.capacity
    generous = tuning.generous_capacity(basis.A, basis.block)
    if generous > columns and run.budget.fits(
        2 * _bytes_needed(state, run, k, basis.block, generous)
    ):
        columns = generous
    if not run.budget.fits(_bytes_needed(state, run, k, basis.block, columns)):
        fewest = k + max(4 * basis.block, k // 2)
        columns = max(min(columns, fewest), state.capacity)
    needed = _bytes_needed(state, run, k, basis.block, columns)
    run.budget.require(needed, f"a Krylov basis of {columns} vectors")
    return columns


def _bytes_needed(state: State, run: Run, k: int, block: int, columns: int) -> float:
    """For the basis, the triplets with their products, and the working blocks of a step."""
    copies = 2 if state.capacity else 1  # the old basis lives while the new one is filled
    left = k + 2 * block
    if state.basis.has_left_basis:
        left += copies * (columns + 2 * k)
    right = copies * columns + 3 * k + 6 * max(block, 8)
    return run.budget.need(state.basis.A, left=left, right=right, block=k, small=6 * columns**2)
