"""Arrays that are compressed as one stream, and so can only be read from their start."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from typing import IO

import numpy as np

from distsvd._base import Array, DType, InputError
from distsvd.labels.grid import Box, sides_of
from distsvd.read.binary.boxes import Reopened
from distsvd.read.binary.uncompressed import run_starts

_PIECE_BYTES = 2**20  # that are inflated at a time


class _Inflating:
    """An array in C order in an open stream. Going back inflates it again from the start."""

    def __init__(
        self, path: str, stream: IO[bytes], offset: int, shape: tuple[int, ...], dtype: DType
    ) -> None:
        self.path = path
        self.stream = stream
        self.offset = offset
        self.shape = shape
        self.dtype = dtype

    def __getitem__(self, box: Box) -> Array:
        out = np.empty(sides_of(box), self.dtype)
        if not out.size:
            return out
        starts = run_starts(self.shape, box)
        runs = out.reshape(len(starts), -1).view(np.uint8)
        for run, start in zip(runs, starts.tolist(), strict=True):
            self.go_to(start)
            for at in range(0, len(run), _PIECE_BYTES):
                piece = run[at : at + _PIECE_BYTES]
                piece[:] = np.frombuffer(self._exactly(len(piece)), np.uint8)
        return out

    def _exactly(self, count: int) -> bytes:
        content = self.stream.read(count)
        if len(content) < count:
            raise InputError(f"{self.path} is cut short. Copy it again.")
        return content

    def go_to(self, entry: int) -> None:
        """In small steps, since `seek` would inflate 16 MB at a time."""
        target = self.offset + entry * self.dtype.itemsize
        if target < self.stream.tell():
            self.stream.seek(0)
        while (ahead := target - self.stream.tell()) > 0:
            self._exactly(min(ahead, _PIECE_BYTES))


@contextmanager
def _open_member(
    path: str, name: str, offset: int, shape: tuple[int, ...], dtype: DType
) -> Iterator[_Inflating]:
    with zipfile.ZipFile(path) as archive, archive.open(name) as stream:
        array = _Inflating(path, stream, offset, shape, dtype)
        yield array
        # The checksum is compared at the end of the stream.
        array.go_to(math.prod(shape))
        while stream.read(_PIECE_BYTES):
            pass


def inflated_member(
    path: str, name: str, offset: int, shape: tuple[int, ...], dtype: DType
) -> Reopened:
    """The array in C order that begins `offset` bytes into a member of a zip file."""
    opener = partial(_open_member, path, name, offset, shape, dtype)
    array = Reopened(opener, SimpleNamespace(shape=shape, dtype=dtype))
    array.is_stream = True
    return array
