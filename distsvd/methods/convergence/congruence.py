"""The test for a missed smaller value, in coordinates in which it takes few steps.

The claim is that ‖Ax‖ > limit for every unit x ⟂ V. It holds if H = AᴴA − limit²·I + c·V·Vᴴ is
positive definite, whatever c is. By Sylvester's law of inertia, H is so exactly if NᴴHN is, for any
nonsingular N. So the test of missed_values.py may run on NᴴHN, from Gaussian probes that are drawn
after N is fixed. Its chance of accepting a false claim is the same for every matrix, and hence for
every N. Nor can a singular N hide anything: the probes' part in its null space would never shrink.

With N near (AᴴA)^(−½), the eigenvalues of NᴴHN are near 1 − limit²/σ², however large σ₁ is. A poor
N costs only steps. As without N, rounding moves a singular value by about ε·σ₁, since AᴴA is
applied as two products. The limit lies at least a hundred times that below the largest triplet.
"""

from dataclasses import dataclass

import numpy as np

from distsvd._base import Array
from distsvd.linalg.core import H
from distsvd.linalg.space import Space, subtract
from distsvd.matrix.base import DerivedMatrix, Matrix

# c is this many times the square of the largest triplet's value, which lifts V clear of zero.
_LIFT = 2


@dataclass
class ApproximateSpectrum:
    """Estimates of all the singular values and right vectors. Nothing relies on their accuracy."""

    space: Space  # in double precision
    values: Array  # ascending
    vectors: Array  # this process's rows

    def coordinates(self, X: Array) -> Array:
        """Collective: those of a right block along the vectors."""
        return self.space.group.allreduce(H(H(X) @ self.vectors))

    def scaled(self, X: Array, factors: Array) -> Array:
        """Collective: X with its part along each vector multiplied by a factor."""
        product = self.vectors @ (factors[:, None] * self.coordinates(X))
        return np.asarray(product, X.dtype)


class Congruent(DerivedMatrix):
    """Its `normal` product is with NᴴHN. `top` is the largest of the values that belong to V."""

    def __init__(
        self, A: Matrix, V: Array, top: float, limit: float, spectrum: ApproximateSpectrum
    ) -> None:
        super().__init__(A)
        self.V = V
        self.lift = _LIFT * top**2
        self.limit = limit
        self.spectrum = spectrum
        self.lengths = np.maximum(spectrum.values, top)  # the singular values of N⁻¹

    def normal(self, X: Array, *, keep: bool = False) -> tuple[Array, Array]:
        NX = self.spectrum.scaled(X, 1 / self.lengths)
        ANX, HNX = self.base.normal(NX, keep=keep)
        HNX -= self.limit**2 * NX
        subtract(HNX, self.V, -self.lift * self.cols.inner(self.V, NX))
        return ANX, self.spectrum.scaled(HNX, 1 / self.lengths)

    def eigenpairs_near(self, vectors: Array, values: Array) -> tuple[Array, Array]:
        """Collective: estimates of unit eigenvectors of NᴴHN, and of their eigenvalues."""
        images = self.spectrum.scaled(vectors, self.lengths)
        norms = self.cols.norms(images)
        return images / norms, (values**2 - self.limit**2) / norms**2
