"""How much memory there is, and refusing work that would not fit."""

import ctypes
import math
import mmap
import os
import re
import resource
import sys
from contextlib import suppress
from pathlib import Path

from distsvd._base import Array, InputError, address
from distsvd.parallel import cgroups, runtime
from distsvd.parallel.group import Group

# Smaller requests are granted without a look at the system: importing NumPy and SciPy takes more.
TRIVIAL = 2**25
_UNITS = "KMGTPE"
_CGROUP_1 = "memory.limit_in_bytes", "total_rss"


def parse_size(size: str | float) -> int:
    """Bytes from a number, or from text such as "300M" or "1.5GiB". Units are powers of 1024."""
    match = re.fullmatch(
        r"(\d+\.?\d*(?:E\+?\d{1,2})?) *([KMGT]?)(?:I?B)?", str(size).strip().upper()
    )
    if not match or float(match[1]) <= 0:
        raise InputError(f"memory must be a size per process such as 300M or 2G, not {size!r}")
    number, unit = match.groups()
    power = _UNITS.index(unit) + 1 if unit else 0
    return int(float(number) * 1024**power)


def format_size(nbytes: float) -> str:
    power = min(int(math.log(max(nbytes, 1), 1024)), len(_UNITS))
    if power == 0:
        return f"{int(nbytes)} B"
    return f"{nbytes / 1024**power:.1f} {_UNITS[power - 1]}iB"


def _field(path: str | Path, name: str) -> int:
    match = re.search(rf"^{name}:?\s+(\d+)", Path(path).read_text(), re.MULTILINE)
    if not match:
        raise ValueError(f"{path} has no {name}")
    return int(match[1])


def _free_in_cgroups() -> float:
    """The least free memory in any control group that holds this process, such as Slurm makes."""
    free = math.inf
    for version, folder in cgroups.folders("memory"):
        limit, used = ("memory.max", "anon") if version == 2 else _CGROUP_1
        with suppress(OSError, ValueError):
            ceiling = int((folder / limit).read_text())
            free = min(free, ceiling - _field(folder / "memory.stat", used))
    return free


def _slurm_allocation() -> float:
    with suppress(KeyError, ValueError):
        return int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20 or math.inf
    with suppress(KeyError, ValueError):
        per_core = os.environ["SLURM_MEM_PER_CPU"]
        cores = os.environ["SLURM_CPUS_ON_NODE"]
        return int(per_core) * int(cores) * 2**20 or math.inf
    return math.inf


def release(array: Array) -> None:
    """Give the pages of a large contiguous array back to the system. Its entries are then lost.

    It may be a part of a larger array, and stays valid: a page comes back when it is next used.
    """
    if array.nbytes < TRIVIAL or not array.flags.forc:
        return
    start = -(-address(array) // mmap.PAGESIZE) * mmap.PAGESIZE
    stop = (address(array) + array.nbytes) // mmap.PAGESIZE * mmap.PAGESIZE
    if start < stop:
        length = ctypes.c_size_t(stop - start)
        ctypes.CDLL(None).madvise(ctypes.c_void_p(start), length, mmap.MADV_DONTNEED)


def release_freed() -> None:
    """Give back the memory that has been freed, which allocators keep for their own next use.

    NumPy cannot use pyarrow's at all, nor the C library's for a larger array than was there.
    """
    if "pyarrow" in sys.modules:
        sys.modules["pyarrow"].default_memory_pool().release_unused()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):  # only glibc has it
        trim(0)


def _held() -> int:
    """This process's resident bytes, less the pages of files, which the kernel can take back."""
    with suppress(OSError, ValueError):
        return _field("/proc/self/status", "RssAnon") * 1024
    return 0


def free_on_node() -> float:
    """Bytes that this job can still allocate on this node, for all that one process knows."""
    try:
        free = _field("/proc/meminfo", "MemAvailable") * 1024
    except (OSError, ValueError):
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min(free, _free_in_cgroups(), _slurm_allocation() - _held())


def free_in_process() -> float:
    """Bytes left under this process's own limits (`ulimit -v` and `-d`)."""
    free = math.inf
    for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            with suppress(OSError, ValueError):
                free = min(free, limit - _field("/proc/self/status", used) * 1024)
    return free


def _free_beside_neighbours(group: Group) -> float:
    """Collective: `free_on_node`, given what the other processes hold of Slurm's allocation."""
    held = group.collect_counts(_held())[list(group.node.members)]
    on_node = max(len(held), runtime.launched_on_node())
    return max(min(free_on_node(), _slurm_allocation() - held.mean() * on_node), 0)


def free_per_process(group: Group) -> float:
    """Collective: the bytes that every process can allocate at the same time."""
    free = min(_free_beside_neighbours(group) / len(group.node.members), free_in_process())
    return float(group.allreduce(float(free), "MIN"))


def require(group: Group, nbytes: float, what: str, hint: str) -> None:
    """Collective: raise `InputError` unless every process can allocate its `nbytes`."""
    if group.allreduce(float(nbytes), "MAX") < TRIVIAL:
        return
    needs = group.collect_counts(int(min(nbytes, 2.0**62)))  # capped to fit an int64
    node_free = _free_beside_neighbours(group)
    on_node = sum(int(needs[p]) for p in group.node.members)
    with group.together():
        for need, free, where in (
            (max(on_node, nbytes), node_free, "on one node"),
            (nbytes, free_in_process(), "in one process"),
        ):
            if need > free:
                raise InputError(
                    f"{what} needs {format_size(need)} of memory {where}, but only "
                    f"{format_size(free)} is available. {hint}"
                )
