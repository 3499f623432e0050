"""Counted MPI calls on arrays of any size, and the error check that precedes each of them."""

import gc
import itertools
import os
import pickle
import sys
import time
import traceback
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from distsvd._base import Array, Comm, InputError, Interrupted
from distsvd.parallel.runtime import FINALIZED, mpi
from distsvd.parallel.signals import Abandoned
from distsvd.parallel.topology import Topology

# Counts are 32-bit before MPI 4, so longer messages go in pieces of this many bytes.
PIECE = 2**30
# With more processes than cores, a waiting process yields this often, which is some milliseconds
# if nothing else wants the core. Then it sleeps between polls. Neither figure is critical.
_YIELDS = 5000
_SLEEP_SECONDS = 1e-4
# MPICH has about 2,000 communicators, and reference cycles may hold ours. Collecting garbage
# after this many duplicates stays far below that.
_COLLECT_EVERY = 64
_DATA_TAG = 0
_ANNOUNCEMENT_TAG = 1
# Every duplicate that has not been freed, oldest first, with its node's part and what uses them.
_duplicates: list[tuple[Comm, Comm, "weakref.ref[Transport]"]] = []


@dataclass
class Traffic:
    """What one process has sent. Collectives are charged as bandwidth-optimal algorithms.

    The counts between nodes are a part of the others.
    """

    collectives: int = 0
    messages: int = 0
    bytes_sent: int = 0
    messages_between_nodes: int = 0
    bytes_between_nodes: int = 0


def pieces(array: Array) -> list[Array]:
    """Views that cover a C-contiguous array, none longer than `PIECE` bytes."""
    flat = array.reshape(-1)
    step = max(1, PIECE // flat.itemsize)
    return [flat[start : start + step] for start in range(0, flat.size, step)]


def as_bytes(array: Array) -> Array:
    return array.reshape(-1).view(np.uint8)


def pack(value: object) -> Array:
    return np.frombuffer(bytearray(pickle.dumps(value, protocol=5)), np.uint8)


def unpack(buffer: Array) -> Any:
    """Inverse of `pack`. Only ever applied to what another process of this job packed."""
    return pickle.loads(buffer.data)


def _free_unused(comm: Comm) -> None:
    """Collective: free the earlier duplicates on these processes that none of them still uses."""
    MPI = mpi()
    alike = [entry for entry in _duplicates if entry[0].Compare(comm) == MPI.CONGRUENT]
    if (len(alike) + 1) % _COLLECT_EVERY == 0:
        gc.collect()
    unused = np.array([user() is None for _, _, user in alike], np.int64)
    if alike:
        comm.Allreduce(MPI.IN_PLACE, unused, MPI.MIN)
    for entry in itertools.compress(alike, unused):
        _duplicates.remove(entry)
        entry[0].Free()
        entry[1].Free()


def _on_node(comm: Comm) -> Comm:
    """Collective: the processes that can share memory with this one, in their order in `comm`."""
    return comm.Split_type(mpi().COMM_TYPE_SHARED, key=comm.rank)


def _find_nodes(comm: Comm, on_node: Comm) -> Topology:
    """Collective: `on_node` holds the processes of `comm` that share this one's node."""
    if on_node.size == comm.size:
        return Topology(np.zeros(comm.size, np.int64), comm.rank)
    first = np.array([comm.rank], np.int64)
    on_node.Bcast(first, 0)
    labels = np.empty(comm.size, np.int64)
    comm.Allgather(first, labels)
    return Topology(labels, comm.rank)


class Transport:
    """A private duplicate of a communicator of two or more processes, which may outlive it.

    Every operation opens with an error check, a 32-byte allreduce. A process that has failed
    answers the error check with its exception instead of entering the operation, so its partners
    raise that exception rather than wait. The error check also catches processes that have taken
    different paths through the program.

    A loop with `deferred_errors` makes the same calls everywhere in any case, so it needs none.
    There a process keeps its exception as `deferred`, and the next sum carries a flag for it.
    """

    def __init__(self, comm: Comm, traffic: Traffic) -> None:
        self.MPI = mpi()
        self.comm = comm.Dup()
        _free_unused(self.comm)
        self._on_node = _on_node(self.comm)
        _duplicates.append((self.comm, self._on_node, weakref.ref(self)))
        self.topology = _find_nodes(self.comm, self._on_node)
        self.rank: int = comm.rank
        self.size: int = comm.size
        self.traffic = traffic
        self.oversubscribed = False  # more processes than cores: waiting must yield the core
        self.busy = False  # between an error check and the end of its operation
        self.defers_errors = False
        self.deferred: BaseException | None = None
        self.shared: BaseException | None = None
        self._check = np.zeros(4, np.int64)
        # At best, a node sends to the others as much as if it were a single process.
        nodes = self.topology.count
        per_node = (1 - 1 / nodes) / (1 - 1 / self.size)
        self._share_between_nodes = per_node / len(self.topology.members)

    def require_running(self) -> None:
        """Any other call to MPI after its end would kill the interpreter."""
        if self.MPI.Is_finalized():
            raise InputError(FINALIZED)

    def wait(self, requests: list[Any]) -> None:
        if not self.oversubscribed:
            self.MPI.Request.Waitall(requests)
            return
        self._poll(lambda: self.MPI.Request.Testall(requests))

    def _poll(self, is_done: Callable[[], bool]) -> None:
        polls = 0
        while not is_done():
            if not self.oversubscribed:
                continue
            polls += 1
            if polls < _YIELDS:
                os.sched_yield()
            else:
                time.sleep(_SLEEP_SECONDS)

    def call(self, name: str, sent: float, *args: object) -> None:
        """The MPI collective `name`, charged with `sent` bytes."""
        self.traffic.bytes_between_nodes += int(sent * self._share_between_nodes)
        self._call(self.comm, name, sent, args)

    def call_on_node(self, name: str, sent: float, *args: object) -> None:
        """As `call`, among the processes of this node."""
        self._call(self._on_node, name, sent, args)

    def _call(self, comm: Comm, name: str, sent: float, args: tuple[object, ...]) -> None:
        self.traffic.collectives += 1
        self.traffic.bytes_sent += int(sent)
        if self.oversubscribed:
            self.wait([getattr(comm, "I" + name.lower())(*args)])
        else:
            getattr(comm, name)(*args)

    def _count(self, peer: int, messages: int, nbytes: int) -> None:
        self.traffic.messages += messages
        self.traffic.bytes_sent += nbytes
        if self.topology.node_of[peer] != self.topology.here:
            self.traffic.messages_between_nodes += messages
            self.traffic.bytes_between_nodes += nbytes

    def begin(self, signature: int, largest: int = 0) -> int:
        """Error check before an operation. Returns the maximum of `largest` over the processes."""
        self.require_running()
        self.busy = True
        own = self.deferred
        self.deferred = None
        # One maximum finds the first process that failed, and both extremes of the signatures.
        failure = self.size - self.rank if own else 0
        self._check[:] = (failure, signature, -signature, largest)
        self.call("Allreduce", self._check.nbytes, self.MPI.IN_PLACE, self._check, self.MPI.MAX)
        failure, highest, negated_lowest, largest = self._check.tolist()
        if failure:
            self._raise_first(self.size - failure, own)
        if highest != -negated_lowest:
            self.busy = False
            self.shared = InputError(
                "the processes are not in step: every process of the communicator must make "
                "the same distsvd calls, in the same order, with the same options"
            )
            raise self.shared
        return int(largest)

    def enter(self, signature: int) -> None:
        """As `begin`, for an operation that a script may make without an error check."""
        self.busy = True
        if not self.defers_errors:
            self.begin(signature)

    def fail(self, error: BaseException) -> NoReturn:
        """Answer the partners' next error check with `error`, and raise what they raise."""
        if self.shared is not None and self.shared in (error, error.__cause__):
            raise error  # the partners have raised it already
        if self.busy or self.defers_errors:
            # The partners are inside an MPI call that this process will not finish.
            traceback.print_exception(error)
            sys.stderr.flush()
            self.comm.Abort(1)
        self.busy = True
        self._check[:] = (self.size - self.rank, 0, 0, 0)
        self.call("Allreduce", self._check.nbytes, self.MPI.IN_PLACE, self._check, self.MPI.MAX)
        self._raise_first(self.size - int(self._check[0]), error)

    def _raise_first(self, first: int, own: BaseException | None) -> NoReturn:
        self.defers_errors = False
        if own and first == self.rank:
            self.comm.bcast(_portable(own, first), first)
            error = own
        else:
            error = self.comm.bcast(None, first)
        self.busy = False
        self.shared = error
        raise error

    def post(self, array: Array, peer: int, *, receive: bool) -> list[Any]:
        """Start sending a C-contiguous array to `peer`, or receiving into it."""
        parts = pieces(as_bytes(array))
        if receive:
            return [self.comm.Irecv(part, peer, _DATA_TAG) for part in parts]
        self._count(peer, len(parts), array.nbytes)
        return [self.comm.Isend(part, peer, _DATA_TAG) for part in parts]

    def announce(self, notices: Mapping[int, Array]) -> dict[int, Array]:
        """Collective: send short arrays of bytes to peers that do not expect them.

        This is the protocol known as NBX. A synchronous send ends only when it has been received,
        and a process joins a barrier when all of its own have ended. So when the barrier is
        complete, no notice is left. An error check must come first, to keep one call's notices
        from the next.
        """
        received = {}
        status = self.MPI.Status()

        def receive_until(requests: list[Any]) -> bool:
            while self.comm.Iprobe(self.MPI.ANY_SOURCE, _ANNOUNCEMENT_TAG, status):
                sender = status.Get_source()
                received[sender] = np.empty(status.Get_count(self.MPI.BYTE), np.uint8)
                self.comm.Recv(received[sender], sender, _ANNOUNCEMENT_TAG)
            return bool(self.MPI.Request.Testall(requests))

        sends = []
        for peer, notice in notices.items():
            self._count(peer, 1, notice.nbytes)
            sends.append(self.comm.Issend(notice, peer, _ANNOUNCEMENT_TAG))
        self._poll(lambda: receive_until(sends))
        self.traffic.collectives += 1
        barrier = [self.comm.Ibarrier()]
        self._poll(lambda: receive_until(barrier))
        return received

    def send(self, value: object, peer: int) -> None:
        payload = pack(value)
        length = np.array([payload.size], np.int64)
        self.wait(self.post(length, peer, receive=False) + self.post(payload, peer, receive=False))

    def receive(self, peer: int) -> Any:
        length = np.zeros(1, np.int64)
        self.wait(self.post(length, peer, receive=True))
        payload = np.empty(length[0], np.uint8)
        self.wait(self.post(payload, peer, receive=True))
        return unpack(payload)


def _portable(error: BaseException, process: int) -> BaseException:
    """A copy of `error` that any process can unpickle."""
    for kind in (InputError, Interrupted, Abandoned, KeyboardInterrupt):
        if isinstance(error, kind):
            return kind(str(error))
    text = f"process {process} failed with {type(error).__name__}: {error}"
    if isinstance(error, OSError) and error.errno:  # so that all treat a full disk alike
        return OSError(error.errno, f"{error.strerror} (on process {process})", error.filename)
    for builtin in (MemoryError, OSError):
        if isinstance(error, builtin):
            return builtin(text)
    return RuntimeError(text)
