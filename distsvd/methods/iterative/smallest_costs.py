"""The sizes and the costs of the preconditioned route to the smallest values.

Costs are in GEMM's multiply-adds, as in auto.py. The numbers were fitted to the ill-conditioned
matrices of benchmarks/smallest.py. They change only the time.
"""

import math

from distsvd.matrix import embedding
from distsvd.matrix.base import Matrix
from distsvd.methods.convergence.criterion import StoppingCriterion
from distsvd.methods.direct.exact import square_entries
from distsvd.methods.iterative.tuning import product_cost
from distsvd.methods.run import Run
from distsvd.methods.short_side import ShortSide

USUAL_PASSES = 40  # on a spectrum that falls steadily, with the convergence check
FEWEST_PASSES_TO_TRY = 60  # so that it saves a third of TSQR's time, in the usual case
FEWEST_PASSES = 4  # the sketch, and one step
_SKETCH_HEIGHTS = (16, 8, 4)  # its rows, over the short side. More give fewer steps
_HOUSEHOLDER = 2.0  # the QR of a d×n matrix costs this times d·n²
_DISK_PASS = 160  # for each entry
_LEFT_BASIS = 30  # to orthogonalise and rotate it, for each row, times the squared width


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
    iterating = run.budget.need(B, 6 * width, 12 * width, width, n * (B.cols.count + 6 * width))
    return max(run.budget.need(B, 0, 0, 0, sketching), iterating)


def sketch_size(side: ShortSide, criterion: StoppingCriterion, run: Run) -> int | None:
    """Collective: the rows of a sketch of `side.B`; None if the matrix or the memory allows none."""
    B, n = side.B, side.size
    k = criterion.k or 1
    if not B.stored or B.shape[0] < 2 * n or n < 4 * lobpcg_width(k):
        return None
    iteration = USUAL_PASSES * _step_cost(B, k)
    for height in _SKETCH_HEIGHTS:
        size = height * n
        pays = height == _SKETCH_HEIGHTS[-1] or _HOUSEHOLDER * size * n**2 < iteration / 4
        if pays and run.budget.fits(lobpcg_bytes(side, size, criterion, run)):
            return size
    return None


def passes_worth_trying(side: ShortSide, size: int, k: int) -> int:
    """Those that cost, with the sketch, as much as TSQR would. Both take an SVD of order n."""
    m, n = side.B.shape
    by_qr = 2 * _HOUSEHOLDER * m * n**2  # it factors every panel twice
    sketch = _HOUSEHOLDER * size * n**2 + 2 * _step_cost(side.B, 1)
    return int((by_qr - sketch) / _step_cost(side.B, k))


def _step_cost(B: Matrix, k: int) -> float:
    m, n = B.shape
    width = lobpcg_width(k) + 1
    products = max(1.5 * width * product_cost(B), _DISK_PASS * B.entries if B.on_disk else 0)
    return products + _LEFT_BASIS * m * width**2 + 4 * n**2 * width + 3e7
