"""The matrix as the methods see it: products with tall blocks, and nothing about storage."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np

from distsvd._base import Array, DType
from distsvd.linalg.space import Space


@dataclass
class Work:
    """Block products with A or Aᴴ, and sweeps over A."""

    products: int = 0
    passes: int = 0

    def add(self, products: int) -> None:
        """One sweep."""
        self.products, self.passes = self.products + products, self.passes + 1


class Matrix:
    """An m×n matrix. Left blocks live in the space `rows` and right blocks in `cols`.

    The products are collective, leave their arguments alone, and return new blocks.
    """

    rows: Space
    cols: Space
    work: Work
    entries: int  # multiply-adds in a product with one vector
    sparse: bool
    stored: bool
    on_disk: bool
    norm: float | None  # ‖A‖_F, where it is known
    hidden_norm: (
        float  # ‖·‖₂ of the means subtracted inside the products, which sets their roundoff
    )

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.total, self.cols.total

    @property
    def dtype(self) -> DType:
        return self.rows.dtype

    @property
    def H(self) -> "Matrix":
        """The conjugate transpose, as a view."""
        return Adjoint(self)

    def single(self, *, single_sums: bool = False) -> "Matrix | None":
        """Collective: a faster view in float32, if there is one.

        With `single_sums`, long sums stay in float32 too, and lose their last digits.
        """
        return None

    def is_hermitian(self) -> bool:
        """Collective: whether it is known to equal its conjugate transpose."""
        return False

    def narrow_products(self) -> AbstractContextManager[None]:
        """A block of code whose products are nearly all narrow, and may be threaded for that."""
        return nullcontext()

    def both(self, X: Array | None, Y: Array | None) -> tuple[Array, Array]:
        """A·X and Aᴴ·Y from one sweep. Either block may be None."""
        raise NotImplementedError

    def times(self, X: Array) -> Array:
        """A·X."""
        return self.both(X, None)[0]

    def adjoint(self, Y: Array) -> Array:
        """Aᴴ·Y."""
        return self.both(None, Y)[1]

    def normal(self, X: Array, *, keep: bool = False) -> tuple[Array, Array]:
        """A·X (which may be empty unless `keep`) and Aᴴ·A·X, in as few sweeps as possible."""
        Y = self.times(X)
        return Y, self.adjoint(Y)

    def adjoint_normal(self, Y: Array, *, keep: bool = False) -> tuple[Array, Array]:
        """The same for the adjoint: Aᴴ·Y and A·Aᴴ·Y."""
        X = self.adjoint(Y)
        return X, self.times(X)

    def dense(self) -> Array:
        """A new array of this process's rows."""
        return self.times(self.cols.identity(0, self.cols.total))

    def distance(self, left: Array, right: Array) -> float | None:
        """‖A − left·rightᴴ‖_F from the entries in double precision; None if too expensive."""
        return None


class DerivedMatrix(Matrix):
    """A matrix whose products go through those of another, and which starts with its attributes."""

    def __init__(self, base: Matrix) -> None:
        self.base = base
        self.rows = base.rows
        self.cols = base.cols
        self.work = base.work
        self.entries = base.entries
        self.sparse = base.sparse
        self.stored = base.stored
        self.on_disk = base.on_disk
        self.norm = base.norm
        self.hidden_norm = base.hidden_norm


class Adjoint(DerivedMatrix):
    def __init__(self, base: Matrix) -> None:
        super().__init__(base)
        self.rows = base.cols
        self.cols = base.rows

    @property
    def H(self) -> Matrix:
        return self.base

    def both(self, X: Array | None, Y: Array | None) -> tuple[Array, Array]:
        left, right = self.base.both(Y, X)
        return right, left

    def normal(self, X: Array, *, keep: bool = False) -> tuple[Array, Array]:
        return self.base.adjoint_normal(X, keep=keep)

    def single(self, *, single_sums: bool = False) -> Matrix | None:
        view = self.base.single(single_sums=single_sums)
        return view and view.H

    def distance(self, left: Array, right: Array) -> float | None:
        return self.base.distance(right, left)

    def dense(self) -> Array:
        if not self.stored:
            return super().dense()
        rows = np.ascontiguousarray(self.cols.transpose(self.base.dense(), self.rows))
        return np.conjugate(rows, out=rows)
