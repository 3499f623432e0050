"""GEO series matrix files: a table of probes by samples amid lines that start with `!`."""

import itertools
import re
from dataclasses import replace

from distsvd._base import InputError
from distsvd.read.formats.table import describe_rows_from, read_rows
from distsvd.read.request import Request
from distsvd.read.sources.base import Source
from distsvd.read.text.dialect import fields
from distsvd.read.text.file import LocatedLine, TextFile, open_text

SIGN = re.compile(rb'\s*+"?!(Series_|Sample_|series_matrix_table_begin)')
_BEGIN = "!series_matrix_table_begin"
_END = "!series_matrix_table_end"


def _begins_table(line: str) -> bool:
    return line.lstrip(' "').startswith(_BEGIN)


def _find_header(text: TextFile) -> LocatedLine:
    """Local."""
    lines = (line for line in text.lines() if line.text.strip())
    from_table = itertools.dropwhile(lambda line: not _begins_table(line.text), lines)
    top = list(itertools.islice(from_table, 3))  # the marker, the header and the first row
    if len(top) < 3 or _END in top[2].text:
        raise InputError(
            f"{text.path} has no table of values. For sequencing studies, GEO keeps the counts in "
            "the series' supplementary files."
        )
    return top[1]


def read(path: str, request: Request) -> Source:
    text = open_text(path, request)
    header = request.group.on_root(_find_header, text)
    table = describe_rows_from(text, header.end, fields(header.text.rstrip(), "\t"), 1, request)
    ended = False

    def without_end(chunk: bytes) -> bytes:
        nonlocal ended
        ended |= _END.encode() in chunk
        return chunk.replace(_END.encode(), b"")

    table = replace(table, dialect=replace(table.dialect, rewrite=without_end))
    source = read_rows(text, table, request)
    if not source.estimated and not request.group.allreduce(int(ended)):
        raise InputError(f"{path} lacks its last line, {_END}. It is cut short; copy it again.")
    return source
