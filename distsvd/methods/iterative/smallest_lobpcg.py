"""The smallest triplets of a tall B by LOBPCG, started and preconditioned by a sketch of its rows.

This follows RLOBPCG (Epperly, Park & Nakatsukasa). The sketch S·B has nearly the singular values of
B, each to a relative error that does not grow with the condition number. Its last right vectors are
the first block, and the shifted inverse of its Gram matrix preconditions the residuals. A poor
sketch costs only time, as Rayleigh–Ritz uses B itself.

Nothing is squared. The basis keeps B·V = U·T with an orthonormal U, as Golub–Kahan–Davidson does
(Goldenberg, Stathopoulos & Romero), so both vectors of a triplet can reach rounding level.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from distsvd._base import Array
from distsvd.linalg import core
from distsvd.linalg.core import H
from distsvd.linalg.extend import extend
from distsvd.linalg.space import Space, copy_into, multiply, overwrite, subtract
from distsvd.linalg.tsqr import Householder
from distsvd.matrix.base import Matrix
from distsvd.matrix.embedding import embedded_columns, embedded_rows
from distsvd.methods.convergence.check import check_convergence
from distsvd.methods.convergence.congruence import ApproximateSpectrum
from distsvd.methods.convergence.criterion import StoppingCriterion
from distsvd.methods.convergence.rounding import roundoff
from distsvd.methods.factors import Candidate, Factors
from distsvd.methods.iterative import checkpoint, loop, smallest_costs
from distsvd.methods.iterative.basis import Basis, Ritz
from distsvd.methods.iterative.state import Action, Decision, Remedy, State
from distsvd.methods.run import CheckpointState, Run
from distsvd.methods.short_side import ShortSide
from distsvd.parallel.cores import scipy_linalg
from distsvd.parallel.layout import Layout

_AIM = 0.5  # of the allowed residual; the rest is for the rounding errors of the recurrences
_NEGLIGIBLE = 0.5  # of that aim: a part of a residual that needs no correction
_SEED_SIZE = 4  # times ε·σ₁: above the roundoff of a product, and well below rounding level
# Bᴴ·U comes from the fused product unless that would multiply its rounding errors by more.
_MOST_GROWTH = 16
# The preconditioner takes a gap between squared values as at least this share of the Ritz value's
# square, which is about the sketch's error.
_LEAST_GAP = 0.3
_SPEEDUP = 1.5  # of the later steps, once the parts along the smallest values have converged
_FIRST_FORECAST = 12  # steps, before which the rate of convergence says little
_TINY = 1e-300  # keeps a divisor from being zero


def sketched_spectrum(side: ShortSide, size: int, run: Run) -> ApproximateSpectrum:
    """Collective, in one pass: the values and right vectors of a sketch of `side.B`."""
    B = side.B
    if side.transposed:
        sketch = embedded_columns(side.A, size, run.random.seed)[side.kept]
        sketch = B.cols.transpose(sketch, Layout.even(run.group, size))
        sketch = np.conjugate(sketch, order="C")
    else:
        sketch = embedded_rows(side.A, size, run.random.seed)
    R = Householder(sketch).R
    del sketch
    values, vectors = run.group.sweep_tree(  # TSQR without its Q
        R,
        merge=lambda mine, theirs: Householder(np.vstack([mine, theirs])).R,
        turn=lambda R: core.svd(R)[1:],
        split=lambda spectrum: (spectrum, spectrum),
    )
    mine = np.ascontiguousarray(vectors[B.cols.mine, ::-1])
    return ApproximateSpectrum(Space(B.cols, R.dtype), values[::-1], mine)


class LobpcgBasis(Basis):
    """B·V = U·T, and `images` holds Bᴴ·U. Each expansion ends with Rayleigh–Ritz and a restart.

    V then holds a block of Ritz vectors, the directions of their last step, and the pending
    corrections. One more column of each pass is a power iteration for σ₁.
    """

    operator = "lobpcg"
    has_left_basis = True

    def __init__(
        self,
        B: Matrix,
        spectrum: ApproximateSpectrum,
        criterion: StoppingCriterion,
        run: Run,
        sweeps: int,
    ) -> None:
        self.k = criterion.k or 1
        super().__init__(B, run.random, smallest_costs.lobpcg_width(self.k), sweeps)
        self.spectrum = spectrum
        self.criterion = criterion
        self.V = B.cols.zeros(3 * self.block, order="F")
        self.images = B.cols.zeros(3 * self.block, order="F")
        self.U = B.rows.zeros(3 * self.block, order="F")
        self.T = np.zeros((3 * self.block, 3 * self.block), self.T.dtype)
        self.top_vector = spectrum.vectors[:, -1:].astype(B.dtype)
        self.largest = 0.0  # σ₁ from below
        self.residual_ratios: list[float] = []  # to the aim, after each step

    @property
    def passes_per_step(self) -> int:
        return self.sweeps + 1  # at the most

    def blocks(self) -> dict[str, Array]:
        return super().blocks() | {"images": self.images[:, : self.size], "top": self.top_vector}

    def allocate(self, columns: int) -> None:
        """It never grows."""

    def expand(self) -> None:
        self._multiply_pending()
        group = self.space.group
        T = self.T[: self.size, : self.size]
        ritz = group.on_root(_locally_optimal, T, self.block)
        assert ritz.left is not None
        self.pending = 0
        overwrite(self.images[:, : self.size], ritz.left)
        super().restart(ritz)

        s = ritz.s[: self.block]
        residuals = self.images[:, : self.block] - self.V[:, : self.block] * s
        coordinates = self.spectrum.coordinates(residuals)
        ratio, significant = group.on_root(self._significant_parts, coordinates, s)
        self.ritz = ritz
        self.residual_ratios.append(ratio)
        if ratio > 1:
            self._set_corrections(significant, s)

    def _multiply_pending(self) -> None:
        """Extend U, T and the images by the pending block."""
        B = self.A
        old = slice(0, self.size)
        new = slice(self.size, self.size + self.pending)
        W = self.space.copy(self.V[:, new])
        Y, BhY = B.normal(np.hstack([W, self.top_vector]), keep=True)
        self._power_step(Y[:, -1:], BhY[:, -1:])
        Y = B.rows.copy(Y[:, :-1])
        is_first = self.size == 0
        if is_first:  # a zero's left vector is what remains of this seed outside the range of B
            size = _SEED_SIZE * core.epsilon(B.dtype) * self.largest / B.rows.total**0.5
            Y += size * self.random.gaussian(B.rows, self.pending, "restart")
        Q, above, diagonal = extend(B.rows, self.U[:, old], Y, self.random)
        inverse = None if is_first else self.space.group.on_root(_safe_inverse, above, diagonal)
        if inverse is None:
            BhQ = B.adjoint(Q)
        else:
            BhQ = self.space.copy(BhY[:, :-1])
            subtract(BhQ, self.images[:, old], above)
            BhQ = multiply(BhQ, inverse)

        # Rounding lets T and the images disagree by ε·σ₁, which the preconditioner would magnify
        # at every step. Made to agree, they belong to one matrix, which is that near to B.
        self.T[new, new] = diagonal
        V = self.V[:, : new.stop]
        subtract(BhQ, V, self.space.inner(V, BhQ) - H(self.T[new, : new.stop]))
        copy_into(self.U[:, new], Q)
        copy_into(self.images[:, new], BhQ)
        self.size = new.stop

    def _power_step(self, image: Array, product: Array) -> None:
        """From B·x and BᴴB·x for the top vector x."""
        length = float(self.space.norms(product)[0])
        if length > 0:
            self.largest = length / float(self.A.rows.norms(image)[0])
            self.top_vector = product / length

    def _significant_parts(self, residuals: Array, s: Array) -> tuple[float, Array]:
        """Local: the worst ratio of a residual to its aim, and the parts that need correcting.

        Both blocks are coordinates along the sketch's vectors. Where the sketch's values are small,
        the wanted residuals meet their aim early. Further steps there would stir up the other
        parts, which count up to σ₁/σ times as much. So the whole block then stops moving there.
        """
        aims = _AIM * self.criterion.allowed_residuals(self.A, s, self.largest).clip(min=_TINY)
        partial_norms = np.sqrt(np.cumsum(np.abs(residuals) ** 2, axis=0))
        ratios = (partial_norms / aims)[:, : self.k].max(axis=1)
        return float(ratios[-1]), np.where(ratios[:, None] > _NEGLIGIBLE, residuals, 0)

    def _set_corrections(self, residuals: Array, s: Array) -> None:
        """Make the pending block and its part of T, from the coordinates of the residuals."""
        vectors = self.spectrum.vectors
        units = np.maximum(s, roundoff(self.A, self.largest)).clip(min=_TINY)
        squares = (self.spectrum.values[:, None] / units) ** 2
        shifts = np.minimum(squares.diagonal(), 1)  # the sketch's own values, which lie too low
        corrections = residuals / np.maximum(squares - shifts, _LEAST_GAP)
        corrections /= np.linalg.norm(corrections, axis=0).clip(min=_TINY)
        self._set_pending(self.space.copy(vectors @ corrections), self.size, None)

        # T is that of a matrix whose residuals have only these parts. The check measures the rest.
        new = slice(self.size, self.size + self.pending)
        steps = slice(self.block, self.size)
        others = slice(self.block, new.stop)
        W = self.space.copy(self.V[:, new])
        self.T[: self.block, others] = H(residuals) @ self.spectrum.coordinates(self.V[:, others])
        self.T[steps, new] = self.space.inner(self.images[:, steps], W)

    def restart(self, ritz: Ritz) -> None:
        """It has restarted already."""

    def candidate(self, ritz: Ritz, k: int) -> Candidate:
        V = self._orthonormal_copy(self.space, self.V[:, :k][:, ::-1])
        U = self._orthonormal_copy(self.A.rows, self.U[:, :k][:, ::-1])
        extra = slice(k, self.block)
        left = U, ritz.s[:k][::-1]
        return Candidate(V, self.V[:, extra], ritz.s[extra], left, spectrum=self.spectrum)


def _safe_inverse(above: Array, diagonal: Array) -> Array | None:
    """Local: the inverse of `diagonal`; None if the new block is too near the old ones' span."""
    lengths = np.linalg.norm(np.vstack([above, diagonal]), axis=0).clip(min=_TINY)
    scaled = diagonal / lengths
    if np.linalg.svd(scaled, compute_uv=False)[-1] * _MOST_GROWTH < 1:
        return None
    return np.asarray(np.linalg.inv(scaled) / lengths[:, None])


def _graded_svd(M: Array) -> tuple[Array, Array, Array]:
    """Local: U, s and V, smallest first, accurate even if the columns differ widely in length.

    See Drmač, A QR-Preconditioned QR SVD Method for Computing the SVD with High Accuracy.
    """
    lapack = scipy_linalg()
    Q, R, order = lapack.qr(M, mode="economic", pivoting=True)
    U, s, Vh = lapack.svd(R, lapack_driver="gesvd")
    V = H(Vh)[np.argsort(order)]
    return (Q @ U)[:, ::-1], s[::-1], V[:, ::-1]


def _locally_optimal(T: Array, block: int) -> Ritz:
    """Local: a block of Ritz triplets, then triplets that add the previous block to the span."""
    left, s, right = _graded_svd(T)
    if len(T) > 2 * block:
        # The first `block` coordinates are the previous vectors. The step is in the others.
        step = H(left[block:, block:]) @ left[block:, :block]
        rest = s[block:, None]
        directions = np.linalg.qr(step * (rest[0] / rest.clip(min=_TINY)))[0]
        step_left, step_s, step_right = _graded_svd(rest * directions)
        left = np.hstack([left[:, :block], left[:, block:] @ step_left])
        right = np.hstack([right[:, :block], right[:, block:] @ directions @ step_right])
        s = np.concatenate([s[:block], step_s])
    unknown = np.zeros(0)
    return Ritz(s, unknown, unknown, s, right, left)


@dataclass
class SmallestPreconditioned:
    """A `WantedEnd` for a `LobpcgBasis`. It tests every step, and gives up rather than mend."""

    basis: LobpcgBasis
    side: ShortSide | None
    most_steps: float  # that may lie ahead

    def first_block(self, state: State, run: Run) -> tuple[Array, bool]:
        return state.A.cols.copy(self.basis.spectrum.vectors[:, : self.basis.block]), True

    def pilot_degree(self, state: State) -> int:
        return 1

    def extra_capacity(self, block: int) -> int:
        return 0

    def needs_larger_basis(self, state: State, k: int) -> bool:
        return False

    def is_test_due(self, state: State) -> bool:
        return True

    def decide(self, state: State, outside: float | None) -> Decision:
        basis = self.basis
        ratios = basis.residual_ratios
        decision = Decision(
            Action.EXPAND,
            basis.filter,
            basis.k,
            residual_ratio=ratios[-1],
            steps_to_test=0,
            largest=basis.largest,
        )
        if ratios[-1] <= 1 or _steps_ahead(ratios) > self.most_steps or state.out_of_passes:
            return replace(decision, action=Action.SUBMIT, ritz=basis.ritz)
        return decision

    def check(self, state: State, candidate: Candidate, run: Run) -> Factors:
        return check_convergence(state.A, candidate, state.requested, run)

    def remedy(self, state: State, found: Factors, candidate: Candidate, run: Run) -> Remedy | None:
        return None


def _steps_ahead(ratios: list[float]) -> float:
    """Until the ratio is 1, at the rate of the later half of the steps so far."""
    if len(ratios) < _FIRST_FORECAST:
        return 0
    half = len(ratios) // 2
    gain = _SPEEDUP * math.log(min(ratios[:-half]) / min(ratios))
    return half * math.log(min(ratios)) / gain if gain > 0 else math.inf


def by_lobpcg(
    side: ShortSide,
    plan: smallest_costs.Plan,
    criterion: StoppingCriterion,
    run: Run,
    saved: CheckpointState | None,
) -> Factors:
    """Collective: the checked triplets of `side.B`."""
    size = plan.sketch_size
    run.budget.require(smallest_costs.lobpcg_bytes(side, size, criterion, run), "the sketch")
    run.route("smallest: preconditioned")
    if saved:
        with run.A.counting(run.A.validation):  # the saved passes include it already
            spectrum = sketched_spectrum(side, size, run)
    else:
        spectrum = sketched_spectrum(side, size, run)
    basis = LobpcgBasis(side.B, spectrum, criterion, run, sweeps=2 if side.transposed else 1)
    # With the whole space as its capacity, the loop leaves the basis's size to the basis.
    state = State(side.B, basis, criterion, criterion, criterion.max_passes, capacity=side.size)
    if saved:
        loop.resume(state, checkpoint.restored(state, saved, side))
    found = loop.solve(state, SmallestPreconditioned(basis, side, plan.most_steps), run)
    found.method = "davidson"
    return found
