"""The sizes and the costs of the preconditioned route to the smallest values.

Costs are in GEMM's multiply-adds, as in auto.py. The numbers were fitted to the ill-conditioned
matrices of benchmarks/smallest.py. They change only the time.
"""

import math
from typing import NamedTuple

from distsvd.matrix import embedding
from distsvd.methods.convergence.criterion import StoppingCriterion
from distsvd.methods.direct.exact import square_entries
from distsvd.methods.iterative.tuning import DISK_PASS, product_cost
from distsvd.methods.run import Run
from distsvd.methods.short_side import ShortSide

LANCZOS_TRIAL = 300  # passes, which cost about as much as this route
# The sketch's rows over the short side: the steps that it usually takes, with the check's passes.
_USUAL_STEPS = {4: 45, 8: 31, 16: 24}
_USUAL_ORDER = 600  # beyond this short side the values crowd, and the steps grow as its root
_LEAST_MARGIN = 1.5  # TSQR must cost this many times as much as the usual case
_AMPLE_PASSES = 300  # with fewer, TSQR's two are the safer choice
_FEWEST_PASSES = 4  # the sketch, and one step
_MOST_STEPS = 5000  # where nothing better can follow. At a lower rate the iteration has stalled
_SVD = 10  # times n³
_HOUSEHOLDER = 2.0  # the QR of a d×n matrix costs this times d·n²
_PASS = 30  # for each entry, however narrow the block
_LEFT_BASIS = 35  # to orthogonalise and rotate it, for each row, times the squared width
_STEP = 3e7  # the fixed cost of a step


class Plan(NamedTuple):
    sketch_size: int  # its rows
    most_steps: float  # the iteration is given up if it should need more


def lobpcg_width(k: int) -> int:
    """At least four vectors beyond k. With the one for σ₁ they fill whole vectors."""
    return 8 * math.ceil((k + 5) / 8) - 1


def lobpcg_bytes(side: ShortSide, size: int, criterion: StoppingCriterion, run: Run) -> float:
    """For the largest of its stages: the sketch, the sketch's SVD, and the iteration."""
    B, n = side.B, side.size
    width = lobpcg_width(criterion.k or 1) + 1
    sketching = max(embedding.COPIES_HELD * size * n, square_entries(n, run))
    if side.transposed:  # it also holds S whole, and the temporaries that make it
        sketching += 6 * embedding.LAYERS * B.shape[0]
    iterating = run.budget.need(B, 9 * width, 12 * width, width, n * (B.cols.count + 6 * width))
    return max(run.budget.need(B, 0, 0, 0, sketching), iterating)


def plan(
    side: ShortSide, criterion: StoppingCriterion, run: Run, *, against_qr: bool
) -> Plan | None:
    """Collective: None if the matrix or the memory allows no sketch, or TSQR would do as well."""
    B = side.B
    m, n = B.shape
    k = criterion.k or 1
    passes_left = criterion.max_passes - B.work.passes
    if not B.stored or m < 2 * n or n < 4 * lobpcg_width(k) or passes_left < _FEWEST_PASSES:
        return None
    costs = {
        height * n: _usual_cost(side, k, height)
        for height in _USUAL_STEPS
        if run.budget.fits(lobpcg_bytes(side, height * n, criterion, run))
    }
    if not costs:
        return None
    size = min(costs, key=lambda size: costs[size])
    if not against_qr:
        return Plan(size, _MOST_STEPS)
    by_qr = 2 * _HOUSEHOLDER * m * n**2 + _SVD * n**3  # it factors panels twice, or forms its Q
    if passes_left < _AMPLE_PASSES or by_qr < _LEAST_MARGIN * costs[size]:
        return None
    return Plan(size, by_qr / _step_cost(side, k))


def _usual_cost(side: ShortSide, k: int, height: int) -> float:
    """On a spectrum that falls steadily. Forming the sketch costs about three steps."""
    n = side.size
    steps = _USUAL_STEPS[height] * math.sqrt(max(n / _USUAL_ORDER, 1)) + 3
    return (_HOUSEHOLDER * height + _SVD) * n**3 + steps * _step_cost(side, k)


def _step_cost(side: ShortSide, k: int) -> float:
    B = side.B
    m, n = B.shape
    width = lobpcg_width(k) + 1
    sweeps = 2 if side.transposed else 1
    reading = sweeps * B.entries * (DISK_PASS if B.on_disk else _PASS)
    products = max(width * product_cost(B), reading)
    return products + _LEFT_BASIS * m * width**2 + 4 * n**2 * width + _STEP
