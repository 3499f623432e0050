"""The matrix that the leading triplets stand for, in the units of the input."""

import numpy as np

from distsvd._base import Array
from distsvd._options import integer
from distsvd.prepare.step import Place
from distsvd.solve.solution import Solution


class Reconstruction:
    """Making one is collective. Any tile of this process's rows can then be asked for."""

    def __init__(self, solution: Solution, k: int | None) -> None:
        U = solution.contents.U
        s = solution.contents.s
        k = len(s) if k is None else integer("k", k, 1, len(s), " for this result")
        self.U = U[:, :k]
        self.sVh = s[:k, None] * solution.whole_Vh()[:k]
        self.preparation = solution.preparation
        self.first_row = solution.rows.start

    def __call__(self, rows: slice, columns: slice = slice(None)) -> Array:
        if self.preparation.inverts_whole_rows and columns != slice(None):
            return self(rows)[:, columns]
        prepared = self.U[rows] @ self.sVh[:, columns]
        place = Place(rows, columns, width=self.sVh.shape[1], first_row=self.first_row)
        return np.asarray(self.preparation.invert(prepared, place), self.U.dtype)
