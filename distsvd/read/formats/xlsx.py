"""Excel workbooks. A sheet is read by the rules for a table in text."""

import io
import itertools
import warnings
from dataclasses import replace
from typing import Any

from distsvd._base import InputError, import_extra
from distsvd.read.binary.variables import Absent, Undecided
from distsvd.read.formats.sampling import sample_of
from distsvd.read.formats.table import read_rows
from distsvd.read.infer.table import describe_table
from distsvd.read.request import Request
from distsvd.read.sources.base import Source
from distsvd.read.text.content import Content
from distsvd.read.text.file import TextFile
from distsvd.read.wording import listing


def _has_numbers(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=200, values_only=True)
    return any(isinstance(value, int | float) for row in rows for value in row)


def _cell(value: object) -> str:
    text = "" if value is None else " ".join(str(value).split()).removesuffix(" 00:00:00")
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _as_text(sheet: Any) -> bytes:
    """Tab-separated, with a line for each row of the sheet, and without its empty margins."""
    rows = ("\t".join(map(_cell, row)).rstrip("\t") for row in sheet.iter_rows(values_only=True))
    lines = [row.encode() for row in rows]
    margin = min((len(line) - len(line.lstrip(b"\t")) for line in lines if line), default=0)
    tabs = max((line.count(b"\t") for line in lines), default=0)

    def padded(line: bytes) -> bytes:
        return line[margin:] + b"\t" * (tabs - line.count(b"\t")) if line else b""

    return b"\n".join(map(padded, lines))


def _require_saved_values(path: str, sheet: Any, with_formulas: Any) -> None:
    """A formula that no spreadsheet has computed would read as an empty cell."""
    with_formulas.reset_dimensions()
    rows = (view.iter_rows(max_row=20) for view in (sheet, with_formulas))
    for saved, written in zip(*map(itertools.chain.from_iterable, rows), strict=True):
        if written.data_type == "f" and saved.value is None and saved.data_type == "n":
            raise InputError(
                f"{path}: the formula in {written.coordinate} has no saved value. Open and save "
                "the file in a spreadsheet, or leave the column out with `drop_columns`."
            )


def _load(
    path: str, wanted: str | None, all_columns: bool
) -> tuple[list[str], str | None, Content | None]:
    """The sheets on offer, and the name and text of the one to read, if that is settled."""
    openpyxl = import_extra("openpyxl", "io", f"reading {path}")
    with open(path, "rb") as stored:
        packed = stored.read()  # once, since openpyxl goes through a sheet several times
    with io.BytesIO(packed) as file, warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # some writers state them wrongly
        shown = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
        names = [name for name in shown if _has_numbers(sheets[name])] or shown
        name = names[0] if wanted is None and len(names) == 1 else wanted
        if name not in sheets:
            return names, None, None
        if all_columns:
            written = openpyxl.load_workbook(file, read_only=True)
            _require_saved_values(path, sheets[name], written[name])
        return names, name, Content.standing_in(path, _as_text(sheets[name]))


def read(path: str, request: Request) -> Source:
    all_columns = not (request.columns or request.drop_columns)
    group = request.group
    names: list[str] = []
    name = None
    content = None
    if group.rank == 0:  # which deals out the lines
        names, name, content = _load(path, request.position.variable, all_columns)
    request.findings.variables, name = group.broadcast((names, name))
    if name is None:
        choices = f"Choose with `variable` from: {listing(request.findings.variables, 30)}"
        if request.position.variable is None:
            raise Undecided(f"{path} has several sheets. {choices}")
        raise Absent(f"{path} has no sheet {request.position.variable!r}. {choices}")
    request.say(f"sheet {name}")
    text = TextFile(path, content=content, group=group)
    options = replace(request.for_inference(), separator="\t")
    table = describe_table(sample_of(text), options)
    return read_rows(text, table, replace(request, preview=False))
