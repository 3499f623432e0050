"""Reading some indices of each axis of an array, and as little else as its storage allows."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from distsvd._base import Array
from distsvd.read.binary.boxes import Stored, fill

# A gap of less than two pages is read through: the system would fetch most of it anyway.
_LEAST_SKIP_BYTES = 2**13
_LARGEST_BOX_BYTES = 2**22  # that is read whole for the sake of a part


def fill_picked(
    view: Array,
    data: Stored,
    indices: Sequence[Array],
    chunks: Sequence[int] | None,
    decode: Callable[[Array], Array] | None,
) -> None:
    """Read `data[np.ix_(*indices)]` into `view`. No chunk is read that has none of it."""
    if not view.size:
        return
    box = tuple(slice(int(kept.min()), int(kept.max()) + 1) for kept in indices)
    scattered = [axis for axis, kept in enumerate(indices) if (np.diff(kept) != 1).any()]
    if not scattered:
        fill(view, data, box, chunks, decode)
        return
    sides = [part.stop - part.start for part in box]
    nbytes = math.prod(sides) * view.itemsize
    sizes = chunks or (1,) * len(box)
    axis, cuts = _gaps(indices, scattered, sizes, [nbytes // side for side in sides])
    if not cuts and nbytes > _LARGEST_BOX_BYTES:
        axis, cuts = _middle(indices, sizes)
    if not cuts:
        values = np.asarray(data[box])
        for axis in scattered:
            values = values.take(indices[axis] - box[axis].start, axis)
        with np.errstate(over="ignore"):  # an overflow is reported later, with its position
            view[...] = values if decode is None else decode(values)
        return
    for low, high in itertools.pairwise([0, *cuts, len(indices[axis])]):
        fewer = [*indices[:axis], indices[axis][low:high], *indices[axis + 1 :]]
        fill_picked(view[(slice(None),) * axis + (slice(low, high),)], data, fewer, chunks, decode)


def _gaps(
    indices: Sequence[Array], axes: list[int], chunks: Sequence[int], slab_bytes: list[int]
) -> tuple[int, list[int]]:
    """The first axis that has gaps worth skipping, and the places of those among its indices."""
    for axis in axes:
        skipped = (np.abs(np.diff(indices[axis] // chunks[axis])) - 1) * chunks[axis]
        cuts = np.flatnonzero(skipped * slab_bytes[axis] >= _LEAST_SKIP_BYTES) + 1
        if len(cuts):
            return axis, cuts.tolist()
    return 0, []


def _middle(indices: Sequence[Array], chunks: Sequence[int]) -> tuple[int, list[int]]:
    """The first axis that reaches several chunks, and the middle one of their edges."""
    for axis, kept in enumerate(indices):
        edges = np.flatnonzero(np.diff(kept // chunks[axis])) + 1
        if len(edges):
            return axis, [int(edges[len(edges) // 2])]
    return 0, []
