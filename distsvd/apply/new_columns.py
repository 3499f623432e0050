"""The coefficients Uᴴ·diag(w)·X of new columns on the modes of an `svd`, and their errors.

The result's steps give a view B = √w·X of the new columns, and Q = √w·U is orthonormal. So the
coefficients are Qᴴ·B, and a column's error is the length of what Q leaves of it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distsvd._base import Array, DType, InputError
from distsvd.apply import least_squares, matching
from distsvd.apply.projection import Projection
from distsvd.apply.selection import with_selection_of
from distsvd.linalg.core import H, double, epsilon
from distsvd.matrix.changed import CACHE_PANEL, ChangedRows
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.prepared import Prepared, is_cheap_to_fill_in
from distsvd.matrix.rows import DenseRows, Rows
from distsvd.matrix.terms import Terms
from distsvd.matrix.view import View
from distsvd.parallel.layout import Layout
from distsvd.prepare.fitted import Preparation
from distsvd.prepare.step import NewColumns
from distsvd.read.findings import Caution
from distsvd.read.same_quantity import other_units
from distsvd.solve.missing_snapshots import find_missing_snapshots
from distsvd.solve.solution import Solution
from distsvd.solve.whole_field import whole_field_like

# A difference of squares keeps five digits while it is this many rounding errors of their size.
_RELIABLE_DIFFERENCE = 1e5
_MOST_CANCELLATION = 1e4  # of the squares by the means, which costs a product two digits
_GRAM_ENTRIES = 2**22  # of the Gram matrices of the columns that one pass fits


def project_columns(new: Distributed, solution: Solution, missing: str | None) -> Projection:
    """Collective. A snapshot in which the whole field is missing has NaN for all its figures."""
    new = with_selection_of(solution, new, "row")
    snapshots = find_missing_snapshots(new)
    if snapshots is None:
        return _project(new, solution, missing)
    found = _project(snapshots.narrowed, solution, missing)
    assert found.errors is not None
    notes = [*found.notes, Caution(snapshots.note)]
    return Projection(snapshots.with_gaps(found.values), snapshots.with_gaps(found.errors), notes)


def _project(new: Distributed, solution: Solution, missing: str | None) -> Projection:
    if not new.store.stored:
        raise InputError("projecting needs the entries of the new columns, not a LinearOperator")
    if solution.preparation.takes_counts:
        raise InputError(
            "counts were prepared by rows, so only new rows fit them. Give `rows=True`, or use pca."
        )
    matching.require_same_rows(solution, new)
    notes = other_units(solution.contents.rows, new.origin.rows, "the result", new.origin.name)
    columns = NewColumns(solution.contents.columns, solution.columns.total, notes)
    solution = solution.on(new.layout, Layout.even(new.group, solution.columns.total))
    U = solution.contents.U
    dtype = np.result_type(U, new.dtype)

    unprepared = _on_rows_of_result(new, ~np.isnan(U[:, 0]), double(dtype))
    preparation = solution.preparation
    if field := whole_field_like(solution.report, new, preparation.weights):
        preparation = Preparation(
            {**preparation.report, **field}, preparation.learned, preparation.own_steps
        )
    B = preparation.of_new_columns(unprepared, columns)
    modes = _Modes(U, B, missing)
    products, squares = modes.coefficients_and_squares()
    coefficients = products
    gaps_by_column = new.group.allreduce(modes.gaps.copy())
    gaps = int(gaps_by_column.sum())
    if gaps and missing == "fit":
        coefficients = modes.fitted(products, np.flatnonzero(gaps_by_column))
        notes.append(f"{gaps} gap(s) were left out of their columns' least-squares coefficients")
        undetermined = int(np.isnan(coefficients[0]).sum())
        notes += least_squares.about_undetermined(undetermined, len(products), "column(s)")
    elif gaps:
        effect = "which draws the coefficients of their columns towards 0"
        notes.append(Caution(f"{gaps} gap(s) were taken to be at the mean, {effect}"))

    left = np.maximum(squares - (coefficients.conj() * products).real.sum(axis=0), 0)
    has_cancelled = (left < _RELIABLE_DIFFERENCE * epsilon(U.dtype) * squares).any()
    if new.group.broadcast(has_cancelled and is_cheap_to_fill_in(new.shape, new.entries)):
        left = modes.squares_left(coefficients)
    errors = np.sqrt(np.divide(left, squares, out=np.zeros_like(left), where=squares > 0))
    errors[np.isnan(coefficients[0])] = np.nan
    return Projection((coefficients * B.terms.unit).astype(dtype), errors, notes)


def _on_rows_of_result(new: Distributed, used: Array, dtype: DType) -> View:
    """Collective: without the rows that the result does not use. Other missing rows are gaps."""

    def change(span: slice, panel: Rows) -> Rows:
        values = panel.values().astype(dtype)
        values[np.broadcast_to(panel.per_row(~new.store.present(span)), values.shape)] = np.nan
        values[np.broadcast_to(panel.per_row(~used[span]), values.shape)] = 0
        return panel.with_values(values)

    rows = ChangedRows(new.store, change)
    rows.dtype = dtype
    rows.absent = ~used
    return View.of(Distributed(new.group, rows, new.origin))


def _may_stay_sparse(panel: Rows, terms: Terms) -> bool:
    """Not with gaps, nor with means so large that the terms would cancel the entries' digits."""
    if not panel.sparse or not np.isfinite(panel.values()).all():
        return False
    if terms.L is None:
        return True
    uncentred = replace(terms, L=None, R=None).column_squares(panel).sum()
    return bool(uncentred <= _MOST_CANCELLATION * terms.column_squares(panel).sum())


class _Modes:
    """Q = √w·U beside the view B. The methods are collective, and take one pass each."""

    def __init__(self, U: Array, B: View, missing: str | None) -> None:
        self.U = U
        self.B = B
        self.missing = missing
        self.gaps = np.zeros(B.shape[1], int)  # of each column in the last pass, on this process

    def coefficients_and_squares(self) -> tuple[Array, Array]:
        """Qᴴ·B, and the squared lengths of B's columns."""
        n = self.B.shape[1]
        group = self.B.group
        transposed = np.zeros((n, self.U.shape[1]), self.B.dtype)
        squares = np.zeros(n)
        for rows, part, _ in self._parts(keep_sparse=True):
            transposed += Prepared(part).adjoint(self._Q(rows))
            squares += part.terms.column_squares(part.entries)
        return np.ascontiguousarray(H(group.allreduce(transposed))), group.allreduce(squares)

    def fitted(self, products: Array, columns: Array) -> Array:
        """Qᴴ·B with least-squares coefficients in these columns, a batch of them to a pass."""
        coefficients = products.copy()
        group = self.B.group
        k = len(products)
        width = max(_GRAM_ENTRIES // k**2, 1)
        for start in range(0, len(columns), width):
            batch = columns[start : start + width]
            grams = np.zeros((len(batch), k, k), self.B.dtype)
            for rows, _, is_gap in self._parts(keep_sparse=True):
                Q = self._Q(rows)
                whole_gram = H(Q) @ Q
                if is_gap is None:
                    grams += whole_gram
                    continue
                for gram, column in zip(grams, batch, strict=True):
                    gram += least_squares.observed_gram(Q, is_gap[:, column], whole_gram)
            grams = group.allreduce(grams)
            scores = group.on_root(least_squares.fitted_scores, grams, products[:, batch].T)
            coefficients[:, batch] = scores.T
        return coefficients

    def squares_left(self, coefficients: Array) -> Array:
        """The squared lengths of the columns of B − Q·coefficients, from its entries."""
        squares = np.zeros(self.B.shape[1])
        for rows, part, is_gap in self._parts(keep_sparse=False):
            left = part.entries.dense() - self._Q(rows) @ coefficients
            if is_gap is not None and self.missing == "fit":
                left[is_gap] = 0
            squares += (np.abs(left) ** 2).sum(axis=0)
        return self.B.group.allreduce(squares)

    def _Q(self, rows: slice) -> Array:
        Q = np.nan_to_num(self.U[rows]).astype(self.B.dtype, order="C")
        if self.B.weights is not None:
            Q *= np.sqrt(self.B.weights.values[rows, None])
        return Q

    def _parts(self, keep_sparse: bool) -> Iterator[tuple[slice, View, Array | None]]:
        """Runs of B's rows with zeros in any gaps, and those. Dense ones have the terms applied."""
        B = self.B
        self.gaps[:] = 0
        height = CACHE_PANEL // (B.shape[1] * B.dtype.itemsize)
        for span, panel in B.entries.panels(CACHE_PANEL):
            terms = B.terms.of_rows(span)
            if keep_sparse and _may_stay_sparse(panel, terms):
                yield span, replace(View.of_own(panel), terms=terms), None
                continue
            for rows, run in panel.runs(span, height):
                with np.errstate(invalid="ignore"):
                    entries = B.terms.on(run.dense(), rows, slice(None), B.dtype)
                entries, is_gap = self._without_gaps(entries, rows)
                yield rows, View.of_own(DenseRows(entries)), is_gap

    def _without_gaps(self, entries: Array, rows: slice) -> tuple[Array, Array | None]:
        """Prepared entries are about their mean, so a gap that is taken to be there is zero."""
        is_finite = np.isfinite(entries)
        if is_finite.all():
            return entries, None
        is_gap = ~is_finite & self.B.entries.present(rows)[:, None]
        refused = is_gap & np.isinf(entries) if self.missing in ("mean", "fit") else is_gap
        if refused.any():
            row, column = np.argwhere(refused)[0]
            row += self.B.layout.start + rows.start
            origin = self.B.origin
            raise InputError(
                f"{origin.name} has no usable value at row {row}, column {column} (counting from "
                f"0){origin.rows.place(row)}, where the result has one. Fill it in, or give "
                "`missing='fit'` or `missing='mean'`."
            )
        self.gaps += is_gap.sum(axis=0)
        return np.where(is_finite, entries, 0), is_gap
