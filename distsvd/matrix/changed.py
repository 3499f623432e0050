"""Rows whose entries a step of preparation changes, without a copy of them all."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from distsvd._base import NOTHING, Array
from distsvd.linalg.kernels import sweep
from distsvd.matrix.rows import DenseRows, Panel, Rows, SparseRows, missing_rows_of

CACHE_PANEL = 2**22  # bytes of rows that stay in a core's cache between two uses

# From which rows a panel holds, and that panel, to the panel as it is to be seen.
Change: TypeAlias = Callable[[slice, Rows], Rows]


class ChangedRows(Rows):
    """Applies `change` to each panel of `base` as it goes by, while it is in cache.

    If `dense`, sparse panels are filled in first.
    """

    def __init__(self, base: Rows, change: Change, dense: bool = False) -> None:
        self.base = base
        self.change = change
        self.densifies = dense and base.sparse
        self.shape = base.shape
        self.dtype = base.dtype
        self.sparse = base.sparse and not dense
        self.entries = base.shape[0] * base.shape[1] if dense else base.entries
        self.on_disk = base.on_disk
        self.absent = base.absent
        self.least_buffer_bytes = base.least_buffer_bytes

    def limit_buffers(self, nbytes: float) -> None:
        self.base.limit_buffers(nbytes)

    def panels(self, nbytes: int | None = None) -> Iterator[Panel]:
        dense_height = CACHE_PANEL // (self.shape[1] * self.dtype.itemsize)
        for span, panel in self.base.panels(CACHE_PANEL):
            if self.densifies:
                for rows, run in panel.runs(span, dense_height):
                    yield rows, self.change(rows, DenseRows(run.dense()))
            else:
                yield span, self.change(span, panel)


def narrowed(store: Rows, kept: Array, entries: int) -> Rows:
    """The columns for which `kept` is true, which hold so many stored `entries`."""
    rows = ChangedRows(store, lambda _, panel: panel.with_columns(kept))
    rows.shape = (store.shape[0], int(kept.sum()))
    rows.entries = entries
    return rows


def shifted(store: Rows, shift: Array, by_rows: bool) -> Rows:
    """`store` less one number for each row, or each column. Sparse rows need most to be zero."""

    def change(span: slice, panel: Rows) -> Rows:
        part = shift[span] if by_rows else shift
        if csr := panel.as_csr():
            return SplitRows.of(csr, part, by_rows)
        return DenseRows(panel.dense() - (part[:, None] if by_rows else part))

    if store.as_csr():  # its few dense lines are made once, and kept
        return change(slice(None), store)
    changed = ChangedRows(store, change)
    if submatrix := store.submatrix:

        def shifted_submatrix(rows: slice, columns: slice) -> Array:
            part = shift[rows, None] if by_rows else shift[columns]
            return np.asarray(submatrix(rows, columns) - part)

        changed.submatrix = shifted_submatrix
    return changed


class _Masked(ChangedRows):
    """The caller's own array, which may not be modified, with its missing rows read as zeros."""

    def __init__(self, store: DenseRows, absent: Array) -> None:
        def blank(span: slice, panel: Rows) -> Rows:
            if not absent[span].any():
                return panel
            entries = panel.dense().copy(order="K")
            entries[absent[span]] = 0
            return DenseRows(entries)

        super().__init__(store, blank)
        self.array = store.array
        self.absent = absent

    def native(self) -> Array:
        return self.array

    def refreshed(self) -> Rows:
        return without_missing_rows(DenseRows(self.array))


class _Complete(DenseRows):
    """The caller's own array of a field, in which no row was missing when it was last seen."""

    def refreshed(self) -> Rows:
        return without_missing_rows(self)


def without_missing_rows(store: DenseRows) -> Rows:
    """A view in which the rows that are NaN throughout are marked, and read as zeros."""
    absent = missing_rows_of(store.array)
    rows = _Masked(store, absent) if absent.any() else _Complete(store.array)
    rows.absent = absent
    return rows


class SplitRows(Rows):
    """Sparse rows in which the dense `block` takes the place of some rows or columns, `lines`."""

    sparse = True

    def __init__(self, base: SparseRows, lines: Array, block: Array, by_rows: bool) -> None:
        self.base = base
        self.lines = lines
        self.block = block
        self.by_rows = by_rows
        self.shape = base.shape
        self.dtype = base.dtype
        self.entries = base.entries
        self.absent = base.absent

    @classmethod
    def of(cls, base: SparseRows, shift: Array, by_rows: bool) -> "SplitRows":
        lines = np.flatnonzero(shift)
        csr = base.csr.to_scipy()
        block = (csr[lines] if by_rows else csr[:, lines]).toarray()
        block -= shift[lines, None] if by_rows else shift[lines]
        return cls(base, lines, block, by_rows)

    def run(self, start: int, stop: int) -> "SplitRows":
        base = self.base.run(start, stop)
        if not self.by_rows:
            return SplitRows(base, self.lines, self.block[start:stop], by_rows=False)
        low, high = np.searchsorted(self.lines, (start, stop))
        return SplitRows(base, self.lines[low:high] - start, self.block[low:high], by_rows=True)

    def dense(self) -> Array:
        entries = self.base.dense()
        entries[self.lines if self.by_rows else np.s_[:, self.lines]] = self.block
        return entries

    def sweep(self, X: Array | None, Y: Array | None, weights: Array | None, back: bool) -> Array:
        out = Y
        if out is None:
            assert X is not None
            out = np.zeros((self.shape[0], X.shape[1]), X.dtype)
        if X is not None and self.by_rows:
            replaced = out[self.lines]
            sweep(self.block, X, replaced)
            self.base.sweep(X, out, None, False)
            out[self.lines] = replaced
        elif X is not None:
            sweep(self.block, X[self.lines], out)
            self.base.sweep(self._without_lines(X), out, None, False)
        if weights is not None:
            out *= weights[:, None]
        return self._adjoint(out) if back else NOTHING

    def _adjoint(self, Y: Array) -> Array:
        Z: Array = self.base.sweep(None, self._without_lines(Y) if self.by_rows else Y, None, True)
        if self.by_rows:
            Z += sweep(self.block, None, Y[self.lines], back=True)
        else:
            Z[self.lines] = sweep(self.block, None, Y, back=True)
        return Z

    def _without_lines(self, block: Array) -> Array:
        block = block.copy()
        block[self.lines] = 0
        return block
