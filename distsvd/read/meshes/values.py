"""An array in a mesh's file, of which any run of lines can be read."""

import functools
import itertools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from distsvd._base import Array, DType, InputError


@dataclass(frozen=True, eq=False)
class Values:
    """A line of `width` numbers for each of `count` points or cells."""

    count: int
    width: int
    dtype: DType
    read: Callable[[int, int], Array]  # local: the lines from a start to a stop

    @classmethod
    def of(cls, array: Array) -> "Values":
        lines = array[:, None] if array.ndim == 1 else array
        return cls(len(lines), lines.shape[1], lines.dtype, lambda start, stop: lines[start:stop])

    @classmethod
    def lazily(cls, count: int, width: int, dtype: DType, whole: Callable[[], Array]) -> "Values":
        """For an array that can only be read whole, which is done once and when it is needed."""
        cached = functools.cache(whole)
        return cls(count, width, dtype, lambda start, stop: cached()[start:stop])

    @classmethod
    def in_file(cls, path: str, offset: int, count: int, width: int, dtype: DType) -> "Values":
        def read(start: int, stop: int) -> Array:
            size = (stop - start) * width
            found = np.fromfile(path, dtype, size, offset=offset + start * width * dtype.itemsize)
            if found.size < size:
                raise cut_short(path)
            return found.reshape(-1, width)

        return cls(count, width, dtype, read)

    @classmethod
    def joined(cls, parts: Sequence["Values"]) -> "Values":
        if len(parts) == 1:
            return parts[0]
        edges = [0, *itertools.accumulate(part.count for part in parts)]

        def read(start: int, stop: int) -> Array:
            runs = [np.empty((0, parts[0].width), parts[0].dtype)]
            for part, edge in zip(parts, edges, strict=False):
                low, high = np.clip([start - edge, stop - edge], 0, part.count).tolist()
                if low < high:
                    runs.append(part.read(low, high))
            return np.concatenate(runs)

        return cls(edges[-1], parts[0].width, parts[0].dtype, read)

    def whole(self) -> Array:
        return self.read(0, self.count)

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, numbers: Array) -> Array:
        """These lines, by one read from the first of them to the last."""
        if not len(numbers):
            return np.empty((0, self.width), self.dtype)
        first = int(numbers.min())
        return self.read(first, int(numbers.max()) + 1)[numbers - first]


def cut_short(path: str) -> InputError:
    return InputError(f"{path} is cut short or damaged. Write or copy it again.")


def numbers_in(text: bytes, dtype: DTypeLike, path: str, count: int | None = None) -> Array:
    """The numbers between blanks in a piece of a file, which must be `count` if that is given."""
    try:
        with warnings.catch_warnings(action="error"):  # before 2.3, NumPy only warns of a bad word
            found = np.fromstring(text, dtype, sep=" ") if text.strip() else np.empty(0, dtype)
    except (ValueError, DeprecationWarning):
        raise InputError(
            f"{path} has something else where numbers belong. Write it again."
        ) from None
    if count is not None and found.size != count:
        raise InputError(
            f"{path} has {found.size} numbers where it promises {count}. Write or copy it again."
        )
    return found
