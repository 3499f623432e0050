"""A randomized test that the triplets have missed no singular value.

The claim is that ‖Ax‖ < limit for every unit x ⟂ V. It holds if H = I − AᴴA/limit² is positive
definite on the complement of V. So run conjugate gradients on H·X = R, for a Gaussian block R.

- If a step meets negative curvature, the claim is false, and the step points to the missed value.
- Otherwise the residual is p(H)·R, where p(0) = 1 and all roots of p are positive. So |p| ≥ 1 at a
  negative eigenvalue of H, and R's part along its eigenvector cannot have shrunk. That part is
  Gaussian. Once the whole residual is smaller than that part is likely to be, the claim holds.

All columns of R share one polynomial, as the step lengths come from traces. With a preconditioner
M⁻¹ ⪰ I, the same holds for M^(−½)·R, whose part along the eigenvector has a variance of at least 1.
The largest eigenvalue of RᴴM⁻¹R bounds that part's squared length, which began as χ² or more.

For the smallest values the claim is ‖Ax‖ > limit, and H = (AᴴA − limit²)/σ₁². Either way AᴴA may
be replaced by a filter that keeps the order of the values around the limit.

For any V of k columns, the claim shows that σₖ₊₁ < limit (Courant–Fischer). So the test can run
before the triplets are known, in the iteration's own passes, on early vectors and with a limit
inside the gap below σₖ. If the k triplets then lie above that limit, they are the k largest.
"""

import math
from typing import NamedTuple

import numpy as np

from distsvd._base import Array
from distsvd.linalg.core import epsilon
from distsvd.linalg.kernels import combine
from distsvd.linalg.space import local_inner, subtract
from distsvd.matrix.base import Matrix
from distsvd.methods.chebyshev import ChebyshevFilter, LowPassFilter
from distsvd.methods.convergence.congruence import Congruent
from distsvd.methods.convergence.criterion import StoppingCriterion
from distsvd.methods.convergence.rounding import (
    ORTHOGONALITY_MARGIN,
    RAYLEIGH_QUOTIENT_MARGIN,
    shift_by_rounded_entries,
)
from distsvd.methods.factors import Candidate, Factors, Status
from distsvd.methods.run import Run

PROBES = 8
FAILURE_PROBABILITY = 1e-6  # of all the tests of one run together
_LEAST_STEPS = 20  # that the test may take, however low `max_passes` is
# The preconditioner moves the extra vectors' eigenvalues of H here. The rest lie in (0, 1].
_MID_SPECTRUM = 0.6
_MOST_STRETCH = 1e3  # since the vectors' own errors are stretched too
_TOUCHING = 1e-9  # a relative distance from the limit that is a thousandth of the default `tol`
# A cheaper form of the test must move the limit. It is used if the gap is this many such moves.
_GAP_IN_SHIFTS = 4
# Beside the iteration, the limit lies this share of the gap below the k-th Ritz value.
_SHARE_OF_GAP = 1 / 8


def _chi_squared_quantile(tests_so_far: int) -> float:
    """A sum of PROBES squared Gaussians is below this with the next test's share of the chance.

    Test j gets 1/(j·(j + 1)), and these add up to 1. For 2d degrees, P(χ² < x) ≤ (x/2)ᵈ/d!.
    """
    j, d = tests_so_far + 1, PROBES // 2
    return float(2 * (math.factorial(d) * FAILURE_PROBABILITY / (j * (j + 1))) ** (1 / d))


def _early_limit(s: Array, k: int) -> float:
    return float(s[k - 1] - _SHARE_OF_GAP * (s[k - 1] - s[k]))


class _Operator(NamedTuple):
    """H = (at_limit·I − filter(AᴴA)) / unit, where `unit` brings its eigenvalues to at most 1."""

    filter: ChebyshevFilter
    at_limit: float
    unit: float

    def eigenvalues(self, singular_values: Array) -> Array:
        return (self.at_limit - self.filter.at(singular_values**2)) / self.unit


class _Form(NamedTuple):
    """The matrix, limit and filter with which the test proves its claim most cheaply."""

    A: Matrix
    limit: float
    filter: ChebyshevFilter


class MissedValueTest:
    """The state of the conjugate gradients. Every method is collective.

    The preconditioner multiplies each of the `extra` vectors by 1 + `stretch`. It is at least the
    identity, so poor vectors cost time and cannot hide a value.
    """

    def __init__(
        self,
        A: Matrix,
        H: _Operator | None,
        V: Array,
        extra: Array,
        stretch: Array,
        run: Run,
        project_twice: bool,
    ) -> None:
        self.A = A
        self.V = V.astype(A.dtype, copy=False)
        self.extra = extra.astype(A.dtype, copy=False)
        self.stretch = stretch[:, None]
        self.project_twice = project_twice
        self.run = run
        self.H = H  # beside an iteration, known only after the first product
        self.early_limit: float | None = None  # that it proves there
        self.quantile = _chi_squared_quantile(run.missed_value_tests)
        run.missed_value_tests += 1
        self.overlap = A.cols.inner(self.V, self.extra)
        is_orthogonal = np.abs(self.overlap).max(initial=0) <= ORTHOGONALITY_MARGIN * epsilon(
            A.dtype
        )
        self.extras_overlap_V = run.group.broadcast(not is_orthogonal)
        self.is_running = True
        self.has_passed = False
        self.residual = run.random.gaussian(A.cols, PROBES, "probe")
        self.direction = self._preconditioned()
        self.rho = float(np.trace(A.cols.inner(self.residual, self.direction)).real)

    @classmethod
    def beside_iteration(
        cls, A: Matrix, vectors: Array, squares: Array, k: int, run: Run
    ) -> "MissedValueTest":
        """From estimates of all the eigenpairs of AᴴA. The first k vectors are V."""
        limit = _early_limit(np.sqrt(squares), k)
        eigenvalues = 1 - squares[k:] / limit**2  # of H
        stretch = 1 / eigenvalues.clip(min=1 / _MOST_STRETCH) - 1
        V, extra = (np.ascontiguousarray(part) for part in np.hsplit(vectors, [k]))
        return cls(A, None, V, extra, stretch, run, project_twice=True)

    def advance_beside_iteration(self, product: Array, ritz_values: Array) -> None:
        """`product` is AᴴA·`direction`. The first Ritz values, which only rise, set the limit."""
        if self.H is None:
            k = self.V.shape[1]
            gap = ritz_values[k - 1] - ritz_values[k]
            self.early_limit = _early_limit(ritz_values, k)
            shift = _rounding_shift(self.A, ritz_values[0], epsilon(self.A.dtype))
            square = (self.early_limit - shift) ** 2
            self.H = _Operator(ChebyshevFilter(), at_limit=square, unit=square)
            self.is_running = bool(gap > _GAP_IN_SHIFTS * shift)
        if self.is_running:
            self._advance(product)

    def finish(self, most_steps: int) -> None:
        """Take the remaining steps, in passes of their own."""
        assert self.H
        with self.run.group.deferred_errors():
            for _ in range(most_steps):
                if not self.is_running:
                    break
                with self.run.assessing():
                    product = self.H.filter.apply(self.A, self.direction)
                self._advance(product)
                self.run.step_done("checking that no value was passed over")

    def _advance(self, product: Array) -> None:
        """One step, given filter(AᴴA)·`direction`, which it overwrites."""
        assert self.H
        space, group = self.A.cols, self.run.group
        R, P, HP = self.residual, self.direction, product
        combine(HP, -1 / self.H.unit, P, self.H.at_limit / self.H.unit, P, 0)
        curvature = group.broadcast(float(np.trace(space.inner(P, HP)).real))
        if not curvature > 0:
            self.is_running = False
            return
        combine(R, 1, HP, -self.rho / curvature, HP, 0)  # R ← R − α·HP
        Z = self._preconditioned()
        eigenvalues = group.on_root(np.linalg.eigvalsh, space.inner(R, Z))
        if eigenvalues[-1] < self.quantile:
            self.is_running = False
            self.has_passed = True
            return
        previous_rho, self.rho = self.rho, float(eigenvalues.sum())
        combine(P, self.rho / previous_rho, Z, 1, Z, 0)  # P ← β·P + Z

    def _preconditioned(self) -> Array:
        """M⁻¹·R, after projecting V out of the residual R in place."""
        space, R = self.A.cols, self.residual
        if self.project_twice:
            subtract(R, self.V, space.inner(self.V, R))
        parts = np.concatenate([local_inner(self.V, R), local_inner(self.extra, R)])
        along_V, along_extra = np.split(space.group.allreduce(parts), [self.V.shape[1]])
        subtract(R, self.V, along_V)
        Z = R.copy()
        # Only the extra vectors' parts outside V count. Usually they have no other.
        added = self.stretch * (along_extra - self.overlap.conj().T @ along_V)
        subtract(Z, self.extra, -added)
        if self.extras_overlap_V:
            subtract(Z, self.V, self.overlap @ added)
        return Z


def find_missed_value(
    A: Matrix,
    found: Factors,
    candidate: Candidate,
    limit: float,
    criterion: StoppingCriterion,
    run: Run,
) -> Status | None:
    """Collective: None if no value beyond `limit` lies outside V. Otherwise the failure."""
    if candidate.early_test and _passes_early_test(candidate.early_test, found, run):
        run.route("missed values excluded beside the iteration")
        return None
    if candidate.spectrum:
        test = _test_under_congruence(A, found, candidate, limit, run)
    elif criterion.smallest:
        form = _form_for_smallest(A, found, candidate, limit)
        test = _test_of_triplets(form, found, candidate, criterion, run)
    else:
        form = _form_for_largest(A, found, candidate, limit or 1e-12)
        test = _test_of_triplets(form, found, candidate, criterion, run)
    assert test.H
    test.finish(max(criterion.max_passes // test.H.filter.degree, _LEAST_STEPS))
    if test.has_passed:
        return None
    return Status(
        "max_passes" if test.is_running else "passed_over", missed_directions=test.direction
    )


def _passes_early_test(test: MissedValueTest, found: Factors, run: Run) -> bool:
    """Whether σₖ₊₁ lies below the test's limit, and k singular values near the triplets above it.

    Orthonormal triplets are within the norm of their residual matrix of as many distinct singular
    values (Kahan's theorem, for the Hermitian matrix with A and Aᴴ off its diagonal).
    """
    assert found.residuals is not None
    if test.early_limit is None or test.V.shape[1] != len(found.s):
        return False
    least = found.s[-1] - np.linalg.norm(found.residuals)
    if not run.group.broadcast(least > test.early_limit):
        return False
    test.finish(_LEAST_STEPS)
    return test.has_passed


def _test_of_triplets(
    form: _Form, found: Factors, candidate: Candidate, criterion: StoppingCriterion, run: Run
) -> MissedValueTest:
    at_limit = float(form.filter.at(np.array([form.limit]) ** 2)[0])
    unit = found.largest**2 if criterion.smallest and form.filter.degree == 1 else at_limit
    H = _Operator(form.filter, at_limit, unit)
    stretch = _stretch_of_extras(H, candidate.extra_values, epsilon(form.A.dtype))
    twice = run.group.broadcast(_needs_second_projection(H, form, found, criterion))
    return MissedValueTest(form.A, H, found.V, candidate.extra_vectors, stretch, run, twice)


def _test_under_congruence(
    A: Matrix, found: Factors, candidate: Candidate, limit: float, run: Run
) -> MissedValueTest:
    """See congruence.py. V is part of that operator, so nothing is projected out."""
    assert candidate.spectrum
    C = Congruent(A, found.V, float(found.s[0]), limit, candidate.spectrum)
    extra, eigenvalues = C.eigenpairs_near(candidate.extra_vectors, candidate.extra_values)
    stretch = np.maximum(_MID_SPECTRUM / eigenvalues.clip(min=1 / _MOST_STRETCH) - 1, 0)
    H = _Operator(LowPassFilter(), at_limit=0, unit=1)  # which is C's normal product itself
    return MissedValueTest(C, H, found.V[:, :0], extra, stretch, run, project_twice=False)


def _stretch_of_extras(H: _Operator, extra_values: Array, eps: float) -> Array:
    """The extra Ritz vectors have the eigenvalues of H nearest to zero. This moves them up."""
    eigenvalues = H.eigenvalues(extra_values)
    size_of_limit = max(abs(H.at_limit) / H.unit, ORTHOGONALITY_MARGIN * eps)  # in H's units
    if not eigenvalues.min(initial=1) > _TOUCHING * size_of_limit:
        return np.zeros(len(eigenvalues))  # moving some copies of a value only splits their cluster
    eigenvalues = eigenvalues.clip(min=size_of_limit / _MOST_STRETCH)
    return np.maximum(_MID_SPECTRUM / eigenvalues - 1, 0)


def _needs_second_projection(
    H: _Operator, form: _Form, found: Factors, criterion: StoppingCriterion
) -> bool:
    """Whether what one projection leaves along V could outweigh the smallest eigenvalue of H.

    It leaves about ε of a product, which is largest along the outermost triplet. A value outside V
    may lie as near the limit as the innermost triplet does.
    """
    outermost, innermost = found.s[0], found.s[-1]
    if criterion.smallest:
        outermost, innermost = innermost, outermost
    largest_product = max(float(H.filter.at(np.array([outermost]) ** 2)[0]), H.unit)
    relative_gap = abs(1 - (innermost / form.limit) ** 2)
    if criterion.threshold is not None:  # values may crowd it, however far off the last one is
        relative_gap = min(relative_gap, 2 * criterion.tol)
    return bool(epsilon(form.A.dtype) * largest_product > relative_gap * abs(H.at_limit))


def _rounding_shift(A: Matrix, largest: float, eps: float) -> float:
    """How far a value may seem to move, if the entries and the products are rounded to `eps`."""
    products = RAYLEIGH_QUOTIENT_MARGIN * max(largest, A.hidden_norm)
    return float(eps * products + shift_by_rounded_entries(A, eps))


def _form_for_largest(A: Matrix, found: Factors, candidate: Candidate, limit: float) -> _Form:
    """Collective: in single precision, and on the solver's filter, where that proves as much."""
    group = A.rows.group
    shift = _rounding_shift(A, found.s[0], epsilon(np.float32))
    following = candidate.extra_values[0] if len(candidate.extra_values) else found.s[-1]
    if group.broadcast(limit - following > _GAP_IN_SHIFTS * shift) and (single := A.single()):
        A = single
        limit = float(limit - shift)

    # A steep filter multiplies the rounding errors along V. This allows it two digits.
    at_largest, at_limit = candidate.filter.at(np.array([found.s[0], limit]) ** 2)
    is_usable = candidate.filter.cutoff < limit**2 and at_largest < 100 * at_limit
    return _Form(A, limit, candidate.filter if group.broadcast(is_usable) else ChebyshevFilter())


def _form_for_smallest(A: Matrix, found: Factors, candidate: Candidate, limit: float) -> _Form:
    """Collective: on the solver's filter, with the limit raised by what rounding could hide.

    Without a filter nothing is hidden: the curvature ‖Ap‖² is computed to ε·σ₁·‖Ap‖, not to ε·σ₁².
    """
    unfiltered = _Form(A, limit, LowPassFilter())
    filter = candidate.filter
    if filter.degree == 1 or not len(candidate.extra_values):
        return unfiltered
    error_of_square = RAYLEIGH_QUOTIENT_MARGIN * found.largest * max(found.largest, A.hidden_norm)

    def raised_limit(eps: float, shift: float) -> float | None:
        """None if it comes too near the next value, or the filter is too flat or steep there."""
        square = (limit + shift) ** 2 + eps * error_of_square
        gap = candidate.extra_values[0] ** 2 - limit**2
        at_smallest, at_limit = filter.at(np.array([found.s[-1] ** 2, square]))
        is_clear = gap > _GAP_IN_SHIFTS * (square - limit**2) and not filter.damps(at_limit)
        is_usable = is_clear and at_smallest < 1e4 * at_limit
        return A.rows.group.broadcast(square**0.5 if is_usable else None)

    raised = raised_limit(epsilon(np.float32), shift_by_rounded_entries(A, epsilon(np.float32)))
    if raised and (single := A.single()):
        return _Form(single, raised, filter)
    raised = raised_limit(epsilon(A.dtype), 0)
    return _Form(A, raised, filter) if raised else unfiltered
