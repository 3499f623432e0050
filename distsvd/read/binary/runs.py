"""Reading runs of a long array of one axis, so that each of its chunks is unpacked once."""

from collections import defaultdict
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from distsvd._base import Array
from distsvd.parallel.group import Group
from distsvd.read.binary.boxes import Stored, fill, opened

_LARGEST_KEPT = 2**26  # bytes in a chunk; libraries make them a sixteenth of this at most


class _Piece(NamedTuple):
    start: int
    values: Array

    @property
    def stop(self) -> int:
        return self.start + len(self.values)


def chunk_length(data: Stored) -> int:
    """0 if any part of the array can be read by itself, or if a chunk is too large to keep."""
    length = int((getattr(data, "chunks", None) or (0,))[0])
    return length if length * data.dtype.itemsize <= _LARGEST_KEPT else 0


def all_ranges(group: Group, start: int, stop: int) -> Array:
    """Collective: a row for each process, with the start and the stop that it gives."""
    return group.allgather(np.array([[start, stop]], np.int64), np.arange(group.size + 1))


def _partial_chunks(start: int, stop: int, length: int) -> list[tuple[int, int]]:
    """The parts of a run that fill only some of a chunk: at most one at each end."""
    head_stop = min(-(-start // length) * length, stop)
    tail_start = max(stop // length * length, head_stop)
    return [(low, high) for low, high in ((start, head_stop), (tail_start, stop)) if low < high]


class Runs:
    """What a process keeps of one array between reads: at most three chunks.

    Two are the ends of its share, which its neighbours need too. The third is the rest of the chunk
    in which the last read stopped. The array is given to each call, as its source may replace it.
    """

    def __init__(self) -> None:
        self._ends: list[_Piece] = []
        self._ahead: _Piece | None = None

    def share_ends(self, group: Group, data: Stored, start: int, stop: int) -> None:
        """Collective: each process names its share. One reads a chunk that several need."""
        length = chunk_length(data)
        if group.size == 1 or not length:
            return
        askers = defaultdict(list)  # of each chunk
        for process, span in enumerate(all_ranges(group, start, stop).tolist()):
            for low, high in _partial_chunks(span[0], span[1], length):
                askers[low // length].append((process, low, high))
        parcels = defaultdict(list)
        for wanted in askers.values():
            if len(wanted) == 1 or wanted[0][0] != group.rank:
                continue
            first = min(low for _, low, _ in wanted)
            values = self.read(data, first, max(high for _, _, high in wanted))
            for process, low, high in wanted:
                parcels[process].append(_Piece(low, values[low - first : high - first].copy()))
        self._ends = [piece for pieces in group.deliver(parcels).values() for piece in pieces]
        self._ahead = None

    def read(self, data: Stored, start: int, stop: int) -> Array:
        """Local: `data[start:stop]`."""
        length = chunk_length(data)
        if not length:
            return np.asarray(data[start:stop])
        out = np.empty(stop - start, data.dtype)
        with ExitStack() as stack:
            array = None  # the file is opened only if something is not kept
            at = start
            while at < stop:
                piece = self._holding(at)
                if piece is None:
                    array = stack.enter_context(opened(data)) if array is None else array
                    limit = min([data.shape[0], *(p.start for p in self._ends if p.start > at)])
                    whole = limit if limit <= stop else stop // length * length
                    if whole > at:
                        view = out[at - start : whole - start]
                        fill(view, array, (slice(at, whole),), (length,), None)
                        at = whole
                        continue
                    chunk_stop = min((at // length + 1) * length, limit)
                    piece = self._ahead = _Piece(at, np.asarray(array[at:chunk_stop]))
                end = min(stop, piece.stop)
                out[at - start : end - start] = piece.values[at - piece.start : end - piece.start]
                at = end
        if self._ahead and self._ahead.stop <= stop:
            self._ahead = None
        return out

    def _holding(self, position: int) -> _Piece | None:
        pieces = [*self._ends, self._ahead] if self._ahead else self._ends
        return next((piece for piece in pieces if piece.start <= position < piece.stop), None)
