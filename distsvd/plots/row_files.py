"""The two small files that a plot of scores may read: the rows' groups, and projected rows."""

import csv
import io
import pathlib
import re
from typing import NamedTuple

import numpy as np

from distsvd._base import Array, InputError, Path
from distsvd.read.errors import reading
from distsvd.read.text.file import TextFile
from distsvd.read.wording import excerpt, listing

_COMPONENT = re.compile(r"(PC|mode)\d+(_real)?")


class Projected(NamedTuple):
    values: Array  # a line for each row
    families: list[str] | None = None  # which only an .eigenvec has. Its values are rows of U


def _require_file(path: Path) -> None:
    if not pathlib.Path(path).is_file():
        raise InputError(f"there is no file {path}")


def _text_of(path: Path) -> str:
    _require_file(path)
    with reading(str(path)):
        file = TextFile(str(path))
        with file.stream(file.start) as stream:
            lines = file.decode_lines(stream.read())
    return "\n".join(line.removesuffix("\r") for line in lines).rstrip()


def _fields(lines: list[str]) -> list[list[str]]:
    for separator in "\t,;":
        if all(separator in line for line in lines):
            return [
                [field.strip() for field in row] for row in csv.reader(lines, delimiter=separator)
            ]
    return [line.split() for line in lines]


def read_groups(path: Path, names: list[list[str]]) -> list[str]:
    """The group of each row, or "" if it has none. `names` has each way of naming all the rows.

    A line is a row's name and then its group, or PLINK's `FID IID GROUP`, in any order. Failing
    that, the file has one group a line, in the rows' order.
    """
    lines = [line.strip(" ") for line in _text_of(path).split("\n")]
    count = len(names[0])
    table = _fields([line for line in lines if line])
    best = [""] * count
    for name_column in (0, 1):
        named = (row for row in table if len(row) > name_column + 1)
        groups = {row[name_column]: " ".join(row[name_column + 1 :]) for row in named}
        for spelling in names:
            found = [groups.get(name, "") for name in spelling]
            if found.count("") < best.count(""):
                best = found
    # A few names may match by chance, as in the group "1 day", if the rows are named by number.
    if len(lines) == count and best.count("") > count / 2:
        return lines
    if any(best):
        return best
    raise InputError(
        f"{path} has {len(lines):,} lines for the result's {count:,} rows, and names none of them. "
        f"Give a group for each row, or lines of a row's name, such as "
        f"{excerpt(names[0][0])}, and its group."
    )


def read_column(path: Path, column: str, names: list[list[str]]) -> list[str]:
    """Like `read_groups`, from a table with a header. Another of its columns may name the rows."""
    header, *table = _fields([line for line in _text_of(path).split("\n") if line]) or [[]]
    if column not in header:
        raise InputError(f"{path} has no column {column!r}, but {listing(header, 12)}.")
    if any(len(row) != len(header) for row in table):
        raise InputError(
            f"the lines of {path} do not all have the {len(header)} fields of its header."
        )
    groups = [row[header.index(column)] for row in table]
    for keys in zip(*table, strict=True):
        by_name = dict(zip(keys, groups, strict=True))
        for spelling in names:
            if len(by_name) == len(table) and by_name.keys() >= set(spelling):
                return [by_name[name] for name in spelling]
    if len(table) != len(names[0]):
        raise InputError(
            f"{path} has {len(table):,} rows for the result's {len(names[0]):,}, and no column "
            f"with all their names, such as {excerpt(names[0][0])}. Add one."
        )
    return groups


def _read_table(path: Path, is_eigenvec: bool) -> Projected:
    text = _text_of(path)
    rows = map(str.split, text.split("\n")) if is_eigenvec else csv.reader(io.StringIO(text))
    header, *table = list(rows) or [[]]
    columns = [j for j, name in enumerate(header) if _COMPONENT.fullmatch(name)]
    try:
        values = np.array([[row[j] or "nan" for j in columns] for row in table], float)
    except (ValueError, IndexError) as error:
        raise InputError(
            f"{path} is no table of scores ({error}). Give a file that project wrote."
        ) from error
    if not is_eigenvec:
        return Projected(values)
    return Projected(values, [row[0] if header[0] == "#FID" else "" for row in table])


def read_projected(path: Path) -> Projected:
    """What `project` wrote."""
    suffix = pathlib.Path(path).suffix.lower()
    if suffix == ".npy":
        _require_file(path)
        with reading(str(path)):
            return Projected(np.load(path, allow_pickle=False))
    if suffix in (".csv", ".eigenvec"):
        return _read_table(path, suffix == ".eigenvec")
    raise InputError(f"cannot draw {path}: have project write an .eigenvec, .csv or .npy file.")
