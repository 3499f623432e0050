"""Means and centred sums of squares of dense and sparse panels, in double precision."""

from typing import Any

import numpy as np

from distsvd._base import Array
from distsvd.linalg.core import double, is_single
from distsvd.matrix.rows import Rows, SparseRows
from distsvd.parallel.cores import in_threads, threads
from distsvd.parallel.group import Group


class Moments:
    """Weighted column means and centred sums of squares, merged as by Chan, Golub & LeVeque."""

    def __init__(self, columns: int, dtype: Any) -> None:
        self.weight = 0.0
        self.mean = np.zeros(columns, double(dtype))
        self.squares = np.zeros(columns)

    def merge(self, weight: float, mean: Array, squares: Array) -> None:
        total = self.weight + weight
        step = mean - self.mean
        self.mean += step * (weight / total)
        self.squares += squares + np.abs(step * np.sqrt(self.weight * weight / total)) ** 2
        self.weight = total

    def add(self, panel: Rows, weights: Array, unit: float) -> None:
        total = float(weights.sum())
        if total > 0:
            take = _sparse_columns if isinstance(panel, SparseRows) else _dense_columns
            self.merge(total, *take(panel, weights, total, unit))

    def finish(self, group: Group) -> None:
        """Collective: merge the processes."""
        total = float(group.allreduce(self.weight)) or 1.0
        mean = group.allreduce(self.mean * (self.weight / total))
        offset = np.abs((self.mean - mean) * np.sqrt(self.weight)) ** 2
        self.weight, self.mean, self.squares = total, mean, group.allreduce(self.squares + offset)


def _widened(values: Array, unit: float) -> Array:
    wide = values.astype(double(values.dtype))
    return wide if unit == 1 else np.multiply(wide, unit, out=wide)


def _squared(values: Array) -> Array:
    """|values|², overwriting a real array."""
    return np.abs(values) ** 2 if values.dtype.kind == "c" else np.square(values, out=values)


def _sum_by(index: Array, values: Array, count: int) -> Array:
    if values.dtype.kind == "c":
        return _sum_by(index, values.real, count) + 1j * _sum_by(index, values.imag, count)
    return np.bincount(index, values, count)


def _dense_columns(panel: Any, weights: Array, total: float, unit: float) -> tuple[Array, Array]:
    values = _widened(panel.dense(), unit)
    pivot = values[weights.argmax()].copy()  # makes a constant column exactly zero
    values -= pivot
    mean = weights @ values / total
    values -= mean
    return pivot + mean, weights @ _squared(values)


def _sparse_columns(panel: Any, weights: Array, total: float, unit: float) -> tuple[Array, Array]:
    csr, n = panel.csr, panel.shape[1]
    values, index = _widened(panel.values(), unit), csr.indices[csr.stored].astype(np.intp)
    each = np.repeat(weights, np.diff(csr.indptr))
    covered = np.bincount(index, each, n)
    mean = _sum_by(index, each * values, n) / total
    values -= mean[index]
    zeros = np.where(covered < total * (1 - 1e-13), total - covered, 0)
    drift = (_sum_by(index, each * values, n) - zeros * mean) / total  # rounding of the first sum
    squares = np.bincount(index, each * _squared(values), n) + zeros * np.abs(mean) ** 2
    return mean + drift, np.maximum(squares - total * np.abs(drift) ** 2, 0)


def row_moments(panel: Rows, centre: bool, unit: float) -> tuple[Array, Array]:
    """Each row's mean (or zero) and its sum of squares about that."""
    m, n = panel.shape
    if not isinstance(panel, SparseRows):
        values = _widened(panel.dense(), unit)
        mean = values.mean(axis=1) if centre else np.zeros(m)
        values -= mean[:, None]
        return mean, _squared(values).sum(axis=1)
    counts = np.diff(panel.csr.indptr)
    values, index = _widened(panel.values(), unit), np.repeat(np.arange(m), counts)
    mean = _sum_by(index, values, m) / n if centre else np.zeros(m)
    squares = np.bincount(index, _squared(values - mean[index]), m)
    return mean, squares + (n - counts) * np.abs(mean) ** 2


def sum_of_squares(contiguous: Array) -> float:
    parts = np.array_split(contiguous.ravel("K"), threads() if contiguous.size > 2**20 else 1)
    return sum(in_threads(_sum_of_squares, parts))


def _sum_of_squares(flat: Array) -> float:
    # BLAS sums in the array's own precision, so give it short runs.
    step = 2**16 if is_single(flat.dtype) else 2**22
    with np.errstate(all="ignore"):
        runs = (flat[i : i + step] for i in range(0, flat.size, step))
        return sum(float(np.vdot(run, run).real) for run in runs)
