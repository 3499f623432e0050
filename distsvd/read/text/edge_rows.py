"""From a chunk of an edge list to the codes of its sources and targets, and its weights.

`_line_by_line` defines what a chunk means, and names the place of a fault. `_by_arrow` takes only
chunks without anything unusual, and returns None for the rest.
"""

import math
from array import array
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

from distsvd._base import Array
from distsvd.matrix.rows import index_type
from distsvd.read.description import EdgeListDescription
from distsvd.read.text import arrow
from distsvd.read.text.dialect import fields, is_comment
from distsvd.read.text.edge_ids import LARGEST, Codes, Names
from distsvd.read.text.file import TextFile
from distsvd.read.text.hashtags import is_edge_from_hashtag
from distsvd.read.text.numbers import looks_numeric
from distsvd.read.text.records import split_chunk
from distsvd.read.text.shares import Share
from distsvd.read.wording import excerpt

_MIXED = "some edges have a weight and some have none. Give one for all edges or for none."


class Edges(NamedTuple):
    """Within this module, sources and targets may still be pyarrow's columns of text."""

    sources: Any
    targets: Any
    weights: Array  # empty if the list has none


def parse(
    share: Share, listed: EdgeListDescription, undirected: bool
) -> tuple[Codes, Codes, Edges]:
    """What the codes of the share's sources and of its targets stand for, and its edges."""
    source_codes = Codes()
    target_codes = source_codes if undirected else Codes()
    parts = []
    for offset, raw in share:
        chunk = listed.dialect.rewrite(raw)
        fast = _by_arrow(share.text, chunk, listed)
        parts.append(
            fast or _line_by_line(share, offset, chunk, listed, source_codes, target_codes)
        )
    sources = [part.sources for part in parts]
    targets = [part.targets for part in parts]
    if undirected:
        both = _coded(share.text, sources + targets, source_codes)
        sources, targets = both[: len(parts)], both[len(parts) :]
    else:
        sources = _coded(share.text, sources, source_codes)
        targets = _coded(share.text, targets, target_codes)
    edges = Edges(
        np.concatenate([np.zeros(0, np.int32), *sources]),
        np.concatenate([np.zeros(0, np.int32), *targets]),
        np.concatenate([np.zeros(0), *(part.weights for part in parts)]),
    )
    return source_codes, target_codes, edges


def _line_by_line(
    share: Share,
    offset: int,
    chunk: bytes,
    listed: EdgeListDescription,
    source_codes: Codes,
    target_codes: Codes,
) -> Edges:
    sources = array("q")
    targets = array("q")
    weights = array("d")
    text = share.text
    at = listed.fields
    for number, line in split_chunk(share, offset, chunk, listed.dialect):
        # An accented letter reads the same however Unicode spells it.
        row = fields(normalize("NFC", line), listed.dialect.delimiter)
        if not any(row) or (is_comment(line) and not is_edge_from_hashtag(row, listed)):
            continue
        source = _field(row, at.source)
        target = _field(row, at.target)
        if not (source and target):
            problem = f"an edge needs a source and a target, unlike {excerpt(line.strip())}"
            raise text.error(offset, number, f": {problem}. Correct or remove the line.")
        sources.append(source_codes[source])
        targets.append(target_codes[target])
        if at.weight is not None:
            weight = _field(row, at.weight)
            weights.append(listed.number_format.value(weight))
            if math.isnan(weights[-1]):
                problem = f"the weight {excerpt(weight)} is not a number (see `decimal`)"
                raise text.error(offset, number, f": {problem if weight else _MIXED}")
        elif looks_numeric(_field(row, at.no_weight)):
            raise text.error(offset, number, f": {_MIXED}")
    return Edges(np.array(sources, np.int64), np.array(targets, np.int64), np.array(weights, float))


def _field(row: list[str], j: int | None) -> str:
    return row[j] if j is not None and j < len(row) else ""


def _has_padded_integer(chunk: bytes, delimiter: str | None) -> bool:
    """Whether a field may start as 007 does, which is another id than 7."""
    codes = np.frombuffer(chunk, np.uint8)
    for at in range(0, len(codes), 2**16):  # in pieces that stay in the cache
        piece = codes[at : at + 2**16 + 2]
        # Blanks, line ends and the quote all come before + in ASCII.
        is_border = (piece[:-2] < ord("+")) | (piece[:-2] == ord(delimiter or " "))
        zero_follows = piece[1:-1] == ord("0")
        digit_follows = piece[2:] - ord("0") < 10  # lower bytes wrap round to large ones
        if (is_border & zero_follows & digit_follows).any():
            return True
    return chunk.startswith(b"0") and chunk[1:2].isdigit()


def _cells(text: TextFile, column: Any) -> list[str]:
    lines = text.decode_lines(b"\n".join(column.to_pylist()))[: len(column)]
    return [normalize("NFC", line).strip() for line in lines]


def _arrow_columns(chunk: bytes, listed: EdgeListDescription) -> list[Any] | None:
    """The chunk's fields, with the ids as integers if they all are, and otherwise as text."""
    at = listed.fields
    dialect = listed.dialect
    decimal = listed.number_format.decimal
    if max(at.source, at.target, at.weight or 0) >= dialect.width:
        return None
    types = ["binary"] * dialect.width
    if at.weight is not None:
        types[at.weight] = "float64"
    if listed.integer_ids and not _has_padded_integer(chunk, dialect.delimiter):
        with_integers = types.copy()
        with_integers[at.source] = with_integers[at.target] = "uint64"
        if columns := arrow.columns(chunk, dialect.delimiter, with_integers, decimal):
            return columns
    return arrow.columns(chunk, dialect.delimiter, types, decimal)


def _by_arrow(text: TextFile, chunk: bytes, listed: EdgeListDescription) -> Edges | None:
    at = listed.fields
    columns = _arrow_columns(chunk, listed)
    if not columns:
        return None
    weights = np.zeros(0)
    if at.weight is not None:
        weights = arrow.numbers(columns[at.weight], np.float64).copy()
    if not np.isfinite(weights).all():
        return None
    if at.no_weight is not None and at.no_weight < len(columns):
        cells = _cells(text, columns[at.no_weight].unique())
        if any(map(looks_numeric, cells)):
            return None
    may_hide_comments = columns[0].type == "binary" and (b"#" in chunk or b"%" in chunk)
    if may_hide_comments and any(map(is_comment, _cells(text, columns[0].unique()))):
        return None
    sources = columns[at.source]
    targets = columns[at.target]
    if sources.type == "binary":
        has_blank_id = any("" in _cells(text, arrow.maybe_blank(ids)) for ids in (sources, targets))
        return None if has_blank_id else Edges(sources, targets, weights)
    sources = arrow.numbers(sources, np.uint64)
    targets = arrow.numbers(targets, np.uint64)
    largest = int(max(sources.max(), targets.max()))
    if largest > LARGEST:
        return None
    return Edges(sources.astype(index_type(largest)), targets.astype(index_type(largest)), weights)


def _coded(text: TextFile, parts: list[Any], codes: Codes) -> list[Array]:
    """With codes in place of pyarrow's columns, whose distinct ids stay packed."""
    columns = [part for part in parts if not isinstance(part, np.ndarray)]
    if not columns:
        return parts
    distinct, places = arrow.encoded(columns)
    known = codes.add(Names(len(distinct), lambda start, stop: _cells(text, distinct[start:stop])))
    return [part if isinstance(part, np.ndarray) else known[next(places)] for part in parts]
