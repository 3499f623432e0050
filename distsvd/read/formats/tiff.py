"""TIFF: pictures, stacks of pages, and GeoTIFF's bands."""

import logging
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from numbers import Integral
from typing import Any

import numpy as np

from distsvd._base import InputError, import_extra
from distsvd.labels.axis import Dimension
from distsvd.parallel import memory
from distsvd.read.binary import pictures, tiff_values
from distsvd.read.binary.boxes import Stored
from distsvd.read.binary.cf_decoding import UNPACKED
from distsvd.read.binary.tiff_pixels import Page, Segments, open_tiff
from distsvd.read.binary.tiff_values import Meaning, Values
from distsvd.read.binary.uncompressed import RawArray
from distsvd.read.binary.variables import Catalogue, say_variable
from distsvd.read.request import Request
from distsvd.read.sources.base import Source, require_sides

MAGIC = (b"II*\0", b"II+\0", b"MM\0*", b"MM\0+")
# Values of the tag PhotometricInterpretation (TIFF 6.0).
_WHITE_IS_ZERO = 0
_GREY = 1
_RGB = 2
_PALETTE = 3
_YCBCR = 6
_JPEG = (6, 7)  # values of the tag Compression: the old style and the new
_LOST_PAGES = re.compile(r"offset to first page|page offset|corrupted|circular", re.IGNORECASE)


@contextmanager
def _open(path: str) -> Iterator[Any]:
    """tifffile logs the loss of pages and goes on, which would give a smaller matrix."""
    logger = logging.getLogger("tifffile")
    log = BufferingHandler(2**30)
    logger.addHandler(log)
    try:
        with open_tiff(path) as file:
            named = re.findall(r'FileName="([^"]*)"', file.ome_metadata or "")
        others = set(named) - {os.path.basename(path)}
        # The other files of a set are the user's to name.
        options = {"is_mmstack": False} | ({"is_ome": False} if others else {})
        with open_tiff(path, **options) as file, np.errstate(all="ignore"):
            yield file
    finally:
        logger.removeHandler(log)
    messages = (record.getMessage() for record in log.buffer)
    if message := next(filter(_LOST_PAGES.search, messages), None):
        raise InputError(f"{path} is damaged or cut short ({message}). Copy it again.")


def _series(path: str, file: Any, request: Request) -> list[Any]:
    """The series to read: all, if they are alike, as when pages were appended one by one."""
    every = file.series
    full = [s for s in every if not (s.keyframe.is_reduced or s.keyframe.is_mask)] or every
    if not full:
        raise InputError(f"{path} is damaged or cut short: it has no pages. Copy it again.")
    alike = len({(s.shape, s.dtype, s.keyframe.shaped, s.keyframe.photometric) for s in full}) == 1
    if request.position.variable is None and alike:
        return full
    found = Catalogue({str(number): series.shape for number, series in enumerate(full)})
    name = found.choose(path, request)
    say_variable(request, name)
    return [full[int(name)]]


def _require_sound_tags(path: str, page: Page) -> None:
    """tifffile passes on a tag of the wrong type or count as it finds it."""
    sizes = ["imagelength", "imagewidth", "imagedepth", "samplesperpixel"]
    sizes += ["tilelength", "tilewidth"] if page.is_tiled else []
    codes = ["rowsperstrip", "photometric", "compression", "predictor", "sampleformat"]
    for tag in sizes + codes:
        value = getattr(page, tag)
        if not isinstance(value, Integral) or int(value) < (1 if tag in sizes else 0):
            raise InputError(f"{path} is damaged: its tag {tag} is {value!r:.40}. Copy it again.")
    if not isinstance(page.bitspersample, Integral):
        raise InputError(
            f"{path} has samples of {page.bitspersample!r:.40} bits, which distsvd cannot read. "
            "Save a plain TIFF."
        )


def _leading(series: list[Any]) -> tuple[int, ...]:
    """The axes that count the pages."""
    shape = series[0].shape
    page = series[0].keyframe
    leading = (math.prod(shape) // page.size,)
    for cut in range(len(shape), -1, -1):
        if math.prod(shape[cut:]) == page.size and cut <= len(shape) - page.ndim:
            leading = shape[:cut]
            break
    if len(series[0]) > math.prod(leading):  # the description is from before the last pages
        leading = (len(series[0]),)
    return tuple(size for size in (len(series), *leading) if size > 1)


def _require_codec(path: str, page: Page) -> None:
    tifffile = import_extra("tifffile", "io", f"reading {path}")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS or page.predictor > 2:
        import_extra("imagecodecs", "io", f"reading {path}")
    feature = None
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        feature = f"the compression {getattr(page.compression, 'name', page.compression)}"
    elif page.dtype is None:
        feature = f"samples of {page.bitspersample} bits in format {int(page.sampleformat)}"
    elif page.imagedepth > 1:
        feature = "volumes within one page"
    if feature:
        raise InputError(f"{path} has {feature}, which distsvd cannot read. Save a plain TIFF.")


def _pixels(path: str, file: Any, series: list[Any], blank: float) -> Stored:
    page = series[0].keyframe
    leading = _leading(series)
    if len(series) == 1 and (offset := series[0].dataoffset) is not None:
        shape = (*leading, page.shaped[0], *page.shaped[2:])
        return RawArray(path, offset, shape, file.byteorder + page.dtype.char)
    pages = [page for one in series for page in one.pages]
    if len(pages) != math.prod(leading) or any(page is None for page in pages):
        raise InputError(f"{path} lacks some of the {math.prod(leading)} pages that it describes")
    return Segments(path, pages, leading, blank)


def _meaning(path: str, file: Any, series: list[Any], request: Request) -> Meaning | None:
    """None for a picture whose colours Pillow should work out: a palette, inks, or one bit."""
    page = series[0].keyframe
    geographic = tiff_values.is_geographic(series[0].keyframe)
    count = page.samplesperpixel
    kind = page.photometric
    if kind == _YCBCR and page.compression in _JPEG:  # which the decoder turns into RGB
        kind = _RGB
    measured = geographic or file.is_imagej or (file.is_shaped and kind != _PALETTE)
    for_viewing = kind == _PALETTE or page.bitspersample < 8
    for_viewing |= kind == _WHITE_IS_ZERO and page.bitspersample == 8 and count == 1
    is_other_colour_space = _PALETTE < kind < 32  # such as CMYK or L*a*b*
    if (for_viewing and not measured) or is_other_colour_space:
        return None
    extra = enumerate(page.extrasamples, count - len(page.extrasamples))
    alphas = [sample for sample, role in extra if role != 0 and sample > 0]
    colour = (
        kind == _RGB and count in (3, 4) and (_leading(series) or request.snapshot_axis is None)
    )
    if file.is_shaped and kind == _RGB and not (colour or geographic):
        alphas = []  # tifffile calls any four planes RGBA
    bands = [0, 1, 2] if colour else [sample for sample in range(count) if sample not in alphas]
    scales, offsets = tiff_values.calibration(path, page, file.imagej_metadata or {})
    meaning = Meaning(bands, bool(colour), tiff_values.nodata(path, page), scales, offsets)
    if alphas and not colour:
        request.warn(f"band {alphas[0]} (counting from 0) is marked as alpha, and is left out")
    if geographic and alphas:
        meaning.alpha = alphas[0] if meaning.nodata is None else None  # GDAL's order of precedence
    elif geographic and not _leading(series):
        masks = (p.aspage() for p in file.pages if p.keyframe.is_mask and p.shape == _plane(page))
        meaning.mask = next((Segments(path, [mask], (), 0) for mask in masks), None)
    return meaning


def _plane(page: Page) -> tuple[int, int]:
    return page.imagelength, page.imagewidth


def _say(meaning: Meaning, leading: tuple[int, ...], request: Request) -> None:
    if meaning.grey:
        request.note(pictures.TO_GREY)
    if leading:
        request.say(f"{'×'.join(map(str, leading))} pages")
    if meaning.grey:
        request.say("red, green and blue as one grey level")
    elif len(meaning.bands) > 1:
        request.say(f"{len(meaning.bands)} bands")
    if meaning.scales is not None:
        request.say(UNPACKED)
    if gaps := meaning.gaps():
        request.say(gaps)


def _column_axis(values: Values, as_saved: bool, request: Request) -> int | None:
    """The only axis of pages or bands, unless the user names one."""
    axis = request.axis_number
    if len(values.shape) != 3:
        return axis
    # GDAL counts the bands first, however they are interleaved; an array keeps its own order.
    if axis is None or (axis == 0 and not as_saved):
        return values.band_axis or 0
    return axis


def read(path: str, request: Request) -> Source | None:
    """None for a picture that is left to Pillow."""
    with _open(path) as file:
        series = _series(path, file, request)
        page = series[0].keyframe
        _require_sound_tags(path, page)
        if (meaning := _meaning(path, file, series, request)) is None:
            return None
        _require_codec(path, page)
        values = Values(_pixels(path, file, series, meaning.nodata or 0), meaning)
        request.say(f"{page.imagelength}×{page.imagewidth} pixels of {page.dtype}")
        _say(meaning, _leading(series), request)
        axis = _column_axis(values, file.is_shaped and not tiff_values.is_geographic(page), request)
        dimensions = [Dimension("")] * len(values.shape)
        require_sides(request.group, _plane(page), path)
        if request.position.is_one_of_many:
            dimensions[values.y : values.y + 2] = tiff_values.grid(page)
        orientation = page.tags.valueof(pictures.ORIENTATION)
    if os.path.exists(path + ".msk"):
        request.warn("masks in .msk files are not applied; gdal_translate can move them inside")
    need = 32 * math.prod(values.chunks or ())
    memory.require(request.group, need, f"decoding {path}", "Save it in strips or tiles.")
    data = pictures.upright(values, values.y, orientation, request)
    source = pictures.as_source(data, path, request, axis, dimensions if data is values else ())
    source.explain_gaps(meaning.gaps())
    return source
