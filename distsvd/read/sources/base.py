"""A matrix in a file, before the processes take their rows of it."""

import numpy as np
from numpy.typing import DTypeLike

from distsvd._base import Array, Block, DType
from distsvd.labels.axis import Axis
from distsvd.matrix.rows import index_type
from distsvd.parallel import memory
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout

_LEAST_SKIP = 2**11  # entries: a few pages, most of which the system would fetch anyway
_ROW_COST = 1 / 16  # of an entry, so that empty rows are shared out too


class Source:
    """Any run of rows can be asked for. Subclasses set the attributes that apply."""

    shape: tuple[int, int]
    dtype: DType
    nonzeros: int | None = None  # None for a dense matrix
    reads_locally = True  # `read` is local and reads only those rows; otherwise it is collective
    masks_missing_rows = False  # rows that are missing throughout are a mask, not an error
    is_column = False  # one snapshot: an image or a vector
    estimated = False  # the shape was guessed from the start of the file, for a preview
    packed = False  # at two bits an entry
    reads_own_rows_only = False  # a process can read only those that `layout` gives it
    lends_entries = False  # `read` may give arrays that belong to the user
    by_columns = False  # dense rows are read in Fortran order, which is the file's
    # The labels of the rows may be whole, still in the file, or split, as in a `Parsed`.
    # `row_axis` hides the difference.
    rows = Axis()
    columns = Axis()

    def read(self, start: int, stop: int, dtype: DType) -> Block:
        """An array or CSR matrix of these rows, for the caller to keep.

        A `Parsed` may hand over its own storage, so it is not to be read again after a change.
        """
        raise NotImplementedError

    def panel(self, start: int, stop: int, dtype: DType) -> Block:
        """As `read`, for rows that are used once and not modified."""
        return self.read(start, stop, dtype)

    def dense(self, start: int, stop: int, dtype: DType) -> Array:
        """As `read`, with the zeros of a sparse matrix filled in."""
        block = self.read(start, stop, dtype)
        rows: Array = block if isinstance(block, np.ndarray) else block.toarray()
        return rows

    def read_into(self, out: Array, start: int, stop: int) -> None:
        """As `dense`, into a part of a larger array."""
        out[...] = self.dense(start, stop, out.dtype)

    def view(self, dtype: DType) -> Array | None:
        """The whole matrix, if it is in the caller's memory and needs no copy."""
        return None

    def mapped(self, start: int, stop: int, dtype: DType) -> Array | None:
        """These rows where they lie in the page cache, read-only, if that is possible and safe."""
        return None

    def with_columns(self, kept: Array) -> "Source | None":
        """Local: a source of these columns' entries, if it can leave the others unread."""
        return None

    def rows_at(self, positions: Array, dtype: DType) -> Array | None:
        """These dense rows, which ascend, if it has a better way to them than `read`."""
        return None

    def least_skip(self) -> int:
        """The fewest entries between two wanted rows for which a further `read` pays."""
        return _LEAST_SKIP

    def row_axis(self, start: int, stop: int) -> Axis:
        """Collective."""
        if self.rows.stored:
            return self.rows.labelled(self.rows.stored.run(start, stop))
        return self.rows[start:stop]

    def row_nonzeros(self, start: int, stop: int) -> Array | None:
        """Local: the non-zeros in each of these rows, if that is known without reading them."""
        return None

    def layout(self, group: Group) -> Layout:
        """Collective: a fair split of the rows, on which the source has settled."""
        even = Layout.even(group, self.shape[0])
        counts = self.row_nonzeros(even.start, even.stop)
        layout = even if counts is None else balanced_layout(even, counts)
        self.settle(group, layout.start, layout.stop)
        return layout

    def settle(self, group: Group, start: int, stop: int) -> None:
        """Collective: each process names the rows that it will read, though it may read others.

        A chunk of the file that several need can then be read by one of them.
        """

    def transposed(self, group: Group) -> "Source":
        """Collective."""
        raise NotImplementedError


class Outline(Source):
    """Only the shape and type of a matrix that would be slow to parse."""

    reads_locally = False

    def __init__(
        self,
        shape: tuple[int, int],
        dtype: DTypeLike,
        nonzeros: int | None,
        *,
        estimated: bool = False,
    ) -> None:
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self.nonzeros = nonzeros
        self.estimated = estimated

    def transposed(self, group: Group) -> Source:
        self.shape = self.shape[::-1]
        self.columns = self.columns.labelled(None)
        return self


def balanced_layout(held: Layout, counts: Array) -> Layout:
    """Collective: equal shares of non-zeros, from those of each local row of `held`."""
    group = held.group
    if group.size == 1:
        return held
    totals = group.collect_counts(int(counts.sum()))
    before = np.cumsum(counts) - counts + totals[: group.rank].sum()
    work = before + np.arange(held.start, held.stop) * _ROW_COST
    all_work = totals.sum() + held.total * _ROW_COST
    targets = all_work * np.arange(1, group.size) / group.size
    cuts = group.allreduce(np.searchsorted(work, targets).astype(np.int64))
    return Layout(group, np.concatenate([[0], cuts, [held.total]]))


def share_bytes(source: Source, layout: Layout, dtype: DType) -> float:
    """The memory that this process's rows take."""
    if source.packed:
        return source.shape[0] / 4 * source.shape[1] / layout.group.size
    if source.nonzeros is None:
        return float(layout.count) * source.shape[1] * dtype.itemsize
    index = index_type(source.shape[1], source.nonzeros // layout.group.size)().itemsize
    return source.nonzeros / layout.group.size * (dtype.itemsize + index) + layout.count * index


def require_sides(group: Group, shape: tuple[int, int], name: str) -> None:
    """Collective: refuse a shape of which not even a few vectors would fit."""
    need = 32 * (shape[0] + shape[1]) / group.size  # four vectors of float64 on each side
    what = f"{name}, which claims to be {shape[0]}×{shape[1]},"
    memory.require(group, need, what, "Check the file's header, or use more nodes.")
