"""A folder from 10x Genomics' Cell Ranger 2, 3 or ATAC: counts, barcodes and features."""

import itertools
import os
import re
from collections.abc import Generator
from contextlib import closing

from distsvd._base import InputError
from distsvd.labels.axis import Axis
from distsvd.parallel.layout import Layout
from distsvd.read.formats import hdf5, matrix_market
from distsvd.read.request import Request
from distsvd.read.sources.base import Outline, Source
from distsvd.read.sources.parsed import Parsed
from distsvd.read.tenx_features import with_features
from distsvd.read.text.file import TextFile, open_text
from distsvd.read.wording import excerpt, listing

_MATRIX = re.compile(r"((?!\.).*)matrix\.mtx(\.gz)?")  # archives put a sample's name in front
_LISTS = {
    "barcodes": ("barcodes.tsv",),
    "features": ("features.tsv", "genes.tsv", "peaks.bed", "motifs.tsv"),
}
_BATCH = 2**14  # barcodes that are dealt out at a time
_PEAKS = ("peaks.bed", "peaks.bed.gz")
_BED_HEADER = re.compile(r"#|(track|browser)\s")
_HEADERS = re.compile(r"x|barcodes?|cells?|(cell|gene|feature)?[_ ]?ids?", re.IGNORECASE)


def _matrices(folder: str) -> dict[str, str]:
    """By their prefixes; of a file and its compressed twin, the first."""
    names = sorted(os.listdir(folder), reverse=True)
    return {m[1]: os.path.join(folder, m[0]) for m in map(_MATRIX.fullmatch, names) if m}


def _beside(matrix: str, kind: str) -> str | None:
    folder, name = os.path.split(matrix)
    found = _MATRIX.fullmatch(name)
    names = [f"{found[1]}{s}{end}" for s in _LISTS[kind] for end in ("", ".gz")] if found else []
    return next(filter(os.path.isfile, (os.path.join(folder, name) for name in names)), None)


def has_lists(matrix: str) -> bool:
    return any(_beside(matrix, kind) for kind in _LISTS)


def is_folder(path: str) -> bool:
    return any(map(has_lists, _matrices(path).values()))


def files_of(path: str) -> list[str]:
    """Local: the matrix, the barcodes and the features."""
    if os.path.isdir(path):
        found = sorted(_matrices(path).values())
        if len(found) != 1:
            raise InputError(
                f"{path} holds {len(found)} files named like matrix.mtx. Give one, with "
                f"`format='10x'`{f': {listing(found)}' if found else ''}."
            )
        path = found[0]
    if lacking := [kind for kind in _LISTS if not _beside(path, kind)]:
        kind = lacking[0]
        raise InputError(
            f"{path} has no {' or '.join(_LISTS[kind])} beside it. Copy the whole folder, or read "
            "the matrix alone with `format='mtx', transpose=True`."
        )
    return [path, *(str(_beside(path, kind)) for kind in _LISTS)]


def _texts(path: str, encoding: str | None) -> Generator[str, None, None]:
    """Local: the lines of a list that have content."""
    for _, _, line in TextFile(path, encoding).lines():
        text = line.strip("\r\n\x1a ")
        if path.endswith(_PEAKS):
            text = "" if _BED_HEADER.match(text) else "\t".join(text.split())
        if text:
            yield text


def _unquoted(cell: str) -> str:
    cell = cell.strip()
    return cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def _has_header(
    path: str, first: str, found: int, count: int, *, what: str, matrix: str, request: Request
) -> bool:
    """Of a list with `found` lines, which must have `count` besides any header.

    `first` is its first cell.
    """
    if found == count + 1 and _HEADERS.fullmatch(first):
        request.note(f"the first line of {path}, {excerpt(first)}, is taken as a header")
        return True
    if found != count:
        raise InputError(
            f"{path} lists {found} {what}, but {matrix} has {count}. The files do not "
            "belong together, or one is cut short. Copy them again."
        )
    return False


def _barcodes(path: str, count: int, matrix: str, request: Request) -> list[str]:
    """Collective: this process's run of them. Process 0 reads the list, and deals it out."""
    group = request.group
    lines = Layout.even(group, count + 1)  # there may be a header
    own: list[str] = []
    found = 0
    with closing(_texts(path, request.encoding)) as texts:
        while True:
            batch = [] if group.rank else list(itertools.islice(texts, _BATCH))
            if not (size := group.broadcast(len(batch))):
                break
            holders = lines.holders(found, found + len(batch))
            arrived = group.deliver({p: batch[span] for p, span in holders.items()})
            own += [_unquoted(text.partition("\t")[0]) for text in arrived.get(0, ())]
            found += size
    first = group.broadcast(own[0] if own else "")
    if _has_header(path, first, found, count, what="barcodes", matrix=matrix, request=request):
        return own if group.rank else own[1:]
    return own


def _feature_lines(path: str, count: int, matrix: str, request: Request) -> list[list[str]]:
    """Collective: the cells of each line."""
    texts = request.group.on_root(lambda: list(_texts(path, request.encoding)))
    separator = next((mark for mark in "\t;," if all(mark in text for text in texts)), "\t")
    lines = [[*map(_unquoted, text.split(separator))] for text in texts]
    first = lines[0][0] if lines else ""
    if _has_header(path, first, len(lines), count, what="features", matrix=matrix, request=request):
        return lines[1:]
    return lines


def _peaks(path: str, columns: list[list[str]]) -> dict[str, list[str]]:
    """Named as in Cell Ranger's .h5, such as chr1:100-250."""
    if len(columns) < 3:
        raise InputError(
            f"{path} needs a chromosome, a start and an end on each line. Copy it again."
        )
    names = [f"{chromosome}:{start}-{end}" for chromosome, start, end in zip(*columns, strict=True)]
    return {"symbols": names, "gene_ids": names, "feature_types": ["Peaks"] * len(names)}


def _features(path: str, lines: list[list[str]]) -> dict[str, list[str]]:
    width = min(max(map(len, lines), default=1), 3)
    if short := [line for line in lines if len(line) < width]:
        line = short[0]
        raise InputError(f"{path} has too few fields for {excerpt(line[0])}. Copy it again.")
    columns = [[line[j] for line in lines] for j in range(width)]
    if path.endswith(_PEAKS):
        return _peaks(path, columns)
    if width == 1:
        return {"symbols": columns[0]}
    symbols = [symbol or own for own, symbol in zip(*columns[:2], strict=True)]
    found = {"symbols": symbols, "gene_ids": columns[0]}
    if width == 3:
        found["feature_types"] = columns[2]
    return found


def read(path: str, request: Request) -> Source:
    if os.path.isfile(path):
        with open(path, "rb") as file:
            if file.read(4) == b"\x89HDF":
                return hdf5.read(path, request)
    matrix, barcodes, features = request.group.on_root(files_of, path)
    text = open_text(matrix, request)
    header = matrix_market.header_of(text)
    cells = Axis(share=_barcodes(barcodes, header.shape[1], matrix, request))
    genes = _features(features, _feature_lines(features, header.shape[0], matrix, request))
    source = matrix_market.read_by_columns(text, header, request)
    if isinstance(source, Parsed):
        source.rows = Axis(cells.labels_in(source.held))
    elif isinstance(source, Outline):  # a preview needs them only to count repeats in a stack
        wanted = source.shape[0] if request.position.is_one_of_many else 0
        source.rows = Axis(cells.label_run(request.group, 0, wanted))
    else:
        source.rows = cells
    return with_features(source, path, genes, request.position.variable, request)
