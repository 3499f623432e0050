"""The processes that work on one problem, and their collective operations."""

import functools
import itertools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from distsvd._base import Array, Comm, InputError, Pickled, aligned_zeros
from distsvd.parallel import runtime, transport
from distsvd.parallel.cores import Node, describe_node
from distsvd.parallel.topology import Topology
from distsvd.parallel.transport import Traffic, Transport, as_bytes, pack, pieces, unpack

T = TypeVar("T")
R = TypeVar("R")

# Below this many bytes, one allreduce is cheaper than a reduce-scatter. At a typical microsecond of
# latency and 10 GB/s, a message of this size takes only a few latencies. It is not finely tuned.
_SMALL_BLOCK = 2**16
# Up to this many processes, direct messages beat MPICH's Allgatherv and Reduce_scatter, which pass
# through temporary buffers.
_FEW_PROCESSES = 3
# The first message of a delivery, or of a broadcast while errors are deferred, has this many bytes
# for the payload, so that a short one needs no second message. Any size is correct.
_INLINE_BYTES = 2**11
_LENGTH_BYTES = 8  # an int64
_END, _REDUCE, _BROADCAST, _GATHER, _SCATTER, _EXCHANGE, _TREE, _DELIVER, _NODE = range(9)


def _signature(operation: int, nbytes: int = 0) -> int:
    """One integer for an operation, of which there are nine, and its size."""
    return 9 * nbytes + operation


def _head(payload: Array) -> Array:
    """The length of a payload, followed by its first bytes."""
    length = np.array([payload.size], np.int64)
    return np.concatenate([as_bytes(length), payload[:_INLINE_BYTES]])


def _begun_payload(head: Array) -> Array:
    """Room for the payload that `head` announces, with its first bytes in place."""
    payload = np.empty(head[:_LENGTH_BYTES].view(np.int64)[0], np.uint8)
    payload[:_INLINE_BYTES] = head[_LENGTH_BYTES:]
    return payload


def _tails(payloads: Mapping[int, Array]) -> dict[int, Array]:
    return {p: payload[_INLINE_BYTES:] for p, payload in payloads.items()}


@functools.cache
def _keyval() -> int:
    return int(runtime.mpi().Comm.Create_keyval())


@functools.cache
def _alone() -> "Group":
    return Group(None)


class Group:
    """Collectives on a communicator. Every method is collective; one process needs no MPI."""

    def __init__(self, comm: Comm) -> None:
        self.comm = comm
        self.traffic = Traffic()
        self._link = Transport(comm, self.traffic) if comm is not None and comm.size > 1 else None
        self.rank: int = self._link.rank if self._link else 0
        self.size: int = self._link.size if self._link else 1
        self.node: Node = describe_node(self._link.comm if self._link else None)
        # MPI may take one machine for several nodes, whose processes still share its cores.
        self.topology = self._link.topology if self._link else Topology(np.zeros(1, np.int64), 0)
        self.note: str | None = None  # on how the processes had to talk, for the next report
        if self._link:
            self._link.oversubscribed = self.node.oversubscribed

    @staticmethod
    def of(comm: Comm) -> "Group":
        """The group of `comm` (None: the world). It is made once, and outlives `comm`."""
        if isinstance(comm, Group):
            return comm
        comm = runtime.world() if comm is None else comm
        if comm is None:
            return _alone()
        if not hasattr(comm, "Get_attr"):
            raise InputError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
        if runtime.mpi().Is_finalized():
            raise InputError(runtime.FINALIZED)
        if not comm or comm.Is_inter():
            raise InputError("comm must be an intracommunicator that this process belongs to")
        if comm.Get_attr(_keyval()) is None:
            comm.Set_attr(_keyval(), Group(comm))
        group: Group = comm.Get_attr(_keyval())
        return group

    @staticmethod
    def alone() -> "Group":
        """This process by itself, without starting MPI."""
        return _alone()

    @contextmanager
    def together(self) -> Iterator[None]:
        """If any process raises inside this block, all of them do."""
        if not self._link:
            yield
            return
        self._link.require_running()
        was_deferring = self._link.defers_errors
        self._link.defers_errors = False
        try:
            yield
        except BaseException as error:
            self._link.fail(error)
        self.barrier()
        self._link.defers_errors = was_deferring

    @contextmanager
    def deferred_errors(self) -> Iterator[None]:
        """A loop without error checks. What may fail in it goes through `attempt`, `on_root` or
        `together`; any other exception aborts the job with its traceback.
        """
        if not (link := self._link) or link.defers_errors:
            yield
            return
        self.barrier()
        link.defers_errors = True
        try:
            yield
        except BaseException as error:
            link.fail(error)
        link.defers_errors = False

    def attempt(self, function: Callable[[], T], stand_in: T) -> T:
        """Local: call `function`. While errors are deferred, a failure gives `stand_in`."""
        if not (link := self._link) or not link.defers_errors:
            return function()
        try:
            return stand_in if link.deferred else function()
        except BaseException as error:
            link.deferred = error
            return stand_in

    def may_raise(self) -> bool:
        """Local: whether `together` could share an exception that arose at this moment."""
        return not (self._link and (self._link.busy or self._link.defers_errors))

    def barrier(self) -> None:
        if link := self._link:
            link.begin(_signature(_END))
            link.busy = False

    def allreduce(self, values: ArrayLike, op: str = "SUM") -> Array:
        """Elementwise SUM, MAX, MIN or BXOR. A C-contiguous array is reduced in place."""
        array = np.asarray(values, order="C")
        if not (link := self._link):
            return array
        # In place of an error check, one more entry of the sum counts the processes that failed.
        counts_failures = link.defers_errors and op == "SUM" and array.nbytes <= _SMALL_BLOCK
        if counts_failures:
            message = np.empty(array.size + 1, array.dtype)
            message[:-1] = array.reshape(-1)
            message[-1] = link.deferred is not None
        else:
            message = array
            link.begin(_signature(_REDUCE, array.nbytes))
        for part in pieces(message):
            sent = 2 * part.nbytes * (self.size - 1) / self.size
            link.call("Allreduce", sent, link.MPI.IN_PLACE, part, getattr(link.MPI, op))
        link.busy = False
        if counts_failures:
            if message[-1]:
                self.barrier()  # whose error check raises
            array[...] = message[:-1].reshape(array.shape)
        return array

    def broadcast(self, value: T) -> T:
        """Process 0's `value`."""
        if not (link := self._link):
            return value
        payload = pack(value) if self.rank == 0 else np.empty(0, np.uint8)
        capacity = _INLINE_BYTES if link.defers_errors else 0
        head = np.zeros(_LENGTH_BYTES + capacity, np.uint8)
        length = head[:_LENGTH_BYTES].view(np.int64)
        inline = head[_LENGTH_BYTES:]
        if link.defers_errors:
            length[0] = -1 if link.deferred else payload.size
            inline[: payload.size] = payload[:capacity]
            link.call("Bcast", head.nbytes, head, 0)
        if length[0] <= 0:  # not sent yet, or process 0 has failed and the error check will raise
            length[0] = link.begin(_signature(_BROADCAST), payload.size)
        if self.rank != 0:
            payload = np.empty(length[0], np.uint8)
            payload[:capacity] = inline[: payload.size]
        for part in pieces(payload[capacity:]):
            link.call("Bcast", part.nbytes, part, 0)
        link.busy = False
        return unpack(payload) if self.rank else value

    def on_root(self, function: Callable[..., T], *args: object) -> T:
        """Call `function` on process 0 and broadcast what it returns.

        All decisions go through here, because processes may round differently.
        """
        value = cast(T, None)
        if self.rank == 0:
            value = self.attempt(lambda: function(*args), value)
        return self.broadcast(value)

    def collect(self, value: T) -> list[T]:
        """Every process's `value`, in order.

        Each process unpickles P values, so prefer `all`, `any`, `first` or `allreduce`.
        """
        if not self._link:
            return [value]
        payload = pack(value)
        offsets = np.concatenate([[0], np.cumsum(self.collect_counts(payload.size))])
        whole = self.allgather(payload, offsets)
        return [unpack(whole[offsets[p] : offsets[p + 1]]) for p in range(self.size)]

    def all(self, holds: object) -> bool:
        """Whether `holds` is true on every process."""
        return not self.any(not holds)

    def any(self, holds: object) -> bool:
        """Whether `holds` is true on some process."""
        return bool(self.allreduce(int(bool(holds))))

    def first(self, value: T | None) -> T | None:
        """The `value` of the first process that has one other than None."""
        holder = int(self.allreduce(self.size if value is None else self.rank, "MIN"))
        if holder == self.size:
            return None
        offered = self.deliver({0: value} if self.rank == holder else {})
        return self.broadcast(offered.get(holder))

    def collect_counts(self, count: int) -> Array:
        return self.allgather(np.array([count], np.int64), np.arange(self.size + 1))

    def agree(self, **facts: object) -> None:
        """Raise `InputError`, naming the first fact that differs between processes."""
        if not self._link:
            return
        mine = {name: repr(value) for name, value in facts.items()}
        first = self.broadcast(mine)
        with self.together():
            for name in first | mine:
                if first.get(name) != mine.get(name):
                    raise InputError(
                        f"the processes disagree on {name.replace('_', ' ')}: process 0 has "
                        f"{first.get(name)} and process {self.rank} has {mine.get(name)}. "
                        "Give the same on every process."
                    )

    def allgather(self, local: Array, offsets: Array) -> Array:
        """The whole of a block whose rows `offsets[p]:offsets[p + 1]` are on process p."""
        if not (link := self._link):
            return local
        whole = aligned_zeros((int(offsets[-1]), *local.shape[1:]), local.dtype, np.empty)
        whole[offsets[self.rank] : offsets[self.rank + 1]] = local
        if self.size <= _FEW_PROCESSES and whole.nbytes > _SMALL_BLOCK:
            parts = {p: whole[offsets[p] : offsets[p + 1]] for p in range(self.size)}
            mine = parts.pop(self.rank)
            self.exchange(dict.fromkeys(parts, mine), parts)
            return whole
        link.enter(_signature(_GATHER, whole.nbytes))
        if whole.nbytes > transport.PIECE:
            for p in range(self.size):
                for part in pieces(as_bytes(whole[offsets[p] : offsets[p + 1]])):
                    link.call("Bcast", part.nbytes * (self.size - 1) / self.size, part, p)
        elif whole.nbytes:
            edges = (offsets * whole.strides[0]).tolist()
            counts = [b - a for a, b in itertools.pairwise(edges)]
            target = [as_bytes(whole), counts, edges[:-1], link.MPI.BYTE]
            sent = whole.nbytes * (self.size - 1) / self.size
            link.call("Allgatherv", sent, link.MPI.IN_PLACE, target)
        link.busy = False
        return whole

    def reduce_scatter(self, whole: Array, offsets: Array) -> Array:
        """This process's rows of the sum of every process's `whole`, which is overwritten."""
        if not (link := self._link):
            return whole
        start, stop = offsets[self.rank], offsets[self.rank + 1]
        if not _SMALL_BLOCK < whole.nbytes <= transport.PIECE:
            return self.allreduce(whole)[start:stop].copy()
        whole = np.ascontiguousarray(whole)
        if self.size <= _FEW_PROCESSES:
            others = [p for p in range(self.size) if p != self.rank]
            parts = {p: np.empty_like(whole[start:stop]) for p in others}
            self.exchange({p: whole[offsets[p] : offsets[p + 1]] for p in others}, parts)
            return functools.reduce(operator.iadd, [*parts.values(), whole[start:stop]])
        local = np.empty((stop - start, *whole.shape[1:]), whole.dtype)
        counts = ((offsets[1:] - offsets[:-1]) * (whole.size // len(whole))).tolist()
        link.enter(_signature(_SCATTER, whole.nbytes))
        link.call("Reduce_scatter", whole.nbytes - local.nbytes, whole, local, counts, link.MPI.SUM)
        link.busy = False
        return local

    def exchange(self, outgoing: Mapping[int, Array], incoming: Mapping[int, Array]) -> None:
        """Send `outgoing[p]` to each process p, and fill each C-contiguous `incoming[p]`."""
        if self.rank in incoming and incoming[self.rank].size:
            incoming[self.rank][...] = outgoing[self.rank]
        if not (link := self._link):
            return
        ready = {p: np.ascontiguousarray(a) for p, a in outgoing.items() if p != self.rank}
        link.enter(_signature(_EXCHANGE))
        requests = []
        for peer, array in incoming.items():
            if peer != self.rank:
                requests += link.post(array, peer, receive=True)
        for peer, array in ready.items():
            requests += link.post(array, peer, receive=False)
        link.wait(requests)
        link.busy = False

    def wait_for_node(self, sent: int = 0) -> None:
        """Wait for this node's processes. `sent` bytes were put in shared memory for them."""
        if link := self._link:
            link.enter(_signature(_NODE))
            link.call_on_node("Barrier", sent)
            link.busy = False

    def sum_on_node(self, counts: Array) -> None:
        """Replace a C-contiguous array by its sum over the processes of this node."""
        if link := self._link:
            link.enter(_signature(_NODE, 1))
            link.call_on_node("Allreduce", 2 * counts.nbytes, link.MPI.IN_PLACE, counts)
            link.busy = False

    def sum_into_shared(self, part: Array, shared: Array) -> None:
        """Each process of a node fills a share of `shared` with the sum of their `part`s."""
        link = self._link
        assert link is not None
        members = len(self.topology.members)
        place = self.topology.place
        part = np.ascontiguousarray(part)
        link.enter(_signature(_NODE, part.nbytes))
        link.call_on_node("Barrier", 0)  # until then a neighbour may be reading `shared`
        for terms, sums in zip(pieces(part), pieces(shared), strict=True):
            cuts = terms.size * np.arange(members + 1) // members
            mine = sums[cuts[place] : cuts[place + 1]]
            sent = terms.nbytes - mine.nbytes
            link.call_on_node("Reduce_scatter", sent, terms, mine, np.diff(cuts).tolist())
        link.busy = False

    def deliver(self, parcels: Mapping[int, T]) -> dict[int, T]:
        """Give `parcels[p]` to process p. Returns what this one was given, by ascending sender.

        Only the processes that are named get a message, and they need not know of it beforehand.
        """
        received = {self.rank: parcels[self.rank]} if self.rank in parcels else {}
        if not (link := self._link):
            return received
        outgoing = {p: pack(value) for p, value in parcels.items() if p != self.rank}
        heads = {p: _head(payload) for p, payload in outgoing.items()}
        longest = link.begin(_signature(_DELIVER), max(map(len, outgoing.values()), default=0))
        heads = link.announce(heads) if longest else {}
        link.busy = False
        incoming = {p: _begun_payload(head) for p, head in heads.items()}
        if longest > _INLINE_BYTES:
            self.exchange(_tails(outgoing), _tails(incoming))
        outgoing.clear()
        for sender in list(incoming):
            received[sender] = unpack(incoming.pop(sender))
        return dict(sorted(received.items()))

    def alltoall(self, values: Sequence[Pickled]) -> list[Pickled]:
        """Give `values[p]` to process p; returns what each process gave this one.

        None is not sent. Where most values are None, `deliver` spares the lists too.
        """
        received = self.deliver({p: value for p, value in enumerate(values) if value is not None})
        return [received.get(p) for p in range(self.size)]

    def sweep_tree(
        self,
        leaf: T,
        merge: Callable[[T, T], T],
        turn: Callable[[T], R],
        split: Callable[[R], tuple[R, R]],
    ) -> R:
        """Go up a binary tree and down again, with at most ⌈log₂P⌉ partners per process.

        On the way up, `merge(mine, theirs)` combines two values. Process 0 applies `turn` to the
        last one. On the way down, `split(value)` gives (mine, theirs), once for each merge in
        reverse order. Returns the value that reaches this process's leaf.
        """
        if not (link := self._link):
            return turn(leaf)
        # A binomial tree: the lowest set bit of a process's number is the distance to its parent,
        # and its children lie at the smaller powers of two.
        reach = self.size if self.rank == 0 else self.rank & -self.rank
        steps = (2**level for level in range(self.size.bit_length()))
        children = [self.rank + s for s in steps if s < reach and self.rank + s < self.size]
        link.begin(_signature(_TREE))
        value = leaf
        for child in children:
            value = merge(value, link.receive(child))
        if self.rank == 0:
            down = turn(value)
        else:
            parent = self.rank - reach
            link.send(value, parent)
            down = link.receive(parent)
        for child in reversed(children):
            down, theirs = split(down)
            link.send(theirs, child)
        link.busy = False
        return down
