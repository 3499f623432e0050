"""A matrix in a file, before the processes take their rows of it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distsvd._base import Array
from distsvd.matrix.rows import index_type
from distsvd.parallel import memory
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout


@dataclass
class Request:
    """What the user asked of a reader."""

    group: Group
    variable: str | None = None
    snapshot_axis: int | None = None
    undirected: bool = False
    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    drop_columns: list[str | int] = field(default_factory=list)
    preview: bool = False  # the shape is wanted, and an estimate will do for a large text file
    several: bool = False  # the file is one of many
    flatten: bool = False  # the whole array is one column
    notes: list[str] = field(default_factory=list)
    variables: list[str] = field(default_factory=list)  # what the file offers, for `info`

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


class Source:
    """Any run of rows can be asked for. Subclasses set the attributes that apply."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    nonzeros: int | None = None  # None for a dense matrix
    on_demand = True  # `read` is local and reads only those rows; otherwise it is collective
    field_data = False  # rows that are missing throughout are a mask, not an error
    is_column = False  # one snapshot: an image or a vector
    estimated = False
    row_shape: tuple[int, ...] | None = None
    column_shape: tuple[int, ...] | None = None
    labels: list[str] | None = None  # of all the rows, where the file lists them apart
    column_labels: list[str] | None = None

    def read(self, start: int, stop: int, dtype: np.dtype[Any]) -> Any:
        """A new array or CSR matrix of these rows."""
        raise NotImplementedError

    def panel(self, start: int, stop: int, dtype: np.dtype[Any]) -> Any:
        """As `read`, for rows that are used once and not modified."""
        return self.read(start, stop, dtype)

    def row_labels(self, start: int, stop: int) -> list[str] | None:
        """Collective where `read` is."""
        return None if self.labels is None else self.labels[start:stop]

    def before(self) -> Array | None:
        """The non-zeros before each row, and in all, if that is known without reading them."""
        return None

    def layout(self, group: Group) -> Layout:
        """Collective: a fair split of the rows."""
        before = self.before()
        return (
            Layout.even(group, self.shape[0]) if before is None else Layout.balanced(group, before)
        )

    def transposed(self, group: Group) -> "Source":
        """Collective."""
        raise NotImplementedError


class Outline(Source):
    """Only the shape and type of a matrix that would be slow to parse."""

    on_demand = False

    def __init__(
        self, shape: tuple[int, int], dtype: Any, nonzeros: int | None, *, estimated: bool = False
    ) -> None:
        self.shape, self.dtype, self.nonzeros = shape, np.dtype(dtype), nonzeros
        self.estimated = estimated

    def transposed(self, group: Group) -> Source:
        self.shape, self.column_labels = self.shape[::-1], None
        return self


def share_bytes(source: Source, layout: Layout, dtype: np.dtype[Any]) -> float:
    """The memory that this process's rows take."""
    if source.nonzeros is None:
        return float(layout.count) * source.shape[1] * dtype.itemsize
    index = index_type(source.shape[1], source.nonzeros // layout.group.size)().itemsize
    return source.nonzeros / layout.group.size * (dtype.itemsize + index) + layout.count * index


def require_sides(group: Group, shape: tuple[int, int], name: str) -> None:
    """Collective: refuse a shape of which not even a few vectors would fit."""
    need = 32 * (shape[0] / group.size + shape[1])
    what = f"{name}, which claims to be {shape[0]}×{shape[1]},"
    memory.require(group, need, what, "Check the file's header, or use more nodes.")
