"""Dense rows that were parsed from text into a scratch file, because they exceed the budget."""

import bisect
import itertools

import numpy as np

from distsvd._base import Block, DType
from distsvd.labels.axis import Axis
from distsvd.labels.split import moved_labels
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.scratch import Kept, ScratchFile
from distsvd.read.sources.parsed import Rearranged


class Filed(Rearranged):
    """This process's rows in `held` are the blocks, one above another, and have these labels."""

    reads_own_rows_only = True

    def __init__(
        self, file: ScratchFile, blocks: list[Kept], held: Layout, n: int, labels: list[str] | None
    ) -> None:
        self.held = held
        self.shape = (held.total, n)
        self.dtype = np.dtype(float)
        self._file = file
        self._blocks = blocks
        self._labels = labels
        self._edges = list(itertools.accumulate((b.shape[0] for b in blocks), initial=held.start))

    def layout(self, group: Group) -> Layout:
        return self.held

    def read(self, start: int, stop: int, dtype: DType) -> Block:
        out = np.empty((stop - start, self.shape[1]), dtype)
        first = bisect.bisect_right(self._edges, start) - 1
        for number in range(first, bisect.bisect_left(self._edges, stop)):
            top = self._edges[number]
            low = max(start, top)
            high = min(stop, self._edges[number + 1])
            rows = self._file.read(self._blocks[number], low - top, high - top)
            out[low - start : high - start] = rows
        return out

    def row_axis(self, start: int, stop: int) -> Axis:
        """Collective."""
        if self._labels is None:
            return self.rows
        return self.rows.labelled(moved_labels(self.held.group, self._labels, start, stop))
