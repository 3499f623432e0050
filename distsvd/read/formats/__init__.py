"""The input formats, one to a file, and how to recognise them.

A reader is imported when a file needs it, since importing them all would slow every start.
"""

import importlib
import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass

from distsvd._base import InputError
from distsvd.read.request import Position, Request
from distsvd.read.sources.base import Source


@dataclass(frozen=True)
class Format:
    module: str  # in this folder
    extensions: str
    magic: bytes | None = None  # a pattern for the first bytes
    options: tuple[str, ...] = ()  # the fields of `Request` that it honours

    def read(self, path: str, request: Request) -> Source:
        """Collective."""
        source: Source = importlib.import_module(f"{__name__}.{self.module}").read(path, request)
        return source


_ARRAYS = ("variable", "snapshot_axis")
_TEXT = ("header", "decimal", "encoding", "separator")
_COLUMNS = ("columns", "drop_columns", "label_column")
# HDF5's signature may follow a user block, whose size is a power of two from 512 bytes.
_HDF5 = rb"(|.{512}|.{1024}|.{2048}|.{4096})\x89HDF\r\n"
_START_BYTES = 4096 + 8  # enough for the signature after the largest of those blocks
_IMAGE_SIGNATURES = {
    "PNG": rb"\x89PNG",
    "JPEG": rb"\xff\xd8\xff",
    "GIF": rb"GIF8[79]a",
    "TIFF and BigTIFF": rb"II[*+]\0|MM\0[*+]",
    "BMP": rb"BM....\0\0\0\0",
    "WebP": rb"RIFF....WEBP",
    "Netpbm": rb"P[1-6]\s*(#.*?)?\n\s*\d+\s+\d+\s",
    "Netpbm with its header on one line": rb"P[56] \d+ \d+ \d+\s",
}
_IMAGES = b"|".join(_IMAGE_SIGNATURES.values())
_VTK_EXTENSIONS = "vtk vtu vtp vti vtr vts pvtu pvtp pvti pvtr pvts vtm pvd series"
_VTK = rb"(?i:# vtk DataFile)|(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)*+<VTKFile\b"
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19]")  # text has none
_PICKLE_OR_NPY = re.compile(rb"\x80[\x02-\x05]|\x93")  # their first bytes

FORMATS = {
    "npy": Format("npy", "npy", rb"\x93NUMPY", ("snapshot_axis",)),
    "npz": Format("npz", "npz", rb"PK\x03\x04", _ARRAYS),
    "hdf5": Format("hdf5", "h5 hdf5 hdf h5ad", _HDF5, _ARRAYS),
    "netcdf": Format("netcdf", "nc nc4 cdf", rb"CDF[\x01\x02\x05]", _ARRAYS),
    "mat": Format("matlab", "mat matlab", rb"MATLAB 5\.0", _ARRAYS),
    "zarr": Format("zarr", "zarr", None, _ARRAYS),
    "parquet": Format("parquet", "parquet pq", rb"PAR1[^,;\t]", _COLUMNS),
    "xlsx": Format("xlsx", "xlsx xlsm", None, ("variable", "header", "decimal", *_COLUMNS)),
    "image": Format("image", "png jpg jpeg gif tif tiff bmp pgm ppm webp", _IMAGES, _ARRAYS),
    "safetensors": Format("safetensors", "safetensors", rb".{4}\0{4}\{", _ARRAYS),
    "bed": Format("bed", "bed plink", rb"l\x1b[\0\x01]", ("columns", "drop_columns", "encoding")),
    "mtx": Format("matrix_market", "mtx mm", None, ("encoding",)),
    "10x": Format("tenx", "10x", None, (*_ARRAYS, "encoding")),
    "edges": Format("edges", "edges edgelist el", None, ("undirected", "columns", *_TEXT)),
    "openfoam": Format("openfoam", "foam", None, ("variable",)),
    "vtk": Format("vtk", _VTK_EXTENSIONS, _VTK, ("variable",)),
    "table": Format("table", "csv tsv txt dat tab", None, (*_COLUMNS, *_TEXT)),
    "svmlight": Format("svmlight", "svmlight svm libsvm", None, ("encoding",)),
    "gct": Format("gct", "gct", None, (*_COLUMNS, "decimal", "encoding")),
    "geo": Format("geo", "geo", None, (*_COLUMNS, "decimal", "encoding")),
}
_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": ("an old or encrypted Office file", "Save it as .xlsx or CSV"),
    rb"\x0e\x03\x13\x01": ("HDF4", "Convert it with h4toh5"),
    rb"GRIB...[\x01\x02]": ("GRIB", "Convert it to NetCDF"),
    rb"SIMPLE  = ": ("FITS", "Save the array as .npy"),
    rb"l\x1b[\x02-\x21]": ("a PLINK 2 .pgen", "Convert it with plink2 --make-bed"),
    rb"##fileformat=VCF": ("VCF", "Convert it with plink2 --vcf FILE --make-bed"),
    rb"ARROW1\0|FEA1.*\0": ("Arrow IPC (Feather)", "Save it as Parquet"),
}
_BY_EXTENSION = {ext: name for name, form in FORMATS.items() for ext in form.extensions.split()}


def is_zarr(path: str) -> bool:
    from distsvd.read.formats import zarr

    return any(os.path.exists(os.path.join(path, marker)) for marker in zarr.MARKERS)


def recognise(path: str, given: str | None, position: Position | None = None) -> str:
    """The format of a file: as given, or else by its content, or else by its extension.

    Two things overrule the given format. A folder is known by what it holds. And a MATLAB file
    of version 7.3 is HDF5 inside, and is read as that. NetCDF-4 is HDF5 too, but keeps its own
    reader if its extension or the given format says so.

    What was read of a text file is left in `position`, for its reader.
    """
    name = given and _BY_EXTENSION.get(given.lower(), given.lower())
    if name and name not in FORMATS:
        raise InputError(f"unknown format {given!r}. Choose from: {', '.join(FORMATS)}")
    if os.path.isdir(path):
        return _recognise_folder(path)
    if path.lower().endswith(".foam"):  # an empty file, which stands for its folder
        return "openfoam"
    position = position or Position()
    if position.content and position.content.path == path and position.content.start:
        start = position.content.start
    else:
        position.content = None
        with open(path, "rb", buffering=0) as file:
            start = file.read(_START_BYTES)
    if not start:
        raise InputError(f"{path} is empty")
    extension = re.sub(r"\.(gz|bz2|xz)$", "", path.lower()).rpartition(".")[2]
    hinted = name or _BY_EXTENSION.get(extension)
    content = _by_signature(path, start, hinted)
    if content == "hdf5" and hinted in ("mat", "netcdf"):
        return "hdf5" if hinted == "mat" else "netcdf"
    if content == "npz" and not name:
        return _recognise_zip(path)
    _refuse_unsupported(path, start)
    if name == "edges" and content in ("parquet", "npz"):
        raise InputError(
            f"{path} is not text, and edge lists are read only from text. Save it as CSV, or "
            "pivot it into a table."
        )
    return name or content or _recognise_text(path, start, hinted, position)


def _by_signature(path: str, start: bytes, hinted: str | None) -> str | None:
    """The format whose signature the file starts with, unless it is text that only spells one."""
    found = (n for n, form in FORMATS.items() if form.magic and re.match(form.magic, start, re.S))
    name = next(found, None)
    if name in (None, hinted, "vtk") or _CONTROL_BYTE.search(start):
        return name
    if not start[:4].isascii():  # no table's header starts as PNG, JPEG or .npy does
        return name
    # A table may have a column named PAR10 or P1. Of these formats, only Netpbm can be text.
    return name if name == "image" and _is_whole_netpbm(path, start) else None


def _is_whole_netpbm(path: str, start: bytes) -> bool:
    """Whether the file has just the pixels that a Netpbm header at its start promises."""
    number = rb"(?:\s|#[^\n]*+)++(\d{1,9})"
    is_bitmap = start.startswith((b"P1", b"P4"))  # these state no largest value
    header = re.match(rb"P([1-6])" + number * (2 if is_bitmap else 3) + rb"\s", start)
    if not header:
        return False
    kind, width, height = map(int, header.groups()[:3])
    samples = width * height * (3 if kind in (3, 6) else 1)
    size = os.path.getsize(path) - header.end()
    if kind == 4:  # eight pixels to a byte
        return size == math.ceil(width / 8) * height
    if kind in (5, 6):  # one byte to a sample, or two
        return size == samples * (1 if int(header[4]) < 256 else 2)
    with open(path, "rb") as file:
        file.seek(header.end())
        words = (word for line in file for word in line.partition(b"#")[0].split())
        if kind == 1:  # the digits need nothing between them
            return sum(map(len, words)) == samples
        return sum(1 for _ in words) == samples


def _refuse_unsupported(path: str, start: bytes) -> None:
    for magic, (what, hint) in _UNSUPPORTED.items():
        if re.match(magic, start, re.S):
            raise InputError(f"{path} is {what}, which distsvd does not read. {hint}.")


def _recognise_folder(path: str) -> str:
    from distsvd.read.formats import openfoam, parquet, tenx

    if not is_zarr(path) and tenx.is_folder(path):
        return "10x"
    if not is_zarr(path) and openfoam.is_case(path):
        return "openfoam"
    return "parquet" if parquet.is_dataset(path) else "zarr"


def _recognise_zip(path: str) -> str:
    import zipfile

    from distsvd.read.formats import zarr

    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "xl/workbook.xml" in names:
        return "xlsx"
    return "zarr" if zarr.is_zipped(path) else "npz"


def _recognise_text(path: str, start: bytes, hinted: str | None, position: Position) -> str:
    from distsvd.read.formats import gct, geo, graph_files, matrix_market, svmlight
    from distsvd.read.text.content import Content
    from distsvd.read.text.file import TextFile

    # Tests of the first lines, for text that is no plain table.
    signs: dict[str, Callable[[bytes], object]] = {
        "mtx": matrix_market.BANNER.match,
        "gct": gct.SIGN.match,
        "geo": geo.SIGN.match,
        "edges": graph_files.NETWORKX.match,
        "svmlight": svmlight.has_pairs,
    }
    position.content = position.content or Content(path, start)
    text = TextFile(path, content=position.content)
    if hinted == "vtk" and b'"file-series-version"' in text.head:
        return "vtk"
    _refuse_unsupported(path, text.head)
    for name, sign in signs.items():
        if sign(text.head):
            return name
    is_binary = _CONTROL_BYTE.search(text.head[:4096]) or _PICKLE_OR_NPY.match(text.head)
    if not is_binary:
        return hinted if hinted in ("edges", "mtx", "svmlight") else "table"
    if text.head.startswith(b"\x80"):
        raise InputError(f"{path} is a Python pickle, which is never loaded. Save it as .npy.")
    if text.compressed:
        raise InputError(f"{path} is a compressed binary file. Decompress it first.")
    if hinted and FORMATS[hinted].magic:
        return hinted
    if hinted:
        raise InputError(f"{path} has control bytes, so it is damaged or not text. Save it again.")
    raise InputError(f"{path} is in no format that distsvd knows: {', '.join(FORMATS)}")
