"""Arrays that lie uncompressed in a file, such as `.npy`."""

import io
import math
import mmap
import os
from contextlib import suppress
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

from distsvd._base import Array, DType, InputError
from distsvd.labels.grid import Box, sides_of
from distsvd.read.binary.mapping import map_entries


def _first_axis_of_run(shape: tuple[int, ...], box: Box) -> int:
    """From the last axis that a box takes in part onwards, its entries are adjacent."""
    partial = [axis for axis, size in enumerate(sides_of(box)) if size != shape[axis]]
    return partial[-1] if partial else 0


def run_starts(shape: tuple[int, ...], box: Box, first_axis: int = 0) -> Array:
    """Where each run of adjacent entries of a box begins, in a C-ordered array.

    No run crosses the axes before `first_axis`.
    """
    last = max(_first_axis_of_run(shape, box), first_axis)
    starts = np.zeros(1, np.int64)  # built up axis by axis
    for axis, (size, part) in enumerate(zip(shape, box, strict=True)):
        taken = np.arange(part.start, part.stop if axis < last else part.start + 1)
        starts = (starts[:, None] * size + taken).ravel()
    return starts


class RawArray:
    """A C-ordered array at an offset in a file. Indexing with slices reads just those bytes.

    `gap` bytes of something else lie between one index of the first axis and the next.
    """

    def __init__(
        self, path: str, offset: int, shape: tuple[int, ...], dtype: DTypeLike, gap: int = 0
    ) -> None:
        self.path = path
        self.offset = offset
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self.gap = gap
        self.reversed = False  # the file is in Fortran order, and `shape` is its shape reversed
        self.end = offset + math.prod(shape) * self.dtype.itemsize
        if gap:
            self.end += gap * max(shape[0] - 1, 0)
        self._check_length()

    def _check_length(self) -> None:
        if (found := os.path.getsize(self.path)) < self.end:
            raise InputError(
                f"{self.path} is cut short: its header promises shape {self.shape}, or {self.end} "
                f"bytes, but it has {found}. Copy or write it again."
            )

    def __getitem__(self, index: Box) -> Array:
        out = np.empty(sides_of(index), self.dtype)
        if not out.size:
            return out
        first_axis = 1 if self.gap else 0
        count = math.prod(out.shape[: max(_first_axis_of_run(self.shape, index), first_axis)])
        runs = out.reshape(count, -1).view(np.uint8)
        if len(runs) > 64 and runs.shape[1] < 256:  # too short to be worth a call each
            out[...] = self._mapped_whole()[index]
            return out
        starts = run_starts(self.shape, index, first_axis)
        gaps = starts // math.prod(self.shape[1:]) * self.gap
        offsets = self.offset + starts * self.dtype.itemsize + gaps
        with open(self.path, "rb", buffering=0) as file:
            if len(runs) > 1:
                _forgo_read_ahead(file.fileno(), int(offsets[1] - offsets[0]) - runs.shape[1])
            for run, offset in zip(runs, offsets.tolist(), strict=True):
                file.seek(offset)
                self._fill(file, run.data)
        return out

    def _mapped_whole(self) -> Array:
        self._check_length()
        content = np.memmap(self.path, np.uint8, "r", self.offset, self.end - self.offset)
        sizes = (math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape)))
        strides = [size * self.dtype.itemsize for size in sizes]
        strides[0] += self.gap
        return np.ndarray(self.shape, self.dtype, content, strides=strides)

    def _fill(self, file: io.RawIOBase, view: memoryview) -> None:
        while len(view):
            count = file.readinto(view)
            if not count:
                raise InputError(f"{self.path} was cut short while it was being read")
            view = view[count:]

    def window(self, first: int, count: int) -> Array:
        """As `map_entries`, from entry number `first`."""
        self._check_length()
        with open(self.path, "rb") as file:
            start = self.offset + first * self.dtype.itemsize
            try:
                return map_entries(file, start, count, self.dtype)
            except ValueError:  # by which mmap refuses to go past the end of the file
                self._check_length()
                raise


def _forgo_read_ahead(descriptor: int, skipped: int) -> None:
    """So many bytes between two runs are other processes', and the system would fetch them too."""
    if skipped >= mmap.PAGESIZE and hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_RANDOM)


def read_npy_header(file: IO[bytes], name: str) -> tuple[tuple[int, ...], bool, DType]:
    """The shape, Fortran flag and type. Object arrays are refused: reading them runs code."""
    try:
        major, _ = np.lib.format.read_magic(file)
        if major == 1:
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
    except Exception as error:  # NumPy lets the tokenizer's own errors through
        raise InputError(f"{name} is cut short or is not a .npy file ({error})") from error
    if dtype.hasobject:
        raise InputError(
            f"{name} holds pickled Python objects, which are never loaded. Save a numeric array, "
            "or a sparse matrix with scipy.sparse.save_npz."
        )
    if any(size < 0 for size in shape):
        raise InputError(f"{name} is damaged: its header gives shape {shape}")
    return shape, fortran, dtype


def open_npy(path: str) -> RawArray:
    with open(path, "rb") as file:
        shape, fortran, dtype = read_npy_header(file, path)
        array = RawArray(path, file.tell(), shape[::-1] if fortran else shape, dtype)
    array.reversed = fortran
    return array
