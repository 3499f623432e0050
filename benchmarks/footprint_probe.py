"""The inside of one launch of footprint.py."""

import contextlib
import ctypes
import gc
import io
import json
import sys
from pathlib import Path

import harness

sys.path.insert(0, str(harness.HERE.parent / "tests/helpers"))

from footprint import counted

from distsvd.cli import main
from distsvd.parallel.group import Group


def run(line):
    with contextlib.redirect_stdout(io.StringIO()):
        if status := main(line):
            sys.exit(status)


def forget_peak():
    """Give back what earlier jobs have freed, so that this one cannot use it unseen."""
    gc.collect()
    if "pyarrow" in sys.modules:
        sys.modules["pyarrow"].default_memory_pool().release_unused()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")


def measure(warm_up, line, traced):
    """Bytes read are of all processes together. The other counts are of the busiest."""
    group = Group.of(None)
    run(warm_up)
    forget_peak()
    before = harness.resident("VmRSS")
    with counted(memory=traced) as found:
        run(line)
    peak = found.allocated if traced else harness.resident() - before
    files = [file for file in found.files if not file.startswith(("/proc", "/sys"))]
    return {
        "input": sum(file.stat().st_size for file in Path(line[1]).parent.iterdir()),
        "read": sum(group.collect(found.bytes_read)),
        "files": max(group.collect(len(files))),
        "messages": max(group.collect(found.messages)),
        "peak": max(group.collect(peak)),
    }


if __name__ == "__main__":
    request = json.loads(sys.argv[1])
    counts = {job: measure(*lines, request["traced"]) for job, lines in request["lines"].items()}
    if Group.of(None).rank == 0:
        print(json.dumps(counts))
