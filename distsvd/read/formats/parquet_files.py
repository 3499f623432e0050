"""The files of a Parquet table, and which process reads each column of each row group.

A column of a row group can be decoded only from its beginning, so it has one reader.
"""

import io
import itertools
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from distsvd._base import InputError, import_extra
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.sources.pieces import Share

SAMPLE = 2000  # rows
_MAGIC = b"PAR1"
_TAIL = 8  # bytes: the length of the footer, and the magic
_MOST_KEPT = 2**24  # bytes of footers, and as many of sampled pages
_DEALT_ROWS = 2**14  # of one column, in a round

_Pages = dict[tuple[str, int], bytes]  # by their file and offset


def _read_footer(path: str) -> bytes | None:
    """As a file without rows; None if it is unusual. pyarrow itself would read 64 KiB at least."""
    with open(path, "rb", buffering=0) as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - _TAIL, 0))
        tail = file.read(_TAIL)
        length = int.from_bytes(tail[:4], "little")
        if tail[4:] != _MAGIC or length + _TAIL > size:
            return None
        file.seek(size - _TAIL - length)
        return _MAGIC + file.read(length) + tail


class _Remembering(io.FileIO):
    """A file that adds what it reads to `pages` while sampling, and later takes it from there."""

    def __init__(self, path: str, pages: _Pages, is_sampling: bool) -> None:
        super().__init__(path)
        self._pages = pages
        self._is_sampling = is_sampling
        self._room = _MOST_KEPT - sum(map(len, pages.values()))

    def read(self, size: int | None = -1, /) -> bytes:
        key = (str(self.name), self.tell())
        data = self._pages.pop(key, b"")
        self._room += len(data)
        if len(data) == size:
            self.seek(len(data), os.SEEK_CUR)
        else:
            data = super().read(size)
        if self._is_sampling and len(data) <= self._room:
            self._pages[key] = data
            self._room -= len(data)
        return data


class ParquetFiles:
    """Made collectively. Process 0 reads the footers and any samples, and keeps their bytes."""

    def __init__(self, name: str, paths: list[str], group: Group) -> None:
        self._arrow = import_extra("pyarrow", "io", f"reading {name}")
        self._parquet = import_extra("pyarrow.parquet", "io", f"reading {name}")
        self.name = name
        self.paths = paths
        self.group = group
        self._pages: _Pages = {}
        self._sampled: set[str] = set()  # the columns, of which process 0 has the first pages
        self._footers: dict[str, bytes] = {}
        self._parsed: tuple[str, Any] = ("", None)  # the latest footer, after its file
        self.schema, self._sizes_by_file, self._footers = group.on_root(self._read_footers)
        self.file_starts = [0, *itertools.accumulate(map(sum, self._sizes_by_file))]
        self.group_sizes = [size for sizes in self._sizes_by_file for size in sizes if size]
        self.total = self.file_starts[-1]

    def _read_footers(self) -> tuple[Any, list[list[int]], dict[str, bytes]]:
        """The schema, the rows in each group of each file, and the footers that are kept."""
        schema = None
        sizes = []
        room = _MOST_KEPT
        for path in self.paths:
            footer = _read_footer(path)
            if footer and room > 0:
                self._footers[path] = footer
                room -= len(footer)
            with self._parquet.ParquetFile(io.BytesIO(footer) if footer else path) as file:
                own = file.schema_arrow
                about = file.metadata
            schema = own if schema is None else schema
            if len(set(own.names)) < len(own.names):
                raise InputError(f"{path} has two columns of one name. Rename one.")
            if set(own.names) != set(schema.names):
                raise InputError(
                    f"the files do not stack: {self.paths[0]} and {path} name their columns "
                    "differently. Give them the same columns."
                )
            # A part may hold as integers, or as nulls, what others hold as floats.
            if own != schema:
                schema = self._arrow.unify_schemas([schema, own], promote_options="permissive")
            sizes.append([about.row_group(g).num_rows for g in range(about.num_row_groups)])
        return schema, sizes, self._footers

    def _metadata(self, path: str) -> Any:
        parsed_path, metadata = self._parsed
        if parsed_path != path:
            footer = self._footers.get(path) or _read_footer(path)
            metadata = footer and self._parquet.read_metadata(io.BytesIO(footer))
            self._parsed = (path, metadata)
        return metadata

    @contextmanager
    def _open(self, path: str, is_sampling: bool) -> Iterator[Any]:
        with ExitStack() as stack:
            source: Any = path
            if is_sampling or any(known == path for known, _ in self._pages):
                source = stack.enter_context(_Remembering(path, self._pages, is_sampling))
            options = {"metadata": self._metadata(path), "buffer_size": 2**16, "pre_buffer": False}
            yield stack.enter_context(self._parquet.ParquetFile(source, **options))

    def batches(
        self, start: int, stop: int, columns: list[str], size: int, *, is_sampling: bool = False
    ) -> Iterator[tuple[int, Any]]:
        """Local: record batches that cover the rows, each with the number of its first."""
        files = zip(self.paths, self.file_starts, self._sizes_by_file, strict=False)
        for path, first, sizes in files:
            edges = list(itertools.accumulate(sizes, initial=first))
            spans = enumerate(itertools.pairwise(edges))
            groups = [g for g, (low, high) in spans if max(low, start) < min(high, stop)]
            if not groups:
                continue
            at = edges[groups[0]]
            with self._open(path, is_sampling) as file:
                for batch in file.iter_batches(size, groups, columns, use_threads=False):
                    low = max(at, start)
                    high = min(at + len(batch), stop)
                    if low < high:
                        yield low, batch.slice(low - at, high - low)
                    at += len(batch)
                    if at >= stop:
                        return

    def first_cells(self, column: str) -> Any:
        """Local, for process 0: a sample from a column's start; None if the table has no rows."""
        self._sampled.add(column)
        batches = self.batches(0, SAMPLE, [column], SAMPLE, is_sampling=True)
        return next((batch[column] for _, batch in batches), None)

    def last_cell(self, column: str) -> Any:
        """Local, for process 0."""
        self._sampled.add(column)
        batches = self.batches(self.total - 1, self.total, [column], 2**16, is_sampling=True)
        return [batch[column][-1].as_py() for _, batch in batches][-1]

    def end_sampling(self) -> None:
        """Collective: it must come before `pieces`."""
        self._sampled = self.group.broadcast(self._sampled)

    def pieces(self, share: Share, columns: Sequence[str]) -> list[tuple[int, int, list[str]]]:
        """Local: a share's runs of row groups, as their rows and those of the columns it has.

        The first row group's sampled columns go to process 0, which has read some of them.
        """
        edges = [0, *itertools.accumulate(self.group_sizes)]
        owned: dict[int, list[str]] = {}
        if share.low == 0 < share.high and self.total:
            owned[0] = [name for name in columns if name in self._sampled]
        for number, part in share.among(self.group_sizes):
            free = [name for name in columns if number or name not in self._sampled]
            owned.setdefault(number, []).extend(free[j] for j in part.of(len(free)))
        runs: list[tuple[int, int, list[str]]] = []
        for number, names in owned.items():
            start = edges[number]
            if runs and runs[-1][1] == start and set(runs[-1][2]) == set(names):
                start = runs.pop()[0]
            if names:
                runs.append((start, edges[number + 1], names))
        return runs

    def dealt(self, column: str, layout: Layout) -> Iterator[list[tuple[int, Any]]]:
        """Collective: for each round, the cells of this process's rows that arrive in it.

        They come as arrays, each with its first row. All processes may stop after any one round.
        """
        group = layout.group
        own = (
            (top, batch[column])
            for start, stop, _ in self.pieces(Share.own(group), [column])
            for top, batch in self.batches(start, stop, [column], _DEALT_ROWS)
        )
        while True:
            top, cells = next(own, (0, ()))
            if not group.any(len(cells)):
                return
            parcels = {
                # A slice would be pickled with the whole of its array.
                holder: (top + rows.start, self._arrow.concat_arrays([cells[rows]]))
                for holder, rows in layout.holders(top, top + len(cells)).items()
            }
            yield list(group.deliver(parcels).values())

    def own_cells(self, column: str, layout: Layout) -> list[Any]:
        """Collective: Python's values for this process's rows of a column."""
        arrays = dict(itertools.chain.from_iterable(self.dealt(column, layout)))
        return [cell for top in sorted(arrays) for cell in arrays.pop(top).to_pylist()]
