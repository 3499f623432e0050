"""CSV, TSV and white-space tables."""

import re
from dataclasses import replace

import numpy as np

from distsvd._base import InputError
from distsvd.labels.axis import Axis
from distsvd.read.description import TableDescription
from distsvd.read.findings import Caution
from distsvd.read.formats.graph_files import refuse_other_graphs
from distsvd.read.formats.sampling import sample_of
from distsvd.read.infer.table import describe_known_table, describe_table
from distsvd.read.request import Request
from distsvd.read.sources.base import Outline, Source
from distsvd.read.sources.parsed import Parsed
from distsvd.read.table_source import parse_table
from distsvd.read.text.dialect import is_prose
from distsvd.read.text.file import TextFile, open_text
from distsvd.read.text.numbers import GAPS, looks_numeric
from distsvd.read.text.records import parse_shares, split_chunk
from distsvd.read.text.shares import Share

_ESRI_HEADER = re.compile(
    rb"\s*+ncols\s++\d++\s++nrows\s++\d++\s*\n([ \t]*+[a-z_]++[ \t]++\S++\s*\n)++", re.I
)


def read(path: str, request: Request) -> Source:
    text = open_text(path, request)
    refuse_other_graphs(text)
    if header := _ESRI_HEADER.match(text.head):
        return _read_esri_grid(text, header[0], request)
    sample = sample_of(text)
    options = request.for_inference()
    table = describe_table(sample, options)
    notes_before = len(request.findings.notes)
    phrases_before = len(request.findings.phrases)
    try:
        return read_rows(text, table, request)
    except InputError:
        # Only a file that is refused pays for the search.
        if not (table.allows_gaps and table.roles.text):
            raise
        late = _late_numeric_columns(text, table, request)
        if not late:
            raise
    # What was said of the columns is out of date, but the warnings still hold.
    del request.findings.phrases[phrases_before:]
    request.findings.notes[notes_before:] = [
        note for note in request.findings.notes[notes_before:] if isinstance(note, Caution)
    ]
    options = replace(options, columns=sorted([*table.roles.data, *late]))
    return read_rows(text, describe_table(sample, options), request)


def _late_numeric_columns(text: TextFile, table: TableDescription, request: Request) -> list[int]:
    """Collective: the columns set aside that hold only numbers and gaps, in the whole file."""
    dialect = table.dialect

    def classify(share: Share) -> tuple[set[int], set[int]]:
        with_numbers = set()
        with_words = set()
        for offset, chunk in share:
            for _, line in split_chunk(share, offset, dialect.rewrite(chunk), dialect):
                row = dialect.split(line)
                if len(row) < dialect.width or is_prose(line):
                    continue
                for j in table.roles.text:
                    if looks_numeric(row[j]):
                        with_numbers.add(j)
                    elif row[j].lower() not in GAPS:
                        with_words.add(j)
        return with_numbers, with_words

    group = request.group
    by_process = group.collect(
        parse_shares(text, text.offset_of(table.first_line), classify, dialect)
    )
    with_numbers = {j for numbers, _ in by_process for j in numbers}
    with_words = {j for _, words in by_process for j in words}
    return sorted(with_numbers - with_words)


def describe_rows_from(
    text: TextFile, offset: int, names: list[str], index_columns: int, request: Request
) -> TableDescription:
    """For a format that has tab-separated rows from `offset` on, and has named their columns."""
    text.sample_from(offset)
    sample = sample_of(text)
    return describe_known_table(sample, names, index_columns, request.for_inference())


def read_rows(text: TextFile, table: TableDescription, request: Request) -> Source:
    """Collective: the table that was described from the text's present sample."""
    request.record(table.reasons)
    request.record_label_column(table.names, table.roles.label)
    n = len(table.roles.data)
    source: Source
    if request.preview and (lines := text.estimated_lines()) is not None:
        source = Outline((lines, n), np.float64, None, estimated=True)
    else:
        source = parse_table(text, table, request)
    source.is_column = n == 1
    if table.names and any(names := [table.names[j] for j in table.roles.data]):
        source.columns = Axis(names)
    return source


def _read_esri_grid(text: TextFile, header: bytes, request: Request) -> Source:
    """Collective: an ESRI ASCII grid, whose NODATA_value is missing."""
    words = text.decode(header).lower().split()
    keys = dict(zip(words[::2], words[1::2], strict=True))
    request.say("an ESRI grid")
    request = replace(request, header=False, as_is=True, memory=None)
    text.sample_from(text.start + len(header))
    table = describe_table(sample_of(text), request.for_inference())
    source = read_rows(text, table, request)
    m, n = int(keys["nrows"]), int(keys["ncols"])
    if (source.shape[0], table.dialect.width) != (m, n) and not source.estimated:
        raise InputError(
            f"{text.path} has {source.shape[0]} lines of {table.dialect.width} numbers, but its "
            f"header promises {m}×{n}. Give each row one line, or save the grid as GeoTIFF."
        )
    if isinstance(source, Parsed):
        no_data = table.number_format.value(keys.get("nodata_value", ""))
        source.local[source.local == no_data] = np.nan
    source.masks_missing_rows = True
    return source
