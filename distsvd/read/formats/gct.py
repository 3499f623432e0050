"""GCT 1.2 and 1.3: a table of expression under a version and its dimensions."""

import itertools
import re

from distsvd._base import InputError
from distsvd.read.formats.table import describe_rows_from, read_rows
from distsvd.read.request import Request
from distsvd.read.sources.base import Source
from distsvd.read.text.dialect import fields
from distsvd.read.text.file import TextFile, open_text

SIGN = re.compile(
    rb'\s*+"?#1\.[23]"?[ \t\r]*+\n\s*+\d++[ \t]++\d++([ \t]++\d++[ \t]++\d++)?[ \t\r]*+\n'
)


def _read_header(text: TextFile) -> tuple[int, list[str], int, int]:
    """Local: the number of rows, the names, the columns before the data, and the rows' offset."""
    lines = (line for line in text.lines() if line.text.strip())
    top = list(itertools.islice(lines, 3))
    if len(top) < 3 or not SIGN.match(text.head):
        raise InputError(f"{text.path} does not begin as GCT does: #1.2, the dimensions, the names")
    # Eighteen digits fit in 64 bits.
    m, n, *annotations = (int(size[:18]) for size in top[1].text.split())
    # Version 1.3 counts the annotations of the rows and of the columns; 1.2 has one description.
    row_annotations, column_annotations = annotations or (1, 0)
    index_columns = 1 + row_annotations
    header = top[2]
    names = fields(header.text.rstrip(), "\t")
    if len(names) != index_columns + n:
        problem = f"{len(names)} tab-separated names where the dimensions imply {index_columns + n}"
        raise text.error(header.start, 0, f": {problem}. Correct one or the other.")
    last_above = [header, *itertools.islice(lines, column_annotations)][-1]
    return m, names, index_columns, last_above.end


def read(path: str, request: Request) -> Source:
    text = open_text(path, request)
    m, names, index_columns, start = request.group.on_root(_read_header, text)
    table = describe_rows_from(text, start, names, index_columns, request)
    source = read_rows(text, table, request)
    if source.shape[0] != m and not source.estimated:
        hint = "It is cut short; copy it again" if source.shape[0] < m else "Correct the count"
        raise InputError(f"{path} has {source.shape[0]} rows, but its header promises {m}. {hint}.")
    return source
