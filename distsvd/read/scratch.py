"""Scratch files, which hold rows for later passes. TMPDIR says where they go."""

import errno
import math
import mmap
import os
import shutil
import tempfile
import weakref
from typing import NamedTuple

import numpy as np

from distsvd._base import Array, DType, InputError, log
from distsvd.parallel.group import Group
from distsvd.read.binary.mapping import file_system_of, map_entries

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _in_memory(folder: str) -> bool:
    """Whether files in the folder would take the memory that is to be spared."""
    return file_system_of(folder) in ("tmpfs", "ramfs")


def scratch_folder(nbytes: float) -> str | None:
    """A folder on a disk with room to spare for so many bytes."""
    for folder in (tempfile.gettempdir(), "/var/tmp"):
        usable = os.access(folder, os.W_OK) and not _in_memory(folder)
        if usable and nbytes <= 0.8 * shutil.disk_usage(folder).free:
            return folder
    return None


def folder_for_all(group: Group, nbytes: float) -> str | None:
    """Collective: this process's folder, if every node has room for `nbytes` from each process."""
    folder = scratch_folder(nbytes * len(group.node.members))
    if not group.all(folder is not None):
        return None
    if (note := group.first(_about_passing_over(folder))) and group.rank == 0:
        log.warning("note: %s", note)
    return folder


def _about_passing_over(folder: str | None) -> str | None:
    asked = os.environ.get("TMPDIR")
    if not asked or os.path.abspath(asked) == folder:
        return None
    return f"TMPDIR is {asked}, which is no folder on a disk with room, so {folder} is used instead"


class Kept(NamedTuple):
    """An array in a scratch file."""

    offset: int
    shape: tuple[int, ...]
    dtype: DType


class ScratchFile:
    """It has no name, so it goes when the process ends, however that happens.

    `name` is that of the input, for the message about a full disk.
    """

    def __init__(self, folder: str, name: str) -> None:
        self._folder = folder
        self._name = name
        self._end = 0
        try:
            self._file = tempfile.TemporaryFile(dir=folder, prefix="distsvd-", buffering=0)  # noqa: SIM115
        except OSError as error:
            raise self._refusal(error) from error
        self.close = weakref.finalize(self, self._file.close)

    def _refusal(self, error: OSError) -> InputError:
        if error.errno in _NO_ROOM:
            return InputError(
                f"{self._folder} has no room for a scratch copy of {self._name}. Set TMPDIR to a "
                "folder that has."
            )
        return InputError(
            f"cannot write a scratch copy of {self._name} in {self._folder}: {error.strerror}. "
            "Set TMPDIR to another folder."
        )

    def write(self, offset: int, array: Array) -> Kept:
        """In C order."""
        content = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
        written = 0
        try:
            while written < len(content):
                written += os.pwrite(self._file.fileno(), content[written:], offset + written)
        except OSError as error:
            raise self._refusal(error) from error
        self._end = max(self._end, offset + written)
        return Kept(offset, array.shape, array.dtype)

    def append(self, array: Array) -> Kept:
        return self.write(self._end, array)

    def read(self, kept: Kept, first: int = 0, last: int | None = None) -> Array:
        """The array, or its part `first:last`."""
        last = kept.shape[0] if last is None else last
        out = np.empty((last - first, *kept.shape[1:]), kept.dtype)
        offset = kept.offset + first * math.prod(kept.shape[1:]) * kept.dtype.itemsize
        content = out.reshape(-1).view(np.uint8).data
        filled = 0
        while filled < len(content):
            count = os.preadv(self._file.fileno(), [content[filled:]], offset + filled)
            if not count:
                raise InputError(f"the scratch copy of {self._name} in {self._folder} is cut short")
            filled += count
        return out

    def glimpse(self, offset: int, count: int, dtype: DType) -> Array:
        """A mapping of entries that are to be used at once, while the file is still written."""
        skip = offset % mmap.ALLOCATIONGRANULARITY
        length = skip + count * dtype.itemsize
        pages = mmap.mmap(self._file.fileno(), length, prot=mmap.PROT_READ, offset=offset - skip)
        return np.frombuffer(pages, dtype, count, skip)

    def mapped(self, offset: int, count: int, dtype: DType) -> Array:
        """As `map_entries`."""
        return map_entries(self._file, offset, count, dtype)
