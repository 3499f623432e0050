"""Sources whose files come in pieces that do not follow the rows: chunks, files, row groups.

Each process reads a `Share` of the pieces, and gives their entries as patches. `read/dealing.py`
then moves those to the processes that own the rows.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from distsvd._base import Array, Block, DType
from distsvd.parallel.group import Group
from distsvd.read.sources.base import Source

Positions: TypeAlias = slice | Array  # of some rows or columns
# Gives the new position of each row or column, or -1 for one that is dropped. None keeps them all.
Renumbering: TypeAlias = Callable[[Array], Array] | None


def listed(positions: Positions) -> Array:
    if isinstance(positions, slice):
        return np.arange(positions.start, positions.stop)
    return positions


def compact(positions: Array) -> Positions:
    """As a slice, if they are consecutive."""
    if len(positions) and (np.diff(positions) == 1).all():
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions


def shifted(positions: Positions, offset: int) -> Positions:
    if isinstance(positions, slice):
        return slice(positions.start + offset, positions.stop + offset)
    return positions.astype(np.int64, copy=False) + offset


def count_below(positions: Positions, edges: Array) -> Array:
    """How many of the positions, which ascend, lie below each edge."""
    if isinstance(positions, slice):
        return np.asarray(np.clip(edges, positions.start, positions.stop) - positions.start)
    return np.searchsorted(positions, edges)


def part_of(positions: Positions, first: int, last: int) -> Positions:
    if isinstance(positions, slice):
        return slice(positions.start + first, positions.start + last)
    return positions[first:last]


@dataclass(frozen=True, eq=False)
class Tile:
    """Dense entries: `values[i, j]` belongs in row `rows[i]` and column `columns[j]`.

    The rows ascend.
    """

    rows: Positions
    columns: Positions
    values: Array

    def part(self, first: int, last: int) -> Self:
        """Of its rows, these."""
        return replace(self, rows=part_of(self.rows, first, last), values=self.values[first:last])

    def moved(self, down: int, right: int) -> "Tile":
        return Tile(shifted(self.rows, down), shifted(self.columns, right), self.values)

    def renumbered(self, rows: Renumbering, columns: Renumbering) -> "Tile":
        tile = self
        if rows is not None:
            places = rows(listed(tile.rows))
            kept = np.flatnonzero(places >= 0)
            kept = kept[np.argsort(places[kept], kind="stable")]
            tile = Tile(compact(places[kept]), tile.columns, tile.values[kept])
        if columns is not None:
            places = columns(listed(tile.columns))
            kept = np.flatnonzero(places >= 0)
            tile = Tile(tile.rows, compact(places[kept]), tile.values[:, kept])
        return tile

    def put(self, out: Array, top: int) -> None:
        """Copy it into the rows `out`, of which the first is row `top`."""
        rows = shifted(self.rows, -top)
        if not isinstance(rows, slice) and not isinstance(self.columns, slice):
            rows = rows[:, None]
        out[rows, self.columns] = self.values


@dataclass(frozen=True, eq=False)
class Triplets:
    """Sparse entries, in any order. Repeated ones add up."""

    rows: Array
    columns: Array
    values: Array

    def part(self, first: int, last: int) -> "Triplets":
        """Of its entries, these."""
        return self.taken(slice(first, last))

    def taken(self, kept: Positions) -> "Triplets":
        return Triplets(self.rows[kept], self.columns[kept], self.values[kept])

    def moved(self, down: int, right: int) -> "Triplets":
        rows = listed(shifted(self.rows, down))
        return Triplets(rows, listed(shifted(self.columns, right)), self.values)

    def renumbered(self, rows: Renumbering, columns: Renumbering) -> "Triplets":
        new_rows = self.rows if rows is None else rows(self.rows)
        new_columns = self.columns if columns is None else columns(self.columns)
        is_kept = (new_rows >= 0) & (new_columns >= 0)
        return Triplets(new_rows, new_columns, self.values).taken(is_kept)


Patch: TypeAlias = Tile | Triplets


def patch_of(block: Block, top: int = 0, left: int = 0) -> Patch:
    """A dense or sparse block whose first entry is in row `top` and column `left`."""
    if isinstance(block, np.ndarray):
        height, width = block.shape
        return Tile(slice(top, top + height), slice(left, left + width), block)
    entries = block.tocoo()
    return Triplets(entries.row, entries.col, entries.data).moved(top, left)


@dataclass(frozen=True)
class Share:
    """The part of a file from `low` to `high`, where the whole runs from 0 to 1.

    A piece belongs to the share in which its middle lies, so exactly one process reads it.
    """

    low: Fraction
    high: Fraction

    @classmethod
    def own(cls, group: Group) -> "Share":
        return cls(Fraction(group.rank, group.size), Fraction(group.rank + 1, group.size))

    def of(self, count: int) -> range:
        """Which it has of so many equal pieces."""
        first, last = (math.ceil(edge * count - Fraction(1, 2)) for edge in (self.low, self.high))
        return range(first, last)

    def among(self, sizes: list[int]) -> Iterator[tuple[int, "Share"]]:
        """Of parts that lie end to end, each one that it reaches, and its share of that part."""
        low = self.low * sum(sizes)
        high = self.high * sum(sizes)
        first, last = math.floor(low), math.ceil(high)
        edges = itertools.pairwise([0, *itertools.accumulate(sizes)])
        for number, (start, stop) in enumerate(edges):
            if max(start, first) < min(stop, last):
                within = ((edge - start) / (stop - start) for edge in (low, high))
                yield number, Share(*(min(max(f, Fraction(0)), Fraction(1)) for f in within))


class Runs(NamedTuple):
    """How the rows would be read directly."""

    height: int  # the rows in one call of `Source.read`
    processes: int


class InPieces(Source):
    """A source that can also be read in the order of its file. Both methods are local."""

    def is_wasteful(self, runs: Runs) -> bool:
        """Whether such runs of rows would read much of the file more than once.

        Every process must give the same answer.
        """
        raise NotImplementedError

    def patches(self, share: Share, dtype: DType, nbytes: int) -> Iterator[Patch]:
        """The entries of these pieces: tiles if the source is dense, and otherwise triplets.

        Each patch has about `nbytes` at most, unless a single piece is larger. The tiles of all
        the shares cover each entry once.
        """
        raise NotImplementedError


def is_wasteful(source: Source, runs: Runs) -> bool:
    """`InPieces.is_wasteful`, for any source."""
    return isinstance(source, InPieces) and source.reads_locally and source.is_wasteful(runs)


def patches(source: Source, share: Share, dtype: DType, nbytes: int) -> Iterator[Patch]:
    """`InPieces.patches`, for any source that reads locally. Its pieces may be its rows."""
    if isinstance(source, InPieces):
        return source.patches(share, dtype, nbytes)
    return patches_of_rows(source, share, dtype, nbytes)


def patches_of_rows(source: Source, share: Share, dtype: DType, nbytes: int) -> Iterator[Patch]:
    m, n = source.shape
    row_bytes = n * dtype.itemsize
    if source.nonzeros is not None:  # a triplet has two indices of 8 bytes
        row_bytes = source.nonzeros * (dtype.itemsize + 16) // max(m, 1)
    height = max(nbytes // max(row_bytes, 1), 1)
    rows = share.of(m)
    for top in rows[::height]:
        yield patch_of(source.read(top, min(top + height, rows.stop), dtype), top)


def keeping(kept: Array) -> Callable[[Array], Array]:
    """The renumbering that leaves these distinct positions, in this order."""
    order = np.argsort(kept)
    ascending = kept[order]

    def renumber(positions: Array) -> Array:
        places = np.searchsorted(ascending, positions).clip(max=len(kept) - 1)
        return np.where(ascending[places] == positions, order[places], -1)

    return renumber
