"""The table of `csv`, as Parquet.

The footer records where each column of each row group lies, and pyarrow cannot join row groups that
were encoded apart. So the rows go to process 0, which writes a row group at a time.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distsvd._base import Array
from distsvd.parallel.funnel import funnel
from distsvd.write.exports.split_array import TEXT_COST, tile_entries
from distsvd.write.exports.table import Table, scores_of
from distsvd.write.files import seals
from distsvd.write.results import Held

# The entries of a row group. Readers are slow on small ones, so they shrink with a process's share
# only down to about a megabyte.
_LEAST_GROUP = 2**17
_LARGEST_GROUP = 2**19


class _Piece(NamedTuple):
    """Some rows, in a form that costs process 0 no Python object for each."""

    text: bytes | None  # the labels end to end, if there are any
    keys: Array  # the length of each label, or else the number of each row
    values: Array


def _pieces(table: Table, entries: int) -> Iterator[_Piece]:
    width = len(table.names)
    for span in table.runs(entries * width // (width + TEXT_COST)):
        labels, values = table.rows(span)
        if isinstance(labels, range):
            yield _Piece(None, np.arange(labels.start, labels.stop, dtype=np.int64), values)
        else:
            encoded = [label.encode("utf-8", "replace") for label in labels]
            yield _Piece(b"".join(encoded), np.array([*map(len, encoded)], np.int32), values)


# These build Arrow's arrays from buffers, since `pyarrow.array` would import pandas.
def _numbers(values: Array) -> Any:
    import pyarrow

    is_present = ~np.isnan(values)
    present = None if is_present.all() else np.packbits(is_present, bitorder="little")
    buffers = [None if part is None else pyarrow.py_buffer(part) for part in (present, values)]
    return pyarrow.Array.from_buffers(pyarrow.from_numpy_dtype(values.dtype), len(values), buffers)


def _labels(pieces: list[_Piece]) -> Any:
    import pyarrow

    keys = np.concatenate([piece.keys for piece in pieces])
    if pieces[0].text is None:
        return _numbers(keys)
    edges = np.append(0, np.cumsum(keys)).astype(np.int32)
    text = b"".join(piece.text or b"" for piece in pieces)
    buffers = [None, pyarrow.py_buffer(edges), pyarrow.py_buffer(text)]
    return pyarrow.Array.from_buffers(pyarrow.string(), len(keys), buffers)


class _RowGroups(ExitStack):
    """Local: gathers pieces into row groups of about so many `entries`, and writes them."""

    def __init__(self, path: Path, header: list[str], entries: int) -> None:
        super().__init__()
        self._path = path
        self._header = header
        self._entries = entries
        self._pieces: list[_Piece] = []
        self._waiting = 0  # entries
        self._writer: Any = None

    def add(self, piece: _Piece) -> None:
        self._pieces.append(piece)
        self._waiting += piece.values.size
        if self._waiting >= self._entries:
            self._write()

    def _write(self) -> None:
        import pyarrow.parquet

        columns = [_labels(self._pieces)]
        for j in range(len(self._header) - 1):
            columns.append(_numbers(np.concatenate([piece.values[:, j] for piece in self._pieces])))
        self._pieces = []
        self._waiting = 0
        rows = pyarrow.Table.from_arrays(columns, self._header)
        if self._writer is None:
            # Labels and scores seldom repeat, so a dictionary of them would only cost time.
            writer = pyarrow.parquet.ParquetWriter(self._path, rows.schema, use_dictionary=False)
            self._writer = self.enter_context(writer)
        self._writer.write_table(rows)

    def finish(self) -> None:
        if self._pieces:
            self._write()
        if hasattr(self._writer, "add_key_value_metadata"):  # from pyarrow 17 on
            self._writer.add_key_value_metadata({"distsvd": seals.BLANK})


def write_table(path: Path, table: Table) -> None:
    """Collective."""
    group = table.layout.group
    share = table.layout.total * len(table.names) // group.size
    entries = min(max(share // 4, _LEAST_GROUP), _LARGEST_GROUP)
    with _RowGroups(path, table.header(), entries) as file:
        funnel(group, _pieces(table, min(tile_entries(share), entries)), file.add)
        file.finish()


def write(path: Path, held: Held) -> None:
    write_table(path, scores_of(held))
