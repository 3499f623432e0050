"""Some of the rows, or the columns, of a matrix, as indices along the axes of its grids."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distsvd._base import Array
from distsvd.read.sources.pieces import Renumbering, keeping
from distsvd.read.sources.subset import Subset


@dataclass(frozen=True, eq=False)
class Pick:
    """All combinations of some indices along each axis of an array, in C order."""

    shape: tuple[int, ...]  # of the whole array
    indices: tuple[Array | Subset | None, ...]  # None for a whole axis; a Subset only in a line

    @classmethod
    def everything(cls, shape: tuple[int, ...]) -> "Pick":
        return cls(shape, (None,) * len(shape))

    @property
    def sides(self) -> tuple[int, ...]:
        pairs = zip(self.shape, self.indices, strict=True)
        return tuple(size if kept is None else len(kept) for size, kept in pairs)

    @property
    def count(self) -> int:
        return math.prod(self.sides)

    @property
    def subset(self) -> Subset | None:
        return next((kept for kept in self.indices if isinstance(kept, Subset)), None)

    def along(self, axis: int) -> Array:
        kept = self.indices[axis]
        return np.arange(self.shape[axis]) if kept is None else np.asarray(kept)

    def narrowed(self, axis: int, kept: Array) -> "Pick":
        """With only these of its present indices along one axis."""
        old = self.indices[axis]
        new = kept if old is None else self.along(axis)[kept]
        return Pick(self.shape, (*self.indices[:axis], new, *self.indices[axis + 1 :]))

    def positions(self, start: int, stop: int) -> Array:
        """Where some of its entries lie in the whole array, flattened."""
        if (subset := self.subset) is not None:
            return subset.positions(start, stop)
        numbers = np.arange(start, stop)
        if not self.shape or start == stop:
            return numbers
        places = zip(np.unravel_index(numbers, self.sides), self.indices, strict=True)
        whole = tuple(place if kept is None else np.asarray(kept)[place] for place, kept in places)
        return np.asarray(np.ravel_multi_index(whole, self.shape))

    def within(self, wider: "Pick") -> "Pick":
        """The same entries, counted among those of a pick that has them all."""
        indices: list[Array | Subset | None] = []
        for axis, (kept, held) in enumerate(zip(self.indices, wider.indices, strict=True)):
            if held is None or kept is held:
                indices.append(None if kept is held else kept)
                continue
            if isinstance(kept, Subset) and isinstance(held, Subset):
                indices.append(kept.within(held))
                continue
            places = np.zeros(self.shape[axis], np.int64)
            places[wider.along(axis)] = np.arange(wider.sides[axis])
            indices.append(places[self.along(axis)])
        return Pick(wider.sides, tuple(indices))


@dataclass(frozen=True, eq=False)
class Picks:
    """Of a whole side, whose arrays lie end to end as the variables of a field do."""

    parts: tuple[Pick, ...]

    @classmethod
    def of_line(cls, total: int, kept: Array | None = None) -> "Picks":
        return cls((Pick((total,), (kept,)),))

    @property
    def count(self) -> int:
        return sum(part.count for part in self.parts)

    @property
    def is_everything(self) -> bool:
        return all(kept is None for part in self.parts for kept in part.indices)

    def overlaps(self, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
        """For each part, its number and the run of its entries that lies in `start:stop`."""
        first = 0
        for number, part in enumerate(self.parts):
            low = min(max(start - first, 0), part.count)
            yield number, low, min(max(stop - first, low), part.count)
            first += part.count

    def positions(self, start: int = 0, stop: int | None = None) -> Array:
        """Where some of them, or all, lie in the whole side."""
        firsts = np.cumsum([0, *(math.prod(part.shape) for part in self.parts)])
        runs = self.overlaps(start, self.count if stop is None else stop)
        return np.concatenate([firsts[i] + self.parts[i].positions(a, b) for i, a, b in runs])

    @property
    def _subset(self) -> Subset | None:
        return self.parts[0].subset if len(self.parts) == 1 else None

    def ascend(self) -> bool:
        if self.is_everything or self._subset is not None:
            return True
        return bool((np.diff(self.positions()) > 0).all())

    def between(self, start: int, stop: int) -> Array:
        """Those of their positions that lie in `start:stop` of the whole side."""
        if self.is_everything:
            return np.arange(start, stop)
        if (subset := self._subset) is not None:
            return start + np.flatnonzero(subset.marks(start, stop))
        positions = self.positions()
        return np.asarray(positions[(positions >= start) & (positions < stop)])

    def renumbering(self) -> Renumbering:
        if self.is_everything:
            return None
        return keeping(self.positions()) if self._subset is None else self._subset.places

    def within(self, wider: "Picks") -> "Picks":
        pairs = zip(self.parts, wider.parts, strict=True)
        return Picks(tuple(part.within(held) for part, held in pairs))

    def lies_in(self, wider: "Picks") -> bool:
        """Whether `within` applies."""
        if [part.shape for part in self.parts] != [part.shape for part in wider.parts]:
            return False
        return all(
            _is_among(kept, held)
            for part, other in zip(self.parts, wider.parts, strict=True)
            for kept, held in zip(part.indices, other.indices, strict=True)
        )


def _is_among(kept: Array | Subset | None, held: Array | Subset | None) -> bool:
    if held is None or held is kept:
        return True
    if isinstance(kept, Subset) and isinstance(held, Subset):
        return kept.lies_in(held)
    return kept is not None and bool(np.isin(np.asarray(kept), np.asarray(held)).all())
