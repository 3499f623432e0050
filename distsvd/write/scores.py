"""What the scores of a result are. Every export, plot and projection takes them from here.

They are U·Σ, which for new rows is the prepared rows times V. For a graph's Laplacian they are U.
`whiten` then divides each column by its deviation, and `unit_scores` gives each row the length 1.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distsvd._base import Array, InputError, Json
from distsvd.linalg.core import double, epsilon
from distsvd.methods.convergence.rounding import ROUNDING_LEVEL
from distsvd.parallel.group import Group

_RUN = 2**18  # entries of U that are held in double precision at a time


@dataclass(frozen=True)
class Scoring:
    """The methods are local. A row of NaN, which was left out, stays NaN."""

    report: Json  # the fields of the result's report
    s: Array

    @property
    def is_scaled(self) -> bool:
        """Whether the user asked for whitened scores, or for scores of length 1."""
        return bool(self.report.get("whiten") or self.report.get("unit_scores"))

    def of_vectors(self, U: Array) -> Array:
        """The scores of the rows that have these rows of U."""
        return self._scaled(U * self._lengths())

    def of_products(self, products: Array) -> Array:
        """The scores of new rows, from those rows as prepared, times V."""
        if self.report.get("laplacian"):
            products = products / self._walk_eigenvalues()
        return self._scaled(products)

    def vectors_of(self, products: Array) -> Array:
        """What new rows would have in U. It is zero for a singular value of zero."""
        is_nonzero = self.s > ROUNDING_LEVEL * epsilon(self.s.dtype) * self.s[0]
        return np.asarray(products / np.where(is_nonzero, self.s, np.inf))

    def products_of(self, scores: Array) -> Array:
        """The inverse of `of_products`, for `pca`."""
        if self.report.get("unit_scores"):
            raise InputError(
                "scores of length 1 no longer tell how long their rows were, so they cannot be "
                "turned back. Use reconstruct, or decompose without `unit_scores`."
            )
        if self.report.get("whiten"):
            scores = scores * self._deviations()
        return scores

    def measure_deviations(self, group: Group, U: Array) -> list[float]:
        """Collective: each column's sample deviation before whitening, over the rows that count.

        It is zero for a column that varies only by rounding.
        """
        count = 0
        sums = np.zeros(len(self.s), double(U.dtype))
        for rows in _present_rows(U):
            count += len(rows)
            sums += rows.sum(axis=0)
        count = int(group.allreduce(count))
        means = group.allreduce(sums) / max(count, 1)
        squares = np.zeros(len(self.s))
        for rows in _present_rows(U):
            squares += (np.abs(rows - means) ** 2).sum(axis=0)
        squares = group.allreduce(squares)

        lengths = self._lengths().astype(float)
        spreads = np.sqrt(squares) * lengths
        size = lengths[0] * math.sqrt(squares[0] + count * abs(means[0]) ** 2)  # of column 1
        spreads[spreads <= ROUNDING_LEVEL * epsilon(U.dtype) * size] = 0
        return [float(spread) / math.sqrt(max(count - 1, 1)) for spread in spreads]

    def _lengths(self) -> Array:
        """What the columns of U are multiplied by."""
        return np.ones_like(self.s) if self.report.get("laplacian") else self.s

    def _walk_eigenvalues(self) -> Array:
        """Those of D^−½·A·D^−½, by which Nyström's extension divides. Zero counts as infinite."""
        values = self.s - 1
        is_nonzero = np.abs(values) > ROUNDING_LEVEL * epsilon(self.s.dtype)
        return np.where(is_nonzero, values, np.inf)

    def _deviations(self) -> Array:
        return np.array(self.report["score_deviations"], self.s.dtype)

    def _scaled(self, plain: Array) -> Array:
        scores = plain
        if self.report.get("whiten"):
            deviations = self._deviations()
            scores = scores / np.where(deviations > 0, deviations, np.inf)
        if self.report.get("unit_scores"):
            lengths = _row_lengths(scores)
            lengths[(lengths == 0) | self._is_rounding_error(plain)] = np.inf
            scores = scores / lengths[:, None]
        return np.asarray(scores)

    def _is_rounding_error(self, plain: Array) -> Array:
        """Which rows have no direction, such as an empty document's.

        Orthogonalising U leaves such a row a few ε long. In a very tall matrix a true row, which
        is about 1/√m long, comes near that, so the limit is never above 1000 ε of such a row.
        """
        in_epsilons = min(10, 1000 / math.sqrt(self.report["shape"][0]))
        limit = in_epsilons * epsilon(self.s.dtype) * float(self._lengths()[0])
        return np.asarray(_row_lengths(plain) <= limit)


def _row_lengths(block: Array) -> Array:
    """Safe from squares that overflow or vanish."""
    largest = np.abs(block).max(axis=1, initial=0)
    units = np.where(largest > 0, largest, 1)
    return np.asarray(largest * np.linalg.norm(block / units[:, None], axis=1))


def _present_rows(U: Array) -> Iterator[Array]:
    height = max(_RUN // U.shape[1], 1)
    for start in range(0, len(U), height):
        rows = U[start : start + height].astype(double(U.dtype))
        yield rows[~np.isnan(rows[:, 0])]
