"""From a table that has been described to its rows, in memory or in scratch files."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsvd._base import Array
from distsvd.labels import groups
from distsvd.parallel import memory
from distsvd.parallel.layout import Layout
from distsvd.read import table_annotations
from distsvd.read.description import TableDescription
from distsvd.read.request import Request
from distsvd.read.scratch import Kept, ScratchFile, folder_for_all
from distsvd.read.selection.table_columns import named_in_conditions, possible_groups
from distsvd.read.sources.base import Source
from distsvd.read.sources.filed import Filed
from distsvd.read.sources.parsed import Parsed
from distsvd.read.table_totals import Totals
from distsvd.read.text.file import TextFile
from distsvd.read.text.records import parse_shares
from distsvd.read.text.shares import Share
from distsvd.read.text.table_rows import Others, Rows, parse

_CHUNKS_IN_BUDGET = 8  # parsing a chunk takes several times its size
_LEAST_CHUNK = 2**16  # bytes


class _Part(NamedTuple):
    """`Rows` whose numbers may be in a scratch file."""

    values: Array | Kept
    rest: Rows  # without its numbers


class _Store:
    """Where the numbers wait until the whole table is parsed: in memory, or in a scratch file."""

    def __init__(self, text: TextFile, n: int, request: Request) -> None:
        """Collective."""
        group = request.group
        self.n = n
        self.budget = None if request.memory is None else memory.parse_size(request.memory)
        self.folder = None
        factor = 8 * n * text.head.count(b"\n") / len(text.head)
        need = factor * text.estimated_size() / group.size
        must_be_in_memory = (
            request.position.is_one_of_many or request.transpose or request.coordinates
        )
        # The estimate is rough, and the rows of a file that is dealt out are written twice.
        if self.budget is not None and 2 * need > self.budget and not must_be_in_memory:
            self.folder = folder_for_all(group, 2 * need)
        self.file = None if self.folder is None else ScratchFile(self.folder, text.path)
        if self.file is None:
            text.require_memory(factor)

    def keep(self, part: _Part) -> _Part:
        if self.file is None or isinstance(part.values, Kept):
            return part
        return part._replace(values=self.file.append(part.values))

    def numbers(self, part: _Part, span: slice) -> Array:
        if not isinstance(part.values, Kept):
            return part.values[span]
        assert self.file is not None
        return self.file.read(part.values, span.start, span.stop)

    def cut(self, part: _Part, span: slice) -> _Part:
        rest = part.rest._replace(
            labels=part.rest.labels[span],
            groups=[column and column.picked(span) for column in part.rest.groups],
            cells=[column[span] for column in part.rest.cells],
        )
        return _Part(self.numbers(part, span), rest)

    def drain(self, parts: list[_Part], count: int) -> Array:
        """The first `count` rows in one array. Each part is let go as soon as it is copied."""
        at = sum(map(_height, parts))
        values = np.empty((at, self.n))
        while parts:
            part = parts.pop()
            at -= _height(part)
            values[at : at + _height(part)] = self.numbers(part, slice(0, _height(part)))
        return values[:count]


def _height(part: _Part) -> int:
    return int(part.values.shape[0])


def _parse_parts(
    text: TextFile, table: TableDescription, others: Others, store: _Store, request: Request
) -> tuple[list[_Part], Layout]:
    """Collective: this process's rows, and their layout, which omits a last row of totals."""

    def parse_all(share: Share) -> tuple[list[_Part], Totals]:
        if store.file and store.budget:
            affordable = max(store.budget // _CHUNKS_IN_BUDGET, _LEAST_CHUNK)
            share.chunk_bytes = min(share.chunk_bytes, affordable)
        totals = Totals(store.n, request.allows_gaps)
        parts = []
        for offset, chunk in share:
            rows = parse(share, offset, chunk, table, others)
            if not request.as_is:
                totals.add(offset, rows.values, rows.labels)
            parts.append(store.keep(_Part(rows.values, rows._replace(values=np.zeros(0)))))
        return share.in_file_order(parts, _height, store.cut, store.keep), totals

    parts, totals = parse_shares(text, text.offset_of(table.first_line), parse_all, table.dialect)
    held = Layout.from_count(request.group, sum(map(_height, parts)))
    if not request.as_is and totals.end_in_summary(request):
        held = Layout(request.group, held.offsets.clip(max=held.total - 1))
    return parts, held


def parse_table(text: TextFile, table: TableDescription, request: Request) -> Source:
    """Collective."""
    group = request.group
    grouped = possible_groups(table.names, table.roles.data, request)
    named = named_in_conditions(table.names, table.roles.data, request)
    store = _Store(text, len(table.roles.data), request)
    others = Others(list(grouped.values()), list(named.values()))
    parts, held = _parse_parts(text, table, others, store, request)
    text.note_encoding(request)

    labels = None
    if table.roles.label is not None:
        labels = [label for part in parts for label in part.rest.labels][: held.count]
    about = {}
    for i, (name, j) in enumerate(named.items()):
        cells = [cell for part in parts for cell in part.rest.cells[i]][: held.count]
        to_numbers = None if j == table.roles.label else table.number_format.values
        about[name] = table_annotations.from_text(group, cells, to_numbers)
    own_groups = {}
    for i, name in enumerate(grouped):
        column = groups.joined(part.rest.groups[i] for part in parts)
        own_groups[name] = column and column.picked(slice(held.count))
    about |= table_annotations.kept_groups(group, own_groups)

    source: Source
    need = np.dtype(request.dtype).itemsize * store.n * int(np.diff(held.offsets).max())
    if store.file and store.budget and need > store.budget:
        blocks = [part.values for part in parts if isinstance(part.values, Kept)]
        source = Filed(store.file, blocks, held, store.n, labels)
        request.say(f"by way of a scratch copy in {group.broadcast(store.folder)}")
    else:
        # A large file is balanced already, by its bytes.
        values = store.drain(parts, held.count)
        source = Parsed(group, values, labels, keeps_layout=not text.head_is_whole_file)
    if named or grouped:
        source.rows = replace(source.rows, annotations=table_annotations.held_in(held, about))
    return source
