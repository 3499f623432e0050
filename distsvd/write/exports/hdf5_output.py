"""A tree as a new HDF5 file, whose failed writes are ordinary errors.

After a write fails, HDF5 cannot close the file, and may crash when the process ends. So it is given
a file whose writes never fail: what the disk refuses is kept in memory, and the error is raised
outside the library.
"""

import io
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from distsvd._base import Array, Json
from distsvd.labels.grid import Box
from distsvd.parallel.group import Group
from distsvd.write.exports import in_place
from distsvd.write.exports.split_array import TEXT, SplitArray, stored_type, utf8
from distsvd.write.exports.tree import Tree, split_arrays


class _ForgivingFile(io.FileIO):
    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        start = self.tell()
        done = 0
        while done < len(view) and self._error is None:
            try:
                done += super().write(view[done:])
            except OSError as error:
                self._error = error.with_traceback(None)
        if done < len(view):
            self._unwritten.append((start + done, bytes(view[done:])))
            self.seek(start + len(view))
        return len(view)

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start = self.tell()
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for offset, data in self._unwritten:
            low, high = max(offset, start), min(offset + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._error = self._error or error.with_traceback(None)
            return size or 0

    def raise_failure(self) -> None:
        if self._error:
            raise self._error


@contextmanager
def _created(path: Path) -> Iterator[tuple[Any, Callable[[], None]]]:
    """Local: an open `h5py.File`, and a function to call between large writes, which may raise."""
    import h5py

    with _ForgivingFile(path) as raw:
        with h5py.File(raw, "w") as file:
            yield file, raw.raise_failure
        raw.raise_failure()


def _as_bytes(texts: Array) -> Array:
    return np.array(utf8(texts), object).reshape(texts.shape)


def _set_attributes(node: Any, attributes: Json) -> None:
    import h5py

    for name, value in attributes.items():
        if isinstance(value, list):  # of names, and perhaps empty
            node.attrs.create(name, np.array(value, object), dtype=h5py.string_dtype())
        else:
            node.attrs[name] = value


def _add_array(file: Any, name: str, values: Array | SplitArray) -> Any:
    """A split array gets its place in the file, where nothing is written yet."""
    import h5py

    is_text = stored_type(values.dtype) == TEXT
    dtype = h5py.string_dtype() if is_text else values.dtype
    if not isinstance(values, SplitArray):
        return file.create_dataset(name, data=_as_bytes(values) if is_text else values, dtype=dtype)
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    return file.create_dataset(name, values.shape, dtype, dcpl=properties)


def _lay_out(file: Any, tree: Tree) -> dict[str, int]:
    """Local: the offsets of the split arrays of numbers."""
    offsets = {}
    for name, node in tree.items():
        if node.values is None:
            made = file.require_group(name or "/")
        else:
            made = _add_array(file, name, node.values)
        _set_attributes(made, node.attributes)
        if isinstance(node.values, SplitArray) and not node.values.is_text and made.size:
            offsets[name] = made.id.get_offset()
    return offsets


def write(path: Path, tree: Tree, group: Group) -> None:
    """Collective. Only process 0 uses the library."""
    arrays = split_arrays(tree)
    offsets = {}
    with ExitStack() as closing:
        if group.rank == 0:
            file, raise_failure = closing.enter_context(_created(path))
            offsets = _lay_out(file, tree)

        def store(name: str, box: Box, texts: Array) -> None:
            file[name][box] = _as_bytes(texts)
            raise_failure()

        in_place.send_texts(group, arrays, store)
    in_place.write_numbers(group, path, arrays, offsets)
