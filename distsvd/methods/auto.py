"""The cheapest way to a tolerance for a given shape, sparsity and k.

Costs are in GEMM's multiply-adds. The numbers were fitted to the dense workloads of
benchmarks/workloads.py, run with each method, and for the low end to benchmarks/smallest.py. They
change only the time.
"""

import math

from distsvd.linalg import coarse_gram
from distsvd.matrix.base import Matrix
from distsvd.matrix.gram import has_column_panels
from distsvd.matrix.sketch import rounded_bytes, sketch_bytes
from distsvd.methods.convergence.criterion import StoppingCriterion
from distsvd.methods.convergence.missed_values import PROBES
from distsvd.methods.direct import gram
from distsvd.methods.direct.exact import exact_bytes
from distsvd.methods.iterative.preconditioner import (
    ByteSketch,
    CountSketch,
    Sketch,
    SketchedSpectrum,
)
from distsvd.methods.iterative.tuning import (
    DISK_PASS,
    FEW_PASSES,
    is_large,
    preconditioned_width,
    product_cost,
    starts_in_single_precision,
)
from distsvd.methods.run import Run

_NEGLIGIBLE = 2**22  # multiply-adds or entries, which take milliseconds
_SMALL_SIDE = 2000  # the largest side whose dense SVD process 0 takes in seconds
# Costs for each entry of A. Memory, the disk and the network bound them, not the vector width.
_PASS = 22
_SENDING = 25
_UNPACKING = 170  # two-bit entries into panels; fitted to cohorts of 200 to 2,000 samples
_KERNEL = 1.0  # each float32 column of a fused pass
_SINGLE_SYRK = 4.5  # a symmetric float32 product of order n costs n over this
_BYTE_SYRK = 16  # the same for entries of 8 bits
_BYTE_ERROR = 0.01  # of such an entry, relative to the others in its column
_LARGEST_ROUNDED_ORDER = 2048  # beyond which that product costs more than the passes that it saves
_FULL_EIGH = 8  # times n³, on one of two cores
_SKETCH_RANGE = 1e-5  # σₖ²/σ₁², below which a float32 Gram matrix does not resolve σₖ to 1%
_SLOWEST_RATE = 0.5  # beyond which the rate is no guide, and Lanczos does as well
_FASTEST_RATE = 1e-4  # about that of the 8-bit sketch on the headline workloads
_STEP = 1.6e7  # the fixed cost of a Lanczos step
_LONGEST_FUSED_ROW = 2**15  # beyond it, the right block leaves the cache
_SPARSE_SLOWDOWN = 16  # of a sparse product against GEMM, for each stored entry
_FEWEST_TRIAL_PASSES = 200  # that an iteration at the low end can be hoped to take, with its check


def choose(A: Matrix, criterion: StoppingCriterion, run: Run) -> tuple[str, dict[str, object]]:
    """Collective: a method's name, and any options that the choice sets."""
    m, n = A.shape
    k = criterion.expected_k
    wants_most_triplets = min(m, n) <= min(3 * k, _SMALL_SIDE)
    is_small_and_dense = m * n <= _NEGLIGIBLE and not A.sparse and not A.on_disk
    exact_is_cheap = is_tiny(A) or (wants_most_triplets and is_small_and_dense)
    if exact_is_cheap and A.stored and run.budget.fits(exact_bytes(A, criterion, run)):
        return "exact", {}

    sketch = best_sketch(A, criterion, run)
    if sketch and run.start is None and _davidson_is_cheapest(A, criterion, run, sketch):
        return "davidson", {}
    if prefers_gram(A, criterion, run):
        return "gram", {}

    block = block_on_disk(A, k, run)
    return "lanczos", {} if block is None else {"block": block}


def block_on_disk(A: Matrix, k: int, run: Run) -> int | None:
    """Collective: on disk passes are the cost, so the widest block that fits; otherwise None."""
    if not A.on_disk or run.A.store.is_packed:  # whose products cost more than reading it
        return None
    beyond_k = 8 * (k // 8 + 2)
    for block in (beyond_k, 16):
        need = run.budget.need(A, left=k + 2 * block, right=12 * block + 4 * k, block=block)
        if run.budget.fits(need):
            return block
    return None


def prefers_gram(A: Matrix, criterion: StoppingCriterion, run: Run) -> bool:
    """Collective: to Lanczos."""
    if A.sparse or not A.stored:
        return False
    plan = gram.plan(criterion, run)
    is_cheaper = _gram_cost(A, plan, run) < _lanczos_cost(A, criterion)
    return is_cheaper and run.budget.fits(gram.gram_bytes(A, plan.order, criterion.expected_k, run))


def best_sketch(A: Matrix, criterion: StoppingCriterion, run: Run) -> Sketch | None:
    """Collective: the most accurate sketch that is cheap and fits; None if none can be used."""
    k, order = criterion.k, min(A.shape)
    if k is None or A.sparse or not A.stored or criterion.max_passes <= 2 * FEW_PASSES:
        return None
    width = preconditioned_width(k)
    if order < 2 * width:
        return None
    of_rows = A.shape[0] < A.shape[1]
    iteration_bytes = gram.gram_bytes(A, order, k + 2 * width, run)
    if order <= _LARGEST_ROUNDED_ORDER and _can_round_to_bytes(run, of_rows=of_rows):
        fits = run.budget.fits(rounded_bytes(run.A, of_rows=of_rows) + iteration_bytes)
        return ByteSketch() if fits else None
    least = 8 if order > 512 else 4  # so that its Gram matrix costs about as much as a pass
    for fold in (least, 4 * least):  # the second is for a wide matrix in little memory
        if run.budget.fits(sketch_bytes(run.A, fold, of_rows=of_rows) + iteration_bytes):
            return CountSketch(fold)
    return None


def _can_round_to_bytes(run: Run, *, of_rows: bool) -> bool:
    """Collective."""
    if not run.group.all(coarse_gram.is_available(run.A.dtype)):
        return False
    return not of_rows or has_column_panels(run.A)


def sketch_will_serve(
    A: Matrix, spectrum: SketchedSpectrum, criterion: StoppingCriterion, run: Run
) -> bool:
    """Collective: whether to iterate on a sketch whose spectrum is now known."""
    k = criterion.k or 1
    if spectrum.decay(k) <= _SKETCH_RANGE:
        return False
    rate = run.group.broadcast(spectrum.expected_rate(k, preconditioned_width(k)))
    if not run.method_is_free:
        return rate <= _SLOWEST_RATE
    return _davidson_passes_cost(A, criterion, rate) < _other_cost(A, criterion, run)


def _davidson_is_cheapest(
    A: Matrix, criterion: StoppingCriterion, run: Run, sketch: Sketch
) -> bool:
    """For σᵢ ∝ 1/√i, on which `expected_rate` is about √(10k/rows)."""
    order = min(A.shape)
    rate = math.sqrt(10 * criterion.expected_k / max(A.shape))
    if isinstance(sketch, ByteSketch):
        rate *= _BYTE_ERROR
        product = order / _BYTE_SYRK
    else:
        rate *= math.sqrt(sketch.fold)
        product = order / (_SINGLE_SYRK * sketch.fold)
    sketching = _panels_cost(A, run) + product + _FULL_EIGH * order**3 / A.entries
    if sketching + _davidson_passes_cost(A, criterion, rate) >= _other_cost(A, criterion, run):
        return False
    decay = run.sampled_decay(criterion.expected_k) if is_large(A) else None
    return decay is None or decay > _SKETCH_RANGE


def _other_cost(A: Matrix, criterion: StoppingCriterion, run: Run) -> float:
    if prefers_gram(A, criterion, run):
        return _gram_cost(A, gram.plan(criterion, run), run)
    return _lanczos_cost(A, criterion)


def _davidson_passes_cost(A: Matrix, criterion: StoppingCriterion, rate: float) -> float:
    if rate > _SLOWEST_RATE:
        return math.inf
    rate_in_basis = max(rate / 2, _FASTEST_RATE)  # Rayleigh–Ritz over all the steps halves it
    steps = math.log(criterion.tol) / math.log(rate_in_basis)
    passes = max(steps - 0.5, 1)  # the sketch makes the first step, and a pass is taken whole
    sweeps = 2 if A.shape[0] < A.shape[1] else 1
    width = preconditioned_width(criterion.expected_k) + PROBES
    return passes * (sweeps * _pass_cost(A, width / sweeps) + _STEP / A.entries)


def _pass_cost(A: Matrix, width: float) -> float:
    """For each entry, of a fused pass with so many columns in single precision."""
    return max(DISK_PASS if A.on_disk else _PASS, _KERNEL * width)


def is_tiny(A: Matrix) -> bool:
    """Whether a full SVD takes no time to speak of."""
    m, n = A.shape
    return m * n * min(m, n) <= _NEGLIGIBLE


def forms_gram_from_entries(B: Matrix) -> bool:
    """Whether BᴴB costs less from dense panels than from products with the identity."""
    return B.stored and (B.on_disk or _SPARSE_SLOWDOWN * B.entries > B.shape[0] * B.shape[1])


def affords_every_value(B: Matrix) -> bool:
    """Whether the whole spectrum of a tall B costs seconds, or little more than an estimate."""
    n = B.shape[1]
    cost = B.entries * n * (_SPARSE_SLOWDOWN if B.sparse else 1)
    return n <= 800 or (n <= _SMALL_SIDE and cost <= 4e11)


def trial_passes(B: Matrix, block: int) -> int:
    """At the low end: the passes that cost as much as a Gram matrix; 0 if too few to try."""
    m, n = B.shape
    forming = m * n * n / 2 if forms_gram_from_entries(B) else n * product_cost(B)
    eigenproblem = 2 * n**3
    one_pass = block * product_cost(B) * (5 if B.on_disk else 1.5) + 2e6
    passes = int((forming + eigenproblem) / one_pass)
    return passes if passes >= _FEWEST_TRIAL_PASSES else 0


def _gram_cost(A: Matrix, plan: gram.Plan, run: Run) -> float:
    """For each entry: a symmetric product and the eigenvectors. No cost counts the last pass."""
    product = plan.order / (_SINGLE_SYRK if plan.single_precision else 2)
    sending = _SENDING if plan.of_rows else 0
    return product + _panels_cost(A, run) + sending + 3 * plan.order**3 / A.entries


def _panels_cost(A: Matrix, run: Run) -> float:
    """For each entry, of a pass that has the rows as dense panels."""
    unpacking = _UNPACKING if run.A.store.is_packed else 0
    return _pass_cost(A, 0) + unpacking


def _lanczos_cost(A: Matrix, criterion: StoppingCriterion) -> float:
    """For each entry, on a spectrum that falls steadily. A flat one takes about twice as much."""
    m, n = A.shape
    block = 16 if criterion.k and starts_in_single_precision(A, criterion) else 8
    columns = 2.4 * criterion.expected_k + 64 + 4 * block  # of the basis at convergence
    passes = columns / block + 3  # with the check
    sweeps = 2 if n > max(m, _LONGEST_FUSED_ROW) else 1
    return passes * (sweeps * _pass_cost(A, 16) + _STEP / A.entries)
