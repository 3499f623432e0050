"""Whether this process can still reach the launcher that its environment names.

A launcher gives each of its processes one connection, which serves one MPI_Init. A program that
such a process starts inherits the variables, and MPI_Init would abort there, or end the whole job.
"""

import os
import select
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# Launchers that pass no socket give an address, and the process's number at that address.
_ADDRESSES = (("PMIX_NAMESPACE", "PMIX_RANK"), ("PMI_PORT", "PMI_ID"))


def obstacle(*, by_socket: bool) -> str | None:
    """Why MPI_Init cannot join the launcher's job, if that is known.

    Args:
        by_socket: Whether the launcher is one that passes a socket in PMI_FD.
    """
    descriptor = os.environ.get("PMI_FD", "")
    socket = int(descriptor) if by_socket and descriptor.isdecimal() else None
    if socket is not None and not _is_open(socket):
        return "a program before this one has closed or used up the connection to the launcher"
    if "LD_PRELOAD" in os.environ:  # a profiler may load the MPI library into every wrapper
        return None
    with suppress(OSError):  # there is no /proc, or the ancestor is another user's
        for ancestor in ancestors():
            if not _shares_connection(ancestor, socket):
                break
            if b"/libmpi" in (ancestor / "maps").read_bytes():
                return "the MPI program that started this one holds the connection to the launcher"
    return None


def _is_open(socket: int) -> bool:
    try:
        if not stat.S_ISSOCK(os.fstat(socket).st_mode):
            return False
    except OSError:
        return False
    poller = select.poll()
    poller.register(socket, select.POLLHUP)
    hung_up = poller.poll(0)
    return not hung_up


def ancestors() -> Iterator[Path]:
    """The /proc folders of the parent, its parent, and so on."""
    pid = os.getppid()
    while pid > 1:
        folder = Path(f"/proc/{pid}")
        yield folder
        # proc(5): the command's name in brackets is followed by the state and the parent's id.
        pid = int((folder / "stat").read_bytes().rpartition(b")")[2].split()[1])


def _shares_connection(process: Path, socket: int | None) -> bool:
    """False for the launcher itself, so that a launcher started by an MPI program is left alone."""
    if socket is not None:
        return os.readlink(process / f"fd/{socket}") == os.readlink(f"/proc/self/fd/{socket}")
    theirs = (process / "environ").read_bytes().split(b"\0")
    for names in _ADDRESSES:
        if all(name in os.environ for name in names):
            return all(os.fsencode(f"{name}={os.environ[name]}") in theirs for name in names)
    return False
