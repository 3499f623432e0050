"""An array of a file, of which each process can make the part that lies in its rows."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from distsvd._base import Array
from distsvd.labels.grid import Box, placed_boxes, sides_of
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.write.files.shared_files import SharedFile

T = TypeVar("T")
Tiles = Callable[[slice, slice], Array]  # local: of this process's rows, and any columns
TEXT = np.dtype(object)
# A short string takes as much memory in Python as about this many numbers.
TEXT_COST = 16
# A tile is this part of a process's share, so that buffers shrink as processes are added. With
# fewer entries than the least, Python's own cost for a tile would show.
_TILES_IN_A_SHARE = 16
_LEAST_TILE = 2**14
_LARGEST_TILE = 2**21
_LEAST_WIDTH = 16  # columns of a tile that is long down the rows, so that it is still one GEMM


def tile_entries(share: int) -> int:
    """How many entries to handle at a time, on a process that has this many in all."""
    return min(max(share // _TILES_IN_A_SHARE, _LEAST_TILE), _LARGEST_TILE)


def stored_type(dtype: np.dtype) -> np.dtype:
    """`TEXT`, or a type in this machine's byte order."""
    return TEXT if dtype.kind in "OU" else np.dtype(dtype.newbyteorder("=").str)


def utf8(texts: Array) -> list[bytes]:
    """Without NUL, at which HDF5 would end a string."""
    return [
        str(text).replace("\0", "").encode("utf-8", "replace") for text in texts.ravel().tolist()
    ]


@dataclass(frozen=True)
class SplitArray:
    """A block of a matrix that is split by rows. Its rows and its columns each unfold to a shape.

    The block begins at row `top` and column `left`. The array's dimensions are those of the rows
    and then those of the columns, taken in the `order`, if there is one.
    """

    layout: Layout
    tiles: Tiles
    dtype: np.dtype
    row_shape: tuple[int, ...]
    column_shape: tuple[int, ...] = ()
    top: int = 0
    left: int = 0
    order: tuple[int, ...] = ()

    @classmethod
    def of_rows(cls, layout: Layout, local: Array) -> "SplitArray":
        """A line or a tall block, of which this process has these rows."""
        block = local[:, None] if local.ndim == 1 else local

        def tiles(rows: slice, columns: slice) -> Array:
            return block[rows, columns]

        return cls(layout, tiles, stored_type(local.dtype), (layout.total,), local.shape[1:])

    @classmethod
    def of_texts(cls, layout: Layout, texts: Sequence[str] | range) -> "SplitArray":
        """A line of labels. Numbers become text only when they are written."""

        def tiles(rows: slice, columns: slice) -> Array:
            return np.array([*map(str, texts[rows])], TEXT).reshape(-1, 1)

        return cls(layout, tiles, TEXT, (layout.total,))

    @classmethod
    def of_whole(cls, group: Group, values: Array) -> "SplitArray":
        """An array that every process has, and of which each is to write an equal share."""
        layout = Layout.even(group, values.size)
        line = cls.of_rows(layout, values.flat[layout.mine])
        return cls(layout, line.tiles, line.dtype, values.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.ordered(self.row_shape + self.column_shape)

    @property
    def is_text(self) -> bool:
        return self.dtype == TEXT

    @property
    def own_rows(self) -> range:
        """Those of the block that this process has, counted from `top`."""
        count = math.prod(self.row_shape)
        start = min(max(self.layout.start - self.top, 0), count)
        stop = min(max(self.layout.stop - self.top, 0), count)
        return range(start, stop)

    def ordered(self, items: tuple[T, ...]) -> tuple[T, ...]:
        """From one item for each dimension of the rows and then of the columns, the array's."""
        return tuple(items[i] for i in self.order) if self.order else items

    def unfolded(self, tile: Array, sides: tuple[int, ...]) -> Array:
        """A tile as part of the array. `sides` are those of its rows and then of its columns."""
        return tile.reshape(sides).transpose(self.ordered(tuple(range(len(sides)))))

    def tile(self, rows: slice, columns: slice) -> Array:
        """Local: entries of the block, in rows that this process has."""
        down = _moved(rows, self.top - self.layout.start)
        return np.asarray(self.tiles(down, _moved(columns, self.left)), self.dtype)

    def boxes(self) -> Iterator[tuple[Box, Array]]:
        """Local: this process's part, in pieces that are long where the entries are adjacent."""
        own = self.own_rows
        n = math.prod(self.column_shape)
        if self.is_text:
            entries = tile_entries(len(own) * n * TEXT_COST) // TEXT_COST
        else:
            entries = tile_entries(len(own) * n)
        if self.order and self.order[-1] < len(self.row_shape):
            height = max(min(len(own), entries // min(n, _LEAST_WIDTH)), 1)
            width = entries // height
        else:
            width = min(n, entries)
            height = entries // width
        for top, left in itertools.product(own[::height], range(0, n, width)):
            down = placed_boxes(self.row_shape, top, min(top + height, own.stop))
            across = placed_boxes(self.column_shape, left, min(left + width, n))
            for (rows, a), (columns, b) in itertools.product(down, across):
                yield self.ordered(a + b), self.unfolded(self.tile(rows, columns), sides_of(a + b))

    def write_into(self, file: SharedFile, offset: int) -> None:
        """Local: this process's part of an array of numbers that lies at `offset`, in C order."""
        for box, values in self.boxes():
            _write_box(file, offset, self.shape, box, values)

    def on_first(self) -> Array | None:
        """Collective: the whole array on process 0, for a user who has asked for it."""
        own = self.own_rows
        parcels = {}
        if own:
            columns = slice(0, math.prod(self.column_shape))
            parcels[0] = self.tile(slice(own.start, own.stop), columns)
        parts = self.layout.group.deliver(parcels)
        if self.layout.group.rank:
            return None
        whole = np.concatenate(list(parts.values()))
        return self.unfolded(whole, self.row_shape + self.column_shape)


def _moved(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)


def _write_box(
    file: SharedFile, offset: int, shape: tuple[int, ...], box: Box, values: Array
) -> None:
    """Each run of adjacent entries is one write."""
    sides = sides_of(box)
    values = np.ascontiguousarray(values)
    cut = max((i for i, side in enumerate(sides) if side != shape[i]), default=0)
    runs = values.reshape(math.prod(sides[:cut]), -1)
    corners = itertools.product(*(range(p.start, p.stop) for p in box[:cut]))
    for corner, run in zip(corners, runs, strict=True):
        first = np.ravel_multi_index((*corner, *(p.start for p in box[cut:])), shape)
        file.write(run, offset + int(first) * values.itemsize)
