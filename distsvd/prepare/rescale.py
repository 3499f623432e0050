"""Dividing by a power of two, which keeps the methods' squares from overflowing or vanishing."""

from dataclasses import dataclass, replace

import numpy as np

from distsvd._base import InputError
from distsvd.linalg.core import is_single
from distsvd.linalg.random import Random
from distsvd.matrix.view import View
from distsvd.prepare.passes import Passes
from distsvd.prepare.statistics import Statistics, power_of_two_near
from distsvd.prepare.step import SolverStep


def _norm_of_scaled_rows(A: View, statistics: Statistics, is_centred: bool) -> float | None:
    """Collective. The term r holds the mask and the weights, too."""
    rows = statistics.rows
    if rows is None or A.terms.r is None or A.terms.c is not None:
        return None
    lengths = rows.spreads
    if not is_centred:
        lengths = np.hypot(lengths, np.abs(rows.means) * np.sqrt(A.shape[1]))
    return float(np.sqrt(A.group.allreduce(np.sum((lengths * A.terms.r[:, 0]) ** 2))))


def _norm(A: View, passes: Passes) -> float | None:
    """None if A has terms that the statistics cannot allow for. It is then estimated later."""
    statistics = passes.statistics(A)
    needs = passes.needs
    means_subtracted = 0 if A.terms.L is None else A.terms.L.shape[1]
    has_other_means = means_subtracted != (0 if needs.means is None else 1)
    has_other_weights = A.weights is not None and needs.weights is None
    if has_other_means or has_other_weights:  # set by a step whose `needs` did not say so
        return None
    if A.row_factors is not None:
        return _norm_of_scaled_rows(A, statistics, is_centred=needs.means == "rows")
    if A.terms.c is None:
        return statistics.norm  # which is None for an operator
    if statistics.lengths is None:  # an operator's columns, or columns scaled but not centred
        return None
    factors = A.terms.c[:, 0]
    used = factors > 0
    lengths = statistics.lengths[used] * factors[used]
    return float(np.sqrt(A.columns.total(float(lengths @ lengths))))


def _size_of_a_product(A: View, passes: Passes) -> float:
    """Collective: the largest entry of A times a random vector."""
    matrix = passes.products(A)
    product = matrix.times(Random(0).gaussian(matrix.cols, 1, "target"))
    return float(A.group.allreduce(float(np.abs(product).max(initial=0)), "MAX"))


@dataclass(eq=False)
class Rescale(SolverStep):
    """It comes last, and so it is also the step that gives the view its norm."""

    def fit(self, A: View, passes: Passes) -> None:
        self.norm = _norm(A, passes)
        size = A.group.broadcast(_size_of_a_product(A, passes) if self.norm is None else self.norm)
        if not size * A.terms.unit < float(np.finfo(A.dtype).max):
            raise InputError(
                f"the norm of the matrix is too large for {A.dtype}. Divide it by a constant."
            )
        safe = 2.0**12 if is_single(A.dtype) else 2.0**24  # and its reciprocal
        is_safe = size == 0 or 1 / safe < size < safe
        self.divisor = 1.0 if is_safe else power_of_two_near(size, A.dtype)

    def transform(self, A: View) -> View:
        if self.divisor != 1:
            factors = np.broadcast_to(1 / self.divisor, A.columns.owned_count)
            A = A.scaled(factors, unit=self.divisor)
        return replace(A, norm=None if self.norm is None else self.norm / self.divisor)
