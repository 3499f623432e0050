"""Timing a job from file to file, with the peak memory of all its processes."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import harness

# A job that outgrows the machine gets a MemoryError, before the kernel ends anything else.
MEMORY_LIMIT = int(0.88 * os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
_PRELUDE = f"""
import atexit, os, pathlib, re, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, ({MEMORY_LIMIT}, {MEMORY_LIMIT}))
status = pathlib.Path("/proc/self/status")
atexit.register(lambda: os.write(2, re.search(rb"VmHWM.*\\n", status.read_bytes())[0]))
"""
_DISTSVD = "from distsvd.cli import main; sys.exit(main(sys.argv[1:]))"


class Run(NamedTuple):
    seconds: float
    peaks: list[int]  # bytes, of each process

    def cells(self, ours):
        """For a table: the time and the memory, and how many times distsvd's they are."""
        memory, same = sum(self.peaks), self is ours
        return [
            f"{self.seconds:.3g}" + f" ({self.seconds / ours.seconds:.1f}×)" * (not same),
            f"{memory / 1e9:.2f}" + f" ({memory / sum(ours.peaks):.2f}×)" * (not same),
        ]


def python(code, *arguments, launcher=(), limit=900, interpreter=sys.executable):
    """Raises `CalledProcessError` or `TimeoutExpired` if the job does not finish."""
    line = [*launcher, interpreter, "-c", _PRELUDE + code, *arguments]
    cores, started = sorted(os.sched_getaffinity(0))[: harness.CORES], time.perf_counter()
    done = subprocess.run(
        list(map(str, line)),
        preexec_fn=lambda: os.sched_setaffinity(0, cores),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=limit,
    )
    seconds = time.perf_counter() - started
    if done.returncode:
        print(done.stderr[-2000:], file=sys.stderr)
    done.check_returncode()
    return Run(seconds, [1024 * int(kb) for kb in re.findall(r"VmHWM:\s*(\d+)", done.stderr)])


def distsvd(*arguments):
    return python(_DISTSVD, *arguments, launcher=["mpiexec", "-n", harness.CORES])


def cached(path: Path):
    """Bring the file into the page cache. Linux is quick to drop pages that were read only once."""
    parts = sorted(path.iterdir()) if path.is_dir() else [path]
    buffer = bytearray(2**20)
    for part in 2 * parts:
        with open(part, "rb", buffering=0) as file:
            while file.readinto(buffer):
                pass
    return path
