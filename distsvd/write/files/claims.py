"""Marking a directory as in use, in a way that ends with the process that made the mark.

A mark is an empty file whose name says who made it. No one test of its owner works everywhere:
Lustre and NFS may be mounted with no locks or with locks that stop at the node, and a process id
means nothing on another machine. So the owner locks the file if it can, and keeps touching it.
"""

import fcntl
import os
import re
import threading
import time
import zlib
from contextlib import suppress
from pathlib import Path

from distsvd.parallel.cores import machine

MARK = re.compile(r"\.in-use\.(?P<host>[\w-]*)\.(?P<space>\w{8})\.(?P<pid>\d+)\.(?P<born>\d+)\.\w+")
BEAT = 1.0  # seconds between touches
SILENCE = 6.0  # seconds without one, after which an owner on another machine counts as dead


def _space() -> str:
    """The same for processes that can look up each other's ids."""
    name = machine()
    with suppress(OSError):
        name += os.readlink("/proc/self/ns/pid")
    return f"{zlib.crc32(name.encode()):08x}"


def _born(pid: int | str) -> int:
    """When a live process started, which tells it from a later one with its id; otherwise 0."""
    with suppress(OSError):
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        return 0 if fields[0] in (b"Z", b"X") else int(fields[19])
    return 0


class Claim:
    """Local: this process's mark in `folder`, until `release`."""

    def __init__(self, folder: Path) -> None:
        host = re.sub(r"[^\w-].*", "", os.uname().nodename)[:63]
        pid = os.getpid()
        self.path = folder / f".in-use.{host}.{_space()}.{pid}.{_born(pid)}.{os.urandom(4).hex()}"
        self._fd = os.open(self.path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
        with suppress(OSError):
            fcntl.flock(self._fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        self._released = threading.Event()
        with suppress(RuntimeError):  # at a limit on threads, the other two tests remain
            threading.Thread(target=self._beat, name="distsvd-claim", daemon=True).start()

    def _beat(self) -> None:
        while not self._released.wait(BEAT):
            with suppress(OSError):
                os.utime(self.path)

    def stands(self) -> bool:
        """False if another job has taken this one for dead."""
        return _touched(self.path) is not None

    def release(self) -> None:
        self._released.set()
        with suppress(OSError):
            os.close(self._fd)  # first, because NFS renames an open file rather than remove it
        with suppress(OSError):
            self.path.unlink()


def marks(folder: Path) -> list[Path]:
    return [entry for entry in folder.iterdir() if MARK.fullmatch(entry.name)]


def owner(mark: Path) -> str:
    host, _, pid = mark.name.split(".")[2:5]
    return f"process {pid} on {host}"


def _touched(mark: Path) -> int | None:
    try:
        with open(mark, "rb") as file:  # NFS asks the server on opening, but not for a mere stat
            return os.fstat(file.fileno()).st_mtime_ns
    except PermissionError:
        return mark.stat().st_mtime_ns
    except OSError:
        return None


def _is_locked(mark: Path) -> bool:
    try:
        with open(mark, "rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def living(found: list[Path]) -> list[Path]:
    """The marks whose owners still run. This compares no clocks, since nodes' clocks differ."""
    alive = []
    watched = {}
    for mark in found:
        space, pid, born = mark.name.split(".")[3:6]
        if _is_locked(mark):
            alive.append(mark)
        elif space != _space() or not int(born):
            watched[mark] = _touched(mark)
        elif _born(pid) == int(born):
            alive.append(mark)
    deadline = time.monotonic() + SILENCE
    while watched and time.monotonic() < deadline:
        time.sleep(BEAT / 10)
        for mark, before in list(watched.items()):
            if (now := _touched(mark)) is None or now != before:
                if now is not None:
                    alive.append(mark)
                del watched[mark]
    return alive


def exclusive(folder: Path) -> Claim | Path:
    """Local: the only claim on `folder`, which is made if need be; or the mark of its holder."""
    for pause in (0.05, 0.1, 0.2, 0):
        folder.mkdir(parents=True, exist_ok=True)
        claim = Claim(folder)
        try:
            others = [mark for mark in marks(folder) if mark != claim.path]
            if not (rivals := living(others)):
                for mark in others:
                    with suppress(OSError):
                        mark.unlink()
                return claim
        except BaseException:
            claim.release()
            raise
        claim.release()
        # Jobs that start together see each other and both step back, so they return at random.
        time.sleep(pause * os.urandom(1)[0] / 256)
    return rivals[0]
