"""Parquet tables, in one file or in parts. The numeric columns are the matrix."""

import copy
import itertools
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from distsvd._base import Array, Block, DType, InputError, import_extra
from distsvd.labels.axis import Axis
from distsvd.labels.split import moved_labels
from distsvd.matrix.rows import working_type
from distsvd.parallel.layout import Layout
from distsvd.read.description import ColumnRoles, Reasons
from distsvd.read.formats.parquet_annotations import ParquetAnnotations, partition_keys
from distsvd.read.formats.parquet_files import ParquetFiles
from distsvd.read.infer.columns import assign_roles
from distsvd.read.infer.fitted import with_fitted_columns
from distsvd.read.infer.table_columns import Columns
from distsvd.read.infer.totals import warn_of_summary_label
from distsvd.read.request import Request
from distsvd.read.selection.table_columns import named_in_conditions, possible_groups
from distsvd.read.sources.base import Source
from distsvd.read.sources.parsed import Rearranged
from distsvd.read.sources.pieces import InPieces, Runs, Share, Tile, compact
from distsvd.read.sources.samples import sample_names
from distsvd.read.text.numbers import looks_numeric
from distsvd.read.wording import listing

# A run of rows wastes up to a row group, so it is read directly if it spans so many.
_GROUPS_IN_RUN = 4
_LEAST_BATCH = 256  # rows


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


class _Table(Rearranged, InPieces):
    def __init__(
        self, name: str, paths: list[str], request: Request, samples: list[str] | None = None
    ) -> None:
        """Collective. `samples` names the files, for an annotation."""
        self.files = ParquetFiles(name, paths, request.group)
        self.types: ModuleType = import_extra("pyarrow.types", "io", f"reading {name}")
        self.name = name
        self._labels: list[str] | None = None  # this process's even share, once they are read
        schema = self.files.schema
        widths = request.group.on_root(lambda: [self._width(field) for field in schema])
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
        self.shape = (self.files.total, len(labels))
        self.by_columns = len(self.widths) == len(labels)
        self.dtype = working_type(np.float32 if is_single else np.float64)
        keys = partition_keys(paths[0], name)
        named = named_in_conditions([*schema.names, *keys], roles.data, request)
        grouped = possible_groups(schema.names, roles.data, request)
        if named or grouped or samples:
            self.rows = Axis(annotations=ParquetAnnotations(self.files, named, grouped, samples))
        if self.shape[0]:
            request.record(request.group.on_root(self._doubts, schema, roles, request.as_is))
        self.files.end_sampling()

    def _doubts(self, schema: Any, roles: ColumnRoles, as_is: bool) -> Reasons:
        """Warnings of numbers that are stored as text, and of a last row that may be a total."""
        reasons = Reasons()
        for j in roles.text:
            kind = schema[j].type
            if "string" not in str(kind) or self.types.is_nested(kind):
                continue
            cells = self.files.first_cells(schema.names[j]).drop_null().to_pylist()
            if 2 * sum(looks_numeric(cell.strip()) for cell in cells) > len(cells):
                reasons.warn(
                    f"the column {schema.names[j]!r} holds numbers as text or categories, and was "
                    "set aside"
                )
        if self.label is not None and not as_is:
            warn_of_summary_label(str(self.files.last_cell(self.label)), reasons)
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
            if not self.files.total:
                return np.zeros(0)
            return request.group.on_root(self._first_numbers, names[j])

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

    def _first_numbers(self, column: str) -> Array:
        return np.asarray(self.files.first_cells(column).to_numpy(zero_copy_only=False), float)

    def _width(self, field: Any) -> int:
        """The numbers in each cell of a column: 0 for text, and for lists of several lengths."""
        types = self.types
        kind = field.type
        is_list = types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)
        tests = (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal)
        if not any(test(kind.value_type if is_list else kind) for test in tests):
            return 0
        if not is_list or not self.files.total:
            return 1
        lengths = (
            self.files.first_cells(field.name).value_lengths().drop_null().unique().to_pylist()
        )
        return int(lengths[0]) if len(lengths) == 1 else 0

    def _empty(self, height: int, dtype: DType) -> Array:
        return np.empty((height, self.shape[1]), dtype, "F" if self.by_columns else "C")

    def _data(self, start: int, stop: int) -> Iterator[tuple[int, Any]]:
        height = max(_LEAST_BATCH, 2**20 // self.shape[1])
        return self.files.batches(start, stop, list(self.widths), height)

    def _fill(self, out: Array, batch: Any, rows: Array | range, names: Iterable[str]) -> None:
        """From these columns of a record batch, which has these rows of the table."""
        j = 0
        for name in names:
            width = self.widths[name]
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
        for top, batch in self._data(start, stop):
            self._fill(out[top - start :][: len(batch)], batch, range(top, stop), self.widths)
        return out

    def is_wasteful(self, runs: Runs) -> bool:
        return _GROUPS_IN_RUN * max(self.files.group_sizes, default=0) > runs.height

    def patches(self, share: Share, dtype: DType, nbytes: int) -> Iterator[Tile]:
        edges = itertools.pairwise(itertools.accumulate(self.widths.values(), initial=0))
        places = {name: range(*span) for name, span in zip(self.widths, edges, strict=True)}
        for start, stop, names in self.files.pieces(share, list(self.widths)):
            names.sort(key=lambda name: places[name].start)
            positions = np.array([j for name in names for j in places[name]])
            columns = compact(positions)
            height = max(nbytes // (len(positions) * dtype.itemsize), _LEAST_BATCH)
            for top, batch in self.files.batches(start, stop, names, height):
                shape = (len(batch), len(positions))
                values = np.empty(shape, dtype, "F" if self.by_columns else "C")
                self._fill(values, batch, range(top, stop), names)
                yield Tile(slice(top, top + len(batch)), columns, values)

    def rows_at(self, positions: Array, dtype: DType) -> Array:
        """Each row group that has any of them is read once, as far as its last."""
        out = self._empty(len(positions), dtype)
        ends = np.cumsum(self.files.group_sizes)
        groups = np.searchsorted(ends, positions, "right")
        for run in np.split(positions, np.flatnonzero(np.diff(groups) > 1) + 1):
            start, stop = (int(run[0]), int(run[-1]) + 1) if len(run) else (0, 0)
            for first, batch in self._data(start, stop):
                low, high = np.searchsorted(positions, (first, first + len(batch)))
                wanted = positions[low:high]
                self._fill(out[low:high], batch.take(wanted - first), wanted, self.widths)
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
        """Collective."""
        if self.label is None:
            return self.rows
        group = self.files.group
        if self._labels is None:
            cells = self.files.own_cells(self.label, Layout.even(group, self.shape[0]))
            self._labels = [*map(str, cells)]
        return self.rows.labelled(moved_labels(group, self._labels, start, stop))


def read_parts(paths: list[str], request: Request) -> Source:
    """Collective: the files' rows as one table, in which they have the annotation `sample`."""
    samples = request.group.on_root(sample_names, paths)
    return _Table(paths[0], paths, replace(request, stack="rows"), samples)


def read(path: str, request: Request) -> Source:
    if not os.path.isdir(path):
        return _Table(path, [path], request)
    if os.path.isdir(os.path.join(path, "_delta_log")):
        raise InputError(f"{path} is a Delta table, which keeps old parts too. Save it as Parquet.")
    paths = request.group.on_root(lambda: list(parts(path)))
    keys = list(partition_keys(paths[0], path))
    partitions = f", partitioned by {listing(keys)}" if keys else ""
    request.say(f"{len(paths)} parts{partitions}")
    return _Table(path, paths, request)
