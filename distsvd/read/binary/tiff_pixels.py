"""Boxes of a TIFF's pages, for which only the strips or tiles that they touch are decoded."""

import itertools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from distsvd._base import Array, InputError, import_extra
from distsvd.labels.grid import Box

Page: TypeAlias = Any  # tifffile's page or frame
_LERC = 34887  # the number of the compression
_TAG_BYTES = 2**9  # are read at a time. A larger buffer would take in the pixels between the pages.
_SECTOR = 512  # a buffer that reads little ahead; without one, a read would stop at 2 GiB
_ONE_PAGE = {"is_lsm": False, "is_scanimage": False}  # for these, opening would load all the pages


@contextmanager
def open_tiff(path: str, **options: Any) -> Iterator[Any]:
    tifffile = import_extra("tifffile", "io", f"reading {path}")
    with open(path, "rb", buffering=_TAG_BYTES) as raw, tifffile.TiffFile(raw, **options) as file:
        yield file


class _StoredPage(NamedTuple):
    """What it takes to decode a page's segments after tifffile has closed the file."""

    model: int  # the offset of the page whose tags say how
    jpeg_tables: bytes | None
    jpeg_header: bytes | None
    offsets: Sequence[int]
    byte_counts: Sequence[int]


class Segments:
    """Pages of one shape, as an array of shape (*leading, planes, height, width, samples).

    A segment is a strip or a tile. One that the file leaves out is filled with `blank`.
    """

    def __init__(
        self, path: str, pages: Sequence[Page], leading: tuple[int, ...], blank: float
    ) -> None:
        page = pages[0].keyframe
        self.path = path
        self.leading = leading
        self.blank = blank
        planes, _, height, width, samples = page.shaped
        self.shape = (*leading, planes, height, width, samples)
        self.dtype = page.dtype
        self._has_masks = page.compression == _LERC and self.dtype.kind == "f"
        self._tile = (page.tilelength, page.tilewidth)
        if not page.is_tiled:
            self._tile = (min(page.rowsperstrip, height) or height, width)
        self.chunks = (*[1] * len(leading), 1, *self._tile, samples)
        self._grid = (planes, math.ceil(height / self._tile[0]), math.ceil(width / self._tile[1]))
        self._pages = [
            _StoredPage(
                p.keyframe.offset,
                p.jpegtables,
                p.keyframe.jpegheader,
                p.dataoffsets,
                p.databytecounts,
            )
            for p in pages
        ]
        self._decoders = {p.keyframe.offset: p.keyframe.decode for p in pages}
        size = os.path.getsize(path)
        for *_, offsets, counts in self._pages:
            listed = min(len(offsets), len(counts)) >= math.prod(self._grid)
            if not listed or any(at + n > size for at, n in zip(offsets, counts, strict=False)):
                raise InputError(f"{path} is cut short: pixels lie beyond its end. Copy it again.")

    def __getstate__(self) -> dict[str, object]:
        """A decoder cannot be sent to another process, which makes those that it needs."""
        return vars(self) | {"_decoders": {}}

    def _decoder(self, model: int) -> Callable[..., Any]:
        if model not in self._decoders:
            with open_tiff(self.path, **_ONE_PAGE) as file:
                file.filehandle.seek(model)
                page = import_extra("tifffile", "io", f"reading {self.path}").TiffPage(file, 0)
                self._decoders[model] = page.decode
        decode: Callable[..., Any] = self._decoders[model]
        return decode

    def __getitem__(self, box: Box) -> Array:
        out = np.empty([part.stop - part.start for part in box], self.dtype)
        ys, xs, samples = box[-3:]
        spans = [
            range(part.start // size, math.ceil(part.stop / size))
            for part, size in zip(box[:-1], self.chunks, strict=False)
        ]
        with open(self.path, "rb", buffering=_SECTOR) as file:
            for chunk in itertools.product(*spans):
                # The chunk is numbered as (*leading, plane, row of segments, column of segments).
                number = np.ravel_multi_index(chunk[:-3], self.leading) if self.leading else 0
                model, tables, header, offsets, counts = self._pages[number]
                index = int(np.ravel_multi_index(chunk[-3:], self._grid))
                top = chunk[-2] * self._tile[0]
                left = chunk[-1] * self._tile[1]
                to_y, from_y = _overlap(ys, top, self._tile[0])
                to_x, from_x = _overlap(xs, left, self._tile[1])
                plane = out[tuple(i - p.start for i, p in zip(chunk[:-2], box, strict=False))]
                if not (offsets[index] and counts[index]):  # a sparse file leaves it out
                    plane[to_y, to_x] = self.blank
                    continue
                file.seek(offsets[index])
                segment = file.read(counts[index])
                decode = self._decoder(model)
                pixels = decode(segment, index, jpegtables=tables, jpegheader=header)[0]
                if self._has_masks:
                    pixels = _with_lerc_gaps(self.path, segment, pixels)
                plane[to_y, to_x] = pixels[0, from_y, from_x, samples]
        return out


def _with_lerc_gaps(path: str, segment: bytes, pixels: Array) -> Array:
    """LERC keeps NaN as a mask of valid pixels, which tifffile drops.

    `pixels` has the shape (1, height, width, samples). There is one mask, or one for each sample.
    """
    decode = import_extra("imagecodecs", "io", f"reading {path}").lerc_decode
    _, masks = decode(segment, masks=True)
    if masks is None:
        return pixels
    height, width = pixels.shape[1:3]
    valid = np.moveaxis(masks.reshape(-1, height, width), 0, -1)
    return np.where(valid, pixels, np.nan)


def _overlap(wanted: slice, start: int, size: int) -> tuple[slice, slice]:
    """Where a span and a tile meet, counted from the start of each."""
    low = max(wanted.start, start)
    high = min(wanted.stop, start + size)
    return slice(low - wanted.start, high - wanted.start), slice(low - start, high - start)
