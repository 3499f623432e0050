"""A matrix in a file, before the processes take their rows of it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distsvd._base import Array, InputError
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
    column_labels: list[str] | None = None

    def read(self, start: int, stop: int, dtype: np.dtype[Any]) -> Any:
        """A new array or CSR matrix of these rows."""
        raise NotImplementedError

    def panel(self, start: int, stop: int, dtype: np.dtype[Any]) -> Any:
        """As `read`, for rows that are used once and not modified."""
        return self.read(start, stop, dtype)

    def row_labels(self, start: int, stop: int) -> list[str] | None:
        """Collective where `read` is."""
        return None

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
    index = 4 if max(source.shape[1], source.nonzeros // layout.group.size) < 2**31 else 8
    return source.nonzeros / layout.group.size * (dtype.itemsize + index) + layout.count * index


def require_sides(group: Group, shape: tuple[int, int], name: str) -> None:
    """Collective: refuse a shape of which not even a few vectors would fit."""
    need = 32 * (shape[0] / group.size + shape[1])
    what = f"{name}, which claims to be {shape[0]}×{shape[1]},"
    memory.require(group, need, what, "Check the file's header, or use more nodes.")


def choose_variable(path: str, request: Request, shapes: dict[str, tuple[int, ...]]) -> str:
    """The array that the user named, or the only one that could be a matrix."""
    request.variables = [f"{name} {shape}" for name, shape in shapes.items()]
    listing = ", ".join(request.variables[:30]) or "none"
    if request.variable is not None:
        for name in (request.variable, request.variable.strip("/")):
            if name in shapes:
                return name
        raise InputError(
            f"{path} has no numeric variable {request.variable!r}. Choose with --variable "
            f"from: {listing}"
        )
    for axes in (2, 1, 0):
        candidates = [n for n, shape in shapes.items() if sum(s > 1 for s in shape) >= axes]
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            raise Undecided(f"{path} holds several arrays. Choose with --variable from: {listing}")
    raise InputError(f"{path} holds no numeric array")


class Undecided(InputError):
    """The file offers a choice that the user has not made."""
