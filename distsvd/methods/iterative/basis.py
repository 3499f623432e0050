"""Block Krylov bases with thick restarts (Wu & Simon, Thick-Restart Lanczos Method).

A basis decides the operator. `NormalBasis` runs Lanczos on AᴴA, or on a filter of it, and
`BidiagonalBasis` runs Golub–Kahan bidiagonalisation on A.
"""

from typing import NamedTuple

import numpy as np

from distsvd._base import Array, DType
from distsvd.linalg import core
from distsvd.linalg.extend import extend
from distsvd.linalg.random import Random
from distsvd.linalg.space import Space, copy_into, overwrite
from distsvd.matrix.base import Matrix
from distsvd.methods.chebyshev import ChebyshevFilter, LowPassFilter
from distsvd.methods.factors import Candidate
from distsvd.methods.iterative import tuning
from distsvd.methods.triplets import as_right_block
from distsvd.parallel import memory

# The most rounding errors, in ε·σ₁, for which the iteration makes allowance. It is half of rounding
# level, so that the measured residuals still pass. Each restart adds about two.
_MOST_ROUNDOFF = 48
# Subtracting means of norm μ in a product costs the iteration about ε·μ over this. The full ε·μ is
# nearly the same in every product, and the convergence check allows for it.
_MEANS_DISCOUNT = 8
# Values within this many ε of each other are copies of one, which rounding has split.
_TIED = 16
# After so many restarts, Ritz vectors are orthonormalised afresh.
_DRIFT_RESTARTS = 5


class Ritz(NamedTuple):
    """The approximate triplets in a basis, those at the wanted end first."""

    s: Array
    residuals: Array  # by the recurrence
    floor: Array  # the residuals that rounding leaves
    projected_values: Array  # the eigenvalues or singular values of the projected matrix
    right: Array  # the coordinates of the right vectors in the basis, one in each column
    left: Array | None = None

    def first(self, count: int) -> "Ritz":
        """The same, with the coordinates of only so many vectors."""
        left = None if self.left is None else self.left[:, :count]
        return self._replace(right=self.right[:, :count], left=left)


class Basis:
    """V[:, :size] has been multiplied by A. The next `pending` columns are waiting to be.

    T is the projected matrix. R couples the last block to the pending one, and gives residuals.
    """

    operator: str  # its name in a checkpoint
    has_left_basis = False
    filter = ChebyshevFilter()

    def __init__(
        self, A: Matrix, random: Random, block: int, sweeps: int, dtype: DType | None = None
    ) -> None:
        self.A = A
        self.dtype = dtype or A.dtype  # the matrix's own, if A is a single-precision view
        self.space = A.cols  # of V
        self.random = random
        self.block = block  # the width of a full block
        self.sweeps = sweeps  # over A, for each product with AᴴA
        self.size = 0
        self.pending = 0
        self.restarts = 0
        # The next product is orthogonal to all of V but so many last columns; None if unknown.
        self.recent: int | None = None
        self.V = A.cols.zeros(0, order="F")
        self._pending_by_rows: Array | None = None  # a copy, which saves transposing it again
        self.U = A.rows.zeros(0, order="F")
        self.T = self.R = np.zeros((0, 0), core.double(A.dtype))

    @property
    def spans_the_space(self) -> bool:
        return self.size == self.space.total

    @property
    def passes_per_step(self) -> int:
        return self.sweeps * self.filter.degree

    @property
    def is_single_precision(self) -> bool:
        """Whether its products are formed in less precision than the matrix has."""
        return self.A.dtype != self.dtype

    def blocks(self) -> dict[str, Array]:
        """Views of the right blocks that a checkpoint must hold, by their saved names."""
        return {"V": self.V[:, : self.size + self.pending]}

    def expand(self) -> None:
        """Collective: multiply the pending block, and make the next."""
        raise NotImplementedError

    def rayleigh_ritz(self, k: int = 1) -> Ritz:
        """Local: the Ritz triplets, of which the first k are to be tested."""
        raise NotImplementedError

    def allocate(self, columns: int) -> None:
        """Local: make the arrays large enough for a basis of so many columns."""
        self.V = self._with_columns(self.space, self.V, columns + self.block)
        if self.has_left_basis:
            self.U = self._with_columns(self.A.rows, self.U, columns)
        self.T = np.pad(self.T, (0, max(columns - len(self.T), 0)))

    def start(self, W: Array) -> None:
        """Collective: empty the basis, and take W as its first block."""
        self.restarts = 0
        self.recent = None
        self.T[:] = 0
        self._set_pending(W, 0, 0)

    def restart(self, ritz: Ritz) -> None:
        """Local: keep only these Ritz vectors, and the pending block."""
        keep = ritz.right.shape[1]
        overwrite(self.V[:, : self.size], ritz.right)
        if ritz.left is not None:
            overwrite(self.U[:, : self.size], ritz.left)
        self.T[:keep, :keep] = np.diag(ritz.projected_values[:keep])
        self.truncate(keep)
        self.restarts += 1

    def truncate(self, keep: int) -> None:
        """Local: of a basis that holds Ritz vectors, keep the first so many."""
        self.V[:, keep : keep + self.pending] = self.V[:, self.size : self.size + self.pending]
        self.T[keep:] = 0
        self.T[:, keep:] = 0
        self.size = keep
        self.recent = None

    def widen(self, W: Array) -> None:
        """Collective: add directions to the pending block. The Krylov relation stays exact."""
        if W.shape[1]:
            end = self.size + self.pending
            Q = extend(self.space, self.V[:, :end], W, self.random)[0]
            copy_into(self.V[:, end : end + Q.shape[1]], Q)
            self.pending += Q.shape[1]
            self._pending_by_rows = None

    def candidate(self, ritz: Ritz, k: int) -> Candidate:
        """Collective: of a basis that has just restarted with `ritz`, the first k triplets."""
        self._pending_by_rows = None
        memory.release(self.V[:, self.size + self.pending :])  # for the blocks of the check
        memory.release(self.U[:, self.size :])
        values = ritz.projected_values[: self.size]
        extra = slice(k, sum(not self.filter.damps(value) for value in values))
        V = self._orthonormal_copy(self.space, self.V[:, :k])
        left = None
        if self.has_left_basis:
            left = self._orthonormal_copy(self.A.rows, self.U[:, :k]), ritz.s[:k]
        return Candidate(V, self.V[:, extra], ritz.s[extra], left, self.filter)

    @staticmethod
    def _with_columns(space: Space, block: Array, columns: int) -> Array:
        if columns <= block.shape[1]:
            return block
        wider = space.zeros(columns, order="F")
        wider[:, : block.shape[1]] = block
        return wider

    def _orthonormal_copy(self, space: Space, vectors: Array) -> Array:
        copy = space.copy(vectors)
        if self.restarts <= _DRIFT_RESTARTS:
            return copy
        return extend(space, copy[:, :0], copy, self.random)[0]

    def _set_pending(self, W: Array, size: int, recent: int | None) -> Array:
        """Orthogonalise W against V[:, :size] to make the pending block; gives the coefficients."""
        Q, coefficients, self.R = extend(self.space, self.V[:, :size], W, self.random, recent)
        self.size = size
        self.pending = Q.shape[1]
        copy_into(self.V[:, size : size + self.pending], Q)
        self._pending_by_rows = Q
        return coefficients

    def _take_pending(self) -> Array:
        """Local: the pending block in row order, as products want it, for the caller to keep."""
        block, self._pending_by_rows = self._pending_by_rows, None
        if block is None:
            block = self.space.copy(self.V[:, self.size : self.size + self.pending])
        return block

    def _residual_norms(self, coordinates: Array) -> Array:
        last_block = coordinates[self.size - self.R.shape[1] :]
        return np.linalg.norm(self.R @ last_block, axis=0)

    def _order_ties(self, values: Array, k: int, *sides: Array) -> None:
        """Rotate the copies of the k-th value, in place, to put the least residuals first.

        LAPACK mixes the copies at will, so a late one would spread its residual over them all.
        """
        kth = values[min(k, self.size) - 1]
        tied = np.flatnonzero(np.abs(values - kth) <= _TIED * core.epsilon(self.A.dtype) * abs(kth))
        if len(tied) > 1 and tied[-1] >= k and self.R.size:
            residuals = self.R @ sides[0][self.size - self.R.shape[1] :, tied]
            rotation = core.H(np.linalg.svd(residuals)[2][::-1])
            for side in sides:
                side[:, tied] = side[:, tied] @ rotation

    def _residual_floor(self, s: Array) -> float:
        """Rounding splits a repeated value into a cluster, which restarts would never resolve.

        So the iteration stops at a count of rounding errors that grows with the restarts.
        """
        size = max(float(s[0]), self.A.hidden_norm / _MEANS_DISCOUNT)
        # A rounded view tries for much less at first, as the tolerance may lie near its ε.
        count = self.restarts / 2 + 0.1 if self.is_single_precision else 8 + 2 * self.restarts
        return min(count, _MOST_ROUNDOFF) * core.epsilon(self.A.dtype) * size


class NormalBasis(Basis):
    """Lanczos on a filter of AᴴA. It keeps no left basis, and its products are fused."""

    operator = "normal"

    def _apply(self, X: Array) -> Array:
        return self.filter.apply(self.A, X)

    def expand(self) -> None:
        start, stop = self.size, self.size + self.pending
        W = self._apply(self._take_pending())
        self.T[:stop, start:stop] = self._set_pending(W, stop, self.recent)
        self.recent = self.pending + stop - start

    def rayleigh_ritz(self, k: int = 1) -> Ritz:
        values, vectors = core.eigh(self.T[: self.size, : self.size])
        self._order_ties(values, k, vectors)
        squares, to_normal = self.filter.invert(values)
        s = np.sqrt(np.maximum(squares, 0))
        to_triplet = to_normal / np.maximum(s, 1e-100)  # ‖Aᴴu − σv‖ = ‖AᴴAv − σ²v‖/σ
        relative_floor = tuning.least_residual(self.A, self.restarts, self.filter.degree)
        floor = max(float(values[0]), 0.0) * relative_floor * to_triplet
        # That is what squaring leaves. Small values also feel the errors of A itself.
        floor = np.maximum(floor, self._residual_floor(s))
        return Ritz(s, self._residual_norms(vectors) * to_triplet, floor, values, vectors)


class HermitianBasis(NormalBasis):
    """Lanczos on a Hermitian A itself, whose singular values are the sizes of its eigenvalues.

    For the same products it holds twice the vectors of a basis for A², and squares no errors.
    A filter must treat both signs alike, so with one it is a `NormalBasis`.
    """

    operator = "hermitian"

    def _apply(self, X: Array) -> Array:
        if self.filter.degree > 1:
            return super()._apply(X)
        return as_right_block(self.A, self.A.times(X))

    def rayleigh_ritz(self, k: int = 1) -> Ritz:
        if self.filter.degree > 1:
            return super().rayleigh_ritz(k)
        values, vectors = core.eigh(self.T[: self.size, : self.size])
        order = np.argsort(-np.abs(values), kind="stable")
        values, vectors = values[order], vectors[:, order]
        self._order_ties(values, k, vectors)
        s = np.abs(values)
        floor = np.full(self.size, self._residual_floor(s))
        return Ritz(s, self._residual_norms(vectors), floor, values, vectors)

    def candidate(self, ritz: Ritz, k: int) -> Candidate:
        candidate = super().candidate(ritz, k)
        candidate.are_eigenvectors = self.filter.degree == 1
        return candidate


class LowPassBasis(NormalBasis):
    """The same on a filter that falls as the value rises, so that the smallest come first."""

    filter: LowPassFilter = LowPassFilter()

    def rayleigh_ritz(self, k: int = 1) -> Ritz:
        """Local. The residuals and their floor are those of AᴴA, since a value may be zero."""
        values, vectors = core.eigh(self.T[: self.size, : self.size])
        self._order_ties(values - values[-1], k, vectors)
        squares, to_normal = self.filter.invert(values)
        s = np.sqrt(np.maximum(squares, 0))
        top = max(self.filter.top, float(squares[-1]))
        roundoff = core.epsilon(self.A.dtype) * max(
            top, self.A.hidden_norm * top**0.5 / _MEANS_DISCOUNT
        )
        # As `_residual_floor`, for squares. The filter's slope magnifies each error.
        count = min(4 + 2 * self.restarts, _MOST_ROUNDOFF) * tuning.error_growth(self.filter.degree)
        floor = np.full(self.size, count * roundoff)
        return Ritz(s, self._residual_norms(vectors) * to_normal, floor, values, vectors)


class BidiagonalBasis(Basis):
    """Golub–Kahan: A·V = U·T. It resolves values down to ε‖A‖, and needs m ≥ n."""

    operator = "bidiagonal"
    has_left_basis = True

    def expand(self) -> None:
        start, stop = self.size, self.size + self.pending
        Y = self.A.times(self._take_pending())
        Q, above, diagonal = extend(self.A.rows, self.U[:, :start], Y, self.random, self.recent)
        self.T[:start, start:stop] = above
        self.T[start:stop, start:stop] = diagonal
        copy_into(self.U[:, start:stop], Q)
        self.recent = stop - start
        self._set_pending(self.A.adjoint(Q), stop, self.recent)

    def rayleigh_ritz(self, k: int = 1) -> Ritz:
        left, s, right = core.svd(self.T[: self.size, : self.size])
        self._order_ties(s, k, left, right)
        floor = np.full(self.size, self._residual_floor(s))
        return Ritz(s, self._residual_norms(left), floor, s, right, left)
