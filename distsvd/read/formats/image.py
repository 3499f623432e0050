"""Images, as grey levels. One image is a matrix; each of several, or each frame, is a column."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from distsvd._base import Array, InputError, import_extra
from distsvd.labels.grid import Box
from distsvd.parallel import memory
from distsvd.read.binary import pictures
from distsvd.read.binary.uncompressed import RawArray
from distsvd.read.examined import examined_once
from distsvd.read.formats import tiff
from distsvd.read.request import Request
from distsvd.read.sources.base import Source

_DECODERS = ["PNG", "JPEG", "GIF", "TIFF", "BMP", "PPM", "WEBP"]


@contextmanager
def _open(path: str) -> Iterator[Any]:
    Image = import_extra("PIL.Image", "io", f"reading {path}")
    # Pillow refuses images that are merely large; `read` checks them against the memory instead.
    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None  # type: ignore[attr-defined]
    try:
        with Image.open(path, formats=_DECODERS) as picture:
            yield picture
    finally:
        Image.MAX_IMAGE_PIXELS = limit  # type: ignore[attr-defined]


def _is_grey(picture: Any) -> bool:
    return bool(picture.mode in ("L", "F") or picture.mode.startswith("I"))


def _by_pillow(path: str, picture: Any) -> Array:
    return np.asarray(picture if _is_grey(picture) else picture.convert("L"))


def _deep_png(path: str, picture: Any) -> Array:
    decode = import_extra("imagecodecs", "io", f"reading {path}").png_decode
    pixels: Array = decode(Path(path).read_bytes())
    return pictures.luma(pixels) if pixels.shape[2] > 2 else pixels[:, :, 0]


def _deep_pnm(path: str, picture: Any) -> Array:
    shape = (picture.height, picture.width, len(picture.getbands()))
    pixels = RawArray(path, picture.tile[0][2], shape, ">u2")[tuple(slice(0, s) for s in shape)]
    return pictures.luma(pixels) if shape[2] > 2 else pixels[:, :, 0]


def _decoder(picture: Any, start: bytes) -> Callable[[str, Any], Array]:
    """Pillow cuts 16-bit colour to 8 bits, and stretches 10 or 12 bits to 16."""
    if picture.format == "PNG":
        bit_depth, colour_type = start[24:26]  # in the IHDR chunk; type 0 is plain grey
        if bit_depth == 16 and colour_type != 0:
            return _deep_png
    if start[:2] in (b"P5", b"P6"):
        codec, _, _, arguments = picture.tile[0]
        if codec == "ppm" and arguments[1] > 255:  # the largest value that the header allows
            return _deep_pnm
    return _by_pillow


class _Frames:
    """A picture, or the frames of an animation, each of which is decoded whole."""

    dtype = np.dtype(np.float64)

    def __init__(self, path: str, picture: Any, start: bytes) -> None:
        self.path = path
        self.decode = _decoder(picture, start)
        count = 1 if picture.format == "MPO" else getattr(picture, "n_frames", 1)
        if count > 1 and self.decode is not _by_pillow:
            raise InputError(f"{path} is an animation in 16-bit colour. Save each frame apart.")
        frame = (picture.height, picture.width)
        self.shape = (count, *frame) if count > 1 else frame
        self.chunks = (1, *frame) if count > 1 else frame
        self.is_stream = count > 1 and picture.format != "TIFF"  # a frame builds on those before
        self._picture: Any = None  # while it is open

    @contextmanager
    def opener(self) -> Iterator["_Frames"]:
        with _open(self.path) as picture:
            frames = copy.copy(self)
            frames._picture = picture
            yield frames

    def __getitem__(self, box: Box) -> Array:
        if (picture := self._picture) is None:
            with self.opener() as opened:
                return opened[box]
        if len(box) == 2:
            return self.decode(self.path, picture)[box]
        frames = []
        for number in range(box[0].start, box[0].stop):
            picture.seek(number)
            if (pixels := self.decode(self.path, picture)).shape != self.shape[1:]:
                raise InputError(f"{self.path} has frames of several sizes. Save each apart.")
            frames.append(pixels[box[1:]].copy())
        return np.stack(frames)


def read(path: str, request: Request) -> Source:
    return examined_once(_examine, path, request)


def _examine(path: str, request: Request) -> Source:
    with open(path, "rb") as file:
        start = file.read(32)
    if start.startswith(tiff.MAGIC) and (source := tiff.read(path, request)):
        return source
    if request.position.variable is not None:
        raise InputError(f"`variable` does not apply to {path}, which is a picture. Leave it out.")
    with _open(path) as picture:
        frames = _Frames(path, picture, start)
        mode = picture.mode
        # Pillow turns a TIFF by itself, and would decode a PNG to look for the tag.
        tagged = picture.format != "TIFF" and "exif" in picture.info
        orientation = picture.getexif().get(pictures.ORIENTATION) if tagged else None
        if mode not in ("P", "1", "LA") and not _is_grey(picture):
            request.note(pictures.TO_GREY)
    *count, height, width = frames.shape
    if frames.decode is not _by_pillow:
        bytes_per_pixel = 48  # the luma is taken in double precision
    elif mode == "L":
        bytes_per_pixel = 3
    else:
        bytes_per_pixel = 12
    need = width * height * bytes_per_pixel
    memory.require(request.group, need, f"decoding {path}", "Save it as .npy, or use more nodes.")
    several = f"{count[0]} frames of " if count else ""
    request.say(f"{several}{height}×{width} grey levels")
    data = pictures.upright(frames, len(count), orientation, request)
    return pictures.as_source(data, path, request, (request.axis_number or 0) if count else None)
