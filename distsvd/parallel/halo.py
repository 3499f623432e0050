"""Bringing each process the rows of a right block that its part of the matrix multiplies."""

import math
from collections.abc import Iterator

import numpy as np

from distsvd._base import Array, aligned_zeros
from distsvd.parallel.layout import Layout
from distsvd.parallel.node_routes import Selection, SharedBlock, SharedHalo, compact
from distsvd.parallel.shared import bytes_in_row

# Inside a node, messages are cheap and memory is not. So rows move in rounds, whose buffers have
# about the size of a core's cache, unless that would take more rounds than this.
_ROUND_BYTES = 2**21
_MOST_ROUNDS = 8
_FEW_PROCESSES = 3  # whose buffers are no larger than their own rows, or twice that


class FullExchange:
    """Every process needs every row."""

    def __init__(self, layout: Layout, *, private: bool = False) -> None:
        """With `private`, a process always gets a copy of its own."""
        self.layout = layout
        self.columns: Array | slice = slice(0, layout.total)
        self._private = private
        self._shared = SharedBlock(layout) if SharedBlock.pays(layout.group) else None

    def spread(self, local: Array) -> Array:
        """Collective: from this process's rows of a block to the rows that it needs.

        They may be the node's one copy, which is read-only and lasts until the next exchange.
        """
        whole = self._shared.spread(local) if self._shared else None
        if whole is None:
            return self.layout.allgather(local)
        return whole.copy() if self._private else whole

    def combine(self, partial: Array) -> Array:
        """Collective: the adjoint of `spread`, which sums the contributions to each row."""
        sums = self._shared.combine(partial) if self._shared else None
        if sums is None:
            return self.layout.group.reduce_scatter(partial, self.layout.offsets)
        return sums


class HaloExchange(FullExchange):
    """Each process needs only the rows `columns` (ascending).

    It gets those of its own node from their owners, and the others from the node's one copy.
    """

    def __init__(self, layout: Layout, columns: Array) -> None:
        """Collective."""
        self.layout = layout
        self.columns = columns
        self._columns = columns
        group = layout.group
        nodes = group.topology
        needed = layout.by_holder(columns)
        near = {p: rows for p, rows in needed.items() if nodes.node_of[p] == nodes.here}
        self._far: SharedHalo | None = None
        if nodes.has_shared_links and group.any(len(near) < len(needed)):
            self._far = SharedHalo(layout, columns)
            needed = near
        self._ask_owners(needed)

    def _ask_owners(self, needed: dict[int, slice]) -> None:
        """Collective: arrange to get each of these runs of `columns` straight from its owner."""
        self._needed: dict[int, Selection] = dict(needed)
        asked = self.layout.group.deliver({p: self._columns[rows] for p, rows in needed.items()})
        self._served = {p: compact(rows - self.layout.start) for p, rows in asked.items()}
        self._most_buffered = 0
        group = self.layout.group
        if group.size > _FEW_PROCESSES:
            nodes = group.topology
            buffered = sum(len(rows) for p, rows in asked.items() if p != group.rank)
            leaves_node = (nodes.node_of[list(needed)] != nodes.here).any()
            buffered, leaves_node = group.allreduce([buffered, leaves_node], "MAX")
            self._most_buffered = 0 if leaves_node else int(buffered)

    def _rounds(self, block: Array) -> Iterator[tuple[dict[int, Selection], dict[int, Selection]]]:
        """The rows that are served and needed in each round. All processes make as many."""
        wanted = math.ceil(self._most_buffered * bytes_in_row(block) / _ROUND_BYTES)
        rounds = min(wanted, _MOST_ROUNDS)
        if rounds <= 1:
            yield self._served, self._needed
            return
        for turn in range(rounds):
            yield (
                {p: _share(rows, turn, rounds) for p, rows in self._served.items()},
                {p: _share(rows, turn, rounds) for p, rows in self._needed.items()},
            )

    def _shared_halo(self, block: Array) -> SharedHalo | None:
        """Collective: the route between nodes. Without room for it, rows come from their owners."""
        if self._far and not self._far.has_room(block):
            self._far = None
            self._ask_owners(self.layout.by_holder(self._columns))
        return self._far

    def spread(self, local: Array) -> Array:
        out = aligned_zeros((len(self._columns), *local.shape[1:]), local.dtype, np.empty)
        if not all(local.shape[1:]):
            return out
        if far := self._shared_halo(local):
            far.spread(local, out)
        for served, needed in self._rounds(local):
            self.layout.group.exchange(
                {p: local[rows] for p, rows in served.items()},
                {p: out[rows] for p, rows in needed.items()},
            )
        return out

    def combine(self, partial: Array) -> Array:
        group = self.layout.group
        shape = partial.shape[1:]
        out = np.zeros((self.layout.count, *shape), partial.dtype)
        if not all(shape):
            return out
        if far := self._shared_halo(partial):
            far.combine(partial, out)
        for served, needed in self._rounds(partial):
            parts = {p: partial[rows] for p, rows in needed.items()}
            others = {p: _length(rows) for p, rows in served.items() if p != group.rank}
            incoming = {p: np.empty((size, *shape), partial.dtype) for p, size in others.items()}
            group.exchange(parts, incoming)
            for p, rows in served.items():
                out[rows] += parts[p] if p == group.rank else incoming.pop(p)
        return out


def _length(rows: Selection) -> int:
    return int(rows.stop - rows.start) if isinstance(rows, slice) else len(rows)


def _share(rows: Selection, turn: int, turns: int) -> Selection:
    """One of several equal runs of `rows`."""
    start = _length(rows) * turn // turns
    stop = _length(rows) * (turn + 1) // turns
    if isinstance(rows, slice):
        return slice(rows.start + start, rows.start + stop)
    return rows[start:stop]
