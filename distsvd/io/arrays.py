"""Arrays of any number of axes, seen as matrices and read in slabs."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from types import SimpleNamespace
from typing import Any

import numpy as np

from distsvd._base import Array, InputError
from distsvd.io.held import Held
from distsvd.io.packing import decoder
from distsvd.io.raw import RawArray
from distsvd.io.source import Outline, Request, Source, Undecided
from distsvd.matrix.rows import working_type
from distsvd.parallel import memory
from distsvd.parallel.group import Group

_PIECE_BYTES = 2**22
Box = tuple[slice, ...]


class Reopened:
    """An array in a file that is open only while it is read, so there may be thousands of files."""

    def __init__(self, opener: Callable[[], AbstractContextManager[Any]], like: Any) -> None:
        self.opener, self.shape, self.dtype = opener, tuple(like.shape), np.dtype(like.dtype)
        self.chunks = getattr(like, "chunks", None)

    def __getitem__(self, index: Any) -> Array:
        with self.opener() as array:
            return np.asarray(array[index])


class ArraySource(Source):
    """`data` has `shape`, `dtype` and indexing by slices. Its axes are split into two groups.

    Each group flattens in C order of the array as its users see it. If `reverse`, they see the
    stored axes in reverse, as with Fortran order and MATLAB.
    """

    field_data = True

    def __init__(
        self,
        data: Any,
        name: str,
        request: Request,
        *,
        reverse: bool = False,
        attributes: Mapping[str, Any] | None = None,
    ) -> None:
        self.data = data
        self.labels: list[str] | None = None
        self.dtype, self._decode = decoder(np.dtype(data.dtype), attributes or {}, name)
        axes = list(range(len(data.shape)))[:: -1 if reverse else 1]
        seen = tuple(data.shape[axis] for axis in axes)
        column = _snapshot_axis(seen, name, request)
        self.is_column = column is None
        self._arrange(
            [axis for i, axis in enumerate(axes) if i != column],
            [] if column is None else [axes[column]],
        )

    def _arrange(self, row_axes: list[int], column_axes: list[int]) -> None:
        self._row_axes, self._column_axes = row_axes, column_axes
        self._sides = [tuple(self.data.shape[a] for a in axes) for axes in (row_axes, column_axes)]
        self.shape = (math.prod(self._sides[0]), math.prod(self._sides[1]))
        self.row_shape, self.column_shape = (s if len(s) > 1 else None for s in self._sides)

    def transposed(self, group: Group) -> Source:
        flipped = copy.copy(self)
        flipped._arrange(self._column_axes, self._row_axes)
        flipped.labels, flipped.column_labels = self.column_labels, self.labels
        flipped.is_column = False
        return flipped

    def row_labels(self, start: int, stop: int) -> list[str] | None:
        return None if self.labels is None else self.labels[start:stop]

    def _is_direct(self, dtype: np.dtype[Any]) -> bool:
        return self._decode is None and self.data.dtype == dtype

    def panel(self, start: int, stop: int, dtype: np.dtype[Any]) -> Any:
        order = self._row_axes + self._column_axes
        if isinstance(self.data, RawArray) and self._is_direct(dtype) and order == sorted(order):
            n = self.shape[1]
            return self.data.window(start * n, (stop - start) * n).reshape(-1, n)
        return self.read(start, stop, dtype)

    def read(self, start: int, stop: int, dtype: np.dtype[Any]) -> Any:
        order, n = self._row_axes + self._column_axes, self.shape[1]
        boxes = list(_boxes(self._sides[0], start, stop))
        whole = tuple(slice(0, size) for size in self._sides[1])
        if (
            len(boxes) == 1
            and len(order) == 2
            and self._is_direct(dtype)
            and isinstance(self.data, RawArray)
        ):
            box = boxes[0] + whole
            slab = self.data[tuple(box[order.index(axis)] for axis in range(2))]
            return slab.transpose(order).reshape(stop - start, n)
        # Keep the file's memory order, so that reading does not transpose.
        by_columns = len(order) > 1 and len(order) - 1 in self._row_axes
        out = np.empty((stop - start, n), dtype, "F" if by_columns else "C")
        at = 0
        with (
            self.data.opener()
            if isinstance(self.data, Reopened)
            else nullcontext(self.data) as data
        ):
            for rows in boxes:
                box = rows + whole
                count = math.prod(part.stop - part.start for part in rows)
                view = out[at : at + count].reshape([part.stop - part.start for part in box])
                stored = tuple(box[order.index(axis)] for axis in range(len(order)))
                self._fill(data, view.transpose(np.argsort(order)), stored)
                at += count
        return out

    def _fill(self, data: Any, view: Array, box: Box) -> None:
        """Read `box` into `view` in small pieces, cut at the edges of the file's chunks."""
        if hasattr(data, "read_direct") and self._is_direct(view.dtype) and view.flags.carray:
            if view.size:
                data.read_direct(view, box)  # HDF5 needs no temporary
            return
        chunks = getattr(self.data, "chunks", None) or (1,) * len(box)
        for axis, (part, chunk) in enumerate(zip(box, chunks, strict=True)):
            middle = max((part.start + part.stop) // 2 // chunk, part.start // chunk + 1) * chunk
            if view.nbytes > _PIECE_BYTES and middle < part.stop:
                halves = np.split(view, [middle - part.start], axis)
                for half, span in zip(
                    halves, ((part.start, middle), (middle, part.stop)), strict=True
                ):
                    self._fill(data, half, (*box[:axis], slice(*span), *box[axis + 1 :]))
                return
        if view.size:
            values = np.asarray(data[box])
            with np.errstate(over="ignore"):  # an overflow is reported later, with its position
                view[...] = values if self._decode is None else self._decode(values)


def _boxes(shape: tuple[int, ...], start: int, stop: int) -> Iterator[Box]:
    """The fewest boxes that cover positions `start:stop` of a C-ordered array, in order."""
    if start >= stop:
        return
    if not shape:
        yield ()
        return
    inner = math.prod(shape[1:])
    first, last = -(-start // inner), stop // inner

    def within(index: int, low: int, high: int) -> Iterator[Box]:
        for box in _boxes(shape[1:], low - index * inner, high - index * inner):
            yield (slice(index, index + 1), *box)

    if first > last:
        yield from within(last, start, stop)
        return
    yield from within(first - 1, start, first * inner)
    if first < last:
        yield (slice(first, last), *(slice(0, size) for size in shape[1:]))
    yield from within(last, last * inner, stop)


def _snapshot_axis(shape: tuple[int, ...], name: str, request: Request) -> int | None:
    """The axis that becomes the columns; None if the whole array is one column."""
    axis = request.snapshot_axis
    if request.flatten:
        return None
    if not shape:
        raise InputError(f"{name} is a single number, not a matrix")
    if axis is not None:
        if not -len(shape) <= axis < len(shape):
            raise InputError(
                f"{name} has shape {shape}, so --snapshot-axis must be from 0 to {len(shape) - 1}"
            )
        return axis % len(shape)
    if len(shape) > 2:
        raise Undecided(
            f"{name} has shape {shape}. Say which axis counts the snapshots and becomes the "
            "columns, for example --snapshot-axis 0."
        )
    return 1 if len(shape) == 2 else None


def held_array(
    load: Callable[[], Array], shape: tuple[int, ...], dtype: Any, name: str, request: Request
) -> Source:
    """Collective: for a format that cannot be read in part. Process 0 alone calls `load`."""
    group = request.group
    plan = ArraySource(SimpleNamespace(shape=shape, dtype=dtype), name, request)
    source: Source = Outline(plan.shape, plan.dtype, None)
    if not request.preview:
        need = math.prod(shape) * plan.dtype.itemsize * (1 + 1 / group.size) * (group.rank == 0)
        memory.require(group, need, f"reading {name} whole", "Save it as .npy or HDF5.")
        whole = None
        if group.rank == 0:
            array = load()
            whole = array.reshape(shape).transpose(plan._row_axes + plan._column_axes)
            whole = whole.reshape(plan.shape).astype(working_type(array.dtype), copy=False)
        source = Held.from_root(group, whole)
    source.row_shape, source.is_column, source.field_data = plan.row_shape, plan.is_column, True
    return source
