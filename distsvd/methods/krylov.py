"""The two block Krylov bases behind `lanczos`. Both restart thickly (Wu & Simon)."""

from typing import Any, NamedTuple

import numpy as np

from distsvd._base import Array
from distsvd.linalg import core
from distsvd.linalg.extend import extend
from distsvd.linalg.random import Random
from distsvd.linalg.space import Space, multiply, overwrite
from distsvd.matrix.base import Matrix
from distsvd.methods.goal import Goal, difference_is_reliable, noise
from distsvd.methods.polynomial import Polynomial


class Ritz(NamedTuple):
    """The approximate triplets in a basis, largest first."""

    s: Array
    residuals: Array  # by the recurrence
    floor: Array  # the residuals that rounding leaves
    diagonal: Array  # of the projected matrix after a restart
    right: Array  # coordinates in the basis
    left: Any = None


def squaring_is_safe(A: Matrix, goal: Goal, s: Array, tol: float, precision: Any = None) -> bool:
    """Whether AᴴA, held in `precision`, can resolve the values `s` to `tol`."""
    if goal.k is None and A.norm is not None and not difference_is_reliable(A, goal.error):
        return False
    eps = core.epsilon(precision or A.dtype)
    return bool(s[-1] ** 2 * min(30 * tol, 1e-3) > eps * s[0] ** 2)


class Basis:
    """V[:, :size] has been multiplied by A. The next `width` columns are waiting to be.

    T is the projected matrix. R couples the last block to the waiting one, and gives residuals.
    """

    left_columns: float  # of left blocks held, per column of the basis
    polynomial = Polynomial()

    def __init__(self, A: Matrix, random: Random, block: int) -> None:
        self.A, self.random, self.block = A, random, block
        self.size = self.width = self.restarts = 0
        self.recent: int | None = None  # columns to which the next product is not orthogonal
        self.V, self.U = A.cols.zeros(0, order="F"), A.rows.zeros(0, order="F")
        self.T = self.R = np.zeros((0, 0), core.double(A.dtype))

    @property
    def complete(self) -> bool:
        return self.size == self.A.cols.total

    def grow(self, columns: int) -> None:
        """Make room for a basis of so many columns."""
        self.V = _widened(self.A.cols, self.V, columns + self.block)
        self.U = _widened(self.A.rows, self.U, int(self.left_columns * columns))
        self.T = np.pad(self.T, (0, max(columns - len(self.T), 0)))

    def start(self, W: Array) -> None:
        self.size, self.recent, self.restarts = 0, None, 0
        self.T[:] = 0
        self._append(W, 0, 0)

    def _append(self, W: Array, at: int, recent: int | None) -> Array:
        """Orthogonalise W against V[:, :at] to make the waiting block; returns the coefficients."""
        Q, C, self.R = extend(self.A.cols, self.V[:, :at], W, self.random, recent)
        self.size, self.width = at, Q.shape[1]
        self.V[:, at : at + self.width] = Q
        return C

    def step(self) -> None:
        """Collective: multiply the waiting block, and make the next."""
        raise NotImplementedError

    def ritz(self) -> Ritz:
        """Local."""
        raise NotImplementedError

    def _coupling(self, coordinates: Array) -> Array:
        return np.linalg.norm(self.R @ coordinates[self.size - self.R.shape[1] :], axis=0)

    def restart(self, ritz: Ritz) -> None:
        """Local: keep only these Ritz vectors, and the waiting block."""
        keep, size = ritz.right.shape[1], self.size
        overwrite(self.V[:, :size], ritz.right)
        if ritz.left is not None:
            overwrite(self.U[:, :size], ritz.left)
        self.V[:, keep : keep + self.width] = self.V[:, size : size + self.width]
        self.T[:] = 0
        self.T[range(keep), range(keep)] = ritz.diagonal[:keep]
        self.size, self.recent, self.restarts = keep, None, self.restarts + 1

    def vectors(self, space: Space, block: Array, coordinates: Array) -> Array:
        """Collective: Ritz vectors, cleaned of the drift that many restarts leave."""
        found = multiply(block[:, : self.size], coordinates)
        return extend(space, found[:, :0], found, self.random)[0] if self.restarts > 4 else found


class Squared(Basis):
    """Lanczos on a polynomial in AᴴA. It keeps no left basis, and its products are fused."""

    left_columns = 0

    def step(self) -> None:
        start, stop = self.size, self.size + self.width
        W = self.polynomial.apply(self.A, np.ascontiguousarray(self.V[:, start:stop]))
        self.T[:stop, start:stop] = self._append(W, stop, self.recent)
        self.recent = self.width + stop - start

    def ritz(self) -> Ritz:
        values, vectors = core.eigh(self.T[: self.size, : self.size])
        largest = max(float(values[0]), 0.0)
        rounding = np.full(self.size, 4 * core.epsilon(self.A.dtype) * largest)
        squares, stretch = self.polynomial.invert(values)
        s = np.sqrt(np.maximum(squares, 0))
        stretch = stretch / np.maximum(s, 1e-100)
        floor = np.maximum(rounding * stretch, 8 * noise(self.A, float(s[0])))
        return Ritz(s, self._coupling(vectors) * stretch, floor, values, vectors)


class Bidiagonal(Basis):
    """Golub–Kahan: A·V = U·T. It resolves values down to ε‖A‖, and needs m ≥ n."""

    left_columns = 1

    def step(self) -> None:
        A, start, stop = self.A, self.size, self.size + self.width
        Y = A.times(np.ascontiguousarray(self.V[:, start:stop]))
        Q, self.T[:start, start:stop], self.T[start:stop, start:stop] = extend(
            A.rows, self.U[:, :start], Y, self.random, self.recent
        )
        self.U[:, start:stop] = Q
        self.recent = stop - start
        self._append(A.adjoint(Q), stop, self.recent)

    def ritz(self) -> Ritz:
        left, s, right = core.svd(self.T[: self.size, : self.size])
        floor = np.full(self.size, 8 * noise(self.A, float(s[0])))
        return Ritz(s, self._coupling(left), floor, s, right, left)


def _widened(space: Space, block: Array, columns: int) -> Array:
    if columns <= block.shape[1]:
        return block
    wider = space.zeros(columns, order="F")
    wider[:, : block.shape[1]] = block
    return wider
