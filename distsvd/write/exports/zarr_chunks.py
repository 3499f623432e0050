"""The chunks of a Zarr array, each of which one process writes.

A chunk covers a run of the matrix's rows and a run of its columns. It belongs to the process that
has its first row. The rows that a process has before its first chunk go to that chunk's owner, so a
process sends at most one message for each run of columns.
"""

import math
import os
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from distsvd._base import Array
from distsvd.write.exports.split_array import TEXT_COST, SplitArray, utf8

# A chunk is this part of a process's share, so that buffers shrink as processes are added. Its
# entries stay between these limits, since many small files are slow on a parallel file system.
_CHUNKS_IN_A_SHARE = 4
_LEAST_ENTRIES = 2**16
_MOST_ENTRIES = 2**20
_LEAST_WIDTH = 128  # columns, so that all of a row's scores usually lie in one chunk
_COUNT = struct.Struct("<I")  # of the strings in a chunk, or of the bytes in one, in "vlen-utf8"


class _Runs:
    """Equal boxes that tile a shape. Each is one run in C order, of at most `limit` positions."""

    def __init__(self, shape: tuple[int, ...], limit: int) -> None:
        self.shape = shape
        self.total = math.prod(shape)
        sides: list[int] = []
        for side in reversed(shape):
            count = max(math.ceil(side / max(limit, 1)), 1)
            sides.insert(0, max(math.ceil(side / count), 1))
            limit = limit // max(side, 1)
        self.sides = tuple(sides)
        self.length = math.prod(sides)

    def index(self, position: int) -> tuple[int, ...]:
        """Of the box that has this position, along each dimension."""
        place = np.unravel_index(position, self.shape) if self.shape else ()
        return tuple(int(at) // side for at, side in zip(place, self.sides, strict=True))

    def containing(self, position: int) -> slice:
        """The run of that box. It is shorter if the box reaches over the edge."""
        start = 0
        count = 1
        for index, side, size in zip(self.index(position), self.sides, self.shape, strict=True):
            start = start * size + index * side
            count *= min(side, size - index * side)
        return slice(start, start + count)

    def between(self, start: int, stop: int) -> Iterator[slice]:
        """The runs from the one that begins at `start`, which begin before `stop`."""
        while start < stop:
            run = self.containing(start)
            yield run
            start = run.stop


def _runs_of(array: SplitArray) -> tuple[_Runs, _Runs]:
    """Of the rows and of the columns. They are the same on every process."""
    height = max(math.prod(array.row_shape) // array.layout.group.size, 1)
    share = height * math.prod(array.column_shape)
    entries = min(max(share // _CHUNKS_IN_A_SHARE, _LEAST_ENTRIES), _MOST_ENTRIES)
    if array.is_text:
        entries //= TEXT_COST
    columns = _Runs(array.column_shape, max(entries // height, _LEAST_WIDTH))
    return _Runs(array.row_shape, entries // columns.length), columns


def chunk_shape(values: Array | SplitArray) -> tuple[int, ...]:
    if not isinstance(values, SplitArray):
        return tuple(max(side, 1) for side in values.shape)
    rows, columns = _runs_of(values)
    return values.ordered(rows.sides + columns.sides)


def write_file(path: Path, content: bytes | memoryview) -> None:
    """Local: a new file, which is on the disk when this returns."""
    with open(path, "xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_chunk(folder: Path, index: tuple[int, ...], values: Array) -> None:
    """Local. A scalar has the one chunk "0"."""
    path = folder / (".".join(map(str, index)) or "0")
    if values.dtype.kind == "O":
        items = (_COUNT.pack(len(text)) + text for text in utf8(values))
        write_file(path, b"".join([_COUNT.pack(values.size), *items]))
    else:
        write_file(path, np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)


def write_split(folder: Path, array: SplitArray) -> None:
    """Collective: the chunks of an array, in its folder."""
    rows, columns = _runs_of(array)
    own = array.own_rows
    head = slice(own.start, own.start)  # the rows that belong to an earlier process's chunk
    if own and (run := rows.containing(own.start)).start < own.start:
        head = slice(own.start, min(run.stop, own.stop))
        (owner,) = array.layout.holders(array.top + run.start, array.top + run.start + 1)

    for across in columns.between(0, columns.total):
        parcels = {owner: array.tile(head, across)} if head.start < head.stop else {}
        tails = list(array.layout.group.deliver(parcels).values())
        for down in rows.between(head.stop, own.stop):
            parts = [array.tile(slice(down.start, min(down.stop, own.stop)), across)]
            if down.stop > own.stop:
                parts += tails
            chunk = _padded(parts, (rows.length, columns.length))
            index = array.ordered(rows.index(down.start) + columns.index(across.start))
            write_chunk(folder, index, array.unfolded(chunk, rows.sides + columns.sides))


def _padded(parts: list[Array], shape: tuple[int, int]) -> Array:
    """Tiles one above another. Zarr stores a chunk at its full size, even at the array's edge."""
    if parts[0].shape == shape:
        return parts[0]
    chunk = np.zeros(shape, parts[0].dtype)
    if chunk.dtype.kind == "O":
        chunk[...] = ""
    top = 0
    for part in parts:
        chunk[top : top + len(part), : part.shape[1]] = part
        top += len(part)
    return chunk
