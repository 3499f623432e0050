"""What is left of a source, with the axes that describe it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distsvd._base import Array, Block, DType
from distsvd.labels.axis import Axis
from distsvd.labels.split import resolved, windows
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.selection.choice import Choice
from distsvd.read.sources.base import Source
from distsvd.read.sources.pieces import InPieces, Patch, Runs, Share, is_wasteful, listed, patches


class Selected(InPieces):
    """`entries` has what the choices pick of `whole`. Rows that are masked read as missing."""

    def __init__(
        self, whole: Source, entries: Source, rows: Choice, columns: Choice, group: Group
    ) -> None:
        self.group = group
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
        self.rows = whole.rows if rows.is_everything else _axis_of(rows, group)
        self.columns = whole.columns
        if not columns.is_everything:
            positions = columns.picks.positions()
            self.columns = columns.labelled(_axis_of(columns, group), positions, whole.columns, 0)

    def row_axis(self, start: int, stop: int) -> Axis:
        """Collective."""
        if self.choice.is_everything:
            return self.whole.row_axis(start, stop)
        parts = [
            self.choice.labelled(self.rows, positions, self.whole.row_axis(first, end), first)
            for first, end, positions in windows(
                self.group, self.choice.picks.positions(start, stop)
            )
        ]
        axis = parts[0]
        if axis.labels is None or len(parts) == 1:
            return axis
        labels = [label for part in parts for label in part.labels or ()]
        index = None if axis.index is None else axis.index.append([p.index for p in parts[1:]])
        return replace(axis, labels=labels, index=index)

    def layout(self, group: Group) -> Layout:
        return self.entries.layout(group)

    def settle(self, group: Group, start: int, stop: int) -> None:
        self.entries.settle(group, start, stop)

    def row_nonzeros(self, start: int, stop: int) -> Array | None:
        return self.entries.row_nonzeros(start, stop)

    def read(self, start: int, stop: int, dtype: DType) -> Block:
        block = self.entries.read(start, stop, dtype)
        return _masked(block, self.choice, start) if self.choice.has_mask else block

    def panel(self, start: int, stop: int, dtype: DType) -> Block:
        if self.choice.has_mask:
            return self.read(start, stop, dtype)
        return self.entries.panel(start, stop, dtype)

    def view(self, dtype: DType) -> Array | None:
        return None if self.choice.has_mask else self.entries.view(dtype)

    def is_wasteful(self, runs: Runs) -> bool:
        return is_wasteful(self.entries, runs)

    def patches(self, share: Share, dtype: DType, nbytes: int) -> Iterator[Patch]:
        for patch in patches(self.entries, share, dtype, nbytes):
            if self.choice.has_mask and patch.values.size:  # only dense rows are masked
                rows = listed(patch.rows)
                is_kept = self.choice.unmasked(int(rows[0]), int(rows[-1]) + 1)[rows - rows[0]]
                patch.values[~is_kept] = np.nan
            yield patch


def _axis_of(choice: Choice, group: Group) -> Axis:
    """Collective."""
    axis = choice.axis()
    return replace(axis, annotations=resolved(axis.annotations, group, choice.picks.count))


def _masked(block: Array, choice: Choice, start: int) -> Array:
    """A copy, since the block may be the caller's own array."""
    is_kept = choice.unmasked(start, start + len(block))
    return np.where(is_kept[:, None], block, block.dtype.type(np.nan))
