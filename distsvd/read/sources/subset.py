"""Some positions of a long line, at one bit for each that there is."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from distsvd._base import Array
from distsvd.parallel.group import Group

_BLOCK = 2**12  # positions, for each of which a count is kept
_STEP = 2**18  # positions that are unpacked at a time; a multiple of a block


class Subset:
    """Stands for the ascending array of its positions, which `np.asarray` gives.

    That array would take up to 64 times the room, on every process.
    """

    def __init__(self, total: int, bits: Array) -> None:
        self.total = total
        self._bits = bits
        counts = [np.zeros(1, np.int64)]
        for _, marks in self._steps(0, total):
            edges = np.arange(0, len(marks), _BLOCK)
            counts.append(np.add.reduceat(marks, edges, dtype=np.uint16))
        self._before = np.cumsum(np.concatenate(counts))  # each block, and the end

    @classmethod
    def of_own(cls, group: Group, total: int, positions: Array) -> "Subset":
        """Collective: each process gives some ascending positions, which no other gives."""
        bits = np.zeros(-(-total // 8), np.uint8)
        _set(bits, positions)
        return cls(total, group.allreduce(bits, "BXOR"))

    def __len__(self) -> int:
        return int(self._before[-1])

    def __array__(self, dtype: DTypeLike = np.int64, copy: bool | None = None) -> Array:
        return np.asarray(self.positions(0, len(self)), dtype)

    def marks(self, start: int, stop: int) -> Array:
        """A Boolean for each position of the line from `start` to `stop`."""
        unpacked = np.unpackbits(self._bits[start // 8 : -(-stop // 8)])
        return unpacked[start % 8 :][: stop - start].view(bool)

    def _steps(self, start: int, stop: int) -> Iterator[tuple[int, Array]]:
        for at in range(start, stop, _STEP):
            yield at, self.marks(at, min(at + _STEP, stop))

    def positions(self, start: int, stop: int) -> Array:
        """Where its members `start:stop` lie in the line."""
        if start >= stop:
            return np.zeros(0, np.int64)
        first = int(np.searchsorted(self._before, start, "right")) - 1
        end = int(np.searchsorted(self._before, stop, "left"))
        steps = self._steps(first * _BLOCK, min(end * _BLOCK, self.total))
        found = np.concatenate([at + np.flatnonzero(marks) for at, marks in steps])
        return found[start - self._before[first] :][: stop - start]

    def count_below(self, position: int) -> int:
        block = position // _BLOCK
        return int(self._before[block] + np.count_nonzero(self.marks(block * _BLOCK, position)))

    def places(self, positions: Array) -> Array:
        """Which member each of these positions is, or -1."""
        if not len(positions):
            return positions
        first = int(positions.min())
        marks = self.marks(first, int(positions.max()) + 1)
        numbers = np.where(marks, self.count_below(first) + np.cumsum(marks) - 1, -1)
        return np.asarray(numbers[positions - first])

    def lies_in(self, wider: "Subset") -> bool:
        return not (self._bits & ~wider._bits).any()

    def within(self, wider: "Subset") -> "Subset":
        """The same members, counted among those of a subset that has them all."""
        bits = np.zeros(-(-len(wider) // 8), np.uint8)
        for at, theirs in wider._steps(0, self.total):
            ours = self.marks(at, at + len(theirs))[theirs]
            _set(bits, wider.count_below(at) + np.flatnonzero(ours))
        return Subset(len(wider), bits)


def _set(bits: Array, positions: Array) -> None:
    """Set the bits at these ascending positions."""
    for part in np.split(positions, np.flatnonzero(np.diff(positions // _STEP)) + 1):
        if len(part):
            first_byte = int(part[0]) // 8
            marks = np.zeros(part[-1] + 1 - 8 * first_byte, bool)
            marks[part - 8 * first_byte] = True
            packed = np.packbits(marks)
            bits[first_byte : first_byte + len(packed)] |= packed
