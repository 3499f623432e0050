"""The first sweep over stored rows: checks that they are finite, and takes their moments."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distsvd._base import Array, InputError
from distsvd.linalg.core import double, epsilon
from distsvd.matrix.row_matrix import RowMatrix
from distsvd.matrix.rows import Rows, SparseRows
from distsvd.parallel.cores import in_threads, threads
from distsvd.parallel.group import Group

_PANEL_BYTES = 2**19


@dataclass
class Statistics:
    """`mean` has one entry per column, or per local row. `norm` is of the prepared matrix."""

    norm: float | None
    mean: Array | None = None
    deviation: Array | None = None  # per column, and exactly zero for a constant one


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
    values, index = _widened(csr.data[csr.stored], unit), csr.indices[csr.stored].astype(np.intp)
    each = np.repeat(weights, np.diff(csr.indptr))
    covered = np.bincount(index, each, n)
    mean = _sum_by(index, each * values, n) / total
    values -= mean[index]
    zeros = np.where(covered < total * (1 - 1e-13), total - covered, 0)
    drift = (_sum_by(index, each * values, n) - zeros * mean) / total  # rounding of the first sum
    squares = np.bincount(index, each * _squared(values), n) + zeros * np.abs(mean) ** 2
    return mean + drift, np.maximum(squares - total * np.abs(drift) ** 2, 0)


def _row_moments(panel: Rows, centre: bool, unit: float) -> tuple[Array, Array]:
    """Each row's mean (or zero) and its sum of squares about that."""
    m, n = panel.shape
    if not isinstance(panel, SparseRows):
        values = _widened(panel.dense(), unit)
        mean = values.mean(axis=1) if centre else np.zeros(m)
        values -= mean[:, None]
        return mean, _squared(values).sum(axis=1)
    counts = np.diff(panel.csr.indptr)
    values, index = _widened(_values(panel), unit), np.repeat(np.arange(m), counts)
    mean = _sum_by(index, values, m) / n if centre else np.zeros(m)
    squares = np.bincount(index, _squared(values - mean[index]), m)
    return mean, squares + (n - counts) * np.abs(mean) ** 2


def _values(panel: Rows) -> Array:
    return panel.csr.data[panel.csr.stored] if isinstance(panel, SparseRows) else panel.dense()


def _sum_of_squares(flat: Array) -> float:
    # BLAS sums in the array's own precision, so give it short runs.
    step = 2**16 if epsilon(flat.dtype) > 1e-10 else 2**22
    with np.errstate(all="ignore"):
        runs = (flat[i : i + step] for i in range(0, flat.size, step))
        return sum(float(np.vdot(run, run).real) for run in runs)


class Survey:
    """Takes the panels of one sweep, in order. Entries are multiplied by `unit` before squaring."""

    def __init__(
        self, A: RowMatrix, center: str | None, scale: bool, weights: Array | None, unit: float = 1
    ) -> None:
        self.A, self.center, self.scale, self.weights, self.unit = A, center, scale, weights, unit
        self.squares = 0.0
        if center == "columns":
            self.plain = Moments(A.shape[1], A.dtype)
            self.weighted = self.plain if weights is None else Moments(A.shape[1], A.dtype)
        self.row_means = np.zeros(len(A.rows), double(A.dtype)) if center == "rows" else None

    def add(self, span: slice, panel: Rows) -> None:
        values = _values(panel)
        simple = self.center is None and self.weights is None and self.unit == 1
        with np.errstate(all="ignore"):
            if simple and (values.flags.c_contiguous or values.flags.f_contiguous):
                parts = np.array_split(values.ravel("K"), threads() if values.size > 2**20 else 1)
                self.squares += sum(in_threads(_sum_of_squares, parts))
            else:
                for rows, part in panel.panels(_PANEL_BYTES * (1 if values.flags.carray else 8)):
                    self._add_moments(slice(span.start + rows.start, span.start + rows.stop), part)
            if not np.isfinite(self.squares):
                self._refuse_non_finite(span, panel)

    def _add_moments(self, span: slice, panel: Rows) -> None:
        absent = self.A._store.absent
        present = np.ones(panel.shape[0]) if absent is None else 1.0 - absent[span]
        weights = present if self.weights is None else present * self.weights[span]
        if self.center == "columns":
            self.plain.add(panel, present, self.unit)
            if self.weights is not None:
                self.weighted.add(panel, weights, self.unit)
            self.squares = float(self.plain.squares.sum())
        else:
            means, squares = _row_moments(panel, self.center == "rows", self.unit)
            self.squares += float(weights @ squares)
            if self.row_means is not None:
                self.row_means[span] = means

    def _refuse_non_finite(self, span: slice, panel: Rows) -> None:
        for rows, part in panel.panels(8 * _PANEL_BYTES):
            values = _values(part)
            bad = ~np.isfinite(values)
            if not bad.any():
                continue
            first = int(bad.argmax())
            row, column = divmod(first, part.shape[1])
            if isinstance(part, SparseRows):
                at = part.csr.stored.start + first
                row = int(np.searchsorted(part.csr.indptr, at, "right")) - 1
                column = int(part.csr.indices[at])
            row += self.A.rows.start + span.start + rows.start
            raise InputError(self._describe(values.flat[first], row, column))

    def _describe(self, value: Any, row: int, column: int) -> str:
        origin = self.A._origin
        where = f"row {row}, column {column} (counting from 0)"
        if origin.row_shape and len(origin.row_shape) > 1:
            where += f", at {tuple(map(int, np.unravel_index(row, origin.row_shape)))} in the field"
        what = "a missing value (NaN)" if np.isnan(value) else "an infinite value (inf)"
        return f"{origin.name} has {what} at {where}. Fill it in, or remove its row or column."

    def finish(self) -> Statistics | None:
        """Collective. None if the squares left the range in which they can be summed."""
        group = self.A._group
        with np.errstate(all="ignore"):
            if self.center == "columns":
                squares, found = self._finish_columns(group)
            else:
                squares = float(group.allreduce(self.squares))
                means = None if self.row_means is None else self.row_means / self.unit
                found = Statistics(float(np.sqrt(squares)) / self.unit, means)
        limit = 1e22 if epsilon(self.A.dtype) > 1e-10 else 1e250
        return found if group.broadcast(self.unit != 1 or 1 / limit < squares < limit) else None

    def _finish_columns(self, group: Group) -> tuple[float, Statistics]:
        plain, weighted = self.plain, self.weighted
        plain.finish(group)
        if weighted is not plain:
            weighted.finish(group)
        squares = weighted.squares + weighted.weight * np.abs(weighted.mean - plain.mean) ** 2
        total, mean = float(squares.sum()), plain.mean / self.unit
        if not self.scale:
            return total, Statistics(float(np.sqrt(total)) / self.unit, mean)
        deviation = np.sqrt(plain.squares / max(plain.weight - 1, 1))
        varies = deviation > 4 * epsilon(np.float64) * np.abs(plain.mean)
        norm = float(np.sqrt((squares[varies] / deviation[varies] ** 2).sum()))
        return total, Statistics(norm, mean, np.where(varies, deviation, 0) / self.unit)


def largest_entry(A: RowMatrix) -> float:
    """Collective: one sweep."""
    sizes = (np.abs(_values(p)).max(initial=0) for _, p in A._store.panels(8 * _PANEL_BYTES))
    return float(A._group.allreduce(float(max(sizes, default=0)), "MAX"))
