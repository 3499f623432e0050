"""Tall blocks and labels in ordinary files, of which each process handles its own rows."""

import ctypes
import functools
import io
import mmap
import os
import struct
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from distsvd._base import Array, InputError
from distsvd.parallel.crc import followed_by
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout

_PIECE = struct.Struct("<qq")  # a piece's offset and length, which precede its bytes
_BATCH = 2**19  # bytes of pieces that a process keeps in memory, or sends at a time
_OPEN_PAGES = 128  # that a process has begun, and keeps in case its next writes complete them
_TEXT_IN_MEMORY = 2**23  # bytes; more of a process's text waits for its offset on disk
_WORTH_STARTING = 2**20  # bytes for which a request to the disk is not wasted
_SYNC_FILE_RANGE_WRITE = 2  # from <fcntl.h>


@functools.cache
def _sync_file_range() -> Callable[[int, int, int, int], int] | None:
    """Linux's call, which the os module lacks."""
    function = getattr(ctypes.CDLL(None), "sync_file_range", None)
    if function is not None:
        function.argtypes = [ctypes.c_int, ctypes.c_int64, ctypes.c_int64, ctypes.c_uint]
    return function


def _start_write_back(fd: int, offset: int, nbytes: int) -> None:
    """Let the disk work while the next bytes are prepared. Errors are left for `fsync` to tell."""
    if nbytes >= _WORTH_STARTING and (start := _sync_file_range()):
        start(fd, offset, nbytes, _SYNC_FILE_RANGE_WRITE)


def _write_at(fd: int, view: memoryview, offset: int) -> None:
    while len(view):
        written = os.pwrite(fd, view[: 2**30], offset)
        _start_write_back(fd, offset, written)
        view = view[written:]
        offset = offset + written


def spool(nbytes: int, folder: Path) -> IO[bytes]:
    """A temporary file, which is in memory up to so many bytes and then in the folder."""
    import tempfile  # which would slow every start

    return tempfile.SpooledTemporaryFile(nbytes, dir=str(folder))


def _pieces(batch: bytearray) -> Iterator[tuple[int, memoryview]]:
    view = memoryview(batch)
    at = 0
    while at < len(view):
        offset, length = _PIECE.unpack_from(view, at)
        at += _PIECE.size + length
        yield offset, view[at - length : at]


class SharedFile:
    """Collective, as is leaving its block: a new file that the processes fill at their own offsets.

    Each page of the file has one writer, because an NFS client sends back whole pages, with zeros
    where another node has written meanwhile. A `write` stores the pages that it fills. Its ragged
    ends wait, on disk if there are many, until the block ends and they go to their pages' owners.
    So no byte may be written twice. A file that `is_laid_out` exists already, has its full length,
    and has been closed by its maker.

    It is not written through a mapping, so that a full disk is an error rather than a bus fault.
    """

    def __init__(
        self, path: Path, layout: Layout, header: bytes = b"", *, is_laid_out: bool = False
    ) -> None:
        self.start = len(header)
        self.group = layout.group
        self._begun: dict[int, bytes] = {}  # the first bytes of pages, by where they end
        if not is_laid_out:
            self.group.on_root(path.write_bytes, b"")
        self.page = int(self.group.allreduce(mmap.PAGESIZE, "MAX"))
        with ExitStack() as stack:
            self.fd = os.open(path, os.O_WRONLY)
            stack.callback(os.close, self.fd)
            self._ends = stack.enter_context(spool(_BATCH, path.parent))
            if self.group.rank == 0:
                self.write(header, -self.start)
            self._open = stack.pop_all()

    def write(self, data: Array | bytes, offset: int) -> None:
        """Local. `offset` counts from the end of the header."""
        view = memoryview(data) if isinstance(data, bytes) else data.reshape(-1).view(np.uint8).data
        offset = self.start + int(offset)
        if self.group.size == 1:
            _write_at(self.fd, view, offset)
            return
        head = min(-offset % self.page, len(view))
        tail = len(view) - (len(view) - head) % self.page
        _write_at(self.fd, view[head:tail], offset + head)
        if head and offset in self._begun:
            self._begin_page(self._begun.pop(offset) + view[:head], offset + head)
        elif head:
            self._put_off(bytes(view[:head]), offset)
        if tail < len(view):
            self._begin_page(bytes(view[tail:]), offset + len(view))

    def _begin_page(self, data: bytes, end: int) -> None:
        if len(data) == self.page:
            _write_at(self.fd, memoryview(data), end - self.page)
            return
        if len(self._begun) == _OPEN_PAGES:
            self._give_up_oldest_page()
        self._begun[end] = data

    def _give_up_oldest_page(self) -> None:
        end = next(iter(self._begun))
        data = self._begun.pop(end)
        self._put_off(data, end - len(data))

    def _put_off(self, data: bytes, offset: int) -> None:
        self._ends.write(_PIECE.pack(offset, len(data)) + data)

    def _next_batches(self) -> dict[int, bytearray]:
        batches: dict[int, bytearray] = defaultdict(bytearray)
        limit = self._ends.tell() + _BATCH
        while self._ends.tell() < limit and (label := self._ends.read(_PIECE.size)):
            offset, length = _PIECE.unpack(label)
            # Scrambled, so that no stride sends every piece to one process.
            owner = (offset // self.page * 0x9E3779B97F4A7C15 >> 40) % self.group.size
            batches[owner] += label + self._ends.read(length)
        return batches

    def _write_ends(self) -> None:
        while self._begun:
            self._give_up_oldest_page()
        self._ends.seek(0)
        while self.group.any(batches := self._next_batches()):
            for batch in self.group.deliver(batches).values():
                for offset, piece in _pieces(batch):
                    _write_at(self.fd, piece, offset)

    def __enter__(self) -> "SharedFile":
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        with self._open:
            if failure is None:
                self._write_ends()
                os.fsync(self.fd)


def npy_header(shape: tuple[int, ...], dtype: np.dtype) -> bytes:
    header = io.BytesIO()
    fields = {"descr": dtype.str, "fortran_order": False, "shape": tuple(map(int, shape))}
    np.lib.format.write_array_header_1_0(header, fields)
    return header.getvalue()


def write_rows(path: Path, layout: Layout, local: Array) -> None:
    """Collective: a `.npy` file of the block whose rows these are."""
    row_bytes = local.itemsize * int(np.prod(local.shape[1:]))
    step = max(1, 2**20 // max(row_bytes, 1))
    header = npy_header((layout.total, *local.shape[1:]), local.dtype)
    with SharedFile(path, layout, header) as file:
        for start in range(0, len(local), step):
            rows = np.ascontiguousarray(local[start : start + step])
            file.write(rows, (layout.start + start) * row_bytes)


def write_adjoint(path: Path, layout: Layout, local: Array) -> None:
    """Collective: a `.npy` file of the block's conjugate transpose."""
    with SharedFile(path, layout, npy_header((local.shape[1], layout.total), local.dtype)) as file:
        for row, column in enumerate(local.T):
            offset = (row * layout.total + layout.start) * local.itemsize
            file.write(np.ascontiguousarray(column.conj()), offset)


def write_whole(path: Path, layout: Layout, array: Array) -> None:
    """Collective: a `.npy` file of an array that every process has."""
    with SharedFile(path, layout, npy_header(array.shape, array.dtype)) as file:
        if layout.group.rank == 0:
            file.write(np.ascontiguousarray(array), 0)


def write_text(path: Path, layout: Layout, text: str) -> None:
    """Collective: the processes' texts, one after another."""
    data = text.encode("utf-8", "replace")
    place = Layout.from_count(layout.group, len(data))
    with SharedFile(path, layout) as file:
        file.write(data, place.start)


def write_pieces(path: Path, group: Group, texts: Iterable[str]) -> str:
    """Collective: as `write_text`, for a text that is made piece by piece. `texts` is local.

    A process knows its offset only when those before it have made all their text, so the text
    waits in a spool. Returns the file's length and CRC, as `checksums.of_file` would find them.
    """
    with ExitStack() as stack:
        data: Iterable[bytes] = (text.encode("utf-8", "replace") for text in texts)
        offset = 0
        if group.size > 1:
            waiting = stack.enter_context(spool(_TEXT_IN_MEMORY, path.parent))
            for piece in data:
                waiting.write(piece)
            offset = Layout.from_count(group, waiting.tell()).start
            waiting.seek(0)
            data = iter(functools.partial(waiting.read, _BATCH), b"")
        crc = 0
        with SharedFile(path, Layout.even(group, 0)) as file:
            for piece in data:
                file.write(piece, offset)
                crc = zlib.crc32(piece, crc)
                offset += len(piece)
    length = int(group.allreduce(offset, "MAX"))
    return f"{length} {int(group.allreduce(followed_by(crc, length - offset), 'BXOR')):08x}"


def read_rows(path: Path, layout: Layout) -> Array:
    """Local: this process's rows of a block written by `write_rows`."""
    stored = np.load(path, "r", allow_pickle=False)
    if stored.shape[:1] != (layout.total,):
        raise InputError(f"it has the shape {stored.shape} where {layout.total} rows were saved")
    # Not through the mapping, where a bad sector is a bus fault.
    width = int(np.prod(stored.shape[1:]))
    offset = stored.offset + layout.start * width * stored.itemsize
    rows = np.fromfile(path, stored.dtype, layout.count * width, offset=offset)
    return rows.reshape(layout.count, *stored.shape[1:])
