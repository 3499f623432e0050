"""Measurements for scaling.py. Each launch makes several, since starting processes is slow."""

import json
import sys
import tempfile
import time
from dataclasses import astuple
from pathlib import Path
from unittest import mock

import numpy as np
from mpi4py import MPI

import distsvd
from distsvd.matrix.prepared import Prepared
from distsvd.parallel.group import Group
from distsvd.parallel.transport import Traffic

WORLD = MPI.COMM_WORLD


def _on_wire(group):
    """The bytes that the kernel has carried over the cable, both ways. None without a cable."""
    group.barrier()
    lines = Path("/proc/net/dev").read_text().splitlines()
    group.barrier()
    for line in lines:
        name, _, counters = line.partition(":")
        if name.strip() == "wire":
            received, *_, sent = counters.split()[:9]
            return int(received) + int(sent)
    return None


def _solve(path, k, comm, repeats):
    """The default method: its report, the work in its products, and what all processes sent."""
    group = Group.of(comm)
    sweep = Prepared.sweep
    blocks = []
    reports = []

    def watched(self, panels, X, Y, *, fused=False, **options):
        given = [block for block in (X, Y, X if fused else None) if block is not None]
        blocks.extend((block.shape[1], block.shape[1] * block.itemsize) for block in given)
        return sweep(self, panels, X, Y, fused=fused, **options)

    A = distsvd.load(path, comm)
    for _ in range(repeats):
        carried = _on_wire(group)
        before = astuple(group.traffic)
        blocks.clear()
        with mock.patch.object(Prepared, "sweep", watched):
            reports.append(distsvd.svd(A, k, replicate=False).report)
    sent = Traffic(*group.allreduce(np.subtract(astuple(group.traffic), before)).tolist())
    vectors, row_bytes = np.sum(blocks, axis=0).tolist()
    return min(reports, key=lambda report: report.seconds).to_dict() | {
        "blocks": len(blocks),
        "vectors": vectors,
        "row_bytes": row_bytes,
        "of_all": vars(sent),
        "carried": None if carried is None else _on_wire(group) - carried,
    }


def solve(paths, k, repeats=1):
    return [_solve(path, k, WORLD, repeats) for path in paths]


def solve_on_parts(paths, k, parts):
    """Each part is a number of processes and of nodes, over which they are spread evenly."""
    nodes = Group.of(WORLD).topology
    runs = []
    for processes, count in parts:
        takes_part = nodes.here < count and nodes.place < processes // count
        comm = WORLD.Split(int(takes_part))
        if takes_part:
            runs.append([_solve(path, k, comm, 1) for path in paths])
        finished = WORLD.Ibarrier()
        while not finished.Test():  # the idle must leave the cores to the others
            time.sleep(0.02)
        comm.Free()
    return runs


def _least_seconds(action):
    seconds = []
    for _ in range(2):  # the first also imports
        started = time.perf_counter()
        action()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def files(edges, field, k):
    """One process's seconds for each byte of a file, and the files' bytes for each number."""
    graph = distsvd.load(edges, undirected=True)
    result = distsvd.svd(graph, k, method="rsvd", power=0, replicate=False)
    parse = _least_seconds(lambda: distsvd.load(edges, undirected=True))
    inflate = _least_seconds(lambda: distsvd.load(field, snapshot_axis="time"))
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")
        table = Path(folder, "table", "out.csv")
        table.parent.mkdir()
        save = _least_seconds(lambda: result.save(out, overwrite=True))
        export = _least_seconds(lambda: result.export(table, overwrite=True))
        saved = sum(file.stat().st_size for file in out.iterdir())
        exported = sum(file.stat().st_size for file in table.parent.iterdir())
    text = Path(edges).stat().st_size
    compressed = Path(field).stat().st_size
    return {
        "parse": parse / text,
        "inflate": inflate / compressed,
        "save": save / saved,
        "export": export / exported,
        "compressed_bytes": compressed / np.prod(distsvd.load(field, snapshot_axis="time").shape),
        "exported_bytes": exported / result.U.size,
    }


def latency_and_bandwidth():
    """α and β, from two processes that exchange a tiny message and a large one."""
    seconds = []
    for nbytes, repeats in ((8, 2000), (2**22, 50)):
        out, back, times = np.zeros(nbytes, np.uint8), np.zeros(nbytes, np.uint8), []
        for _ in range(repeats):
            started = time.perf_counter()
            WORLD.Sendrecv(out, 1 - WORLD.rank, recvbuf=back, source=1 - WORLD.rank)
            times.append(time.perf_counter() - started)
        seconds.append(float(np.median(times)))
    return seconds[0], (seconds[1] - seconds[0]) / 2**22


if __name__ == "__main__":
    arguments = json.loads(sys.argv[1])
    found = globals()[arguments.pop("probe")](**arguments)
    if WORLD.rank == 0:
        print(json.dumps(found))
