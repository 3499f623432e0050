"""A source with only some of its rows and columns, of which little else is read.

What is made here has entries alone. `selected.py` gives it its axes.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from distsvd._base import Array, Block, DType, SparseMatrix, issparse
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.sources.array import ArraySource
from distsvd.read.sources.base import Source, balanced_layout
from distsvd.read.sources.csr import ByColumns
from distsvd.read.sources.narrowed import Narrowed
from distsvd.read.sources.parsed import Parsed
from distsvd.read.sources.picks import Picks
from distsvd.read.sources.pieces import InPieces, Patch, Runs, Share, is_wasteful, keeping, patches
from distsvd.read.sources.stacked import Stacked

# Times the mean share of the entries. Sharing them out anew takes two more copies of them all.
FAIR_ENOUGH = 1.1
_PIECE_ENTRIES = 2**20  # of the rows that are read at a time, before the unwanted ones are dropped


def cut(source: Source, rows: Picks, columns: Picks, group: Group) -> Source:
    """Collective."""
    if rows.is_everything and columns.is_everything:
        return source
    if isinstance(source, ByColumns) and not columns.is_everything:
        return Parsed.read_from(cut(source.base, columns, rows, group), group).transposed(group)
    if not source.reads_locally:
        return _cut_in_memory(source, rows, columns, group)
    if isinstance(source, Narrowed):
        kept = Picks.of_line(source.base.shape[1], source.kept[columns.positions()])
        return cut(source.base, rows, kept, group)
    if isinstance(source, ArraySource) and (box := source.picked(rows, columns)):
        return box
    if isinstance(source, Stacked) and (stack := _cut_stack(source, rows, columns, group)):
        return stack
    if not columns.is_everything and (fewer := source.with_columns(columns.positions())):
        return cut(fewer, rows, Picks.of_line(fewer.shape[1]), group)
    return Picked(source, rows, columns, group)


def _taken(block: Block, rows: Array | None, columns: Array | None) -> Block:
    if rows is not None:
        block = block[rows]
    if columns is None:
        return block
    if not issparse(block):
        return block.take(columns, axis=1)
    narrow: SparseMatrix = block[:, columns]
    narrow.sort_indices()
    return narrow


def cut_in_place(held: Parsed, rows: Picks, columns: Picks) -> Parsed:
    """Collective: as `cut`, but sparse entries move up in their own arrays, which ends `held`."""
    layout = held.held
    if held.nonzeros is None or not rows.ascend():
        return _cut_in_memory(held, rows, columns, layout.group)
    from scipy import sparse

    mine = rows.between(layout.start, layout.stop) - layout.start
    kept = None if columns.is_everything else columns.positions()
    old = held.local
    indptr = np.zeros(len(mine) + 1, old.indptr.dtype)
    size = max(_PIECE_ENTRIES, 8 * old.shape[1])  # each piece also costs a pass over the columns
    cuts = np.flatnonzero(np.diff(old.indptr[mine] // size)) + 1
    for low, high in itertools.pairwise([0, *cuts.tolist(), len(mine)]):
        piece: SparseMatrix = _taken(old, mine[low:high], kept)
        indptr[low : high + 1] = indptr[low] + piece.indptr
        old.data[indptr[low] : indptr[high]] = piece.data
        old.indices[indptr[low] : indptr[high]] = piece.indices
    arrays = old.data[: indptr[-1]], old.indices[: indptr[-1]], indptr
    left = Parsed(layout.group, sparse.csr_array(arrays, shape=(len(mine), columns.count)))
    most = int(layout.group.allreduce(int(indptr[-1]), "MAX"))
    left.keeps_layout = most <= FAIR_ENOUGH * (left.nonzeros or 0) / layout.group.size
    return left


def _cut_in_memory(source: Source, rows: Picks, columns: Picks, group: Group) -> Parsed:
    """Collective. Its `layout` shares out anew the rows that are left."""
    held = source.held if isinstance(source, Parsed) else source.layout(group)
    span = held.start, held.stop
    mine = None
    if not rows.is_everything:
        if rows.ascend():
            mine = rows.between(*span)
        else:  # as across the seam of a grid, where rows change places
            share = Layout.even(group, rows.count)
            mine = rows.positions(share.start, share.stop)
            span = (int(mine.min()), int(mine.max()) + 1) if len(mine) else (0, 0)
        mine = mine - span[0]
    kept = None if columns.is_everything else columns.positions()
    left = Parsed(group, _taken(source.read(*span, source.dtype), mine, kept))
    left.masks_missing_rows = source.masks_missing_rows
    return left


def _cut_stack(stack: Stacked, rows: Picks, columns: Picks, group: Group) -> Source | None:
    """Each of its parts is cut by itself, and one that has nothing left is never read."""
    if stack.nonzeros is not None and not stack.axis:
        return None  # every process would count the entries of every part
    shares = _shares(columns if stack.axis else rows, stack.edges)
    if shares is None:
        return None
    parts = []
    names = []
    for part, name, share in zip(stack.parts, stack.names, shares, strict=True):
        if share.count:
            sides = (rows, share) if stack.axis else (share, columns)
            parts.append(cut(part, *sides, group))
            names.append(name)
    return Stacked.unlabelled(parts, names, stack.axis)


def _shares(picks: Picks, edges: list[int]) -> list[Picks] | None:
    """What is picked of each of the runs between `edges`; None if they would change places."""
    sizes = np.diff(edges).tolist()
    if [math.prod(part.shape) for part in picks.parts] == sizes:
        return [Picks((part,)) for part in picks.parts]
    if picks.is_everything:
        return [Picks.of_line(size) for size in sizes]
    positions = picks.positions()
    if (np.diff(positions) < 0).any():
        return None
    runs = np.split(positions, np.searchsorted(positions, edges[1:-1]))
    return [
        Picks.of_line(size, None if len(run) == size else run - first)
        for run, first, size in zip(runs, edges, sizes, strict=False)
    ]


class Picked(InPieces):
    """Reads the runs of `base` that have wanted rows. Making a sparse one is collective."""

    def __init__(self, base: Source, rows: Picks, columns: Picks, group: Group) -> None:
        self.base = base
        self._rows = rows
        self._columns = None if columns.is_everything else columns.positions()
        self.shape = (rows.count, columns.count)
        self.dtype = base.dtype
        self.masks_missing_rows = base.masks_missing_rows
        self.reads_own_rows_only = base.reads_own_rows_only
        self.nonzeros = base.nonzeros
        if base.nonzeros is not None and (counts := self._counts_of_share(group)) is not None:
            self.nonzeros = int(group.allreduce(int(counts.sum())))

    def _counts_of_share(self, group: Group) -> Array | None:
        """Collective: the non-zeros of the wanted rows in this process's share of `base`."""
        share = Layout.even(group, self.base.shape[0])
        if self.reads_own_rows_only:
            share = self.base.layout(group)
        counts = self.base.row_nonzeros(share.start, share.stop)
        if counts is None:
            return None
        return np.asarray(counts[self._rows.between(share.start, share.stop) - share.start])

    def _extents(self, positions: Array) -> tuple[Array, Array] | None:
        """The entries of `base` before and after each of these rows, from the first of them."""
        first = int(positions.min())
        counts = self.base.row_nonzeros(first, int(positions.max()) + 1)
        if counts is None:
            return None
        stops = np.cumsum(counts)[positions - first]
        return stops - counts[positions - first], stops

    def row_nonzeros(self, start: int, stop: int) -> Array | None:
        """With those of the columns that are dropped, which only reading would tell."""
        if self.nonzeros is None:
            return None
        if start == stop:
            return self.base.row_nonzeros(0, 0)
        extents = self._extents(self._rows.positions(start, stop))
        return None if extents is None else extents[1] - extents[0]

    def layout(self, group: Group) -> Layout:
        if self.reads_own_rows_only:
            own = self.base.layout(group)
            return Layout.from_count(group, len(self._rows.between(own.start, own.stop)))
        is_in_order = self.nonzeros is not None and self._rows.ascend()
        if not is_in_order or (counts := self._counts_of_share(group)) is None:
            return super().layout(group)
        layout = balanced_layout(Layout.from_count(group, len(counts)), counts)
        self.settle(group, layout.start, layout.stop)
        return layout

    def settle(self, group: Group, start: int, stop: int) -> None:
        if self.nonzeros is None:
            return
        positions = self._rows.positions(start, stop)
        span = (int(positions.min()), int(positions.max()) + 1) if start < stop else (0, 0)
        self.base.settle(group, *span)

    def is_wasteful(self, runs: Runs) -> bool:
        """Fewer rows in a run reach further into `base`."""
        height = runs.height * self.base.shape[0] // max(self.shape[0], 1)
        are_distinct = self._columns is None or len(np.unique(self._columns)) == len(self._columns)
        return are_distinct and is_wasteful(self.base, runs._replace(height=height))

    def patches(self, share: Share, dtype: DType, nbytes: int) -> Iterator[Patch]:
        rows = self._rows.renumbering()
        columns = None if self._columns is None else keeping(self._columns)
        for patch in patches(self.base, share, dtype, nbytes):
            yield patch.renumbered(rows, columns)

    def _runs(self, positions: Array) -> list[Array]:
        """Cut where a gap is worth skipping, and so that no piece is large."""
        if not len(positions):
            return []
        n = self.base.shape[1]
        starts, stops = self._extents(positions) or (positions * n, (positions + 1) * n)
        is_gap = starts[1:] - stops[:-1] >= self.base.least_skip()
        is_cut = is_gap | (np.diff(positions) < 0) | (np.diff(starts // _PIECE_ENTRIES) != 0)
        return np.split(positions, np.flatnonzero(is_cut) + 1)

    def _piece(self, run: Array, dtype: DType) -> Block:
        first = int(run[0])
        block = self.base.read(first, int(run[-1]) + 1, dtype)
        return _taken(block, None if len(run) == block.shape[0] else run - first, self._columns)

    def read(self, start: int, stop: int, dtype: DType) -> Block:
        positions = self._rows.positions(start, stop)
        if self.nonzeros is not None:
            from scipy import sparse

            pieces = [self._piece(run, dtype) for run in self._runs(positions)]
            empty = sparse.csr_array((0, self.shape[1]), dtype=dtype)
            return sparse.vstack(pieces, format="csr") if pieces else empty
        if (rows := self.base.rows_at(positions, dtype)) is not None:
            return _taken(rows, None, self._columns)
        out = np.empty((stop - start, self.shape[1]), dtype)
        filled = 0
        for run in self._runs(positions):
            out[filled : filled + len(run)] = self._piece(run, dtype)
            filled += len(run)
        return out
