"""Means and centred sums of squares of dense and sparse panels, in double precision.

Sums are taken about a pivot, which is one of the values. So the mean of a constant is exactly that
constant, and a large mean costs the spread about it no digits.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import DTypeLike

from distsvd._base import Array
from distsvd.linalg.core import double, epsilon, is_single
from distsvd.matrix.columns import Columns
from distsvd.matrix.rows import Panel, Rows
from distsvd.matrix.view import View
from distsvd.parallel.cores import in_threads, threads


class ColumnMoments:
    """Weighted column means and centred sums of squares, merged as by Chan, Golub & LeVeque.

    A mean is `mean + remainder`, since one number may be too coarse for the spread about it.
    """

    def __init__(self, columns: int, dtype: DTypeLike) -> None:
        self.weight = 0.0
        self.mean, self.remainder = np.zeros((2, columns), double(dtype))
        self.squares = np.zeros(columns)

    def add(self, panel: Rows, weights: Array, unit: float) -> None:
        """Merge the panel's entries, multiplied by `unit`."""
        weight = float(weights.sum())
        if not weight > 0:
            return
        mean, remainder, squares = _column_moments(panel, weights, unit)
        if not self.weight:
            self.mean = mean
        total = self.weight + weight
        apart = mean - self.mean + (remainder - self.remainder)
        self.remainder += apart * (weight / total)
        self.squares += squares + np.abs(apart * np.sqrt(self.weight * weight / total)) ** 2
        self.weight = total

    def finish(self, columns: Columns) -> None:
        """Collective: merge the processes, with the mean of the heaviest as the pivot.

        The moments were those of the touched columns, and become those of the owned ones. A process
        that does not touch a column has a mean of zero there, and no spread.
        """
        group = columns.group
        weights = group.allgather(np.array([self.weight]), np.arange(group.size + 1)).tolist()
        total = sum(weights) or 1.0
        is_heaviest = group.rank == np.argmax(weights)
        pivot = columns.combine(self.mean.copy() if is_heaviest else np.zeros_like(self.mean))
        weight_of_zeros = columns.sum_of_others(self.weight)
        own = self.mean - columns.spread(pivot) + self.remainder
        common = columns.combine(own * (self.weight / total)) - pivot * (weight_of_zeros / total)
        between = np.abs((own - columns.spread(common)) * np.sqrt(self.weight)) ** 2
        self.squares = columns.combine(self.squares + between)
        self.squares += np.abs((pivot + common) * np.sqrt(weight_of_zeros)) ** 2
        self.weight = total
        self.mean, self.remainder = _rounded_sum(pivot, common)

    def deviations(self) -> Array:
        """Of a sample; exactly zero for a column that varies only in its last bit."""
        deviations = np.sqrt(self.squares / max(self.weight - 1, 1))
        return np.where(deviations > epsilon(float) * np.abs(self.mean), deviations, 0)


def _column_moments(panel: Rows, weights: Array, unit: float) -> tuple[Array, Array, Array]:
    """Each column's mean, its remainder, and the sum of squares about that."""
    pivot = _widened(panel.row(int(weights.argmax())), unit)
    zeros = panel.unstored_by_column(weights)
    values = _widened(panel.values(), unit)
    values -= panel.per_column(pivot)
    rest = (panel.column_sums(values, weights) - zeros * pivot) / weights.sum()
    values -= panel.per_column(rest)
    mean, remainder = _rounded_sum(pivot, rest)
    squares = panel.column_sums(_squared(values), weights) + np.abs(np.sqrt(zeros) * mean) ** 2
    return mean, remainder, squares


def row_moments(panel: Rows, centre: bool, unit: float) -> tuple[Array, Array, Array]:
    """Each row's mean (or zero), its remainder, and the sum of squares about that."""
    m, n = panel.shape
    values = _widened(panel.values(), unit)
    zeros = panel.unstored_by_row()
    mean = drift = np.zeros(m)
    if centre:
        mean = panel.row_sums(values) / n
        values -= panel.per_row(mean)
        drift = (panel.row_sums(values) - zeros * mean) / n  # the rounding error of the first sum
        values -= panel.per_row(drift)
    squares = panel.row_sums(_squared(values)) + np.abs(np.sqrt(zeros) * mean) ** 2
    return *_rounded_sum(mean, drift), squares


class ObservedMeans:
    """The mean of the finite values in each owned column. Making one is collective."""

    def __init__(self, A: View, panels: Iterable[Panel]) -> None:
        self._columns = columns = A.columns
        self._pivot, self._sums = np.zeros((2, columns.touched_count), double(A.dtype))
        self._own_counts, zeros = np.zeros((2, columns.touched_count))
        for span, panel in panels:
            zeros += self._add(columns.narrow(span, panel), A.entries.present(span))
        self._other_zeros = columns.sum_of_others(int(A.present.sum()))
        # Of each column: its values, and those among them that are a sparse matrix's zeros.
        self.counts = columns.combine(self._own_counts.copy()) + self._other_zeros
        self.zeros = columns.combine(zeros) + self._other_zeros
        first_estimate = self.means_minus(np.zeros(columns.owned_count))
        self.values = first_estimate + self.means_minus(first_estimate)

    def _add(self, panel: Rows, present: Array) -> Array:
        """Merge a panel, and give the number of zeros that each of its columns leaves out."""
        values = panel.values()
        seen = np.isfinite(values) & panel.per_row(present)
        self._pivot = np.where(self._own_counts == 0, panel.pick_by_column(seen), self._pivot)
        zeros = panel.unstored_by_column(present.astype(float))
        about_pivot = np.where(seen, values - panel.per_column(self._pivot), 0)
        self._sums += panel.column_sums(about_pivot) - zeros * self._pivot
        self._own_counts += panel.column_sums(seen) + zeros
        return zeros

    def means_minus(self, guess: Array) -> Array:
        """Collective: the means less `guess`, to the precision of that difference."""
        own = self._sums + (self._pivot - self._columns.spread(guess)) * self._own_counts
        sums = self._columns.combine(own) - guess * self._other_zeros
        return np.asarray(sums / np.maximum(self.counts, 1))


def _rounded_sum(large: Array, small: Array) -> tuple[Array, Array]:
    """The sum, and what rounding it left out."""
    total = large + small
    return total, large - total + small


def _widened(values: Array, unit: float) -> Array:
    """A copy in double precision, multiplied by `unit`."""
    wide = values.astype(double(values.dtype))
    return wide if unit == 1 else np.multiply(wide, unit, out=wide)


def _squared(values: Array) -> Array:
    """|values|², overwriting a real array."""
    return np.abs(values) ** 2 if values.dtype.kind == "c" else np.square(values, out=values)


def sum_of_squares(contiguous: Array) -> float:
    parts = np.array_split(contiguous.ravel("K"), threads() if contiguous.size > 2**20 else 1)
    return sum(in_threads(_sum_of_squares, parts))


def _sum_of_squares(flat: Array) -> float:
    # BLAS sums in the array's own precision, so give it short runs.
    step = 2**16 if is_single(flat.dtype) else 2**22
    with np.errstate(all="ignore"):
        runs = (flat[i : i + step] for i in range(0, flat.size, step))
        return sum(float(np.vdot(run, run).real) for run in runs)
