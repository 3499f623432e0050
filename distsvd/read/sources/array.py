"""Arrays of any number of axes, seen as matrices and read in slabs."""

import copy
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from distsvd._base import Array, Block, DType, InputError
from distsvd.labels.axis import Axis, Dimension
from distsvd.labels.grid import Box, Grid, boxes, placed_boxes, sides_of
from distsvd.parallel.group import Group
from distsvd.read.binary import coordinates
from distsvd.read.binary.boxes import Stored, fill, opened
from distsvd.read.binary.cf_decoding import UNPACKED, Attributes, Decoding
from distsvd.read.binary.chunks import ChunkGrid, contiguous_entries, rows_spanned
from distsvd.read.binary.mapping import input_watch
from distsvd.read.binary.scattered import fill_picked
from distsvd.read.binary.uncompressed import RawArray
from distsvd.read.binary.variables import Undecided
from distsvd.read.request import Request
from distsvd.read.sources.base import Source
from distsvd.read.sources.picks import Picks
from distsvd.read.sources.pieces import InPieces, Positions, Runs, Share, Tile

_SAMPLE = 2**16  # entries, against which a valid range is tested
_TOLERATED = 0.25  # of the file, which may be read twice before dealing is the better way
# A read fetches whole pages of 4 KiB, and so up to 8 KiB that were not asked for.
_SHORTEST_RUN = 2**13 / _TOLERATED  # bytes


class ArraySource(InPieces):
    """`data` has `shape`, `dtype` and indexing by slices. Its axes are split into two groups.

    Each group flattens in C order of the array as its users see it. If `reverse`, they see the
    stored axes in reverse, as with Fortran order and MATLAB.
    """

    masks_missing_rows = True
    _picked: list[Array | range] | None = None  # for each stored axis, the indices that it has

    def __init__(
        self,
        data: Stored,
        name: str,
        request: Request,
        *,
        reverse: bool = False,
        attributes: Attributes | None = None,
        dimensions: Sequence[Dimension] = (),
        grid: Grid | None = None,
    ) -> None:
        self.data = data
        self._dimensions = dimensions
        axes = list(range(len(data.shape)))
        if reverse:
            axes.reverse()
        seen = tuple(data.shape[axis] for axis in axes)
        self._seen = axes
        self._grid = grid or Grid(coordinates.distinct([""] * len(seen)), seen)
        column = _snapshot_axis(self._grid, name, request)
        self.is_column = column is None
        self._arrange(
            [axis for i, axis in enumerate(axes) if i != column],
            [] if column is None else [axes[column]],
        )
        if self.is_column:
            field, line = coordinates.as_snapshot(self._grid)
            self.rows = replace(self.rows, grids=(field,))
            self.columns = Axis(grids=(line,))
        if len(seen) > 2 or (request.snapshot_axis is not None and len(seen) > 1):
            along = "one column" if column is None else f"a column for each index of axis {column}"
            if column is not None and _is_named(self._grid):
                along = f"a column for each {self._grid.dims[column]}"
            request.say(f"{along}, holding {'×'.join(map(str, self._sides[0]))} values")
        decoding = Decoding(np.dtype(data.dtype), attributes or {}, name)
        sample = functools.partial(request.group.on_root, self._sample)
        if not request.ignore_valid_range and (doubt := decoding.adopt_range(sample)):
            request.warn(doubt)
        self.dtype = decoding.dtype
        self._decode = decoding if decoding.changes else None
        if decoding.packed:
            request.say(UNPACKED)
        gaps = decoding.gaps()
        if gaps:
            request.say(gaps)
        self.explain_gaps(gaps)

    def explain_gaps(self, gaps: str) -> None:
        """Have the message about a missing value say what made it so."""
        self.rows = replace(self.rows, gaps=gaps)
        self.columns = replace(self.columns, gaps=gaps)

    def _sample(self) -> Array:
        """Some thousands of entries from the middle of the array."""
        box = []
        entries_left = _SAMPLE
        for size in reversed(self.data.shape):
            count = min(size, entries_left)
            box.append(slice((size - count) // 2, (size + count) // 2))
            entries_left //= max(count, 1)
        return np.asarray(self.data[tuple(reversed(box))])

    def _arrange(self, row_axes: list[int], column_axes: list[int]) -> None:
        self._row_axes = row_axes
        self._column_axes = column_axes
        self.axes = row_axes + column_axes  # the stored axes, in the matrix's order
        self._sides = [tuple(self.data.shape[a] for a in axes) for axes in (row_axes, column_axes)]
        self.shape = (math.prod(self._sides[0]), math.prod(self._sides[1]))
        self.rows = self._axis(row_axes)
        self.columns = self._axis(column_axes)
        # The last stored axis is the one whose entries are adjacent in the file.
        self.by_columns = len(self.axes) > 1 and len(self.axes) - 1 in row_axes

    def _axis(self, axes: list[int]) -> Axis:
        shape = tuple(self.data.shape[axis] for axis in axes)
        dimensions = tuple(self._dimensions[axis] for axis in axes if self._dimensions)
        grid = self._grid.part([self._seen.index(axis) for axis in axes])
        return Axis(None, shape if len(shape) > 1 else None, dimensions, grids=(grid,))

    def labelled(self, *labels: list[str] | None) -> "ArraySource":
        """With these labels for the two axes of a stored matrix, wherever they have gone."""
        if len(self._row_axes) == len(self._column_axes) == 1:
            self.rows = self.rows.labelled(labels[self.axes[0]])
            self.columns = self.columns.labelled(labels[self.axes[1]])
        return self

    def transposed(self, group: Group) -> Source:
        flipped = copy.copy(self)
        flipped._arrange(self._column_axes, self._row_axes)
        flipped.rows = self.columns
        flipped.columns = self.rows.loaded()
        flipped.is_column = False
        return flipped

    def picked(self, rows: Picks, columns: Picks) -> "ArraySource | None":
        """For the entries alone, of those that are picked; None unless they lie along its axes."""
        indices: dict[int, Array] = {}
        for picks, axes in ((rows, self._row_axes), (columns, self._column_axes)):
            long_axes = [axis for axis in axes if self.data.shape[axis] > 1]
            pick = picks.parts[0]
            if picks.is_everything:
                continue
            long_places = [place for place, size in enumerate(pick.shape) if size > 1]
            sizes = [pick.shape[place] for place in long_places]
            if len(picks.parts) > 1 or sizes != [self.data.shape[axis] for axis in long_axes]:
                return None
            indices |= zip(long_axes, map(pick.along, long_places), strict=True)
        fewer = copy.copy(self)
        fewer._picked = [
            indices[axis] if axis in indices else range(size)
            for axis, size in enumerate(self.data.shape)
        ]
        sides = (self._row_axes, self._column_axes)
        fewer._sides = [tuple(len(fewer._picked[axis]) for axis in axes) for axes in sides]
        fewer.shape = (rows.count, columns.count)
        return fewer

    def _is_raw(self, dtype: DType) -> bool:
        """Whether the file's bytes are the entries as they are wanted."""
        is_plain = not self._decode and self._picked is None
        is_one_run = isinstance(self.data, RawArray) and not self.data.gap
        return is_one_run and is_plain and self.data.dtype == dtype

    def _stored(self, rows: Box) -> Box:
        """The box of the stored array that holds a box of rows."""
        box = rows + tuple(slice(0, size) for size in self._sides[1])
        return tuple(box[place] for place in np.argsort(self.axes))

    def _chunks(self) -> tuple[int, ...]:
        """An array that has none can be cut anywhere."""
        return tuple(getattr(self.data, "chunks", None) or (1,) * len(self.data.shape))

    def is_wasteful(self, runs: Runs) -> bool:
        if isinstance(self.data, np.ndarray):
            return False
        if getattr(self.data, "is_stream", False):
            return True
        chunks = self._chunks()
        if math.prod(chunks) > 1:
            # A run is read as a few boxes for each axis, and each decodes the chunks that it cuts.
            spanned = rows_spanned(self._sides[0], [chunks[axis] for axis in self._row_axes])
            return (spanned - 1) * len(self._row_axes) > _TOLERATED * runs.height
        if runs.processes <= 2 and 2 * runs.height >= self.shape[0]:
            return False  # sending half of the entries would cost more than it saves
        sizes = dict(zip(self.axes, (*self._sides[0], *self._sides[1]), strict=True))
        shape = [sizes[axis] for axis in sorted(sizes)]
        together = contiguous_entries(shape, self._row_axes, runs.height)
        is_strided = 2 * together <= min(runs.height, self.shape[0]) * self.shape[1]
        return is_strided and together * self.data.dtype.itemsize < _SHORTEST_RUN

    def patches(self, share: Share, dtype: DType, nbytes: int) -> Iterator[Tile]:
        grid = ChunkGrid(self.data.shape, self._chunks(), self._picked)
        numbers = share.of(grid.count)
        if getattr(self.data, "is_stream", False):  # one piece, which is read a part at a time
            numbers = range(grid.count if share.of(1) else 0)
        if not numbers:
            return
        with opened(self.data) as data:
            for box in grid.boxes(numbers, nbytes // dtype.itemsize):
                rows = tuple(box[axis] for axis in self._row_axes)
                columns = tuple(box[axis] for axis in self._column_axes)
                shape = (math.prod(sides_of(rows)), math.prod(sides_of(columns)))
                values = np.empty(shape, dtype, "F" if self.by_columns else "C")
                view = values.reshape(sides_of(rows + columns))
                self._fill(view.transpose(np.argsort(self.axes)), data, box)
                yield Tile(_within(self._sides[0], rows), _within(self._sides[1], columns), values)
                del values, view

    def panel(self, start: int, stop: int, dtype: DType) -> Block:
        if self._is_raw(dtype) and self.axes == sorted(self.axes):
            n = self.shape[1]
            return self.data.window(start * n, (stop - start) * n).reshape(-1, n)
        return self.read(start, stop, dtype)

    def mapped(self, start: int, stop: int, dtype: DType) -> Array | None:
        if not self._is_raw(dtype) or self.axes != sorted(self.axes):
            return None
        is_aligned = self.data.offset % dtype.itemsize == 0
        nbytes = (stop - start) * self.shape[1] * dtype.itemsize
        if not (is_aligned and input_watch.may_map(self.data.path, nbytes)):
            return None
        try:
            rows: Array = self.panel(start, stop, dtype)
        except OSError:  # the system refuses the mapping, and may still allow reading
            return None
        return rows

    def view(self, dtype: DType) -> Array | None:
        data = self.data
        rotated = self._column_axes + self._row_axes
        if not isinstance(data, np.ndarray) or self._decode or data.dtype != dtype:
            return None
        if self._picked is not None:
            return None
        in_order = data.flags.c_contiguous and sorted(self.axes) in (self.axes, rotated)
        return data.transpose(self.axes).reshape(self.shape) if in_order or data.ndim < 3 else None

    def read(self, start: int, stop: int, dtype: DType) -> Block:
        axes = self.axes
        shape = (stop - start, self.shape[1])
        cover = list(boxes(self._sides[0], start, stop))
        if len(cover) == 1 and len(axes) == 2 and self._is_raw(dtype):
            return self.data[self._stored(cover[0])].transpose(axes).reshape(shape)
        out = np.empty(shape, dtype, "F" if self.by_columns else "C")
        self.read_into(out, start, stop)
        return out

    def read_into(self, out: Array, start: int, stop: int) -> None:
        with opened(self.data) as data:
            for run, rows in placed_boxes(self._sides[0], start, stop):
                view = out[run.start - start : run.stop - start]
                view = view.reshape((*sides_of(rows), *self._sides[1]))
                self._fill(view.transpose(np.argsort(self.axes)), data, self._stored(rows))

    def _fill(self, view: Array, data: Stored, box: Box) -> None:
        """`view` and `box` have the stored order of the axes."""
        if self._picked is None:
            fill(view, data, box, self._chunks(), self._decode)
            return
        parts = (kept[part] for kept, part in zip(self._picked, box, strict=True))
        indices = [np.arange(p.start, p.stop) if isinstance(p, range) else p for p in parts]
        fill_picked(view, data, indices, self._chunks(), self._decode)


def _within(shape: tuple[int, ...], box: Box) -> Positions:
    """The positions of a box in an array that is flattened."""
    if not shape:
        return slice(0, 1)
    first = int(np.ravel_multi_index([part.start for part in box], shape))
    last = int(np.ravel_multi_index([part.stop - 1 for part in box], shape))
    if last + 1 - first == math.prod(sides_of(box)):
        return slice(first, last + 1)
    positions = np.zeros(1, np.int64)
    for size, part in zip(shape, box, strict=True):
        positions = (positions[:, None] * size + np.arange(part.start, part.stop)).ravel()
    return positions


def _is_named(grid: Grid) -> bool:
    return grid.dims != coordinates.distinct([""] * len(grid.dims))


def _snapshot_axis(grid: Grid, name: str, request: Request) -> int | None:
    """The axis that becomes the columns; None if the whole array is one column."""
    shape = grid.shape
    wanted = request.snapshot_axis
    listed = ", ".join(grid.dims)
    if request.stack == "snapshots":
        return None
    if not shape:
        raise InputError(f"{name} is a single number, not a matrix")
    if isinstance(wanted, str) and _is_named(grid):
        along = [c.dims[0] for c in grid.coordinates if c.name == wanted and len(c.dims) == 1]
        if known := [dim for dim in (wanted, *along) if dim in grid.dims]:
            return grid.dims.index(known[0])
        if any(c.name == wanted and not c.dims for c in grid.coordinates):
            return None  # the file has one time
        message = f"{name} has no dimension {wanted!r}. Give `snapshot_axis` one of: {listed}."
        if request.position.is_one_of_many:
            message += " If each file is one snapshot, use `stack='snapshots'`."
        raise InputError(message)
    if (axis := request.axis_number) is not None:
        if not -len(shape) <= axis < len(shape):
            raise InputError(
                f"{name} has shape {shape}, so `snapshot_axis` must be from 0 to {len(shape) - 1}"
            )
        return axis % len(shape)
    if len(shape) > 2:
        example = next((dim for dim in grid.dims if "time" in dim.lower()), 0)
        names = f" ({listed})" if _is_named(grid) else ""
        raise Undecided(
            f"{name} has shape {shape}{names}. Say which axis counts "
            f"the snapshots and becomes the columns, for example `snapshot_axis={example!r}`."
        )
    return 1 if len(shape) == 2 else None
