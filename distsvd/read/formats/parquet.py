"""Parquet tables, in one file or in parts. The numeric columns are the matrix."""

import copy
import itertools
import os
import re
import urllib.parse
from collections.abc import Iterator
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from distsvd._base import Array, Block, DType, InputError, import_extra, log
from distsvd.labels import groups
from distsvd.labels.annotations import Annotation
from distsvd.labels.axis import Axis
from distsvd.matrix.rows import working_type
from distsvd.read.description import ColumnRoles, Reasons
from distsvd.read.infer.columns import assign_roles
from distsvd.read.infer.fitted import with_fitted_columns
from distsvd.read.infer.table_columns import Columns
from distsvd.read.infer.totals import warn_of_summary_label
from distsvd.read.objects.series import annotation_from
from distsvd.read.request import Request
from distsvd.read.selection.table_columns import named_in_conditions, possible_groups
from distsvd.read.sources.base import Source
from distsvd.read.sources.parsed import Rearranged
from distsvd.read.sources.samples import sample_names, with_samples
from distsvd.read.text.numbers import looks_numeric
from distsvd.read.wording import listing

_SAMPLE = 2000  # rows


def _padded(digits: re.Match[str]) -> str:
    """With zeros in front, so that part-2 sorts before part-10."""
    return digits[0].zfill(20)


def parts(folder: str) -> Iterator[str]:
    """The files of a folder and of its `key=value` folders, without markers such as _SUCCESS."""
    for name in sorted(os.listdir(folder), key=lambda name: re.sub(r"\d+", _padded, name)):
        path = os.path.join(folder, name)
        if os.path.isdir(path):
            if "=" in name:
                yield from parts(path)
        elif not name.lower().startswith(("_", ".", "readme")):
            yield path


def is_dataset(path: str) -> bool:
    """Whether this is a folder that holds one table in parts, as Spark, Dask and pyarrow write."""
    first = next(parts(path), "") if os.path.isdir(path) else ""
    if not os.path.isfile(first):
        return False
    with open(first, "rb") as file:
        is_parquet = file.read(4) == b"PAR1"
    marked = any(name.startswith(("_", "part")) or "=" in name for name in os.listdir(path))
    return is_parquet and marked


def _refuse_spark_vectors(name: str, fields: list[Any]) -> None:
    for field in fields:
        members = [field.type.field(j).name for j in range(field.type.num_fields)]
        if members == ["type", "size", "indices", "values"]:
            raise InputError(
                f"{name}: the column {field.name!r} holds Spark vectors, which distsvd does not "
                "read. Convert it with vector_to_array, or use `drop_columns`."
            )


def _partition_keys(path: str, folder: str) -> dict[str, str]:
    """The `key=value` folders between a table's own and one of its files."""
    between = os.path.relpath(path, folder).split(os.sep)[:-1] if os.path.isdir(folder) else []
    pairs = (name.partition("=") for name in between)
    return {key: urllib.parse.unquote(value) for key, _, value in pairs}


def _stamps(paths: list[str]) -> list[tuple[int, int]] | None:
    """Each file's size and time of change; None if one is gone."""
    try:
        return [(status.st_size, status.st_mtime_ns) for status in map(os.stat, paths)]
    except OSError:
        return None


class _Table(Rearranged):
    def __init__(self, name: str, paths: list[str], request: Request) -> None:
        self.parquet = import_extra("pyarrow.parquet", "io", f"reading {name}")
        self.types: ModuleType = import_extra("pyarrow.types", "io", f"reading {name}")
        self.name = name
        self.paths = paths
        schema, self.group_sizes = request.group.on_root(self._read_footers)
        self.file_starts = [0, *itertools.accumulate(map(sum, self.group_sizes))]
        widths = [self._width(field) for field in schema]
        roles = self._assign_roles(schema, widths, request)
        self.widths = {schema.names[j]: widths[j] for j in roles.data}
        self.label = None if roles.label is None else schema.names[roles.label]
        labels = []
        for column, width in self.widths.items():
            if self.types.is_nested(schema.field(column).type):
                labels += [f"{column}[{i}]" for i in range(width)]
            else:
                labels.append(column)
        self.columns = Axis(labels)
        kinds = [getattr(schema[j].type, "value_type", schema[j].type) for j in roles.data]
        is_single = all(self.types.is_floating(kind) and kind.bit_width <= 32 for kind in kinds)
        self.shape = (self.file_starts[-1], len(labels))
        self.dtype = working_type(np.float32 if is_single else np.float64)
        self._keys = _partition_keys(paths[0], name)
        self._wanted = named_in_conditions([*schema.names, *self._keys], roles.data, request)
        self._grouped = possible_groups(schema.names, roles.data, request)
        if self._wanted or self._grouped:
            self._stamps = request.group.on_root(_stamps, paths)
            self.rows = Axis(annotations=self.annotations)
        if self.shape[0]:
            request.record(request.group.on_root(self._doubts, schema, roles, request.as_is))

    def annotations(self) -> dict[str, Annotation]:
        """Local: the other columns that conditions name, the folders' keys, and any groups."""
        if not (self._wanted or self._grouped):
            return {}
        if _stamps(self.paths) != self._stamps:  # a result must still be saved
            log.warning("note: %s has changed or gone, so its other columns are lost", self.name)
            return {}
        found = groups.worth_keeping({name: self._groups(name) for name in self._grouped})
        for name in self._wanted:
            if name in self._keys:
                of_files = np.array([_partition_keys(p, self.name)[name] for p in self.paths])
                values, codes = np.unique(of_files, return_inverse=True)
                found[name] = Annotation(np.repeat(codes, np.diff(self.file_starts)), values)
            else:
                batches = self._batches(0, self.shape[0], [name], 2**16)
                found[name] = annotation_from([c for _, b in batches for c in b[name].to_pylist()])
        return found

    def _groups(self, name: str) -> Annotation | None:
        batches = self._batches(0, self.shape[0], [name], 2**14)
        try:
            return groups.joined(groups.from_cells(b[name].to_pylist()) for _, b in batches)
        except (OverflowError, ValueError):  # times that Python's own types cannot hold
            return None

    def _doubts(self, schema: Any, roles: ColumnRoles, as_is: bool) -> Reasons:
        """Warnings of numbers that are stored as text, and of a last row that may be a total."""
        reasons = Reasons()
        for j in roles.text:
            kind = schema[j].type
            if "string" not in str(kind) or self.types.is_nested(kind):
                continue
            cells = self._first(schema.names[j]).drop_null().to_pylist()
            if 2 * sum(looks_numeric(cell.strip()) for cell in cells) > len(cells):
                reasons.warn(
                    f"the column {schema.names[j]!r} holds numbers as text or categories, and was "
                    "set aside"
                )
        if self.label is not None and not as_is:
            m = self.shape[0]
            batches = self._batches(m - 1, m, [self.label], 2**16)
            last_labels = [batch[self.label][-1].as_py() for _, batch in batches]
            warn_of_summary_label(str(last_labels[-1]), reasons)
        return reasons

    def _assign_roles(self, schema: Any, widths: list[int], request: Request) -> ColumnRoles:
        names = schema.names
        saved_index = (schema.pandas_metadata or {}).get("index_columns", [])
        index = [names.index(name) for name in saved_index if name in names]
        numeric = np.array(widths) > 0
        is_flat = np.array([not self.types.is_nested(field.type) for field in schema])

        def first_values(j: int) -> Array:
            if not is_flat[j] or self.types.is_boolean(schema[j].type):
                return np.full(1, 0.5)  # one fraction, which no rule takes for an id or a time
            if not self.file_starts[-1]:
                return np.zeros(0)
            return np.asarray(self._first(names[j]).to_numpy(zero_copy_only=False), float)

        table = Columns(self.name, names, numeric, is_flat, first_values, index)
        options = request.for_inference()
        are_chosen = with_fitted_columns(table, options, Reasons()).columns
        if not are_chosen:
            dropped = table.find(options.drop_columns, "drop")
            _refuse_spark_vectors(self.name, [f for j, f in enumerate(schema) if j not in dropped])
        reasons = Reasons()
        roles = assign_roles(table, options, reasons)
        request.record(reasons)
        request.record_label_column(names, roles.label)
        if unusable := [names[j] for j in roles.data if not numeric[j]]:
            raise InputError(
                f"{self.name}: the column {unusable[0]!r} holds neither numbers nor lists of "
                "numbers of one length. Leave it out of `columns`."
            )
        if len(roles.data) > 1 and not is_flat[list(roles.data)].all() and not are_chosen:
            listed = listing([names[j] for j in roles.data], 12)
            raise InputError(
                f"{self.name} has lists of numbers beside other numbers ({listed}). Say which are "
                "the matrix with `columns` or `drop_columns`."
            )
        return roles

    def _read_footers(self) -> tuple[Any, list[list[int]]]:
        """The schema, and the rows in each group of each file."""
        arrow = import_extra("pyarrow", "io", f"reading {self.name}")
        schema = None
        sizes = []
        for path in self.paths:
            with self.parquet.ParquetFile(path) as file:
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
                schema = arrow.unify_schemas([schema, own], promote_options="permissive")
            sizes.append([about.row_group(g).num_rows for g in range(about.num_row_groups)])
        return schema, sizes

    def _first(self, column: str) -> Any:
        """A sample of a column from its start; None if the table has no rows."""
        batches = self._batches(0, _SAMPLE, [column], _SAMPLE)
        return next((batch[column] for _, batch in batches), None)

    def _width(self, field: Any) -> int:
        """The numbers in each cell of a column: 0 for text, and for lists of several lengths."""
        types = self.types
        kind = field.type
        is_list = types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)
        tests = (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal)
        if not any(test(kind.value_type if is_list else kind) for test in tests):
            return 0
        if not is_list or not self.file_starts[-1]:
            return 1
        lengths = self._first(field.name).value_lengths().drop_null().unique().to_pylist()
        return int(lengths[0]) if len(lengths) == 1 else 0

    def _batches(
        self, start: int, stop: int, columns: list[str], size: int
    ) -> Iterator[tuple[int, Any]]:
        """Record batches that cover the rows, each with its place among them."""
        for path, first, sizes in zip(self.paths, self.file_starts, self.group_sizes, strict=False):
            edges = list(itertools.accumulate(sizes, initial=first))
            spans = enumerate(itertools.pairwise(edges))
            groups = [g for g, (low, high) in spans if max(low, start) < min(high, stop)]
            if not groups:
                continue
            at = edges[groups[0]]
            with self.parquet.ParquetFile(path, buffer_size=2**16, pre_buffer=False) as file:
                for batch in file.iter_batches(size, groups, columns, use_threads=False):
                    low = max(at, start)
                    high = min(at + len(batch), stop)
                    if low < high:
                        yield low - start, batch.slice(low - at, high - low)
                    at += len(batch)
                    if at >= stop:
                        return

    def _empty(self, height: int, dtype: DType) -> Array:
        n = self.shape[1]
        return np.empty((height, n), dtype, "F" if len(self.widths) == n else "C")

    def _data(self, start: int, stop: int) -> Iterator[tuple[int, Any]]:
        return self._batches(start, stop, list(self.widths), max(256, 2**20 // self.shape[1]))

    def _fill(self, out: Array, batch: Any, rows: Array | range) -> None:
        """From a record batch, which has these rows of the table."""
        j = 0
        for name, width in self.widths.items():
            column = batch[name]
            if self.types.is_nested(column.type):
                lengths = column.value_lengths().to_numpy(zero_copy_only=False)
                if (lengths != width).any():
                    row = rows[int(np.argmax(lengths != width))]
                    raise InputError(
                        f"{self.name}, row {row}: the list in {name!r} does not "
                        f"have {width} numbers as the first ones do. Pad it or remove the row."
                    )
                column = column.flatten()
            out[:, j : j + width] = column.to_numpy(zero_copy_only=False).reshape(-1, width)
            j += width

    def read(self, start: int, stop: int, dtype: DType) -> Block:
        out = self._empty(stop - start, dtype)
        for at, batch in self._data(start, stop):
            self._fill(out[at : at + len(batch)], batch, range(start + at, stop))
        return out

    def rows_at(self, positions: Array, dtype: DType) -> Array:
        """Each row group that has any of them is read once, as far as its last."""
        out = self._empty(len(positions), dtype)
        ends = np.cumsum([size for sizes in self.group_sizes for size in sizes])
        groups = np.searchsorted(ends, positions, "right")
        for run in np.split(positions, np.flatnonzero(np.diff(groups) > 1) + 1):
            start, stop = (int(run[0]), int(run[-1]) + 1) if len(run) else (0, 0)
            for at, batch in self._data(start, stop):
                first = start + at
                low, high = np.searchsorted(positions, (first, first + len(batch)))
                wanted = positions[low:high]
                self._fill(out[low:high], batch.take(wanted - first), wanted)
        return out

    def with_columns(self, kept: Array) -> Source | None:
        names = list(self.widths)
        if len(names) < self.shape[1]:  # a list is read whole
            return None
        fewer = copy.copy(self)
        fewer.widths = {names[j]: 1 for j in kept}
        fewer.shape = (self.shape[0], len(kept))
        return fewer

    def row_axis(self, start: int, stop: int) -> Axis:
        if self.label is None:
            return self.rows
        batches = self._batches(start, stop, [self.label], 2**16)
        cells = (cell for _, batch in batches for cell in batch.column(0).to_pylist())
        return self.rows.labelled([*map(str, cells)])


def read_parts(paths: list[str], request: Request) -> Source:
    """Collective: the files' rows as one table, in which they have the annotation `sample`."""
    table = _Table(paths[0], paths, replace(request, stack="rows"))
    samples = request.group.on_root(sample_names, paths)
    sizes = np.diff(table.file_starts).tolist()
    table.rows = Axis(annotations=lambda: with_samples(table.annotations(), samples, sizes))
    return table


def read(path: str, request: Request) -> Source:
    if not os.path.isdir(path):
        return _Table(path, [path], request)
    if os.path.isdir(os.path.join(path, "_delta_log")):
        raise InputError(f"{path} is a Delta table, which keeps old parts too. Save it as Parquet.")
    paths = request.group.on_root(lambda: list(parts(path)))
    keys = list(_partition_keys(paths[0], path))
    partitions = f", partitioned by {listing(keys)}" if keys else ""
    request.say(f"{len(paths)} parts{partitions}")
    return _Table(path, paths, request)
