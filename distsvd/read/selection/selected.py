"""What is left of a source, with the axes that describe it."""

import numpy as np

from distsvd._base import Array, Block, DType
from distsvd.labels.axis import Axis
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.selection.choice import Choice
from distsvd.read.sources.base import Source


class Selected(Source):
    """`entries` has what the choices pick of `whole`. Rows that are masked read as missing."""

    def __init__(self, whole: Source, entries: Source, rows: Choice, columns: Choice) -> None:
        self.whole = whole
        self.entries = entries
        self.choice = rows
        self.shape = entries.shape
        self.dtype = entries.dtype
        self.nonzeros = entries.nonzeros
        self.reads_locally = entries.reads_locally
        self.reads_own_rows_only = entries.reads_own_rows_only
        self.masks_missing_rows = whole.masks_missing_rows or rows.has_mask
        self.by_columns = entries.by_columns
        self.rows = whole.rows if rows.is_everything else rows.axis()
        self.columns = whole.columns
        if not columns.is_everything:
            positions = columns.picks.positions()
            self.columns = columns.labelled(columns.axis(), positions, whole.columns, 0)

    def row_axis(self, start: int, stop: int) -> Axis:
        if self.choice.is_everything:
            return self.whole.row_axis(start, stop)
        positions = self.choice.picks.positions(start, stop)
        first, end = (int(positions.min()), int(positions.max()) + 1) if start < stop else (0, 0)
        return self.choice.labelled(self.rows, positions, self.whole.row_axis(first, end), first)

    def layout(self, group: Group) -> Layout:
        return self.entries.layout(group)

    def cumulative_nonzeros(self) -> Array | None:
        return self.entries.cumulative_nonzeros()

    def read(self, start: int, stop: int, dtype: DType) -> Block:
        block = self.entries.read(start, stop, dtype)
        return _masked(block, self.choice, start) if self.choice.has_mask else block

    def panel(self, start: int, stop: int, dtype: DType) -> Block:
        if self.choice.has_mask:
            return self.read(start, stop, dtype)
        return self.entries.panel(start, stop, dtype)

    def view(self, dtype: DType) -> Array | None:
        return None if self.choice.has_mask else self.entries.view(dtype)

    def strips(self, height: int) -> list[Source]:
        strips = self.entries.strips(height)
        return [_Strip(strip, self.choice) for strip in strips] if self.choice.has_mask else strips


class _Strip(Source):
    def __init__(self, base: Source, choice: Choice) -> None:
        self.base = base
        self.choice = choice
        self.shape = base.shape
        self.dtype = base.dtype

    def read(self, start: int, stop: int, dtype: DType) -> Block:
        return _masked(self.base.dense(start, stop, dtype), self.choice, start)


def _masked(block: Array, choice: Choice, start: int) -> Array:
    """A copy, since the block may be the caller's own array."""
    is_kept = choice.unmasked(start, start + len(block))
    return np.where(is_kept[:, None], block, block.dtype.type(np.nan))
