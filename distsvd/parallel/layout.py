"""Which process holds which rows, and moving rows between layouts."""

import numpy as np

from distsvd._base import Array
from distsvd.parallel.group import Group


class Layout:
    """Consecutive runs of rows: process p holds `offsets[p]:offsets[p + 1]`, possibly none."""

    def __init__(self, group: Group, offsets: Array) -> None:
        self.group = group
        self.offsets = np.asarray(offsets, np.int64)
        self.total = int(offsets[-1])
        self.start, self.stop = int(offsets[group.rank]), int(offsets[group.rank + 1])
        self.count = self.stop - self.start
        self.mine = slice(self.start, self.stop)

    @classmethod
    def even(cls, group: Group, total: int) -> "Layout":
        """Process p starts at row ⌈total·p/P⌉."""
        each, left_over = divmod(total, group.size)  # total·p itself could overflow
        p = np.arange(group.size + 1)
        return cls(group, each * p + (left_over * p + group.size - 1) // group.size)

    @classmethod
    def from_count(cls, group: Group, count: int) -> "Layout":
        """Collective: each process says how many rows it has."""
        return cls(group, np.concatenate([[0], np.cumsum(group.collect_counts(count))]))

    @classmethod
    def balanced(cls, group: Group, before: Array, edges: Array | None = None) -> "Layout":
        """Equal shares of non-zeros, where `before[i]` of them precede row `edges[i]` (or i)."""
        edges = np.arange(len(before)) if edges is None else edges
        work = before + edges / 16  # an empty row still costs something
        cuts = np.searchsorted(work, work[-1] * np.arange(1, group.size) / group.size)
        return cls(group, np.concatenate([[0], edges[cuts], edges[-1:]]))

    def span(self, process: int) -> slice:
        return slice(int(self.offsets[process]), int(self.offsets[process + 1]))

    def allgather(self, local: Array) -> Array:
        """Collective: the whole block, on every process."""
        return self.group.allgather(local, self.offsets)

    def fetch(self, local: Array, start: int, stop: int) -> Array:
        """Collective: rows `start:stop` of a block. Each process asks for its own range."""
        outgoing = {p: local[rows] for p, rows in self.askers(start, stop).items()}
        if (start, stop) == (self.start, self.stop):
            self.group.exchange(outgoing, {})
            return local
        out = np.empty((stop - start, *local.shape[1:]), local.dtype)
        incoming = {p: out[rows] for p, rows in self.holders(start, stop).items()}
        self.group.exchange(outgoing, incoming)
        return out

    def holders(self, start: int, stop: int) -> dict[int, slice]:
        """The processes that hold some of rows `start:stop`, and which, counted from `start`."""
        return _overlaps(self.offsets[:-1], self.offsets[1:], start, stop)

    def askers(self, start: int, stop: int) -> dict[int, slice]:
        """Collective: each process asks for a range. Returns who asked for which local rows."""
        ranges = np.array([[start, stop]], np.int64)
        ranges = self.group.allgather(ranges, np.arange(self.group.size + 1))
        return _overlaps(ranges[:, 0], ranges[:, 1], self.start, self.stop)

    def by_holder(self, rows: Array) -> dict[int, slice]:
        """The processes that hold some of these ascending rows, each with its run of them."""
        cuts = np.searchsorted(rows, self.offsets)
        return _overlaps(cuts[:-1], cuts[1:], 0, len(rows))

    def overlap(self, start: int, stop: int) -> slice:
        """The local rows that lie in the global range `start:stop`."""
        return _overlap(slice(start, stop), self.start, self.stop)

    def transpose(self, local: Array, target: "Layout") -> Array:
        """Collective: this process's rows, in `target`, of the transpose of a block."""
        out = np.empty((self.total, target.count), local.dtype)
        self.group.exchange(
            {p: local[:, rows] for p, rows in target.holders(0, target.total).items()},
            {p: out[rows] for p, rows in self.holders(0, self.total).items()},
        )
        return out.T


def _overlap(rows: slice, start: int, stop: int) -> slice:
    """The part of `rows` inside `start:stop`, counted from `start`."""
    low, high = (min(max(edge, start), stop) - start for edge in (rows.start, rows.stop))
    return slice(low, high)


def _overlaps(starts: Array, stops: Array, start: int, stop: int) -> dict[int, slice]:
    """As `_overlap` for the range of each process, without those that lie outside."""
    lows = np.maximum(starts, start) - start
    highs = np.minimum(stops, stop) - start
    return {p: slice(int(lows[p]), int(highs[p])) for p in np.flatnonzero(lows < highs).tolist()}
