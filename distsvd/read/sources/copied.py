"""Rows that would be slow to sweep where they lie, copied once to a scratch file.

A panel of rows takes a piece of every file in a folder of snapshots, so a sweep of N files in
panels opens about N² of them. The copy goes through each file in long runs instead.
"""

import itertools
import math
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO

import numpy as np

from distsvd._base import Array, Block, DType
from distsvd.parallel.layout import Layout
from distsvd.read.binary.mapping import file_system_of, map_entries
from distsvd.read.sources.base import Source

NARROWEST = 16  # columns in a tile
_LARGEST_TILE = 2**26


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


class Copied(Source):
    """This process's rows of `strips`, which stand side by side.

    The file has no name, so it goes when the process ends, however that happens.
    """

    def __init__(self, strips: list[Source], layout: Layout, dtype: DType, budget: int) -> None:
        self._strips = strips
        self._layout = layout
        self.dtype = dtype
        widths = [strip.shape[1] for strip in strips]
        self.shape = (layout.total, sum(widths))
        # A tile, the strip being read into it and the reader's temporaries fit in the budget.
        self._tile_entries = max(min(budget // 4, _LARGEST_TILE) // dtype.itemsize, 1)
        tile_rows = self._tile_entries // max(NARROWEST, *widths)
        self._band = max(min(tile_rows, layout.count), 1)  # the rows that are copied at a time
        self.scratch_bytes = (layout.count + self._band) * self.shape[1] * dtype.itemsize

    def write(self, folder: str) -> None:
        """Local. A band of rows is gathered in tiles, and then written out row by row."""
        self._file = tempfile.TemporaryFile(dir=folder, prefix="distsvd-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        with tempfile.TemporaryFile(dir=folder, prefix="distsvd-") as tiles:
            for start in range(self._layout.start, self._layout.stop, self._band):
                stop = min(start + self._band, self._layout.stop)
                tiles.seek(0)
                edges = [0]
                for tile in self._tiles(start, stop):
                    tiles.write(tile.data)
                    edges.append(edges[-1] + tile.shape[1])
                    del tile
                tiles.flush()
                self._write_band(tiles, stop - start, edges)
        self._file.flush()

    def _tiles(self, start: int, stop: int) -> Iterator[Array]:
        """These rows of as many strips at a time as there is room for, in C order."""
        widest = max(strip.shape[1] for strip in self._strips)
        most = max(self._tile_entries // (stop - start) // widest, 1)
        for first in range(0, len(self._strips), most):
            strips = self._strips[first : first + most]
            edges = [0, *itertools.accumulate(strip.shape[1] for strip in strips)]
            tile = np.empty((stop - start, edges[-1]), self.dtype, "F")
            for strip, (left, right) in zip(strips, itertools.pairwise(edges), strict=True):
                tile[:, left:right] = strip.dense(start, stop, self.dtype)
            tile = np.ascontiguousarray(tile)
            yield tile

    def _write_band(self, tiles: IO[bytes], height: int, edges: list[int]) -> None:
        """Append whole rows, from tiles that lie end to end and begin at the columns `edges`."""
        step = max(2 * self._tile_entries // self.shape[1], 1)
        buffer = np.empty((min(step, height), self.shape[1]), self.dtype)
        for top in range(0, height, step):
            rows = buffer[: height - top]
            for left, right in itertools.pairwise(edges):
                shape = (len(rows), right - left)
                at = (left * height + top * shape[1]) * self.dtype.itemsize
                piece = os.pread(tiles.fileno(), math.prod(shape) * self.dtype.itemsize, at)
                rows[:, left:right] = np.frombuffer(piece, self.dtype).reshape(shape)
            self._file.write(rows.data)

    def panel(self, start: int, stop: int, dtype: DType) -> Block:
        n = self.shape[1]
        offset = (start - self._layout.start) * n * self.dtype.itemsize
        return map_entries(self._file, offset, (stop - start) * n, self.dtype).reshape(-1, n)
