"""Memory that the processes of a node share.

It is a mapped file in the system's shared memory, whose name is removed as soon as all have opened
it. MPI's shared windows are made in the same way, but fail worse. They take their pages at first
use, so that a shortage is a bus error. And they are freed by a collective call, which cannot wait
for the last array that points into them. A mapping ends with that array, or with its process.
"""

import errno
import math
import mmap
import os
import shutil
import tempfile
from contextlib import ExitStack

import numpy as np

from distsvd._base import Array
from distsvd.parallel.group import Group

FOLDER = "/dev/shm"
_MOST_OF_FREE = 0.5  # MPI's own buffers grow in the same folder


class SharedRows:
    """Room for the rows of a block on each node. It grows with the width of the blocks."""

    def __init__(self, group: Group, count: int) -> None:
        """`count` is the number of rows, on which the processes of a node must agree."""
        self._group = group
        self._count = count
        self._row_bytes = 0
        self._memory: mmap.mmap | None = None
        self._has_failed = False

    def like(self, block: Array) -> Array | None:
        """Collective: rows of the width and type of `block`, or None if any node has no room."""
        row_bytes = bytes_in_row(block)
        if row_bytes > self._row_bytes and not self._has_failed:
            self._memory = None  # so that the old and the new are not held together
            self._memory = _allocate(self._group, max(self._count * row_bytes, 1))
            self._has_failed = self._memory is None
            self._row_bytes = row_bytes
        if self._memory is None:
            return None
        return np.ndarray((self._count, *block.shape[1:]), block.dtype, self._memory)


def bytes_in_row(block: Array) -> int:
    return math.prod(block.shape[1:]) * block.itemsize


def _allocate(group: Group, nbytes: int) -> mmap.mmap | None:
    """Collective: a mapping on every node, or None everywhere and a note that says why."""
    nodes = group.topology
    problem = None
    memory = None
    with ExitStack() as name, ExitStack() as opened:
        invitations = {}
        if nodes.place == 0:
            try:
                invitations = dict.fromkeys(nodes.members.tolist(), _new_file(nbytes, name))
            except OSError as error:
                problem = error.strerror
        path = group.deliver(invitations).get(int(nodes.members[0]))
        file = None
        try:
            if path is not None:
                file = opened.enter_context(open(path, "r+b"))
        except OSError as error:
            problem = error.strerror
        group.barrier()
        name.close()  # before any page is taken, so that a job that is killed leaves none behind
        try:
            if file is not None:
                _reserve_share(file.fileno(), nbytes, nodes.place, len(nodes.members))
                memory = mmap.mmap(file.fileno(), nbytes)
        except OSError as error:
            problem = error.strerror
    problem = group.first(problem)
    if problem is None:
        return memory
    group.note = (
        f"the processes of a node could not share memory in {FOLDER} ({problem}), so each fetched "
        "its own copy of the rows that it multiplies. More room there would save time and memory"
    )
    return None


def _new_file(nbytes: int, name: ExitStack) -> str:
    """The path of a file that has no pages yet. Its name lasts until `name` is closed."""
    if nbytes > _MOST_OF_FREE * shutil.disk_usage(FOLDER).free:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    file = name.enter_context(tempfile.NamedTemporaryFile(prefix="distsvd-", dir=FOLDER))  # noqa: SIM115
    file.truncate(nbytes)
    return file.name


def _reserve_share(descriptor: int, nbytes: int, place: int, members: int) -> None:
    """Each process takes a share of the pages, which spreads them over the node's memory banks."""
    start = nbytes * place // members
    stop = nbytes * (place + 1) // members
    if start < stop:
        os.posix_fallocate(descriptor, start, stop - start)
