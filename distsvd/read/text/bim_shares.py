"""The .bim files of some filesets, of which each process reads and keeps a run of the lines.

The files are taken end to end, and a line belongs to the process in whose range of bytes it begins.
A file that cannot be entered midway, such as a compressed one, goes whole to the process in whose
range it begins.
"""

import os
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from distsvd._base import Array
from distsvd.labels.annotations import Annotation
from distsvd.labels.variants import Variants
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.errors import reading
from distsvd.read.text import plink_tables
from distsvd.read.text.file import TextFile

_HEAD_BYTES = 2**10  # in which a plain file's first record is looked for
_CHUNK_BYTES = 2**18  # that are parsed at a time
_LINE_BYTES = 2**8  # that are read at a time to find the end of a line
_BZIP2 = b"BZh"  # the only magic number of a compressed file that is plain ASCII


class Bim(NamedTuple):
    path: str
    size: int
    width: int | None  # the fields of its first record; None if it cannot be entered midway

    @classmethod
    def of(cls, path: str, encoding: str | None) -> "Bim":
        """Local. Only a file that begins with a record in plain ASCII is entered midway."""
        with open(path, "rb", buffering=0) as file:
            head = file.read(_HEAD_BYTES)
        is_ascii = head.isascii() and b"\0" not in head and not head.startswith(_BZIP2)
        has_usual_line_ends = b"\r" not in head[:-1].replace(b"\r\n", b"")
        width = None
        if is_ascii and has_usual_line_ends and not encoding:
            width = plink_tables.width_of_bim(path, head.decode().rpartition("\n")[0])
        return cls(path, os.path.getsize(path), width)


class _Piece(NamedTuple):
    number: int  # of the file
    data: bytes | None  # some whole lines; None stands for all of the file, yet to be read


def read_variants(
    files: Sequence[Bim], encoding: str | None, group: Group
) -> tuple[Variants, Array]:
    """Collective: every variant, and the place of each file's first, followed by their number."""
    pieces = list(_own_pieces(files, group))
    lines_before = _lines_before(pieces, group)
    table = plink_tables.VariantTable()
    counts = np.zeros(len(files), np.int64)
    while pieces:
        number, data = pieces.pop(0)
        bim = files[number]
        before = len(table.ids)
        with reading(bim.path):
            if data is None:
                table.add(bim.path, plink_tables.chunks_of(bim.path, encoding))
            else:
                table.add(bim.path, _chunks(bim.path, data), lines_before, bim.width or 0)
        counts[number] = len(table.ids) - before
        lines_before = 0
    firsts = np.append(0, np.cumsum(group.allreduce(counts)))
    return _agreed(table, group), firsts


def _own_pieces(files: Sequence[Bim], group: Group) -> Iterator[_Piece]:
    starts = np.cumsum([0, *(bim.size for bim in files)]).tolist()
    own = Layout.even(group, starts[-1])
    for number, bim in enumerate(files):
        start = max(own.start - starts[number], 0)
        stop = min(own.stop - starts[number], bim.size)
        if start < stop and bim.width is not None:
            with reading(bim.path):
                data = _lines_that_begin_in(bim.path, start, stop)
            yield _Piece(number, data)
        elif start == 0 < stop:
            yield _Piece(number, None)


def _lines_that_begin_in(path: str, start: int, stop: int) -> bytes:
    with open(path, "rb", buffering=_LINE_BYTES) as file:
        if start:  # the byte before tells whether a line begins here
            file.seek(start - 1)
            file.readline()
        data = file.read(max(stop - file.tell(), 0))
        if data and not data.endswith(b"\n"):
            data += file.readline()
    return data


def _lines_before(pieces: list[_Piece], group: Group) -> int:
    """Collective: those of its file that precede this process's first piece."""
    last = pieces[-1] if pieces else _Piece(-1, None)
    own = np.array([[last.number, (last.data or b"").count(b"\n")]])
    numbers, lines = group.allgather(own, np.arange(group.size + 1))[: group.rank].T
    return int(lines[numbers == pieces[0].number].sum()) if pieces else 0


def _chunks(path: str, data: bytes) -> Iterator[str]:
    """As `plink_tables.chunks_of`, of some of the lines."""
    decoder = None
    start = 0
    while start < len(data):
        stop = data.find(b"\n", start + _CHUNK_BYTES) + 1 or len(data)
        chunk = data[start:stop].removesuffix(b"\n")
        start = stop
        try:
            text = chunk.decode()
        except UnicodeDecodeError:
            decoder = decoder or TextFile(path)
            text = "\n".join(decoder.decode_lines(chunk))
        yield text


def _agreed(table: plink_tables.VariantTable, group: Group) -> Variants:
    """Collective: with the same categories on every process."""
    own_names = [plink_tables.chromosome_name(text) for text in table.spellings]
    names = list(dict.fromkeys(name for theirs in group.collect(own_names) for name in theirs))
    code_of = {name: code for code, name in enumerate(names)}
    codes = np.array([code_of[name] for name in own_names], np.int32)
    about = {
        "chromosome": Annotation(codes[np.asarray(table.chromosomes)], np.array(names, str)),
        "position": Annotation(np.array(table.positions, np.int64)),
    }

    kinds = table.kinds_of_alleles()
    kinds = kinds.astype(f"S{group.allreduce(kinds.itemsize, 'MAX')}")
    pairs = np.asarray(table.pairs)
    for name, own in zip(("allele1", "allele2"), kinds.T, strict=True):
        distinct = np.unique(np.concatenate(group.collect(np.unique(own))))
        texts = np.array([kind.decode(errors="replace") for kind in distinct.tolist()], str)
        about[name] = Annotation(np.searchsorted(distinct, own).astype(np.int32)[pairs], texts)
    layout = Layout.from_count(group, len(table.ids))
    return Variants(layout, table.ids, kinds[pairs], np.arange(layout.start, layout.stop), about)
