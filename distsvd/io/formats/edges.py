"""Edge lists: source, target and an optional weight on each line."""

import re
from array import array
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from distsvd._base import Array, InputError
from distsvd.io.dialect import MISSING, Numbers, fields, is_comment, looks_numeric, split_lines
from distsvd.io.held import Held, route_entries
from distsvd.io.source import Outline, Request, Source
from distsvd.io.text import NUMBER, TextFile
from distsvd.parallel.group import Group

_INTEGER = re.compile(r"[+-]?[0-9]+")
_HEADINGS = re.compile(
    r"(source|src|from|target|dst|dest|destination|to|head|tail|start|end|user|item|row|col|column)"
    r"[ _]?(id|node)?|(node|id|vertex|gene|protein)[ _]?(id)?[ _]?[12ab]",
    re.IGNORECASE,
)


@dataclass
class _Dialect:
    delimiter: str | None
    body: int
    numbers: Numbers | None  # None if there are no weights


def _delimiter(lines: list[str]) -> str | None:
    def share(delimiter: str | None, test: Any) -> float:
        return sum(bool(test(fields(line, delimiter))) for line in lines) / len(lines)

    if share(None, lambda f: len(f) > 1 and all(map(_INTEGER.fullmatch, f[:2]))) > 0.9:
        return None
    return next((d for d in "\t;,|" if share(d, lambda f: len(f) > 1) > 0.6), None)


def _is_heading(row: list[str], rest: list[list[str]]) -> bool:
    """Whether a leading line is a title or header, judged by the lines that follow it."""
    if len(row) < 2 or not row[1]:
        return not looks_numeric(row[0])
    if any(looks_numeric(cell) for cell in row[:2]):
        return False
    if all(map(_HEADINGS.fullmatch, row[:2])):
        return True
    if _recurs([row, *(other for other in rest if other is not row)]):
        return False  # an edge, whatever its weight looks like
    for j, cell in enumerate(row[:3]):
        below = [other[j] for other in rest if len(other) > j]
        is_word = cell.lower() not in MISSING and (j < 2 or re.fullmatch(r"[^\W\d][^.\d]*", cell))
        if is_word and below and all(map(looks_numeric, below)):
            return True
    return False


def _sniff(text: TextFile, request: Request) -> _Dialect:
    lines = [(at, s) for at, s in text.head_lines() if s.strip(" \t,;") and not is_comment(s)][:500]
    if not lines:
        raise InputError(f"{text.path} has no edges")
    delimiter = _delimiter([line for _, line in lines])
    rows = [fields(line, delimiter) for _, line in lines]
    if request.header is None:
        # Judge by the later lines, since a title may be followed by a header.
        later = rows[min(4, len(rows) - 1) :]
        edges = (i for i, row in enumerate(rows[:4]) if not _is_heading(row, later))
        skip = next(edges, len(rows[:4]))
        if not skip and len(rows) > 1 and not _recurs(rows):
            request.note(f"the first line, {lines[0][1]!r}, was read as an edge (see --header)")
    else:
        skip = int(request.header)
    if skip >= len(rows):
        raise InputError(f"{text.path} has no edges")
    if skip and {"weight", "value"} & {cell.lower() for cell in rows[skip - 1][:2]}:
        raise InputError(f"{text.path}: the fields must be in the order source, target, weight")
    third = [row[2] for row in rows[skip:] if len(row) > 2 and row[2]]
    weighted = any(looks_numeric(cell) or cell.lower() in MISSING for cell in third)
    if any("weight'" in cell for row in rows[skip:] for cell in row[2:]):
        raise InputError(
            f"{text.path} has its weights in dictionaries. Write them as a third field."
        )
    if any(any(row[2 + weighted :]) for row in rows[skip:]):
        request.note(f"fields after the {'weight' if weighted else 'target'} were ignored")
    numbers = Numbers.sniff(third, request.decimal, text.path) if weighted else None
    return _Dialect(delimiter, lines[skip][0], numbers)


def _recurs(rows: list[list[str]]) -> bool:
    """Whether the first line has ids like the others'."""
    first = set(rows[0][:2])
    return any(map(looks_numeric, first)) or any(first & set(row[:2]) for row in rows[1:])


def _parse(text: TextFile, dialect: _Dialect, group: Group, ids: list[dict[str, int]]) -> Any:
    """This process's edges. `ids` numbers the sources and the targets as they are met."""
    sources, targets, weights = array("q"), array("q"), array("d")
    for offset, chunk in text.chunks(group, dialect.body):
        for number, row in split_lines(text, offset, chunk, dialect.delimiter, composed=True):
            if is_comment(row[0]):
                continue
            if len(row) < 2 or not (row[0] and row[1]):
                raise text.error(offset, number, f": an edge needs a source and a target: {row}")
            sources.append(ids[0].setdefault(row[0], len(ids[0])))
            targets.append(ids[1].setdefault(row[1], len(ids[1])))
            third = row[2] if len(row) > 2 else ""
            if dialect.numbers:
                weights.append(dialect.numbers.value(third))
                if weights[-1] != weights[-1]:
                    problem = (
                        f"the weight {third!r} is not a number (see --decimal)" if third else _MIXED
                    )
                    raise text.error(offset, number, f": {problem}")
            elif third and looks_numeric(third):
                raise text.error(offset, number, f": {_MIXED}")
    return np.array(sources, np.int64), np.array(targets, np.int64), np.array(weights, float)


_MIXED = "some edges have a weight and some have none. Give one for all edges or for none."


def _number(group: Group, met: dict[str, int]) -> tuple[list[str], Array]:
    """Collective: all the ids in order, and the place of each one that this process met."""
    labels = sorted({label for theirs in group.collect(list(met)) for label in theirs})
    if all(len(label) < 100 and _INTEGER.fullmatch(label) for label in labels):
        labels.sort(key=int)
    elif all(NUMBER.fullmatch(label) and re.fullmatch(_WHOLE, label) for label in labels):
        labels.sort(key=Decimal)
    places = {label: place for place, label in enumerate(labels)}
    return labels, np.fromiter((places[label] for label in met), np.int64, len(met))


# Integers as numpy.savetxt and pandas write them.
_WHOLE = r"[+-]?[0-9]+(\.0*|\.[0-9]+e\+[0-9]{2})?"


def _merge(group: Group, labels: list[str], i: Array, j: Array, w: Array, path: str) -> Any:
    """Collective: each undirected edge once in each direction, and each loop once."""
    n = len(labels)
    _, low, high, backward, w = route_entries(
        group, n, np.minimum(i, j), np.maximum(i, j), i > j, w
    )
    keys, inverse = np.unique((low * n + high) * 2 + backward, return_inverse=True)
    pairs, w = keys // 2, np.bincount(inverse, w, len(keys)).astype(float)
    second = np.flatnonzero(pairs[1:] == pairs[:-1]) + 1
    for at in second[~np.isclose(w[second], w[second - 1], rtol=1e-12, atol=0)][:1]:
        a, b = labels[pairs[at] // n], labels[pairs[at] % n]
        raise InputError(
            f"{path} gives the edge {a}–{b} the weight {w[at - 1]:g} in one direction and "
            f"{w[at]:g} in the other. Make them equal, or leave out --undirected."
        )
    (low, high), w = np.divmod(np.delete(pairs, second), n), np.delete(w, second)
    off = low != high
    return np.append(low, high[off]), np.append(high, low[off]), np.append(w, w[off])


def read(path: str, request: Request) -> Source:
    group, text = request.group, TextFile(path, request.encoding)
    dialect = _sniff(text, request)
    if request.preview and (edges := text.rough_lines()) is not None:
        request.note("only the start was read; the shape is a bound, since ids may repeat")
        side = edges * (1 + request.undirected)
        return Outline((side, side), np.float64, side, estimated=True)
    text.require_memory(group, 8)
    ids: list[dict[str, int]] = [{}] * 2 if request.undirected else [{}, {}]
    i, j, w = _parse(text, dialect, group, ids)
    rows, row_places = _number(group, ids[0])
    columns, column_places = (rows, row_places) if request.undirected else _number(group, ids[1])
    i, j = row_places[i], column_places[j]
    if dialect.numbers is None:
        w = np.ones(len(i))
        if request.undirected:
            i, j = np.minimum(i, j), np.maximum(i, j)
    if request.undirected:
        i, j, w = _merge(group, rows, i, j, w, path)
    held = Held.from_entries(group, (len(rows), len(columns)), i, j, w)
    if dialect.numbers is None:
        held.local.data[:] = 1
    held.labels, held.column_labels = rows[held.held.mine], columns
    text.note_encoding(request)
    return held
