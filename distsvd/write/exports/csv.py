"""A header, then each row's label or number and its row of U·Σ."""

import re
from collections.abc import Iterator
from pathlib import Path

from distsvd.write.exports import text_file
from distsvd.write.exports.table import Table, scores_of
from distsvd.write.results import Held

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def _cell(text: str) -> str:
    """A spreadsheet takes what follows an apostrophe as text, and not as a formula."""
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def _lines(table: Table) -> Iterator[str]:
    """Local: this process's, some at a time."""
    if table.layout.group.rank == 0:
        yield ",".join(map(_cell, table.header())) + "\n"
    for span in table.runs(text_file.ENTRIES):
        labels, values = table.rows(span)
        # Every digit of a double, and no more than a single has.
        cells = values.tolist() if values.itemsize == 8 else values.astype(str).tolist()
        numbers = (",".join(map(str, row)).replace("nan", "") for row in cells)
        yield "".join(f"{_cell(str(a))},{b}\n" for a, b in zip(labels, numbers, strict=True))


def write_table(path: Path, table: Table) -> None:
    """Collective."""
    text_file.write(path, table.layout.group, _lines(table))


def write(path: Path, held: Held) -> None:
    write_table(path, scores_of(held))
