"""Exchanging the rows of a block between nodes, rather than between processes.

A row crosses to a node once, however many processes there need it, and the terms of a sum are added
inside a node before they leave it. All that one node has for another goes in one message, from and
to memory that its processes share.
"""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from distsvd._base import Array
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.parallel.shared import SharedRows, bytes_in_row

Selection: TypeAlias = Array | slice

# A whole block below this many bytes costs only latency, of which MPI's collectives have less.
SMALLEST_SHARED = 2**16
# On one node, up to this many processes send each other a block as fast as they could share it.
_FEW_PROCESSES = 3


def compact(rows: Array) -> Selection:
    """A slice where the ascending rows are consecutive, since that indexes without copying."""
    if len(rows) and rows[-1] - rows[0] + 1 == len(rows):
        return slice(int(rows[0]), int(rows[-1]) + 1)
    return rows


def _runs(counts: Array) -> dict[int, slice]:
    """Where each part that is not empty lies, if parts of these lengths are put end to end."""
    ends = np.cumsum(counts)
    return {
        i: slice(int(ends[i] - counts[i]), int(ends[i])) for i in np.flatnonzero(counts).tolist()
    }


class _Relay:
    """This process's share of the messages that leave and reach its node."""

    def __init__(
        self, group: Group, leaving: Mapping[int, Selection], arriving: Mapping[int, Selection]
    ) -> None:
        """Both give, for each other node, the rows of its message in a shared array."""
        nodes = group.topology
        self._group = group
        self._sends = {}
        self._receives = {}
        for node, rows in leaving.items():
            sender, receiver = nodes.gateways(nodes.here, node)
            if sender == group.rank:
                self._sends[receiver] = rows
        for node, rows in arriving.items():
            sender, receiver = nodes.gateways(node, nodes.here)
            if receiver == group.rank:
                self._receives[sender] = rows

    def run(self, outbox: Array, inbox: Array, shared_bytes: int = 0) -> None:
        """Collective: send what the node has put in `outbox`, and wait until `inbox` is filled.

        No process writes to `inbox` before all of its node have called this, nor reads `outbox`
        after one has returned. So a caller needs no other guard between one exchange and the next.
        """
        self._group.wait_for_node(shared_bytes)
        if self._group.topology.count == 1:
            return
        incoming = {p: inbox[rows] for p, rows in self._receives.items()}
        self._group.exchange({p: outbox[rows] for p, rows in self._sends.items()}, incoming)
        for p, rows in self._receives.items():
            if not isinstance(rows, slice):  # then they arrived in a copy
                inbox[rows] = incoming[p]
        self._group.wait_for_node()


class SharedBlock:
    """One copy of a whole block on each node."""

    @staticmethod
    def pays(group: Group) -> bool:
        nodes = group.topology
        return nodes.has_shared_links or (nodes.count == 1 and group.size > _FEW_PROCESSES)

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._whole = SharedRows(layout.group, layout.total)
        nodes = layout.group.topology
        counts = np.diff(layout.offsets)
        self._rows_here = int(counts[nodes.members].sum())
        self._start_here = int(counts[nodes.members[: nodes.place]].sum())
        self._terms = SharedRows(layout.group, self._rows_here * (nodes.count - 1))
        self._relays: tuple[_Relay, _Relay] | None = None

    def _rows_of(self, node: int) -> Selection:
        members = self._layout.group.topology.members_of(node)
        offsets = self._layout.offsets
        if members[-1] - members[0] + 1 == len(members):
            return slice(int(offsets[members[0]]), int(offsets[members[-1] + 1]))
        return np.concatenate([np.arange(offsets[p], offsets[p + 1]) for p in members])

    def _routes(self) -> tuple[_Relay, _Relay]:
        """The relays of `spread` and of `combine`. A row's number is kept only where it is used."""
        if self._relays is None:
            group = self._layout.group
            nodes = group.topology
            others = [node for node in range(nodes.count) if node != nodes.here]
            sends = [n for n in others if nodes.gateways(nodes.here, n)[0] == group.rank]
            receives = [n for n in others if nodes.gateways(n, nodes.here)[1] == group.rank]
            ours = dict.fromkeys(sends, self._rows_of(nodes.here)) if sends else {}
            slots = _runs(np.where(np.arange(nodes.count) == nodes.here, 0, self._rows_here))
            self._relays = (
                _Relay(group, ours, {node: self._rows_of(node) for node in receives}),
                _Relay(group, {node: self._rows_of(node) for node in sends}, slots),
            )
        return self._relays

    def _room(self, block: Array) -> Array | None:
        if self._layout.total * bytes_in_row(block) <= SMALLEST_SHARED:
            return None
        return self._whole.like(block)

    def spread(self, local: Array) -> Array | None:
        """Collective: the whole block, read-only. None if it is small, or cannot be shared."""
        whole = self._room(local)
        if whole is None:
            return None
        group = self._layout.group
        group.wait_for_node()  # a neighbour may still be multiplying the previous block
        whole[self._layout.mine] = local
        self._routes()[0].run(whole, whole, local.nbytes * (len(group.topology.members) - 1))
        whole.flags.writeable = False
        return whole

    def combine(self, partial: Array) -> Array | None:
        """Collective: this process's rows of the sum. None where MPI's own sum is the way."""
        group = self._layout.group
        others = group.topology.count - 1
        whole = self._room(partial) if others else None
        terms = None if whole is None else self._terms.like(partial)
        if whole is None or terms is None:
            return None
        group.sum_into_shared(partial, whole)
        self._routes()[1].run(whole, terms)
        by_node = terms.reshape(others, self._rows_here, *partial.shape[1:])
        sums: Array = by_node[:, self._start_here : self._start_here + self._layout.count].sum(0)
        sums += whole[self._layout.mine]
        return sums


def _by_proxy(layout: Layout, columns: Array) -> dict[int, Array]:
    """The positions of the `columns` that other nodes hold, by their proxy on this node.

    Each process elsewhere has one proxy here, which finds the rows that this node needs of it, and
    adds up this node's terms for them.
    """
    nodes = layout.group.topology
    proxy_of = np.empty(layout.group.size, np.int64)
    proxy_of[nodes.order] = np.resize(nodes.members, layout.group.size)
    runs: dict[int, list[Array]] = {}
    for owner, rows in layout.by_holder(columns).items():
        if nodes.node_of[owner] != nodes.here:
            runs.setdefault(int(proxy_of[owner]), []).append(np.arange(rows.start, rows.stop))
    return {proxy: np.concatenate(parts) for proxy, parts in runs.items()}


def _union(asked: Mapping[int, Array]) -> Array:
    return np.unique(np.concatenate(list(asked.values()))) if asked else np.empty(0, np.int64)


def rows_between_nodes(layout: Layout, columns: Array) -> int:
    """Collective: the rows that cross between nodes, if each process needs its `columns`."""
    asked = layout.group.deliver({p: columns[at] for p, at in _by_proxy(layout, columns).items()})
    return int(layout.group.allreduce(len(_union(asked))))


class SharedHalo:
    """The rows of other nodes that a node's processes need, in one copy.

    The rows that a node fetches lie in the order of their owners, node by node. Those that it
    serves lie in the order of the nodes that want them. `combine` sends sums the opposite way.
    """

    def __init__(self, layout: Layout, columns: Array) -> None:
        """Collective."""
        self._layout = layout
        group = layout.group
        by_proxy = _by_proxy(layout, columns)
        asked = group.deliver({proxy: columns[at] for proxy, at in by_proxy.items()})
        union = _union(asked)
        by_owner = layout.by_holder(union)
        fetched = self._place_fetched(union, by_owner, asked)
        served = self._place_served(group.deliver({p: union[at] for p, at in by_owner.items()}))

        # Where this process finds each of its columns among the fetched rows.
        places = np.full(len(columns), -1, np.int64)
        for proxy, found in group.deliver(self._places_of_terms).items():
            places[by_proxy[proxy]] = found
        edges = np.flatnonzero(np.diff(places >= 0, prepend=False, append=False)).reshape(-1, 2)
        self._picks = [(slice(a, b), places[a:b].copy()) for a, b in edges.tolist()]
        self._terms_for = {proxy: compact(at) for proxy, at in by_proxy.items()}

        self._forth = _Relay(group, _runs(served), _runs(fetched))
        self._back = _Relay(group, _runs(fetched), _runs(served))
        count = int(max(fetched.sum(), served.sum()))
        self._outbox = SharedRows(group, count)
        self._inbox = SharedRows(group, count)

    def _place_fetched(
        self, union: Array, by_owner: dict[int, slice], asked: dict[int, Array]
    ) -> Array:
        """Collective, as a proxy. Returns how many rows this node fetches from each node."""
        group = self._layout.group
        nodes = group.topology
        counts = np.zeros(group.size, np.int64)
        for owner, rows in by_owner.items():
            counts[owner] = rows.stop - rows.start
        group.sum_on_node(counts)
        starts = np.empty_like(counts)
        starts[nodes.order] = np.cumsum(counts[nodes.order]) - counts[nodes.order]
        self._summed_here = [slice(starts[p], starts[p] + counts[p]) for p in by_owner]
        places = np.empty(len(union), np.int64)
        for rows, run in zip(by_owner.values(), self._summed_here, strict=True):
            places[rows] = np.arange(run.start, run.stop)
        self._places_of_terms = {p: places[np.searchsorted(union, at)] for p, at in asked.items()}
        return np.add.reduceat(counts[nodes.order], nodes.starts[:-1])

    def _place_served(self, wanted: dict[int, Array]) -> Array:
        """Collective, as an owner. Returns how many rows this node serves to each node."""
        group = self._layout.group
        nodes = group.topology
        counts = np.zeros((nodes.count, len(nodes.members)), np.int64)
        for proxy, rows in wanted.items():
            counts[nodes.node_of[proxy], nodes.place] = len(rows)
        group.sum_on_node(counts)
        ends = np.cumsum(counts).reshape(counts.shape)[:, nodes.place]
        self._served = []
        for proxy, rows in wanted.items():
            end = int(ends[nodes.node_of[proxy]])
            self._served.append((slice(end - len(rows), end), rows - self._layout.start))
        return np.asarray(counts.sum(axis=1))

    def has_room(self, block: Array) -> bool:
        """Collective: whether every node can share rows like those of `block`."""
        return self._outbox.like(block) is not None and self._inbox.like(block) is not None

    def _boxes(self, block: Array) -> tuple[Array, Array]:
        outbox = self._outbox.like(block)
        inbox = self._inbox.like(block)
        assert outbox is not None and inbox is not None
        return outbox, inbox

    def spread(self, local: Array, out: Array) -> None:
        """Collective: fill the rows of `out` that other nodes hold."""
        outbox, inbox = self._boxes(local)
        for run, rows in self._served:
            outbox[run] = local[rows]
        self._forth.run(outbox, inbox)
        for run, places in self._picks:
            # All the places are valid. In its default mode, `take` would make a copy first.
            inbox.take(places, axis=0, out=out[run], mode="clip")

    def combine(self, partial: Array, out: Array) -> None:
        """Collective: add to `out` the terms that other nodes have for this process's rows."""
        outbox, inbox = self._boxes(partial)
        shape = partial.shape[1:]
        terms = {
            p: np.empty((len(places), *shape), partial.dtype)
            for p, places in self._places_of_terms.items()
        }
        self._layout.group.exchange({p: partial[at] for p, at in self._terms_for.items()}, terms)
        for run in self._summed_here:
            outbox[run] = 0
        for p, places in self._places_of_terms.items():
            outbox[places] += terms.pop(p)
        self._back.run(outbox, inbox)
        for run, rows in self._served:
            out[rows] += inbox[run]
