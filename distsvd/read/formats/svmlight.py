"""svmlight (libsvm): a class and then index:value pairs on each line."""

import re
from typing import NamedTuple

import numpy as np

from distsvd._base import (
    Array,
    InputError,
    SparseMatrix,
)
from distsvd.matrix.rows import index_type
from distsvd.read.findings import Caution
from distsvd.read.request import Request
from distsvd.read.sources.base import Outline, Source, require_sides
from distsvd.read.sources.parsed import Parsed
from distsvd.read.text.file import TextFile, open_text
from distsvd.read.text.numbers import NUMBER
from distsvd.read.text.records import parse_shares
from distsvd.read.text.shares import Share
from distsvd.read.wording import excerpt

_VALUE = NUMBER.pattern.replace("eEdD", "eE")
_ROW = re.compile(
    rf"\s*+(?:([^\s:]++)(?!\S))?\s*+(?:qid:\S++)?((?:\s*+\d{{1,15}}:{_VALUE}(?!\S))*+)\s*+",
    re.ASCII,
)
_CLOCK = re.compile(r"[0-2]?\d:[0-5]\d")


def has_pairs(head: bytes) -> bool:
    """Whether the first lines are such rows, and their pairs are not times of day."""
    lines = (line.partition(b"#")[0] for line in head.split(b"\n", 50)[:50])
    starts = [b" ".join(line[:2000].split()[:20]).decode("latin-1") for line in lines]
    rows = [_ROW.fullmatch(start) for start in starts if start][:10]
    pairs = [pair for row in rows if row for pair in row[2].split()]
    return all(rows) and not all(map(_CLOCK.fullmatch, pairs))


class _Lines(NamedTuple):
    labels: list[str]  # their classes
    counts: Array  # of their pairs
    pairs: Array  # as rows of two numbers

    def cut(self, span: slice) -> "_Lines":
        first = self.counts[: span.start].sum()
        counts = self.counts[span]
        return _Lines(self.labels[span], counts, self.pairs[first : first + counts.sum()])


def _parse(text: TextFile, offset: int, chunk: bytes) -> _Lines:
    labels = []
    counts = []
    pairs = []
    for number, line in enumerate(text.decode_lines(chunk)):
        if not (line := line.partition("#")[0]).strip():
            continue
        if not (row := _ROW.fullmatch(line)):
            problem = f"expected a class and index:value pairs, not {excerpt(line.strip(), 60)}"
            raise text.error(offset, number, f": {problem}. Correct or remove the line.")
        labels.append(row[1] or "")
        counts.append(row[2].count(":"))
        pairs.append(row[2])
    cells = " ".join(pairs).replace(":", " ").strip()
    return _Lines(labels, np.array(counts, np.int64), np.fromstring(cells, sep=" ").reshape(-1, 2))


def _parse_share(share: Share) -> _Lines:
    """Collective: the lines that follow the previous process's."""
    parts = [_parse(share.text, offset, chunk) for offset, chunk in share]
    parts = share.in_file_order(parts, lambda part: len(part.labels), _Lines.cut)
    return _Lines(
        [label for part in parts for label in part.labels],
        np.concatenate([np.zeros(0, np.int64), *(part.counts for part in parts)]),
        np.concatenate([np.zeros((0, 2)), *(part.pairs for part in parts)]),
    )


def renumbered(
    rows: SparseMatrix, own: range, fitted: range, name: str
) -> tuple[SparseMatrix, list[str]]:
    """Local: CSR rows whose columns have the indices `own`, with a result's; and any notes.

    A file lists only the features that it uses, so neither end of its range is certain.
    """
    from scipy import sparse

    if own == fitted:
        return rows, []
    if len(own) == len(fitted):
        doubt = (
            f"{name} was taken to count its features from {own.start}, though the result's input "
            f"counted from {fitted.start}, since it then has just as many"
        )
        return rows, [Caution(doubt)]
    if own.start < fitted.start:
        raise InputError(
            f"{name} has the index 0, but the result's input counted its features from 1. Write "
            "both files with the same first index."
        )
    shift = own.start - fitted.start
    arrays = rows.data, rows.indices + shift, rows.indptr
    rows = sparse.csr_array(arrays, shape=(rows.shape[0], max(len(own) + shift, len(fitted))))
    if own.stop <= fitted.stop:
        return rows, []
    unseen = f"the indices above {fitted[-1]} of {name} are not in the result, and were left out"
    return rows[:, : len(fitted)], [Caution(unseen)]


def read(path: str, request: Request) -> Source:
    from scipy import sparse

    group = request.group
    text = open_text(path, request)
    request.say("row labels from the class")
    if request.preview and (lines := text.estimated_lines()) is not None:
        n = max(map(int, re.findall(rb"\b(\d{1,15}):", text.head)), default=1)
        entries = lines * text.head.count(b":") // max(text.head.count(b"\n"), 1)
        return Outline((lines, n), np.float64, entries, estimated=True)
    text.require_memory(5)
    labels, counts, pairs = parse_shares(text, text.start, _parse_share)
    indices, values = pairs.T
    first = int(group.allreduce(indices.min(initial=1), "MIN"))
    n = int(group.allreduce(indices.max(initial=0), "MAX")) + 1 - first
    request.say(f"indices from {first}")
    require_sides(group, (int(group.allreduce(len(labels))), n), path)
    index = index_type(n, len(values))
    arrays = (
        values.copy(),
        (indices - first).astype(index),
        np.append(0, np.cumsum(counts)).astype(index),
    )
    local = sparse.csr_array(arrays, shape=(len(labels), n))
    local.sum_duplicates()
    if local.nnz < len(values) or not np.isfinite(local.data).all():
        raise InputError(
            f"{path} has an index twice in a row, or a value out of range. Correct it."
        )
    text.note_encoding(request)
    numbering = range(first, first + n)
    if "indices" in request.fitted:
        fitted = range(*request.fitted["indices"])
        local, notes = renumbered(local, numbering, fitted, path)
        numbering = fitted
        for note in notes:
            request.warn(note)
    if request.stack in (None, "rows"):
        request.findings.inferred["indices"] = [numbering.start, numbering.stop]
    return Parsed(group, local, labels)
