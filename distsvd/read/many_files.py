"""Many files, of which each is examined by one process and opened only by those that read it."""

import copy
import functools
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels.annotations import Annotations, Table
from distsvd.labels.grid import Box
from distsvd.labels.split import Names, StoredAnnotations
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.binary.boxes import Reopened, Stored, opened
from distsvd.read.errors import reading
from distsvd.read.formats import recognise
from distsvd.read.request import Request
from distsvd.read.sources.array import ArraySource
from distsvd.read.sources.base import Source
from distsvd.read.sources.csr import CompressedSource
from distsvd.read.sources.parsed import Parsed

Opened = tuple[Source, str]  # with its format
Opener = Callable[[str, Request], Opened]

_MANY = 8  # fewer files are opened by every process
_IN_PARTS = ("npy", "hdf5", "netcdf", "zarr", "safetensors")  # opening these reads only headers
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
    if group.size == 1 or len(files) < _MANY:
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
    outlines = None
    with suppress(InputError):
        mine = {index: look(index) for index in range(layout.start, layout.stop)}
    if len(mine) == layout.count and all(_has_outline(source) for source, _, _ in mine.values()):
        outlines = [
            (_outline(s), _annotated_sides(s), name, own.findings) for s, name, own in mine.values()
        ]
    everyone = group.collect(outlines)
    if None in everyone:
        return None
    in_order = [outline for theirs in everyone for outline in theirs or ()]
    found = []
    for index, (source, annotated, name, findings) in enumerate(in_order):
        request.findings.variables = findings.variables
        request.findings.hint_for_counts = findings.hint_for_counts
        for note in findings.notes:
            request.note(note)
        for phrase in findings.phrases:
            request.say(phrase)
        reopen = functools.cache(functools.partial(look, index))
        for side, are_stored in annotated.items():
            total = source.shape[0] if side == "rows" else source.shape[1]
            later = _annotations_on_demand(reopen, side, total, are_stored=are_stored)
            setattr(source, side, replace(getattr(source, side), annotations=later))
        if isinstance(source, Parsed):
            source = _held_by_one(group, mine[index][0] if index in mine else source)
        elif index in mine:
            source = mine[index][0]
        else:
            _open_on_demand(source, reopen)
        found.append((source, name))
    return found


def _shares(files: list[str], request: Request) -> Array | None:
    """Local: which files each process examines. Tables and archives may be read whole."""
    group = request.group
    with suppress(InputError), reading(files[0]):
        if (name := recognise(files[0], request.format, request.position)) in _IN_PARTS:
            return Layout.even(group, len(files)).offsets
        sizes = np.array([os.path.getsize(file) for file in files])
        # No file may be much more than one process's share, since one process parses it all.
        even = group.size * sizes.max() <= 1.25 * sizes.sum()
        if name in ("table", "npz") and even and not request.preview:
            return Layout.balanced(group, np.append(0, np.cumsum(sizes))).offsets
    return None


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


def _outline(source: Source) -> Source:
    """A copy without its entries."""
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
