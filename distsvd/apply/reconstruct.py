"""The matrix that the leading triplets stand for, in the units of the input."""

import numpy as np

from distsvd._base import Array
from distsvd._options import integer
from distsvd.linalg.core import H
from distsvd.prepare.step import Place
from distsvd.solve.solution import Solution

_TILE_ENTRIES = 2**20  # of the rows that are restored, or of V that are fetched, at a time


class Reconstruction:
    """This process's rows of the matrix. V is never gathered."""

    def __init__(self, solution: Solution, k: int | None) -> None:
        s = solution.contents.s
        self.k = len(s) if k is None else integer("k", k, 1, len(s), " for this result")
        self.U = solution.contents.U[:, : self.k]
        self.s = s[: self.k]
        self.solution = solution
        self.preparation = solution.preparation

    def __call__(self, rows: slice, columns: slice = slice(None)) -> Array:
        """Local: any tile, of a result that has its Vh. A saved one has it mapped."""
        Vh = self.solution.Vh
        assert Vh is not None
        if self.preparation.inverts_whole_rows and columns != slice(None):
            return self(rows)[:, columns]
        return self._restored((self.U[rows] * self.s) @ Vh[: self.k, columns], rows, columns)

    def own_rows(self) -> Array:
        """Collective: all of this process's rows. V comes by in strips."""
        solution = self.solution
        n = solution.columns.total
        out = np.empty((len(self.U), n), self.U.dtype)
        scores = self.U * self.s
        width = max(_TILE_ENTRIES // self.k, 1)
        for start in range(0, n, width):
            stop = min(start + width, n)
            if solution.Vh is None:
                strip = H(solution.columns.fetch(solution.contents.V[:, : self.k], start, stop))
            else:
                strip = solution.Vh[: self.k, start:stop]
            np.matmul(scores, strip, out=out[:, start:stop])
        height = max(_TILE_ENTRIES // n, 1)
        for start in range(0, len(out), height):
            rows = slice(start, start + height)
            out[rows] = self._restored(out[rows], rows, slice(None))
        return out

    def _restored(self, prepared: Array, rows: slice, columns: slice) -> Array:
        width = self.solution.columns.total
        place = Place(rows, columns, width=width, first_row=self.solution.rows.start)
        return np.asarray(self.preparation.invert(prepared, place), self.U.dtype)
