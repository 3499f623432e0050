"""A preconditioned expansion for the loop: block Davidson on AᴴA (Morgan & Scott).

Lanczos expands the basis by the residuals. Davidson expands it by preconditioned residuals, and so
must keep the basis's products with AᴴA, there being no recurrence. The basis is held in double
precision. Its products may be formed in single, since each is then wrong by ε times its own length.
"""

from dataclasses import dataclass, replace

import numpy as np

from distsvd._base import Array
from distsvd.linalg import core
from distsvd.linalg.extend import extend
from distsvd.linalg.space import multiply, overwrite, subtract
from distsvd.matrix.base import Matrix
from distsvd.methods.convergence.check import check_convergence
from distsvd.methods.convergence.criterion import StoppingCriterion
from distsvd.methods.convergence.missed_values import MissedValueTest
from distsvd.methods.factors import Candidate, Factors
from distsvd.methods.iterative.basis import Basis, Ritz
from distsvd.methods.iterative.preconditioner import SketchedSpectrum
from distsvd.methods.iterative.ritz_vectors import vectors_to_keep
from distsvd.methods.iterative.state import Action, Decision, Remedy, State
from distsvd.methods.iterative.tuning import preconditioned_width
from distsvd.methods.run import Run
from distsvd.methods.short_side import ShortSide

# The last correction is added without a pass to verify it. It gains about as much as the step
# before it did, and this allows for half.
_CAUTION = 2
# A step that leaves more of the residuals than this has stalled.
_STALLED = 0.8


class DavidsonBasis(Basis):
    """`images` holds AᴴA·V[:, :size]. The pending block corrects the unfinished Ritz vectors.

    Rayleigh–Ritz is part of each expansion. The residuals that it reports are for k vectors only,
    and are a forecast: what they should be once corrected. The test for missed values runs in
    further columns of the same products.
    """

    operator = "preconditioned"

    def __init__(
        self,
        A: Matrix,
        view: Matrix,
        spectrum: SketchedSpectrum,
        criterion: StoppingCriterion,
        run: Run,
        block: int,
    ) -> None:
        super().__init__(A, run.random, block, sweeps=2 if spectrum.of_rows else 1)
        self.view = view  # what is multiplied: A, or its single-precision view
        self.spectrum = spectrum
        self.space = spectrum.space
        self.k = criterion.k or 1
        self.V = self.images = self.space.zeros(0, order="F")
        self.last_residuals: Array | None = None
        self.rates = np.full(self.k, spectrum.expected_rate(self.k, block))  # of each residual
        self.expanded = np.arange(block)  # the Ritz vectors whose corrections are pending
        self.criterion = criterion
        self.early_test = MissedValueTest.beside_iteration(
            view, spectrum.vectors, spectrum.values, self.k, run
        )

    @property
    def is_single_precision(self) -> bool:
        return self.view.dtype != self.A.dtype

    def blocks(self) -> dict[str, Array]:
        return super().blocks() | {"images": self.images[:, : self.size]}

    def allocate(self, columns: int) -> None:
        super().allocate(columns)
        self.images = self._with_columns(self.space, self.images, columns)

    def expand(self) -> None:
        start, stop = self.size, self.size + self.pending
        probes = self.early_test.direction if self.early_test.is_running else self.V[:, :0]
        block = np.hstack([self.V[:, start:stop], probes], dtype=self.view.dtype)
        images, probe_images = np.hsplit(self.view.normal(block)[1], [self.pending])
        self.images[:, start:stop] = images
        V = self.V[:, :stop]
        self.T[:stop, start:stop] = self.space.inner(V, self.images[:, start:stop])

        values, vectors = self.space.group.on_root(core.eigh, self.T[:stop, :stop])
        theta, Y = values[: self.block], vectors[:, : self.block]
        R = multiply(self.images[:, :stop], Y)
        subtract(R, V, Y * theta)
        subtract(R, V, self.space.inner(V, R))  # only the products' rounding errors lie along V
        self._set_ritz(values, vectors, self.space.norms(R))
        self.corrections = self.spectrum.corrections(R, theta, self.block)
        if self.early_test.is_running:
            self.early_test.advance_beside_iteration(
                np.ascontiguousarray(probe_images), self.ritz.s
            )
        self.expanded = self.space.group.on_root(self._worth_expanding)
        self._set_pending(self.corrections[:, self.expanded], stop, None)

    def _worth_expanding(self) -> Array:
        """Local: the Ritz vectors that are not yet accurate, and more to fill whole registers.

        Those beyond k come next, since their errors mix with those of the last wanted ones.
        """
        ratios = self.residual_ratios()
        worst_first = np.argsort(-ratios, kind="stable")
        unfinished = int(np.count_nonzero(ratios > 1))
        beyond_k = np.arange(self.k, self.block)
        order = np.concatenate([worst_first[:unfinished], beyond_k, worst_first[unfinished:]])
        width = preconditioned_width(unfinished, with_probes=self.early_test.is_running)
        return np.sort(order[:width])

    def residual_ratios(self) -> Array:
        """Local: the k forecast residuals, over those that are allowed."""
        s = self.ritz.s
        allowed = self.criterion.allowed_residuals(self.A, s[: self.k], s[0])
        return np.asarray(self.ritz.residuals / allowed.clip(min=1e-300))

    def _set_ritz(self, values: Array, vectors: Array, norms: Array) -> None:
        """Its residuals are those that the vectors should have once they are corrected."""
        s = np.sqrt(np.maximum(values, 0))
        residuals = norms[: self.k] / s[: self.k].clip(min=1e-100)
        if self.last_residuals is not None:
            moved = self.expanded[self.expanded < self.k]
            self.rates[moved] = residuals[moved] / self.last_residuals[moved].clip(min=1e-300)
        self.last_residuals = residuals
        expected = residuals * np.minimum(_CAUTION * self.rates, 1)
        self.ritz = Ritz(s, expected, np.full(self.k, self._residual_floor(s)), values, vectors)

    def rayleigh_ritz(self, k: int = 1) -> Ritz:
        return self.ritz

    def restart(self, ritz: Ritz) -> None:
        overwrite(self.images[:, : self.size], ritz.right)
        super().restart(ritz)

    def candidate(self, ritz: Ritz, k: int) -> Candidate:
        corrected = np.ascontiguousarray(self.V[:, :k] + self.corrections[:, :k])
        V = extend(self.space, corrected[:, :0], corrected, self.random)[0]
        V = V.astype(self.A.dtype, copy=False)
        return Candidate(
            V, self.V[:, k : self.size], ritz.s[k : self.size], early_test=self.early_test
        )


@dataclass
class LargestPreconditioned:
    """A `WantedEnd` for a `DavidsonBasis`. It tests every step, and gives up rather than mend."""

    start: Array
    side: ShortSide | None = None

    def first_block(self, state: State, run: Run) -> tuple[Array, bool]:
        return self.start, True

    def pilot_degree(self, state: State) -> int:
        return 1

    def extra_capacity(self, block: int) -> int:
        return block

    def needs_larger_basis(self, state: State, k: int) -> bool:
        return False

    def is_test_due(self, state: State) -> bool:
        return True

    def decide(self, state: State, outside: float | None) -> Decision:
        basis, k = state.basis, state.criterion.k or 1
        assert isinstance(basis, DavidsonBasis)
        ritz = basis.rayleigh_ritz(k)
        ratio = float(basis.residual_ratios().max())
        decision = Decision(Action.EXPAND, basis.filter, k, residual_ratio=ratio, steps_to_test=0)
        has_stalled = state.steps > 2 and ratio > _STALLED * state.residual_ratio
        if ratio <= 1 or has_stalled or state.out_of_passes or basis.spans_the_space:
            return replace(decision, action=Action.SUBMIT, ritz=ritz.first(basis.size))
        if state.is_full:
            keep = vectors_to_keep(state, k)
            return replace(decision, action=Action.RESTART, ritz=ritz.first(keep))
        return decision

    def check(self, state: State, candidate: Candidate, run: Run) -> Factors:
        return check_convergence(state.A, candidate, state.requested, run)

    def remedy(self, state: State, found: Factors, candidate: Candidate, run: Run) -> Remedy | None:
        return None
