"""Many files, of which each is examined by one process and opened only by those that read it."""

import copy
import functools
import io
import os
import pickle
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from distsvd._base import Array, InputError, Pickled
from distsvd.labels.annotations import Annotations, Table
from distsvd.labels.grid import Box
from distsvd.labels.split import Names, StoredAnnotations
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.parallel.one_copy import made_once
from distsvd.read.binary import grids
from distsvd.read.binary.boxes import Reopened, Stored, opened
from distsvd.read.errors import reading
from distsvd.read.examined import adopt
from distsvd.read.formats import recognise
from distsvd.read.request import Request
from distsvd.read.sources.array import ArraySource
from distsvd.read.sources.base import Source
from distsvd.read.sources.csr import CompressedSource
from distsvd.read.sources.parsed import Parsed

Opened = tuple[Source, str]  # with its format
Opener = Callable[[str, Request], Opened]

_FEW = 4  # files, which are examined in turn
_FEW_TO_PARSE = 7  # files, in each of which all the processes take part
_IN_PARTS = ("npy", "hdf5", "netcdf", "zarr", "safetensors", "image")  # opening reads only headers
_READ_WHOLE = ("table", "npz", "mat")
_LEAST_COMPARED = 2**12  # bytes of a coordinate, below which a copy from each process costs little
# The attributes of a source that lead into its file. The others can be sent to any process.
_ARRAYS: dict[type, tuple[str, ...]] = {
    ArraySource: ("data",),
    CompressedSource: ("indptr", "indices", "data"),
}


def open_apart(files: list[str], open_one: Opener, request: Request) -> list[Opened] | None:
    """Collective: `open_one` of each file; or None if all the processes must open them together.

    That is so for a faulty file too, whose error is then raised in the ordinary way.
    """
    group = request.group
    if group.size == 1 or len(files) <= _FEW:
        return None
    if (shares := group.on_root(_shares, files, request)) is None:
        return None
    layout = Layout(group, shares)
    asked = replace(request.for_trial(), group=Group.alone())

    def look(index: int) -> tuple[Source, str, Request]:
        own = asked.for_trial()
        own.position.is_not_first = index > 0
        return *open_one(files[index], own), own

    mine = {}
    with suppress(InputError):
        mine = {index: look(index) for index in range(layout.start, layout.stop)}
    is_sound = len(mine) == layout.count and all(_has_outline(s) for s, _, _ in mine.values())
    if not group.all(is_sound):
        return None
    outlines = [
        (_outline(s, name), _annotated_sides(s), name, own.findings)
        for s, name, own in mine.values()
    ]
    known = made_once(group, lambda: _coordinates(mine[0][0]) if 0 in mine else [])
    everyone = group.collect(_Referring.dumps(outlines, known))
    in_order = [outline for theirs in everyone for outline in _Resolving.loads(theirs, known)]
    grids.shared.cache_clear()  # which has this process's own copies of the coordinates
    found = []
    for index, (source, annotated, name, findings) in enumerate(in_order):
        adopt(findings, request)
        reopen = functools.cache(functools.partial(look, index))
        for side, are_stored in annotated.items():
            total = source.shape[0] if side == "rows" else source.shape[1]
            later = _annotations_on_demand(reopen, side, total, are_stored=are_stored)
            setattr(source, side, replace(getattr(source, side), annotations=later))
        if isinstance(source, Parsed):
            source = _held_by_one(group, mine[index][0] if index in mine else source)
        elif not _is_portable(source, name):
            if index in mine:
                source = mine[index][0]
            else:
                _open_on_demand(source, reopen)
        found.append((source, name))
    return found


def _shares(files: list[str], request: Request) -> Array | None:
    """Local: which files each process examines. Tables and archives may be read whole."""
    group = request.group
    with suppress(InputError), reading(files[0]):
        name = recognise(files[0], request.format, request.position)
        if name in _IN_PARTS or (name == "npz" and _has_dense_arrays_only(files[0])):
            return Layout.even(group, len(files)).offsets
        sizes = np.array([os.path.getsize(file) for file in files])
        # No file may be much more than one process's share, since one process parses it all.
        even = group.size * sizes.max() <= 1.25 * sizes.sum()
        if name in _READ_WHOLE and len(files) > _FEW_TO_PARSE and even and not request.preview:
            return Layout.balanced(group, np.append(0, np.cumsum(sizes))).offsets
    return None


def _has_dense_arrays_only(path: str) -> bool:
    import zipfile

    with zipfile.ZipFile(path) as archive:
        return not any(name.endswith("shape.npy") for name in archive.namelist())


def _coordinates(source: Source) -> list[Array]:
    """The larger ones, which the other files are likely to repeat."""
    axes = (source.rows, source.columns)
    found = [c.values for axis in axes for grid in axis.grids for c in grid.coordinates]
    found += [d.values for axis in axes for d in axis.dimensions if d.values is not None]
    return [values for values in found if values.nbytes >= _LEAST_COMPARED]


class _Referring(pickle.Pickler):
    """In place of an array that equals one of `known`, which all have, it gives the number."""

    known: list[Array]
    numbers: dict[int, tuple[Array, int | None]]  # by the identity of an array, which is kept

    @classmethod
    def dumps(cls, value: object, known: list[Array]) -> bytes:
        pickler = cls(content := io.BytesIO(), protocol=5)
        pickler.known = known
        pickler.numbers = {}
        pickler.dump(value)
        return content.getvalue()

    def persistent_id(self, item: object) -> int | None:
        if not isinstance(item, np.ndarray) or item.nbytes < _LEAST_COMPARED:
            return None
        if id(item) not in self.numbers:
            equal = (i for i, other in enumerate(self.known) if _are_same(item, other))
            self.numbers[id(item)] = (item, next(equal, None))
        return self.numbers[id(item)][1]


def _are_same(a: Array, b: Array) -> bool:
    return a.dtype == b.dtype and np.array_equal(a, b, equal_nan=a.dtype.kind == "f")


class _Resolving(pickle.Unpickler):
    """For what `_Referring` has pickled on a process of this job."""

    known: list[Array]

    @classmethod
    def loads(cls, content: bytes, known: list[Array]) -> Pickled:
        unpickler = cls(io.BytesIO(content))
        unpickler.known = known
        return unpickler.load()

    def persistent_load(self, number: int) -> Array:
        return self.known[number]


def _is_portable(source: Source, format: str) -> bool:
    """Whether any process can read it, without examining its file again."""
    return type(source) is ArraySource and format != "zarr"  # a zipped store would be opened


def _has_outline(source: Source) -> bool:
    return isinstance(source, Parsed) or type(source) in _ARRAYS


def _annotated_sides(source: Source) -> dict[str, bool]:
    """An axis leaves its annotations behind when it is sent, so they must be read again.

    For each side that has any, this says whether a run of them can be read by itself.
    """
    found = {side: getattr(source, side).annotations for side in ("rows", "columns")}
    return {side: isinstance(about, StoredAnnotations) for side, about in found.items() if about}


def _annotations_on_demand(
    look: Callable[[], tuple[Source, str, Request]], side: str, total: int, *, are_stored: bool
) -> Annotations:
    def read(start: int, stop: int, names: Names) -> Table:
        return dict(getattr(look()[0], side).annotations.read(start, stop, names))

    if are_stored:
        return StoredAnnotations(total, read)
    return lambda: dict(getattr(look()[0], side).annotations())


def _outline(source: Source, format: str) -> Source:
    """A copy without its entries."""
    if _is_portable(source, format):
        return source
    outline = copy.copy(source)
    if isinstance(outline, Parsed):
        outline.local = outline.local[:0]
        outline.rows = outline.rows[:0]
        del outline.held
        return outline
    for name in _ARRAYS[type(source)]:
        data = getattr(source, name)
        like = {"shape": data.shape, "dtype": data.dtype, "chunks": getattr(data, "chunks", None)}
        setattr(outline, name, SimpleNamespace(**like))
    return outline


class _Unopened(Reopened):
    """An array of a file that another process examined. An empty slice does not open the file."""

    def __getitem__(self, index: Box | slice) -> Array:
        if isinstance(index, slice) and index.stop is not None and index.start == index.stop:
            return np.empty(0, self.dtype)
        return super().__getitem__(index)


def _open_on_demand(outline: Source, look: Callable[[], tuple[Source, str, Request]]) -> None:
    def opener(name: str) -> AbstractContextManager[Stored]:
        return opened(getattr(look()[0], name))

    for name in _ARRAYS[type(outline)]:
        setattr(outline, name, _Unopened(functools.partial(opener, name), getattr(outline, name)))


def _held_by_one(group: Group, source: Source) -> Source:
    """Collective: a table that one process has parsed, and the others have in outline."""
    assert isinstance(source, Parsed)
    source.held = Layout.from_count(group, source.local.shape[0])
    source.keeps_layout = False
    return source
