"""Reading boxes of an array of any number of axes, without large temporaries."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeAlias

import numpy as np

from distsvd._base import Array
from distsvd.labels.grid import Box

_PIECE_BYTES = 2**22
# An array of a format's own library, or anything else with `shape`, `dtype` and slices.
Stored: TypeAlias = Any


class Reopened:
    """An array in a file that is open only while it is read, so there may be thousands of files."""

    is_stream = False  # it can only be read from its start

    def __init__(self, opener: Callable[[], AbstractContextManager[Stored]], like: Stored) -> None:
        self.opener = opener
        self.shape = tuple(like.shape)
        self.dtype = np.dtype(like.dtype)
        self.chunks = getattr(like, "chunks", None)

    def __getitem__(self, index: Box | slice) -> Array:
        with self.opener() as array:
            return np.asarray(array[index])


def opened(data: Stored) -> AbstractContextManager[Stored]:
    """The array, kept open for a run of reads."""
    return data.opener() if hasattr(data, "opener") else nullcontext(data)


def fill(
    view: Array,
    data: Stored,
    box: Box,
    chunks: Sequence[int] | None,
    decode: Callable[[Array], Array] | None,
) -> None:
    """Read `data[box]` into `view` in small pieces, cut at the edges of the file's `chunks`."""
    if not view.size:
        return
    as_stored = decode is None and hasattr(data, "read_direct") and data.dtype == view.dtype
    if as_stored and view.flags.carray:
        data.read_direct(view, box)  # HDF5 needs no temporary
        return
    for axis, (part, chunk) in enumerate(zip(box, chunks or (1,) * len(box), strict=True)):
        # Halve the box at the last edge of a chunk up to its centre, or else at the first inside.
        centre = (part.start + part.stop) // 2
        middle = max(centre // chunk, part.start // chunk + 1) * chunk
        if view.nbytes > _PIECE_BYTES and middle < part.stop:
            spans = (slice(part.start, middle), slice(middle, part.stop))
            for half, span in zip(np.split(view, [middle - part.start], axis), spans, strict=True):
                fill(half, data, (*box[:axis], span, *box[axis + 1 :]), chunks, decode)
            return
    values = np.asarray(data[box])
    with np.errstate(over="ignore"):  # an overflow is reported later, with its position
        view[...] = values if decode is None else decode(values)
