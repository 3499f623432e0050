"""The algebra that keeps a prepared matrix as sparse as its entries."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from distsvd._base import Array, DType
from distsvd.linalg.core import H, epsilon, real
from distsvd.linalg.space import Space
from distsvd.matrix.columns import Columns
from distsvd.matrix.rows import Rows


@dataclass(frozen=True)
class Terms:
    """The terms of diag(r)·(A − L·Rᴴ)·diag(c); None where there is none.

    r and c are real columns. r and L have this process's rows. R and c have the owned columns in a
    `View`, and are split like a right block in a `Prepared`. The product is the matrix that was
    asked for, divided by `unit`.
    """

    r: Array | None = None
    L: Array | None = None
    R: Array | None = None
    c: Array | None = None
    unit: float = 1.0
    error: float = 0.0  # of L·Rᴴ, beyond its rounding

    def for_products(self, columns: Columns, cols: Space) -> "Terms":
        """Collective: with R and c split like a right block, and all in the blocks' precision."""
        R, c = (v if v is None else columns.moved(v, cols) for v in (self.R, self.c))
        return Terms(
            r=_as(self.r, real(cols.dtype)),
            L=_as(self.L, cols.dtype),
            R=_as(R, cols.dtype),
            c=_as(c, real(cols.dtype)),
            unit=self.unit,
            error=self.error,
        )

    def gathered(self, cols: Space) -> "Terms":
        """Collective: with the whole of R and c on every process."""
        R, c = (v if v is None else cols.allgather(v) for v in (self.R, self.c))
        return replace(self, R=R, c=c)

    def in_single_precision(self) -> "Terms":
        r, L, R, c = (_as(v, np.float32) for v in (self.r, self.L, self.R, self.c))
        return Terms(r, L, R, c, self.unit)

    def of_rows(self, rows: slice) -> "Terms":
        """The terms of some of this process's rows."""
        r, L = (v if v is None else v[rows] for v in (self.r, self.L))
        return replace(self, r=r, L=L)

    def on(self, entries: Array, rows: slice, columns: slice, dtype: DType) -> Array:
        """With a whole R and c: these entries of A as prepared, rounded to `dtype` at the end."""
        if dtype.itemsize > entries.itemsize:
            entries = entries.astype(dtype)
        if self.L is not None and self.R is not None:
            entries = entries - self.L[rows].astype(entries.dtype) @ H(self.R[columns])
        if self.c is not None:
            entries = entries * self.c[columns].T
        if self.r is not None:
            entries = entries * self.r[rows]
        with np.errstate(under="ignore"):
            return entries.astype(dtype, copy=False)

    def column_squares(self, panel: Rows) -> Array:
        """With a whole R and c: the squared lengths of a panel's columns as prepared.

        With T = L·Rᴴ, |a − t|² = |a|² − 2·Re(a·t̄) + |t|², so a sparse panel is not filled in.
        """
        weights = np.ones(panel.shape[0]) if self.r is None else self.r[:, 0] ** 2
        values = panel.values()
        squares = panel.column_sums(np.abs(values) ** 2, weights)
        if self.L is not None and self.R is not None:
            weighted = H(self.L) * weights
            csr = panel.as_csr()
            entries = panel.dense() if csr is None else csr.native()
            across = weighted @ self.L @ H(self.R) - 2 * (weighted @ entries)
            squares = squares + (self.R.T * across).sum(axis=0).real
        return squares if self.c is None else squares * self.c[:, 0] ** 2

    def hidden_norm(self, rows: Space) -> float:
        """Collective: a bound on the norm of what the products subtract, safe from overflow.

        It is raised to cover `error`, so that ε times it is the error of a product.
        """
        if self.L is None or self.R is None:
            return 0.0
        sides = rows.group.collect([_length(self.L, self.r), _length(self.R, self.c)])
        norm = math.prod(math.hypot(*lengths) for lengths in zip(*sides, strict=True))
        factor = 1.0 if self.c is None else float(self.c.max(initial=0))
        return norm + self.error * factor / epsilon(rows.dtype)


def scaled(block: Array, factors: Array | None) -> Array:
    return block if factors is None else block * factors


def _as(term: Array | None, dtype: DTypeLike) -> Array | None:
    return None if term is None else term.astype(dtype, order="C")


def _length(block: Array, factors: Array | None) -> float:
    block = scaled(np.abs(block).astype(float), factors)
    largest = float(block.max(initial=0))
    return largest * float(np.linalg.norm(block / largest)) if largest else 0.0
