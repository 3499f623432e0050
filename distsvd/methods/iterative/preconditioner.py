"""The eigenpairs of a sketched Gram matrix, which start and precondition the iteration.

Let H be the sketch's Gram matrix, with eigenpairs (dⱼ, eⱼ). The leading eⱼ are the first block. For
a Ritz pair (θ, v) with residual r, the correction is Σ eⱼ·eⱼᴴr / (θ − dⱼ) over the other eⱼ. That
is Newton's step, with H for AᴴA. A poor sketch costs only time, as Rayleigh–Ritz uses A itself.
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from distsvd._base import Array
from distsvd.linalg import core
from distsvd.linalg.space import Space
from distsvd.matrix.sketch import rounded_gram, sketch_gram
from distsvd.methods.run import Run

# θ − dⱼ is taken as at least this share of θ, about the sketch's error in a crowded spectrum.
_LEAST_GAP = 0.05


@dataclass(frozen=True)
class CountSketch:
    """Adds up the lines of the longer side in groups, with random signs."""

    fold: int  # the lines in a group


@dataclass(frozen=True)
class ByteSketch:
    """Keeps every line, at 8 bits an entry."""


Sketch: TypeAlias = CountSketch | ByteSketch


@dataclass
class SketchedSpectrum:
    space: Space
    values: Array  # descending
    vectors: Array  # this process's rows, in double precision
    samples: float  # the rows of the sketch
    of_rows: bool  # it stands for AAᴴ
    noise: float | None = None  # the variance of each entry's error, if A was rounded, not folded

    @classmethod
    def of(cls, run: Run, sketch: Sketch) -> "SketchedSpectrum":
        """Collective, in one pass: for the shorter side of `run.A`."""
        A = run.A
        of_rows = A.shape[0] < A.shape[1]
        noise = None
        samples: float = max(A.shape)
        if isinstance(sketch, ByteSketch):
            run.route("sketch of the columns in 8 bits" if of_rows else "sketch in 8 bits")
            G, noise = rounded_gram(A, of_rows=of_rows)
        else:
            G = sketch_gram(A, sketch.fold, run.random.seed, of_rows=of_rows)
            samples /= sketch.fold
        values, vectors = run.group.on_root(core.eigh, G)
        space = Space(A.rows if of_rows else A.cols, G.dtype)
        mine = np.ascontiguousarray(vectors[space.mine])
        return cls(space, np.maximum(values, 0), mine, samples, of_rows, noise)

    def decay(self, k: int) -> float:
        """An estimate of σₖ²/σ₁²."""
        return float(self.values[k - 1] / max(self.values[0], 1e-300))

    def _gaps(self, theta: Array, block: int) -> Array:
        gaps = np.maximum(theta - self.values[block:, None], _LEAST_GAP * theta)
        return np.asarray(gaps.clip(min=core.epsilon(np.float32) * self.values[0]))

    def corrections(self, R: Array, theta: Array, block: int) -> Array:
        """Collective: for residuals R of Ritz values θ, in an iteration that began with `block`."""
        E = self.vectors[:, block:]
        coordinates = self.space.group.allreduce(core.H(E) @ R)
        return np.asarray(E @ (coordinates / self._gaps(theta, block)))

    def expected_rate(self, k: int, block: int) -> float:
        """Local: the factor by which a step should lower the k-th residual.

        It is the length of a row of H − AᴴA in the eigenbasis, after preconditioning. Folding
        Gaussian rows gives entry (i, j) the variance dᵢdⱼ/samples. Rounding gives it
        (dᵢ + dⱼ)·noise, and adds samples·noise to the diagonal.
        """
        theta = self.values[k - 1 : k]
        gaps = self._gaps(theta, block)
        shares = self.values[block:, None] / gaps
        if self.noise is None:
            return math.sqrt(float(np.sum(shares * (1 + shares))) / self.samples)
        off_diagonal = math.sqrt(self.noise * float(np.sum((1 + 2 * shares) / gaps)))
        return off_diagonal + self.samples * self.noise / float(gaps.mean())
