"""CSV, TSV and white-space tables."""

import re
from dataclasses import replace

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels import groups
from distsvd.labels.annotations import Annotation
from distsvd.labels.axis import Axis
from distsvd.read.description import Reasons, TableDescription
from distsvd.read.findings import Caution
from distsvd.read.formats.graph_files import refuse_other_graphs
from distsvd.read.formats.sampling import sample_of
from distsvd.read.infer.table import describe_known_table, describe_table
from distsvd.read.infer.totals import LastRow, is_summary
from distsvd.read.request import Request
from distsvd.read.selection.table_columns import named_in_conditions, possible_groups
from distsvd.read.sources.base import Outline, Source
from distsvd.read.sources.parsed import Parsed
from distsvd.read.text.dialect import is_prose
from distsvd.read.text.file import Share, TextFile
from distsvd.read.text.numbers import GAPS, looks_numeric
from distsvd.read.text.records import parse_shares, split_chunk
from distsvd.read.text.table_rows import Rows, parse

_ESRI_HEADER = re.compile(
    rb"\s*+ncols\s++\d++\s++nrows\s++\d++\s*\n([ \t]*+[a-z_]++[ \t]++\S++\s*\n)++", re.I
)


def read(path: str, request: Request) -> Source:
    text = TextFile(path, request.encoding)
    refuse_other_graphs(text)
    if header := _ESRI_HEADER.match(text.head):
        return _read_esri_grid(text, header[0], request)
    sample = sample_of(text, request.group)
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
        parse_shares(text, group, text.offset_of(table.first_line), classify)
    )
    with_numbers = {j for numbers, _ in by_process for j in numbers}
    with_words = {j for _, words in by_process for j in words}
    return sorted(with_numbers - with_words)


def describe_rows_from(
    text: TextFile, offset: int, names: list[str], index_columns: int, request: Request
) -> TableDescription:
    """For a format that has tab-separated rows from `offset` on, and has named their columns."""
    text.sample_from(offset)
    sample = sample_of(text, request.group)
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
        source = _parse(text, table, request)
    source.is_column = n == 1
    if table.names and any(names := [table.names[j] for j in table.roles.data]):
        source.columns = Axis(names)
    return source


def _parse(text: TextFile, table: TableDescription, request: Request) -> Parsed:
    grouped = possible_groups(table.names, table.roles.data, request)

    def parse_all(share: Share) -> list[Rows]:
        places = list(grouped.values())
        return [parse(share, offset, chunk, table, places) for offset, chunk in share]

    group = request.group
    n = len(table.roles.data)
    text.require_memory(group, 8 * n * text.head.count(b"\n") / len(text.head))
    parts = parse_shares(text, group, text.offset_of(table.first_line), parse_all)
    labels = None
    if table.roles.label is not None:
        labels = [label for part in parts for label in part.labels]
    own_groups = {
        name: groups.joined(part.groups[i] for part in parts) for i, name in enumerate(grouped)
    }
    values = _drain(parts, n)
    if not request.as_is and _ends_in_summary(values, labels, request):
        values = values[:-1]
        labels = None if labels is None else labels[:-1]
    text.note_encoding(request)
    # A large file is balanced already, by its bytes.
    parsed = Parsed(group, values, labels, keeps_layout=not text.head_is_whole_file)
    wanted = named_in_conditions(table.names, table.roles.data, request)
    about = {name: _annotation(text, table, j, parsed) for name, j in wanted.items()}
    if grouped:
        about |= _gather_groups(own_groups, parsed)
    if wanted or grouped:
        parsed.rows = replace(parsed.rows, annotations=about.copy)
    return parsed


def _gather_groups(own: dict[str, Annotation | None], parsed: Parsed) -> dict[str, Annotation]:
    """Collective: on process 0, those worth keeping. Each process sends two bytes a cell."""
    group = parsed.held.group
    shares = group.alltoall([own, *[None] * (group.size - 1)])
    if group.rank:
        return {}
    whole = {name: groups.joined(share[name] for share in shares) for name in own}
    rows = np.arange(parsed.shape[0])  # without a last row of totals
    return groups.worth_keeping(
        {name: found and found.picked(rows) for name, found in whole.items()}
    )


def _annotation(text: TextFile, table: TableDescription, j: int, parsed: Parsed) -> Annotation:
    """Collective: on process 0, a column that is not data. It is parsed as labels are."""
    labelled = replace(table, roles=replace(table.roles, label=j))

    def cells_of(share: Share) -> list[str]:
        return [cell for at, chunk in share for cell in parse(share, at, chunk, labelled).labels]

    group = parsed.held.group
    mine = parse_shares(text, group, text.offset_of(table.first_line), cells_of)
    for_first = [mine[: parsed.held.count], *[None] * (group.size - 1)]
    cells = [cell for part in group.alltoall(for_first) for cell in part or ()]
    if j != table.roles.label and all(looks_numeric(c) or c.lower() in GAPS for c in set(cells)):
        return Annotation(np.array(table.number_format.values(cells), float))
    categories, codes = np.unique(np.array(cells, str), return_inverse=True)
    if "" in categories[:1]:  # a blank has no value
        return Annotation(codes - 1, categories[1:])
    return Annotation(codes, categories)


def _drain(parts: list[Rows], n: int) -> Array:
    """The parts' numbers in one array. Each part is let go as soon as it is copied."""
    at = sum(len(part.values) for part in parts)
    values = np.empty((at, n))
    while parts:
        block = parts.pop().values
        at -= len(block)
        values[at : at + len(block)] = block
    return values


def _ends_in_summary(values: Array, labels: list[str] | None, request: Request) -> bool:
    """Collective: whether this process's last row is the table's sum or mean, to be left out."""
    group = request.group
    ends = group.collect((len(values), labels[-1] if labels else None))
    rows_above = sum(count for count, _ in ends) - 1
    if rows_above < 1:
        return False
    owner = max(process for process, (count, _) in enumerate(ends) if count)
    above = values
    last = np.zeros(values.shape[1])
    if group.rank == owner:
        above = values[:-1]
        last = values[-1]
    present: Array | bool = True
    counts = np.full(len(last), len(above))
    if request.allows_gaps:
        present = ~np.isnan(above)
        counts = np.sum(present, axis=0)
    with np.errstate(all="ignore"):
        last, sums, counts = group.allreduce([last, above.sum(axis=0, where=present), counts])
    highest = above.max(axis=0, initial=0, where=present)
    lowest = above.min(axis=0, initial=0, where=present)
    largest = group.allreduce(np.maximum(highest, -lowest), "MAX")

    def decide() -> tuple[bool, Reasons]:
        reasons = Reasons()
        row = LastRow(ends[owner][1], last, rows_above, sums, counts, largest)
        return is_summary(row, reasons), reasons

    is_left_out, reasons = group.on_root(decide)
    request.record(reasons)
    return is_left_out and group.rank == owner


def _read_esri_grid(text: TextFile, header: bytes, request: Request) -> Source:
    """Collective: an ESRI ASCII grid, whose NODATA_value is missing."""
    words = text.decode(header).lower().split()
    keys = dict(zip(words[::2], words[1::2], strict=True))
    request.say("an ESRI grid")
    request = replace(request, header=False, as_is=True)
    text.sample_from(text.start + len(header))
    table = describe_table(sample_of(text, request.group), request.for_inference())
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
