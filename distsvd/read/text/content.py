"""The bytes of a file, inflated if it is compressed, whose beginning is read only once.

A text file is looked at several times before it is parsed: for its format, its encoding and its
header. Those bytes are kept, and the stream that gave them waits where it stopped.
"""

import bz2
import gzip
import io
import lzma
import os
import weakref
from functools import cached_property
from typing import IO, Any

BUFFER = 2**13  # bytes; Python's own choice is the file system's block, which may be megabytes
_MOST_KEPT = 2**23  # bytes
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_LONGEST_MAGIC = max(map(len, _OPENERS))


class Content:
    """Local. The file is not touched until its bytes are asked for."""

    def __init__(self, path: str, start: bytes | None = None) -> None:
        """`start` has the first bytes of the file as it is stored, if they have been read."""
        self.path = path
        self.start = start
        self.kept = bytearray(start if start and not self.compressed else b"")
        self.is_complete = False  # `kept` has it all
        self._waiting: list[IO[bytes]] = []  # none, or the stream that goes on where `kept` ends
        weakref.finalize(self, _close_all, self._waiting)

    @classmethod
    def standing_in(cls, path: str, data: bytes) -> "Content":
        """With `data` in place of the file's bytes."""
        content = cls(path, b"")
        content.kept = bytearray(data)
        content.is_complete = True
        return content

    @cached_property
    def _inflate(self) -> Any:
        start = self.start
        if start is None:
            with open(self.path, "rb", buffering=0) as file:
                start = file.read(_LONGEST_MAGIC)
        return next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), None)

    @property
    def compressed(self) -> bool:
        return self._inflate is not None

    def open(self, offset: int, *, keeps: bool) -> IO[bytes]:
        """A stream from `offset` on. With `keeps`, what it reads of the beginning is kept."""
        return io.BufferedReader(_Reader(self, offset, keeps), BUFFER)

    def take_stream(self, offset: int) -> IO[bytes]:
        """The file's own stream at `offset`, for the caller to close."""
        if self._waiting and offset >= len(self.kept):
            stream = self._waiting.pop()
        elif self._inflate:
            stream = self._inflate(self.path)
        else:
            stream = open(self.path, "rb", buffering=0)  # noqa: SIM115
        try:
            stream.seek(offset)
        except BaseException:
            stream.close()
            raise
        return stream

    def keep_until(self, stop: int) -> None:
        """Keep the bytes before `stop`, or as many as are allowed."""
        while not self.is_complete and (wanted := min(stop, _MOST_KEPT) - len(self.kept)) > 0:
            stream = self.take_stream(len(self.kept))
            data = b""
            try:
                data = stream.read(wanted)
            finally:
                if data:
                    self._waiting.append(stream)
                else:
                    stream.close()
            self.kept += data
            self.is_complete = not data

    @cached_property
    def estimated_size(self) -> int:
        """The size without reading the file: a compressed one is taken to be like its start."""
        if self.compressed:
            self.keep_until(_MOST_KEPT)
        if self.is_complete:
            return len(self.kept)
        stored = os.path.getsize(self.path)
        if not self.compressed:
            return stored
        stream = self.take_stream(len(self.kept))
        self._waiting.append(stream)
        stored_so_far = os.lseek(stream.fileno(), 0, os.SEEK_CUR)
        return stored * len(self.kept) // stored_so_far


class _Reader(io.RawIOBase):
    """The kept bytes, and then the rest from the file."""

    def __init__(self, content: Content, offset: int, keeps: bool) -> None:
        self._content = content
        self._offset = offset
        self._keeps = keeps
        self._rest: Any = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        content = self._content
        if self._rest is None:
            if self._keeps and self._offset >= len(content.kept):
                content.keep_until(self._offset + len(buffer))
            if self._offset < len(content.kept) or content.is_complete:
                data = content.kept[self._offset : self._offset + len(buffer)]
                buffer[: len(data)] = data
                self._offset += len(data)
                return len(data)
            self._rest = content.take_stream(self._offset)
        return int(self._rest.readinto(buffer))

    def close(self) -> None:
        if self._rest is not None:
            self._rest.close()
        super().close()


def _close_all(streams: list[IO[bytes]]) -> None:
    for stream in streams:
        stream.close()
