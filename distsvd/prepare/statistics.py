"""The first look at a matrix: that its entries are finite, and its norm, means and deviations."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import DTypeLike

from distsvd._base import NOTHING, Array, InputError
from distsvd.linalg.core import double, is_single
from distsvd.linalg.random import Random
from distsvd.matrix.base import Matrix, Work
from distsvd.matrix.columns import Columns
from distsvd.matrix.rows import DenseRows, Rows
from distsvd.matrix.view import Means, View
from distsvd.prepare.moments import ColumnMoments, row_moments, sum_of_squares

_PANEL_BYTES = 2**19  # so that a panel's copy in double precision stays in cache too
_LARGE_PANEL_BYTES = 8 * _PANEL_BYTES
_OPERATOR_PARTS = 32  # into which an operator's long sums are cut
_OPERATOR_COLUMNS = 64  # that one product brings out


@dataclass(frozen=True)
class RowStatistics:
    """Of each of this process's rows, unweighted."""

    means: Array
    spreads: Array  # the root of the sum of squares about the mean


@dataclass(frozen=True)
class Statistics:
    """Of a matrix's entries, over the rows that are not left out. Only the norms are weighted."""

    norm: float | None  # ‖·‖_F about the means; unknown for an operator
    means: Means = field(default_factory=lambda: Means(NOTHING))  # if a step asked for them
    # With the means of the owned columns come:
    deviations: Array = field(default_factory=NOTHING.copy)  # exactly zero for a constant column
    lengths: Array | None = None  # each column's part of `norm`
    # Without them, if a step asked for `row_moments`:
    rows: RowStatistics | None = None


def power_of_two_near(size: float, dtype: DTypeLike) -> float:
    """Far enough inside the range of `dtype` for its reciprocal to be there too."""
    limit = np.finfo(dtype).maxexp - 16
    return 2.0 ** min(max(math.frexp(size)[1], -limit), limit)


class StatisticsSweep:
    """Takes the panels of one pass, in order. Entries are multiplied by `unit` before squaring."""

    def __init__(
        self,
        A: View,
        means: str | None,
        weights: Array | None,
        unit: float | None = None,
        of_each_row: bool = False,
    ) -> None:
        self.A = A
        self.means = means
        self.weights = weights
        self.of_each_row = of_each_row or means == "rows"
        self.is_second_try = unit is not None
        self.unit = unit or 1.0
        self.squares = 0.0  # so far, on this process; a bad entry makes it NaN or infinite
        if means == "columns":
            touched = A.columns.touched_count
            self.plain = ColumnMoments(touched, A.dtype)
            self.weighted = self.plain if weights is None else ColumnMoments(touched, A.dtype)
        elif self.of_each_row:
            self.row_means, self.row_remainders = np.zeros((2, A.layout.count), double(A.dtype))
            self.row_squares = np.zeros(A.layout.count)

    def add(self, span: slice, panel: Rows) -> None:
        values = panel.values()
        is_plain = self.means is None and self.weights is None
        is_plain = is_plain and not self.is_second_try and not self.of_each_row
        # A missing row was read as zeros, but the user may since have written into the array.
        is_whole = self.A.entries.absent is None or not self.A.entries.absent[span].any()
        with np.errstate(all="ignore"):
            if is_plain and is_whole and (values.flags.c_contiguous or values.flags.f_contiguous):
                self.squares += sum_of_squares(values)
            else:
                nbytes = _PANEL_BYTES if values.flags.c_contiguous else _LARGE_PANEL_BYTES
                summed = self.A.columns.narrow(span, panel) if self.means == "columns" else panel
                for rows, part in summed.panels(nbytes):
                    self._add_moments(slice(span.start + rows.start, span.start + rows.stop), part)
            if not np.isfinite(self.squares):
                self._refuse_non_finite(span, panel)

    def _add_moments(self, span: slice, panel: Rows) -> None:
        present = self.A.entries.present(span).astype(float)
        weights = present if self.weights is None else present * self.weights[span]
        if self.means == "columns":
            self.plain.add(panel, present, self.unit)
            if self.weights is not None:
                self.weighted.add(panel, weights, self.unit)
            self.squares = float(self.plain.squares.sum())
            return
        means, remainders, squares = row_moments(panel, self.of_each_row, self.unit)
        self.squares += float(weights @ squares)
        if self.of_each_row and self.means is None:  # the means stay in the matrix
            self.squares += float(weights @ np.abs(means) ** 2) * panel.shape[1]
        if self.of_each_row:
            self.row_means[span] = means
            self.row_remainders[span] = remainders
            self.row_squares[span] = squares

    def _refuse_non_finite(self, span: slice, panel: Rows) -> None:
        """Raise for the first such entry. If there is none, the squares have only overflowed."""
        for rows, part in panel.panels(_LARGE_PANEL_BYTES):
            is_bad = ~np.isfinite(part.values())
            if is_bad.any():
                first = int(is_bad.argmax())
                row, column = part.position(first)
                row += self.A.layout.start + span.start + rows.start
                raise InputError(self._describe(part.values().flat[first], row, column))

    def _describe(self, value: complex, row: int, column: int) -> str:
        origin = self.A.origin
        where = f"row {row}, column {column} (counting from 0){origin.rows.place(row)}"
        hint = "Fill it in, or remove its row or column."
        if not np.isnan(value):
            return f"{origin.name} has an infinite value (inf) at {where}. {hint}"
        hint += " Or say what to do about gaps: `missing='drop'`, or `missing='mean'`."
        return f"{origin.name} has a missing value (NaN) at {where}. {hint}"

    def finish(self, work: Work) -> Statistics:
        """Collective. Entries that are all zero, or extreme in size, take two more passes."""
        with np.errstate(all="ignore"):
            squares, found = self._of_columns() if self.means == "columns" else self._of_rows()
        limit = 1e22 if is_single(self.A.dtype) else 1e250  # far from where squares lose digits
        if self.A.group.broadcast(self.is_second_try or 1 / limit < squares < limit):
            return found
        work.passes += 2
        unit = 0.5 / power_of_two_near(self._largest_entry(), np.float64)
        again = StatisticsSweep(self.A, self.means, self.weights, unit, self.of_each_row)
        for span, panel in self.A.entries.panels():
            again.add(span, panel)
        return again.finish(work)

    def _largest_entry(self) -> float:
        panels = self.A.entries.panels(_LARGE_PANEL_BYTES)
        sizes = (np.abs(panel.values()).max(initial=0) for _, panel in panels)
        return float(self.A.group.allreduce(float(max(sizes, default=0)), "MAX"))

    def _of_rows(self) -> tuple[float, Statistics]:
        """Collective: the sum of all the squares, and the statistics."""
        squares = float(self.A.group.allreduce(self.squares))
        norm = float(np.sqrt(squares)) / self.unit
        if not self.of_each_row:
            return squares, Statistics(norm)
        rows = RowStatistics(self.row_means / self.unit, np.sqrt(self.row_squares) / self.unit)
        if self.means is None:
            return squares, Statistics(norm, rows=rows)
        variances = self.row_squares / self.A.shape[1]
        means = self._means(self.row_means, self.row_remainders, variances)
        return squares, Statistics(norm, means, rows=rows)

    def _of_columns(self) -> tuple[float, Statistics]:
        """Collective: the sum of all the squares, and the statistics."""
        plain = self.plain
        weighted = self.weighted
        plain.finish(self.A.columns)
        if weighted is not plain:
            weighted.finish(self.A.columns)
        # The weighted squares are about the weighted mean, but it is the plain one that is removed.
        apart = weighted.mean - plain.mean + (weighted.remainder - plain.remainder)
        squares = weighted.squares + weighted.weight * np.abs(apart) ** 2
        total = self.A.columns.total(float(squares.sum()))
        return total, Statistics(
            norm=float(np.sqrt(total)) / self.unit,
            means=self._means(plain.mean, plain.remainder, plain.squares / plain.weight),
            deviations=plain.deviations() / self.unit,
            lengths=np.sqrt(squares) / self.unit,
        )

    def _means(self, means: Array, remainders: Array, variances: Array) -> Means:
        # A line with such a mean is under a fifth zeros, so filling it in costs little.
        dominant = np.abs(means) > 2 * np.sqrt(variances)
        return Means(means / self.unit, remainders / self.unit, dominant)


def statistics_by_products(A: Matrix, means: str | None, deviations: bool) -> Statistics:
    """Collective: for a matrix whose entries cannot be read. Its norm stays unknown."""
    if means is None:
        return Statistics(None)
    if deviations:
        return _from_columns(A)
    if means == "rows":
        own, error = _row_means(A)
        return Statistics(None, Means(own, error=error))
    own, error = _row_means(A.H)
    return Statistics(None, Means(A.cols.allgather(own).conj(), error=error))


def _row_means(A: Matrix) -> tuple[Array, float]:
    """Collective: those of this process's rows, and the norm by which they may be off.

    An operator's long sums may be poor. So they are cut in parts, and the error of the means is
    measured by products from the other side, whose sums are ours.
    """
    n = A.cols.total
    wide = double(A.dtype)
    part_of_column = np.arange(A.cols.start, A.cols.stop) % _OPERATOR_PARTS
    parts = part_of_column[:, None] == np.arange(_OPERATOR_PARTS)
    means = A.times((parts / n).astype(A.dtype)).sum(axis=1, dtype=wide)
    probes = Random(0).gaussian(A.rows, 8, "target")
    sums = A.adjoint(probes).sum(axis=0, dtype=wide) / n
    misses = A.rows.group.allreduce(sums - means.conj() @ probes)
    # The misses' root mean square estimates the error of the means, each of which stands n times.
    return means, 3 * math.hypot(*np.abs(misses)) * math.sqrt(n / len(misses))


def _from_columns(A: Matrix) -> Statistics:
    """Collective: the means and deviations, from the columns themselves."""
    n = A.shape[1]
    group = A.rows.group
    means = []
    deviations = []
    for start in range(0, n, _OPERATOR_COLUMNS):
        block = A.times(A.cols.identity(start, min(start + _OPERATOR_COLUMNS, n)))
        largest = float(group.allreduce(float(np.abs(block).max(initial=0)), "MAX"))
        unit = 1 / power_of_two_near(largest, float)
        moments = ColumnMoments(block.shape[1], A.dtype)
        moments.add(DenseRows(block), np.ones(len(block)), unit)
        moments.finish(Columns(group, block.shape[1]))
        means.append(moments.mean / unit)
        deviations.append(moments.deviations() / unit)
    return Statistics(None, Means(np.concatenate(means)), np.concatenate(deviations))
