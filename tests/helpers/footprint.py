"""What a piece of work costs this process, in counts that do not depend on the machine's speed."""

import contextlib
import os
import sys
import tracemalloc
from dataclasses import dataclass, field, replace
from pathlib import Path
from unittest import mock

import pytest

from distsvd.parallel.group import Group

needs_linux = pytest.mark.skipif(not os.path.exists("/proc/self/io"), reason="needs Linux's counts")
_listeners = []


@dataclass
class Footprint:
    bytes_read: int = 0  # by system calls; pages that are mapped are not counted
    files: set[str] = field(default_factory=set)  # that Python or h5py opened
    messages: int = 0  # point to point
    collectives: int = 0
    bytes_sent: int = 0
    allocated: int = 0  # the most that Python and NumPy held at once, beyond what they had


def bytes_read():
    return int(Path("/proc/self/io").read_text().split()[1])


def _hear(event, arguments):
    if event == "open" and _listeners and isinstance(arguments[0], str | os.PathLike):
        for files in _listeners:
            files.add(os.fspath(arguments[0]))


sys.addaudithook(_hear)  # which cannot be removed


@contextlib.contextmanager
def _noting_files(files):
    import h5py

    open_hdf5 = h5py.File.__init__

    def noted(self, name, *arguments, **options):
        _hear("open", [name])
        open_hdf5(self, name, *arguments, **options)

    _listeners.append(files)
    try:
        with mock.patch.object(h5py.File, "__init__", noted):
            yield
    finally:
        _listeners.pop()


@contextlib.contextmanager
def counted(memory=False):
    """A `Footprint`, filled in when the block ends. Counting `memory` slows Python down.

    Imports read files and allocate, so run the work once before counting it.
    """
    found = Footprint()
    traffic = Group.of(None).traffic
    sent_before = replace(traffic)
    if memory:
        tracemalloc.start()
    try:
        with _noting_files(found.files):
            read_before = bytes_read()  # after h5py has been imported
            yield found
        found.bytes_read = bytes_read() - read_before
        found.allocated = tracemalloc.get_traced_memory()[1] if memory else 0
    finally:
        if memory:
            tracemalloc.stop()
    found.messages = traffic.messages - sent_before.messages
    found.collectives = traffic.collectives - sent_before.collectives
    found.bytes_sent = traffic.bytes_sent - sent_before.bytes_sent
