"""The chunks of a stored array: what runs of rows cost, and boxes that cut no chunk."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from distsvd._base import Array
from distsvd.labels.grid import Box, boxes, sides_of


def rows_spanned(sides: Sequence[int], chunks: Sequence[int]) -> int:
    """The positions from a chunk's first corner to its last, in an array that is flattened."""
    spanned = 0
    for side, chunk in zip(sides, chunks, strict=True):
        spanned = spanned * side + max(min(chunk, side), 1) - 1
    return spanned + 1


def contiguous_entries(shape: Sequence[int], row_axes: Sequence[int], height: int) -> int:
    """How many entries lie together in a C-ordered file, of `height` consecutive rows.

    The rows are what `row_axes` flatten to.
    """
    extents = list(shape)
    for axis in reversed(row_axes):
        extents[axis] = min(shape[axis], max(height, 1))
        height //= max(shape[axis], 1)
    together = 1
    for extent, size in zip(reversed(extents), reversed(shape), strict=True):
        together *= extent
        if extent < size:
            break
    return together


class ChunkGrid:
    """The chunks of an array, numbered in C order.

    With `picked`, the array has only those indices of each axis, and only their chunks.
    """

    def __init__(
        self, shape: Sequence[int], chunks: Sequence[int], picked: Sequence[Array | range] | None
    ) -> None:
        self._starts: list[Array | range] = []  # of the chunks along each axis
        self._sizes = [len(kept) for kept in picked] if picked else list(shape)
        for axis, (size, chunk) in enumerate(zip(self._sizes, chunks, strict=True)):
            kept = picked[axis] if picked else range(size)
            if isinstance(kept, range) or chunk == 1:
                self._starts.append(range(0, size, chunk))
            else:
                self._starts.append(np.flatnonzero(np.diff(kept // chunk, prepend=-1)))
        self.shape = tuple(map(len, self._starts))
        self.count = math.prod(self.shape)

    def boxes(self, numbers: range, most_entries: int) -> Iterator[Box]:
        """Boxes of the array that cover these chunks. Only a single chunk has more entries."""
        for chunks in boxes(self.shape, numbers.start, numbers.stop):
            yield from self._split(chunks, most_entries)

    def _edge(self, axis: int, chunk: int) -> int:
        return int(self._starts[axis][chunk]) if chunk < self.shape[axis] else self._sizes[axis]

    def _split(self, chunks: Box, most_entries: int) -> Iterator[Box]:
        box = tuple(
            slice(self._edge(axis, part.start), self._edge(axis, part.stop))
            for axis, part in enumerate(chunks)
        )
        entries = math.prod(sides_of(box))
        axis = next((a for a, count in enumerate(sides_of(chunks)) if count > 1), None)
        if entries <= most_entries or axis is None:
            yield box
            return
        whole = chunks[axis]
        count = whole.stop - whole.start
        step = min(max(most_entries * count // entries, 1), count - 1)
        for first in range(whole.start, whole.stop, step):
            part = slice(first, min(first + step, whole.stop))
            yield from self._split((*chunks[:axis], part, *chunks[axis + 1 :]), most_entries)
