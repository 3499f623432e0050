"""What a method gives back: candidate vectors, finished factors, and their status."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from distsvd._base import Array, Json
from distsvd.methods.chebyshev import ChebyshevFilter

if TYPE_CHECKING:
    from distsvd.methods.convergence.congruence import ApproximateSpectrum
    from distsvd.methods.convergence.missed_values import MissedValueTest

# These words appear in reports. docs/accuracy.md explains each. The check gives "rounding" for any
# residual that is too large. If no later route mends it, rounding errors are indeed the cause.
StopReason = Literal[
    "converged",
    "fixed_budget",
    "max_passes",
    "rounding",
    "means",
    "passed_over",
    "target",
    "adjoint",
]


@dataclass
class Candidate:
    """Triplets that a method submits to the convergence check.

    The extra vectors, the filter and the spectrum only save the check time. It does not trust them.
    """

    V: Array  # the k right vectors, which the check overwrites
    extra_vectors: Array  # the right vectors that follow them
    extra_values: Array
    left: tuple[Array, Array] | None = None  # U and s, unless they are to come from A·V
    filter: ChebyshevFilter = field(default_factory=ChebyshevFilter)
    # Where LAPACK has factored the whole matrix, the value that follows the triplets is bounded:
    next_at_most: float = math.inf  # from above, if the largest values are sought
    next_at_least: float = 0.0  # from below, if the smallest are
    largest: float = 0.0  # σ₁ from below, where it is not among the triplets
    are_eigenvectors: bool = False  # of a Hermitian A, so that U is V but for signs
    early_test: "MissedValueTest | None" = None  # that has run beside the iteration
    spectrum: "ApproximateSpectrum | None" = None  # that preconditions the test at the low end

    @classmethod
    def alone(cls, V: Array) -> "Candidate":
        """Right vectors without any extra ones."""
        return cls(V, V[:, :0], np.zeros(0))


@dataclass(frozen=True)
class Status:
    """The outcome of the convergence check, with what could mend a failure."""

    stop_reason: StopReason
    missed_directions: Array | None = None  # a block that leans towards a value that was missed
    needed_k: int | None = None  # a number of triplets that should meet the error target


@dataclass
class Factors:
    """This process's rows of U and V, the values, and whatever the method learnt on the way."""

    U: Array
    s: Array
    V: Array
    projection: bool = True  # UΣVᴴ is an orthogonal projection of A
    residuals: Array | None = None  # measured
    power_step: Array | None = None  # what one would add to V, where measuring has shown that
    status: Status = field(default_factory=lambda: Status("fixed_budget"))
    next_value: float | None = None  # an estimate of σₖ₊₁, which is the spectral error
    largest: float = 0.0  # σ₁, or an estimate from below if it is not among the triplets
    error: float | None = None  # ‖A − UΣVᴴ‖_F
    error_is_estimate: bool = False
    method: str | None = None  # the method that gave them, if it may differ from the one named
    facts: Json = field(default_factory=dict)  # further fields of the report
    notes: list[str] = field(default_factory=list)

    @property
    def stop_reason(self) -> StopReason:
        return self.status.stop_reason

    @property
    def converged(self) -> bool | None:
        """None for a method with a fixed budget, whose triplets are not checked."""
        if self.stop_reason == "fixed_budget":
            return None
        return self.stop_reason == "converged"

    @property
    def is_final(self) -> bool:
        """Whether no method could do better: it has converged, or the means are to blame."""
        return self.stop_reason in ("converged", "means")

    def blaming_pass_limit(self) -> "Factors":
        """The same, with "max_passes" for a failure that more passes might have mended."""
        if self.is_final:
            return self
        return replace(self, status=replace(self.status, stop_reason="max_passes"))

    def last(self, k: int) -> "Factors":
        """Only the k smallest. What holds for all the triplets holds for these."""
        U, V = self.U[:, -k:].copy(), self.V[:, -k:].copy()
        residuals = None if self.residuals is None else self.residuals[-k:]
        return replace(self, U=U, s=self.s[-k:], V=V, residuals=residuals, power_step=None)

    def transposed(self) -> "Factors":
        return replace(self, U=self.V, V=self.U, power_step=None)
