"""From a chunk of a table's lines to its numbers and labels.

`_line_by_line` defines what a chunk means, and names the place of a fault. The fast parsers take
only chunks without anything unusual, and return None for the rest.
"""

import math
import re
import warnings
from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from distsvd._base import Array
from distsvd.labels import groups
from distsvd.labels.annotations import Annotation
from distsvd.read.description import TableDescription
from distsvd.read.text import arrow
from distsvd.read.text.dialect import is_comment, is_prose
from distsvd.read.text.file import TextFile
from distsvd.read.text.numbers import BOOLEANS, GAPS, MISSING, looks_numeric
from distsvd.read.text.records import split_chunk
from distsvd.read.text.shares import Share
from distsvd.read.wording import excerpt, shorten

_ARROW_PAYS = 2**16  # bytes; a call of pyarrow costs about as much as NumPy's parsing of so many
_FOOTNOTE = re.compile(r"\W*+([^\W\d]++ ?: |[^\W\d]++( [^\W\d]++){2})")
_COMMON_GAPS = ("", "NA", "NaN", "nan", "N/A", "null", "NULL", "?")
_SPREADSHEET_ERRORS = {"#N/A", "#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"}
_LIKE_AN_ERROR = re.compile(r"#\S+[!?]")
_PLAIN_LABEL = re.compile(r'(?!\s*[#%])[^"\0]*+|"[^"\0]*+"')


class Others(NamedTuple):
    """Columns outside the data that are wanted too."""

    grouped: Sequence[int] = ()  # their cells may sort the rows into groups
    named: Sequence[int] = ()  # their cells are kept, whatever they are


class Rows(NamedTuple):
    values: Array
    labels: list[str]  # empty if the table has none
    groups: Sequence[Annotation | None] = ()  # of each of `Others.grouped`
    cells: Sequence[list[str]] = ()  # of each of `Others.named`


def parse(share: Share, offset: int, chunk: bytes, table: TableDescription, others: Others) -> Rows:
    text = share.text
    chunk = table.dialect.rewrite(chunk)
    if len(chunk) < _ARROW_PAYS:
        fast = _by_numpy(text, chunk, table, others) or _by_arrow(text, chunk, table, others)
    else:
        fast = _by_arrow(text, chunk, table, others) or _by_numpy(text, chunk, table, others)
    return fast or _line_by_line(share, offset, chunk, table, others)


def _line_by_line(
    share: Share, offset: int, chunk: bytes, table: TableDescription, others: Others
) -> Rows:
    roles = table.roles
    width = table.dialect.width
    values = array("d")
    labels = []
    cells: dict[int, list[str]] = {j: [] for j in (*others.grouped, *others.named)}
    for number, line in split_chunk(share, offset, chunk, table.dialect):
        row = table.dialect.split(line)
        if not any(row) or (is_comment(line) and not _is_row_with_mark(line, row, table)):
            continue
        if len(row) == width - 1 and width - 1 in roles.text:
            row.append("")
        if not _has_width(row, width):
            raise share.text.error(offset, number, f": {_wrong_width(line, row, width)}")
        for j in table.booleans:
            row[j] = BOOLEANS.get(row[j].lower(), row[j])
        numbers = table.number_format.values([row[j] for j in roles.data])
        if problem := _wrong_cell(row, numbers, table):
            raise share.text.error(offset, number, f", {problem}")
        values.extend(numbers)
        if roles.label is not None:
            labels.append(row[roles.label])
        for j, column in cells.items():
            column.append(row[j])
    found = [groups.from_cells(cells[j]) for j in others.grouped]
    named = [cells[j] for j in others.named]
    return Rows(np.array(values).reshape(-1, len(roles.data)), labels, found, named)


def _has_width(row: list[str], width: int) -> bool:
    return len(row) >= width and not any(row[width:])


def _is_row_with_mark(line: str, row: list[str], table: TableDescription) -> bool:
    """A line that starts with # or % is data if it is a whole row, or a spreadsheet's error."""
    if _starts_with_error(row, table.dialect.width):
        return True
    if not table.starts_with_text or not _has_width(row, table.dialect.width):
        return False
    others = [j for j in table.roles.data if not _is_value(row[j], j, table)]
    if len(others) == len(table.roles.data):
        return False
    if not is_prose(line):
        return True
    # `# of visits,7,NA` is a row, as it is to pyarrow, if nothing in it would be refused.
    return all(table.allows_gaps and row[j].lower() in GAPS for j in others)


def _is_value(cell: str, j: int, table: TableDescription) -> bool:
    return looks_numeric(cell) or (j in table.booleans and cell.lower() in BOOLEANS)


def _starts_with_error(row: list[str], width: int) -> bool:
    """Whether the first cell is a failed formula, and not a comment such as `# DO NOT EDIT!`."""
    if row[0].upper() in _SPREADSHEET_ERRORS:
        return True
    # Other languages have other names, such as #WERT!, so the rest of the row must decide.
    if not (row[0].isupper() and row[0].endswith(("!", "?"))):
        return False
    if any(map(looks_numeric, row)):
        return True
    filled = [cell for cell in row if cell.lower() not in GAPS]
    return _has_width(row, width) and all(map(_LIKE_AN_ERROR.fullmatch, filled))


def _wrong_width(line: str, row: list[str], width: int) -> str:
    if _FOOTNOTE.match(line) and sum(map(looks_numeric, row)) < 2:
        hint = "If it is a footnote, remove it or start it with #"
        return f"{excerpt(line)} is text, not a row. {hint}."
    hint = "Check its quotes" if '"' in line else "Correct or remove the line"
    problem = f"{len(row)} fields where the table has {width}, in {excerpt(line)}"
    return f"{problem}. {hint}, or give `separator`; the file may be cut short."


def _wrong_cell(row: list[str], numbers: list[float], table: TableDescription) -> str | None:
    """The first cell that does not belong in its column, and what to do about it."""
    if any(map(math.isnan, numbers)):
        for j, number in zip(table.roles.data, numbers, strict=True):
            is_allowed_gap = table.allows_gaps and row[j].lower() in GAPS
            if math.isnan(number) and not is_allowed_gap:
                return f"{_column_title(table, j)}: {_why_no_number(row[j])}"
    for j in table.roles.text:
        if looks_numeric(row[j]):
            problem = f"{excerpt(row[j])} is a number, but the column began with none"
            return f"{_column_title(table, j)}: {problem}. Use `drop_columns`."
    return None


def _column_title(table: TableDescription, j: int) -> str:
    if table.names and table.names[j]:
        return f"column {j + 1} ({shorten(table.names[j])})"
    return f"column {j + 1}"


def _why_no_number(cell: str) -> str:
    if cell.lower() in MISSING:
        problem = f"{cell!r} is not a finite number" if cell else "the value is missing"
        hint = "Fill it in, remove the row, or use `drop_columns`."
        if cell.lower() in GAPS:
            hint += " Or give `missing='drop'` or `missing='mean'` when it is read."
        return f"{problem}. {hint}"
    if looks_numeric(cell):
        problem = "is out of range or has another decimal mark than the rest"
        return f"{excerpt(cell)} {problem} (see `decimal`)."
    return (
        f"{excerpt(cell)} is not a number. Correct it, or use `drop_columns` or `label_column`; if "
        "the line names the columns, use `header=True`."
    )


def _by_arrow(text: TextFile, chunk: bytes, table: TableDescription, others: Others) -> Rows | None:
    roles = table.roles
    delimiter = table.dialect.delimiter
    types = ["binary"] * table.dialect.width
    for j in roles.data:
        types[j] = "float64"
    for j in table.booleans:
        types[j] = "bool"
    if roles.label is not None and types[roles.label] != "binary":
        return None
    gaps = _COMMON_GAPS if table.allows_gaps and delimiter else ()
    columns = arrow.columns(chunk, delimiter, types, table.number_format.decimal, gaps)
    if not columns:
        return None

    def cells(column: Any) -> list[str]:
        return [text.decode(cell).strip() for cell in column.to_pylist()]

    def groups_of(column: Any) -> Annotation | None:
        encoded = column.dictionary_encode()
        if len(encoded.dictionary) > groups.MOST_GROUPS:
            return None
        codes = arrow.numbers(encoded.indices, np.int32)
        return groups.from_codes(cells(encoded.dictionary), codes)

    if any(looks_numeric(cell) for j in roles.text for cell in cells(columns[j].unique())):
        return None
    may_hide_comments = not table.starts_with_text and types[0] == "binary"
    has_marks = may_hide_comments and (b"#" in chunk or b"%" in chunk)
    if has_marks and any(map(is_comment, cells(columns[0]))):
        return None
    for j in table.booleans:
        columns[j] = columns[j].cast("float64")
    values = _arrow_values([columns[j] for j in roles.data])
    if values is None:
        return None
    labels = [] if roles.label is None else cells(columns[roles.label])
    found = [groups_of(columns[j]) for j in others.grouped]
    return Rows(values, labels, found, [cells(columns[j]) for j in others.named])


def _arrow_values(columns: list[Any]) -> Array | None:
    """The columns side by side with NaN for their nulls, if all the rest is finite."""
    values = np.array([arrow.numbers(column, np.float64) for column in columns]).T
    nulls = sum(column.null_count for column in columns)
    if not nulls:
        return values if np.isfinite(values).all() else None
    for j, column in enumerate(columns):
        values[arrow.numbers(column.is_null().cast("uint8"), np.uint8) > 0, j] = np.nan
    if np.isnan(values).all(axis=1).any():  # it may be a blank line or a comment
        return None
    return values if np.count_nonzero(~np.isfinite(values)) == nulls else None


def _by_numpy(text: TextFile, chunk: bytes, table: TableDescription, others: Others) -> Rows | None:
    """For small or very wide tables, or without pyarrow: numbers alone, or after one label."""
    roles = table.roles
    delimiter = table.dialect.delimiter
    if roles.label not in (None, 0) or table.number_format.decimal != ".":
        return None
    first = 0 if roles.label is None else 1
    if roles.data != tuple(range(first, table.dialect.width)):
        return None
    lines = [line for line in text.decode_lines(chunk) if line.strip()]
    labels = []
    if roles.label == 0:
        parts = [line.split(delimiter, 1) for line in lines]
        if not all(len(part) == 2 and _PLAIN_LABEL.fullmatch(part[0]) for part in parts):
            return None
        labels = [label.strip('"').strip() for label, _ in parts]
        lines = [rest for _, rest in parts]
    if not all(map(str.isascii, lines)) or (roles.text and any(map(looks_numeric, labels))):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    if values.shape != (len(lines), len(roles.data)) or not np.isfinite(values).all():
        return None
    # The labels are the only column outside the data.
    found = [groups.from_cells(labels) for _ in others.grouped]
    return Rows(values, labels, found, [labels for _ in others.named])
