"""A source with only some of its rows and columns, of which little else is read.

What is made here has entries alone. `selected.py` gives it its axes.
"""

import itertools
import math

import numpy as np

from distsvd._base import Array, Block, DType, SparseMatrix, issparse
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.sources.array import ArraySource
from distsvd.read.sources.base import Source
from distsvd.read.sources.csr import ByColumns
from distsvd.read.sources.narrowed import Narrowed
from distsvd.read.sources.parsed import Parsed
from distsvd.read.sources.picks import Picks
from distsvd.read.sources.stacked import Stacked

# Times the mean share of the entries. Sharing them out anew takes two more copies of them all.
_FAIR_ENOUGH = 1.1
_PIECE_ENTRIES = 2**20  # of the rows that are read at a time, before the unwanted ones are dropped


def cut(source: Source, rows: Picks, columns: Picks, group: Group) -> Source:
    """Collective if the source does not read locally."""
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
    return Picked(source, rows, columns)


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


def _ascend(positions: Array) -> bool:
    return bool((np.diff(positions) > 0).all())


def cut_in_place(held: Parsed, rows: Picks, columns: Picks) -> Parsed:
    """Collective: as `cut`, but sparse entries move up in their own arrays, which ends `held`."""
    layout = held.held
    positions = rows.positions()
    if held.nonzeros is None or not _ascend(positions):
        return _cut_in_memory(held, rows, columns, layout.group)
    from scipy import sparse

    mine = positions[slice(*np.searchsorted(positions, (layout.start, layout.stop)))] - layout.start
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
    left.keeps_layout = most <= _FAIR_ENOUGH * (left.nonzeros or 0) / layout.group.size
    return left


def _cut_in_memory(source: Source, rows: Picks, columns: Picks, group: Group) -> Parsed:
    """Collective. Its `layout` shares out anew the rows that are left."""
    held = source.held if isinstance(source, Parsed) else source.layout(group)
    span = held.start, held.stop
    mine = None
    if not rows.is_everything:
        positions = rows.positions()
        if _ascend(positions):
            mine = positions[slice(*np.searchsorted(positions, span))]
        else:  # as across the seam of a grid, where rows change places
            mine = positions[Layout.even(group, len(positions)).mine]
            span = (int(mine.min()), int(mine.max()) + 1) if len(mine) else (0, 0)
        mine = mine - span[0]
    kept = None if columns.is_everything else columns.positions()
    left = Parsed(group, _taken(source.read(*span, source.dtype), mine, kept))
    left.masks_missing_rows = source.masks_missing_rows
    return left


def _cut_stack(stack: Stacked, rows: Picks, columns: Picks, group: Group) -> Source | None:
    """Each of its parts is cut by itself, and one that has nothing left is never read."""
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


class Picked(Source):
    """Reads the runs of `base` that have wanted rows."""

    def __init__(self, base: Source, rows: Picks, columns: Picks) -> None:
        self.base = base
        self._rows = rows
        self._columns = None if columns.is_everything else columns.positions()
        self.shape = (rows.count, columns.count)
        self.dtype = base.dtype
        self.masks_missing_rows = base.masks_missing_rows
        self.reads_own_rows_only = base.reads_own_rows_only
        self._before = base.cumulative_nonzeros()
        kept = self.cumulative_nonzeros()
        self.nonzeros = base.nonzeros if kept is None else int(kept[-1])

    def cumulative_nonzeros(self) -> Array | None:
        """With those of the columns that are dropped, which only reading would tell."""
        if self._before is None or self._rows.is_everything:
            return self._before
        return np.append(0, np.cumsum(np.diff(self._before)[self._rows.positions()]))

    def layout(self, group: Group) -> Layout:
        if not self.reads_own_rows_only:
            return super().layout(group)
        offsets = self.base.layout(group).offsets
        return Layout(group, np.searchsorted(self._rows.positions(), offsets))

    def strips(self, height: int) -> list[Source]:
        """Only those that have a wanted column, if the columns keep their order."""
        strips = self.base.strips(height)
        edges = [0, *itertools.accumulate(strip.shape[1] for strip in strips)]
        shares = (
            _shares(Picks.of_line(self.base.shape[1], self._columns), edges) if strips else None
        )
        pairs = zip(strips, shares or (), strict=False)
        return [Picked(strip, self._rows, share) for strip, share in pairs if share.count]

    def _runs(self, positions: Array) -> list[Array]:
        """Cut where a gap is worth skipping, and so that no piece is large."""
        before = self._before
        starts = positions * self.base.shape[1] if before is None else before[positions]
        stops = starts + self.base.shape[1] if before is None else before[positions + 1]
        is_gap = starts[1:] - stops[:-1] >= self.base.least_skip()
        is_cut = is_gap | (np.diff(positions) < 0) | (np.diff(starts // _PIECE_ENTRIES) != 0)
        edges = [0, *(np.flatnonzero(is_cut) + 1).tolist(), len(positions)]
        return [positions[low:high] for low, high in itertools.pairwise(edges) if low < high]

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
