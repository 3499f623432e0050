"""Cost rules of the iteration: the width of a block, the size of the basis, and when to test.

They use shape, sparsity and k, never a clock or the process count, so a seed gives the same
iteration on any machine. Costs are in dense multiply-adds. The numbers were fitted to the workloads
of benchmarks/workloads.py, as benchmarks/peers.py times them. They change only the time.
All that they ask of A is the same on every process, so the processes agree without a message.
"""

import math

import numpy as np

from distsvd.linalg.core import epsilon, is_single
from distsvd.matrix.base import Matrix
from distsvd.methods.convergence.criterion import StoppingCriterion
from distsvd.methods.convergence.missed_values import PROBES

# A tolerance that float32 meets with ease: its rounding level is 1.2e-5 of σ₁.
_LOOSE_TOL = 1e-5
# With care it gets near ε, from where a power step or two in float64 reach this.
_TIGHTEST_SINGLE_TOL = 1e-7
LARGE_PRODUCT = 3e7  # which takes about a millisecond for each vector
DISK_PASS = 160  # for each entry of A, the cost of a pass that reads it from disk
PILOT_STEPS = 5
# A filter, or a start that may have to be made again, is tried only with passes to spare.
AMPLE_PASSES = 1000
FEW_PASSES = 8  # with no more than these, no route may take a second sweep for one product
PASSES_PER_TRIPLET_FOR_A_FILTER = 50
COLUMNS_PER_TRIPLET_AT_FIRST_TEST = 1.4
# A cluster of values that the basis cannot hold stalls it, so many restarts make it grow.
RESTARTS_PER_GROWTH = 40
_COLUMNS_PER_GROWTH = 64
_MOST_GROWTHS = 8

_STEP_LATENCY = 3e6  # Python and messages
_SPARSE_ENTRY = 4  # one sparse multiply-add
_BLOCK_ENTRY = 40.0  # gathering, copying and summing one entry of a right block
_ORTHOGONALISING = 4.0  # for each entry of the basis and vector: Gram–Schmidt twice
# The projected eigenproblem of order p costs these times p³ and p².
_EIGH_CUBIC, _EIGH_QUADRATIC = 25.0, 2000.0
_LARGEST_CHEAP_EIGH = 768  # which takes about 0.1 s


def product_cost(A: Matrix) -> float:
    """Of AᴴA times one vector."""
    per_entry = _SPARSE_ENTRY if A.sparse else 1
    return 2.0 * A.entries * per_entry + _BLOCK_ENTRY * A.cols.total


def is_large(A: Matrix) -> bool:
    """Whether its products outweigh the fixed costs of a more elaborate route."""
    return product_cost(A) > LARGE_PRODUCT


def step_overhead(A: Matrix, columns: int, block: int) -> float:
    """Of all but the products of a step, for each vector of its block."""
    return _ORTHOGONALISING * columns * A.cols.total + _STEP_LATENCY / block


def has_expensive_products(A: Matrix, k: int) -> bool:
    """Whether a product costs more than orthogonalising against a basis of 6k columns."""
    return A.on_disk or product_cost(A) > _ORTHOGONALISING * 6 * k * A.cols.total


def has_cheap_products(A: Matrix) -> bool:
    """Whether a filter may pay, which trades orthogonalisation for more products."""
    return A.sparse and A.stored and not A.on_disk


def is_loose(criterion: StoppingCriterion) -> bool:
    return criterion.tol >= _LOOSE_TOL


def starts_in_single_precision(A: Matrix, criterion: StoppingCriterion) -> bool:
    """Below a loose tolerance the vectors may need finishing, which only a large matrix repays."""
    if is_loose(criterion):
        return True
    return is_large(A) and criterion.tol >= _TIGHTEST_SINGLE_TOL and not criterion.smallest


def preconditioned_width(k: int, *, with_probes: bool = True) -> int:
    """At least four vectors beyond k. With the probes for missed values they fill whole vectors."""
    probes = PROBES if with_probes else 0
    return 16 * math.ceil((k + 4 + probes) / 16) - probes


def block_width(A: Matrix, k: int) -> int:
    """Narrow blocks need the fewest flops; wider ones use memory bandwidth and vectors better."""
    is_float32 = is_single(A.dtype) and A.dtype.kind == "f"  # twice as many fit a register
    if is_float32 and is_large(A) and A.sparse and k > 12:
        return 16  # which fill a cache line. For a smaller k, half as many take hardly more steps
    if A.sparse:
        is_wide = is_float32 or k > 30 or (k > 12 and has_expensive_products(A, k))
        return 8 if is_wide else 4
    if k > 200 and is_float32:
        return 32
    if k > 200 or (is_float32 and k > 12):
        return 16
    return 8 if is_float32 or k > 12 or A.on_disk or not A.stored else 4


def block_width_for_smallest(A: Matrix) -> int:
    """From benchmarks/smallest.py."""
    return 16 if A.on_disk else 8


def most_guesses(k: int) -> int:
    """The vectors of a guess worth a place in the first block (benchmarks/warm_start.py)."""
    return 2 * k + 8


def warm_width(A: Matrix, guesses: int, k: int) -> int:
    """A block for a guess of so many vectors, and for random ones beside it."""
    lanes = 4 if A.sparse and not A.on_disk else 8
    known = max(guesses, min(k, 2 * guesses))
    return lanes * math.ceil((known + lanes / 2) / lanes)


def capacity(A: Matrix, k: int, block: int, restarts: int = 0) -> int:
    """Columns at which the basis restarts. A larger basis needs fewer products."""
    basis_is_large = A.on_disk and A.cols.total > A.rows.total  # beside a matrix that does not fit
    if has_expensive_products(A, k) and not basis_is_large:
        columns: float = max(4 * k, k + 24 * min(block, 8))
    else:
        columns = max(2.4 * k, k + 48)
    columns = max(columns, k + (7 if is_large(A) and block <= 16 else 5) * block)
    columns += _COLUMNS_PER_GROWTH * min(restarts // RESTARTS_PER_GROWTH, _MOST_GROWTHS)
    columns = block * math.ceil(columns / block)
    nearly_fills_the_space = columns + 2 * block > A.cols.total
    return A.cols.total if nearly_fills_the_space else int(columns)


def generous_capacity(A: Matrix, block: int) -> int:
    """Where memory is ample: columns that cost a sixth of a product to orthogonalise against.

    Every restart loses some of the convergence, most of all on a flat spectrum.
    """
    if not is_large(A):
        return 0
    affordable = product_cost(A) / (6 * _ORTHOGONALISING * A.cols.total)
    columns = min(affordable, _LARGEST_CHEAP_EIGH, A.cols.total / 2)
    return block * int(columns / block)


def error_growth(degree: int) -> float:
    """How a filter magnifies rounding errors. A Chebyshev polynomial's slope reaches degree²."""
    return max(degree**2 / 16, 1)


def least_residual(A: Matrix, restarts: int, degree: int) -> float:
    """The residual, relative to ‖AᴴA‖, at which an iteration on AᴴA stops trying.

    Single precision tries for less at first, since to fail there is to start again.
    """
    margin = 0.1 if is_single(A.dtype) and restarts < 4 else 4
    return epsilon(A.dtype) * margin * error_growth(degree)


def prefers_transpose(A: Matrix, k: int, block: int) -> bool:
    """Whether AAᴴ, which takes two sweeps, repays that with its shorter basis vectors."""
    m, n = A.shape
    if m >= n:
        return False
    columns = capacity(A, k, block)
    if columns + 2 * block > m:
        return True
    entries_saved = (n - m) * columns
    cost_of_second_sweep = A.entries if A.on_disk else 0.25 * A.entries
    return entries_saved > cost_of_second_sweep


def test_cost(A: Matrix, size: int, block: int, degree: int) -> float:
    """Of solving the projected problem, in steps."""
    step = block * (degree * product_cost(A) + _ORTHOGONALISING * size * A.cols.total)
    return (_EIGH_CUBIC * size**3 + _EIGH_QUADRATIC * size**2) / (step + _STEP_LATENCY)


def steps_between_tests(steps_needed: float, test_cost: float) -> int:
    """Somewhat fewer than are needed, since convergence speeds up; or fewer if tests are cheap.

    Testing every w of N steps wastes N·test_cost/w on tests and w/2 on steps beyond the last one
    needed. That is least at w = √(2N·test_cost), and N is taken as 8.
    """
    return int(min(0.7 * steps_needed + 0.5, math.sqrt(16 * test_cost)))


def single_precision_suffices(decay: float, criterion: StoppingCriterion) -> bool:
    """Whether float32 products of good approximations can meet the tolerance, if σₖ²/σ₁² = decay.

    Such a product is wrong by about ε/2 of its own length, and by what it has of the first vector.
    """
    return epsilon(np.float32) * (decay + 0.01) < criterion.tol * decay
