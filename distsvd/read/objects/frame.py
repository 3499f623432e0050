"""pandas and Polars DataFrames, whose columns get their roles as a CSV's do."""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from distsvd._base import Array, Block, DType, InputError
from distsvd.labels import groups
from distsvd.labels.annotations import Annotation
from distsvd.labels.axis import Axis
from distsvd.matrix.rows import working_type
from distsvd.parallel.group import Group
from distsvd.read.description import Reasons
from distsvd.read.infer.columns import assign_roles
from distsvd.read.infer.table_columns import Columns
from distsvd.read.infer.totals import warn_of_summary_label
from distsvd.read.objects.series import annotation_from, annotation_of
from distsvd.read.request import Request
from distsvd.read.selection.table_columns import named_in_conditions, possible_groups
from distsvd.read.sources.base import Source

_SAMPLE = 2000  # rows
_NAME = "the DataFrame"


def _text(label: object) -> str:
    """A label in words: the levels of a MultiIndex are joined, and a date loses its midnight."""
    parts = label if isinstance(label, tuple) else (label,)
    return " ".join(str(part).removesuffix(" 00:00:00") for part in parts)


class _Pandas:
    def __init__(self, frame: Any) -> None:
        self.frame = frame
        self.kinds = list(frame.dtypes)
        self.index = frame.index
        is_range = type(self.index).__name__ == "RangeIndex" and self.index.name is None
        is_default = is_range and self.index.start == 0 and self.index.step == 1
        self.has_labels = not is_default

    def type_of(self, j: int) -> DType | None:
        """None for a column that is no number."""
        kind = self.kinds[j]
        if kind.kind in "biufc":  # a nullable type has `numpy_dtype`, and a sparse one `subtype`
            return working_type(getattr(kind, "numpy_dtype", getattr(kind, "subtype", kind)))
        if str(kind) != "object":
            return None
        cells = self.frame.iloc[:, j].dropna()
        is_number = len(cells) and all(isinstance(v, numbers.Number | np.bool_) for v in cells)
        return np.dtype(float) if is_number else None

    def block(self, rows: slice, columns: list[int], dtype: DType) -> Array:
        return np.array(self.frame.iloc[rows, columns].to_numpy(dtype, na_value=np.nan), order="K")

    def view(self, columns: list[int], dtype: DType) -> Array | None:
        is_plain = all(isinstance(kind, np.dtype) and kind == dtype for kind in self.kinds)
        return self.frame.to_numpy() if is_plain and columns == [*range(len(self.kinds))] else None

    def labels(self, j: int | None) -> Axis:
        """Those in column j, or else the index."""
        if j is None:
            return Axis([*map(_text, self.index)] if self.has_labels else None, index=self.index)
        index = self.frame.iloc[:, [j]].set_index(self.frame.columns[j]).index
        return Axis([*map(_text, index)], index=index)


class _Polars:
    has_labels = False

    def __init__(self, frame: Any) -> None:
        self.frame = frame
        self.kinds = frame.dtypes

    def type_of(self, j: int) -> DType | None:
        kind = self.kinds[j]
        if not (kind.is_numeric() or str(kind) == "Boolean"):
            return None
        return np.dtype(np.float32 if str(kind) == "Float32" else float)

    def block(self, rows: slice, columns: list[int], dtype: DType) -> Array:
        part = self.frame[rows]
        out = np.empty((len(part), len(columns)), dtype, "F")
        for place, j in enumerate(columns):
            out[:, place] = part.to_series(j).cast(float).to_numpy()
        return out

    def view(self, columns: list[int], dtype: DType) -> Array | None:
        return None

    def labels(self, j: int | None) -> Axis:
        return Axis(None if j is None else [*map(_text, self.frame.to_series(j))])


class _Frame(Source):
    def __init__(self, table: _Pandas | _Polars, used: list[int], dtype: DType) -> None:
        self.table = table
        self.used = used
        self.dtype = dtype
        self.flipped = False
        self.shape = (len(table.frame), len(used))

    def read(self, start: int, stop: int, dtype: DType) -> Block:
        if self.flipped:
            return self.table.block(slice(None), self.used[start:stop], dtype).T
        return self.table.block(slice(start, stop), self.used, dtype)

    def view(self, dtype: DType) -> Array | None:
        whole = self.table.view(self.used, dtype)
        return whole.T if whole is not None and self.flipped else whole

    def transposed(self, group: Group) -> Source:
        self.rows, self.columns = self.columns, self.rows
        self.shape = self.shape[::-1]
        self.flipped = not self.flipped
        return self


def identity(frame: Any) -> object:
    return frame.shape, str(frame.head(2)), str(frame.tail(2))


def choose(frame: Any, request: Request) -> tuple[list[int], int | None, DType]:
    """The columns that are the matrix, the one that labels it, and their type."""
    table = _Pandas(frame) if hasattr(frame, "iloc") else _Polars(frame)
    types = [table.type_of(j) for j in range(frame.shape[1])]
    numeric = np.array([kind is not None for kind in types], bool)
    names = [_text(name) for name in frame.columns]

    def values(j: int) -> Array:
        return table.block(slice(_SAMPLE), [j], np.result_type(types[j], float))[:, 0].real

    is_bare = numeric.all() and not any(isinstance(name, str) for name in frame.columns)
    if is_bare and not request.columns and request.label_column is None:
        request = replace(request, columns=list(range(len(names))))  # no names to guess from
    columns = Columns(_NAME, names, numeric, np.ones_like(numeric), values)
    reasons = Reasons()
    is_labelled_by_index = table.has_labels and request.label_column is None
    options = replace(request.for_inference(), is_labelled_by_index=is_labelled_by_index)
    roles = assign_roles(columns, options, reasons)
    request.record(reasons)
    request.record_label_column(names, roles.label)
    if unusable := [names[j] for j in roles.data if not numeric[j]]:
        raise InputError(
            f"the column {unusable[0]!r} of {_NAME} does not hold numbers. Convert it."
        )
    for j in roles.text:
        cells = (table.labels(j).labels or [])[:_SAMPLE]
        if sum(map(_is_number, cells)) > len(cells) / 2:
            request.warn(
                f"the column {names[j]!r} holds numbers as text or categories, and was set aside"
            )
    label = None if is_labelled_by_index else roles.label
    return list(roles.data), label, np.result_type(*{types[j] for j in roles.data})


def _is_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False


def source_of(frame: Any, used: list[int], label: int | None, dtype: DType) -> Source:
    table = _Pandas(frame) if hasattr(frame, "iloc") else _Polars(frame)
    source = _Frame(table, used, dtype)
    source.rows = table.labels(label)
    source.columns = Axis([_text(frame.columns[j]) for j in used])
    return source


def _annotations(frame: Any, used: list[int], request: Request) -> dict[str, Annotation]:
    """The other columns, and the levels of the index, that conditions name."""
    names = [_text(name) for name in frame.columns]
    if not hasattr(frame, "iloc"):
        wanted = named_in_conditions(names, used, request)
        return {name: annotation_from(frame.to_series(j).to_list()) for name, j in wanted.items()}
    levels = ["" if name is None else str(name) for name in frame.index.names]
    found = {}
    for name, j in named_in_conditions([*names, *levels], used, request).items():
        if j < len(names):
            found[name] = annotation_of(frame.iloc[:, j])
        else:
            found[name] = annotation_of(frame.index.get_level_values(j - len(names)).to_series())
    return found


def _groups(frame: Any, j: int) -> Annotation | None:
    if not hasattr(frame, "iloc"):
        return groups.from_cells(frame.to_series(j).to_list())
    try:
        codes, values = frame.iloc[:, j].factorize()
    except TypeError:  # lists, say
        return None
    if len(values) > groups.MOST_GROUPS:
        return None
    return groups.from_codes([*map(_text, values)], codes)


def read(frame: Any, request: Request) -> Source:
    used, label, dtype = choose(frame, request)
    source = source_of(frame, used, label, dtype)
    grouped = possible_groups([*map(_text, frame.columns)], used, request)
    about = groups.worth_keeping({name: _groups(frame, j) for name, j in grouped.items()})
    about |= _annotations(frame, used, request)
    if about:
        source.rows = replace(source.rows, annotations=about.copy)
    if source.rows.labels and not request.as_is:
        reasons = Reasons()
        warn_of_summary_label(source.rows.labels[-1], reasons)
        request.record(reasons)
    return source
