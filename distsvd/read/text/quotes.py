"""From lines to records: a quoted cell may hold line ends, but a stray quote opens none."""

import re
from collections.abc import Callable, Iterator

from distsvd.read.text.dialect import Dialect, fields
from distsvd.read.text.numbers import looks_numeric

_MOST_LINES = 1000  # in one record
_OPENING = re.compile(r'(?:^|[,;\t|]) *+"(?:[^"]++|"")*+$')


def opens_quote(line: str) -> bool:
    return line.count('"') % 2 == 1 and bool(_OPENING.search(line))


def may_run_on(chunk: bytes) -> bool:
    """Whether a record might begin in these lines and end after them."""
    if b'"' not in chunk:
        return False
    return any(line.count(b'"') % 2 for line in chunk.rsplit(b"\n", _MOST_LINES + 1))


def _have_numbers_alike(row: list[str], other: list[str]) -> bool:
    numeric = list(map(looks_numeric, row))
    return any(numeric) and numeric == list(map(looks_numeric, other))


def _record_length(
    lines: list[str], first: int, dialect: Dialect, next_line: Callable[[], str]
) -> int | None:
    """The lines in a record that opens a quote: one if the quote is stray, None if unclear."""
    row = fields(lines[first], dialect.delimiter)
    is_inch_or_ditto = any(cell.endswith('"') for cell in row)
    encloses_rows = False
    for at in range(first + 1, first + _MOST_LINES):
        is_at_end = at >= len(lines) - 1 and not lines[-1]
        if is_at_end and (line := next_line()):
            lines[-1:] = line.split("\n")
        if at == len(lines):
            break
        if len(row) == dialect.width and not encloses_rows:
            encloses_rows = _have_numbers_alike(row, fields(lines[at], dialect.delimiter))
        if encloses_rows and (is_inch_or_ditto or opens_quote(lines[at])):
            break
        if lines[at].count('"') % 2:
            return None if encloses_rows else at - first + 1
    return 1


def join_quoted_lines(
    lines: list[str], dialect: Dialect, next_line: Callable[[], str] = str
) -> Iterator[tuple[int, str | None]]:
    """Each record, with the number of its first line. None stands for one whose end is unclear.

    `next_line` gives a further line, which is added to `lines`, for a record that runs on.
    """
    number = 0
    while number < len(lines):
        length: int | None = 1
        if '"' in lines[number] and opens_quote(lines[number]):
            length = _record_length(lines, number, dialect, next_line)
        if length is None:
            yield number, None
            number += 1
        else:
            yield number, "\n".join(lines[number : number + length])
            number += length
