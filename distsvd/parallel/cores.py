"""How many cores each process may use, and threads limited to that share."""

import functools
import os
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from threadpoolctl import ThreadpoolController

from distsvd._base import Comm
from distsvd.parallel import cgroups, runtime

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

S = TypeVar("S")
T = TypeVar("T")

# What each library reads, before OMP_NUM_THREADS.
_OWN_VARIABLES = {
    "openblas": ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS"),
    "mkl": ("MKL_NUM_THREADS",),
    "blis": ("BLIS_NUM_THREADS",),
    "accelerate": ("VECLIB_MAXIMUM_THREADS",),
}
THREAD_VARIABLES = (*(n for names in _OWN_VARIABLES.values() for n in names), "OMP_NUM_THREADS")
_threads = ContextVar("threads", default=0)
blas_is_serial = ContextVar("blas_is_serial", default=False)


@dataclass(frozen=True)
class Node:
    """This process's place on its machine."""

    members: tuple[int, ...]  # the processes of the group that share the machine
    cores: int  # this process's share of the cores
    oversubscribed: bool  # somewhere in the group there are more processes than cores


def affinity(pid: int = 0) -> frozenset[int]:
    try:
        return frozenset(os.sched_getaffinity(pid))
    except (AttributeError, OSError):
        return frozenset(range(os.cpu_count() or 1))


def machine() -> str:
    """Names the running kernel: containers and virtual nodes on one machine share its cores."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text()
    return os.uname().nodename


def describe_node(comm: Comm) -> Node:
    """Collective on `comm`, which is None for a process by itself."""
    mine = affinity()
    quotas = cgroups.processor_quotas()
    neighbours = [(0, mine, quotas)]
    if comm is not None:
        here = machine()
        # MPI wants a colour of 31 bits. Two machines may get the same, so the names are compared.
        shared = comm.Split(zlib.crc32(here.encode()) >> 1)
        alike = shared.allgather((here, (comm.rank, mine, quotas)))
        neighbours = [neighbour for name, neighbour in alike if name == here]
        shared.Free()
    sharers = sum(1 for _, theirs, _ in neighbours if theirs & mine)
    if mine == affinity(os.getppid()):
        # The launcher did not bind us, so processes outside this communicator compete too.
        sharers = max(sharers, runtime.launched_on_node())
    share = len(mine) / sharers
    for cgroup, quota in quotas.items():
        inside = sum(cgroup in theirs for _, _, theirs in neighbours)
        if inside == len(neighbours):
            inside = max(inside, runtime.launched_on_node())
        share = min(share, quota / inside)
    oversubscribed = share < 1
    if comm is not None:
        oversubscribed = comm.allreduce(int(oversubscribed)) > 0
    return Node(tuple(rank for rank, _, _ in neighbours), max(1, int(share)), oversubscribed)


def blas() -> ThreadpoolController:
    """The BLAS libraries that are loaded. SciPy's wheels bring a second one."""
    return _scan_for_blas("scipy.linalg" in sys.modules)


@functools.cache
def _scan_for_blas(with_scipy: bool) -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _BlasLimit(ExitStack):
    """A limit on BLAS's threads, which can be extended to a library that is loaded later."""

    def __init__(self, threads: int) -> None:
        super().__init__()
        self._threads = threads
        self._covered: ThreadpoolController | None = None

    def cover_loaded_libraries(self) -> None:
        if self._covered is not blas():
            self._covered = blas()
            self.enter_context(self._covered.limit(limits=self._threads))


_limits_in_force: list[_BlasLimit] = []  # the outermost first


@contextmanager
def _limited_blas(threads: int) -> Iterator[None]:
    with _BlasLimit(threads) as limit:
        _limits_in_force.append(limit)
        limit.callback(_limits_in_force.remove, limit)
        _cover_loaded_libraries()
        yield


def _cover_loaded_libraries() -> None:
    for limit in _limits_in_force:
        limit.cover_loaded_libraries()


def scipy_linalg() -> Any:
    """`scipy.linalg`, with its BLAS held to the present limit on threads.

    Importing it takes longer than many jobs, so it is loaded on first use, and only through here.
    """
    import scipy.linalg

    _cover_loaded_libraries()
    return scipy.linalg


def _asked_of(library: str) -> int | None:
    """The user's number of threads for this BLAS. A wrapper such as FlexiBLAS may hide any."""
    for name in (*_OWN_VARIABLES.get(library, THREAD_VARIABLES), "OMP_NUM_THREADS"):
        outermost = os.environ.get(name, "").partition(",")[0].strip()
        if outermost.isdecimal() and int(outermost):
            return int(outermost)
    return None


def allowed_threads(node: Node) -> int:
    """The user's own setting if there is one, and otherwise this process's share of the cores."""
    limits = (
        min(lib.num_threads, _asked_of(lib.internal_api) or node.cores)
        for lib in blas().lib_controllers
    )
    return int(min(limits, default=node.cores))


@contextmanager
def limited_threads(node: Node) -> Iterator[None]:
    """Hold BLAS and `in_threads` to `allowed_threads` inside the block."""
    token = _threads.set(_threads.get() or allowed_threads(node))
    try:
        with _limited_blas(_threads.get()):
            yield
    finally:
        _threads.reset(token)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Leave the cores to `in_threads`: idle BLAS threads spin, and would compete with it."""
    token = blas_is_serial.set(True)
    try:
        with _limited_blas(1):
            yield
    finally:
        blas_is_serial.reset(token)


def threads() -> int:
    return _threads.get() or 1


@functools.cache
def _pool(workers: int, pid: int) -> "ThreadPoolExecutor":
    """Keyed by the process id, because threads do not survive a fork."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(workers, thread_name_prefix="distsvd")


def in_threads(function: Callable[[S], T], items: Sequence[S]) -> Iterable[T]:
    """`map` on this process's threads, for a function that releases the interpreter lock."""
    if threads() == 1 or len(items) == 1:
        return map(function, items)
    return _pool(threads(), os.getpid()).map(function, items)
