"""Labels and annotations of which a process reads, or holds, only a run.

Every `run` here is collective, and each process asks for its own range. The columns that come back
have the same names, kinds of value and categories on every process.
"""

import functools
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels.annotations import Annotation, Annotations, Table, concatenate
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout

Names: TypeAlias = Collection[str] | None  # of the columns that are wanted; None for all


# Rows that one process reads at least. HDF5 fetches 64 KiB around a few strings or numbers, and a
# compressed chunk holds thousands.
_LEAST_RUN = 2**13


def _few_readers(group: Group, start: int, stop: int) -> tuple[int, Layout] | None:
    """Collective: who should read the rows that all ask for, unless each may read its own.

    The layout counts from the first row that is asked for, which is returned with it.
    """
    ends = [-start, stop] if start < stop else [np.iinfo(np.int64).min, 0]
    lowest, end = group.allreduce(np.array(ends, np.int64), "MAX").tolist()
    first = min(-lowest, end)
    readers = max((end - first) // _LEAST_RUN, 1)
    if readers >= group.size:
        return None
    offsets = np.minimum(np.arange(group.size + 1), readers) * (end - first) // readers
    return first, Layout(group, offsets)


@dataclass(frozen=True)
class StoredLabels:
    """Labels that stay in their file. `read(start, stop)` is local, and can be pickled."""

    total: int
    read: Callable[[int, int], list[str]]
    group: Group | None = None  # that opened the file together; it stays behind when these are sent

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"group": None}

    def __getitem__(self, span: slice) -> list[str]:
        """Local."""
        start, stop, _ = span.indices(self.total)
        return self.read(start, stop) if start < stop else []

    def run(self, start: int, stop: int) -> list[str]:
        if self.group is None or not (few := _few_readers(self.group, start, stop)):
            return self[start:stop]
        first, readers = few
        own = self[first + readers.start : first + readers.stop]
        return moved_labels(self.group, own, start - first, stop - first)


def moved_labels(group: Group, own: list[str], start: int, stop: int) -> list[str]:
    """Collective: a run of labels, of which the processes hold consecutive runs of any lengths."""
    askers = Layout.from_count(group, len(own)).askers(start, stop)
    parts = group.deliver({process: own[span] for process, span in askers.items()})
    return [label for part in parts.values() for label in part]


def windows(group: Group, positions: Array) -> Iterator[tuple[int, int, Array]]:
    """Collective: ranges that cover each process's positions, each with those that lie in it.

    However scattered ascending positions are, no range is much longer than an even share of the
    axis. All the processes get as many ranges, and at least one, so some may be empty.
    """
    positions = np.asarray(positions, np.int64)
    extent = int(group.allreduce(int(positions.max(initial=0)) + 1, "MAX"))
    width = max(2 * extent // group.size, 1)
    if (positions[1:] < positions[:-1]).any():
        parts = [positions]
    else:
        parts = np.split(
            positions, np.flatnonzero(np.diff((positions - positions[:1]) // width)) + 1
        )
    rounds = int(group.allreduce(len(parts), "MAX"))
    for part in parts + [positions[:0]] * (rounds - len(parts)):
        yield (int(part.min()), int(part.max()) + 1, part) if len(part) else (0, 0, part)


class SplitAnnotations:
    """Annotations that can give each process its run, without being whole anywhere."""

    def made_from(self) -> list[Annotations | None]:
        return []

    def __call__(self) -> Table:
        """Local: all of them."""
        raise NotImplementedError

    def run(self, group: Group, start: int, stop: int, names: Names = None) -> Table:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class StoredAnnotations(SplitAnnotations):
    """Those that stay in their file, and whose categories the file declares.

    `read(start, stop, names)` is local. It leaves out a column that it cannot read.
    """

    total: int
    read: Callable[[int, int, Names], Table]

    def __call__(self) -> Table:
        return self.read(0, self.total, None)

    def run(self, group: Group, start: int, stop: int, names: Names = None) -> Table:
        few = _few_readers(group, start, stop)
        first, readers = few or (0, None)
        span = (first + readers.start, first + readers.stop) if readers else (start, stop)
        is_reader = span[0] < span[1] or group.rank == 0
        own = self.read(*span, names) if is_reader else {}
        outline = group.broadcast(_rows(own, slice(0)))
        own = own if is_reader else outline
        are_read = group.allreduce(np.array([name in own for name in outline], np.int64), "MIN")
        own = {name: own[name] for name, is_read in zip(outline, are_read, strict=True) if is_read}
        if readers is None:
            return own
        held = HeldAnnotations(own, readers.count, readers.total)
        return held.run(group, start - first, stop - first)


@dataclass(frozen=True, eq=False)
class HeldAnnotations(SplitAnnotations):
    """Those of which each process holds the `count` rows that follow the previous process's.

    Every process has the same columns in `own`, with the same categories.
    """

    own: Table
    count: int
    total: int

    def __call__(self) -> Table:
        if self.count < self.total:
            raise InputError(
                "the annotations are split over the processes, so one cannot read them alone"
            )
        return dict(self.own)

    def run(self, group: Group, start: int, stop: int, names: Names = None) -> Table:
        own = _named(self.own, names)
        if group.size == 1:
            return _rows(own, slice(start, stop))
        askers = Layout.from_count(group, self.count).askers(start, stop)
        parts = group.deliver({process: _rows(own, span) for process, span in askers.items()})
        return _end_to_end(list(parts.values()) or [_rows(own, slice(0))])


@dataclass(frozen=True, eq=False)
class PickedAnnotations(SplitAnnotations):
    """`total` of the rows of `base`. `positions(start, stop)` says where a run of them lies."""

    base: Annotations
    total: int
    positions: Callable[[int, int], Array]

    def made_from(self) -> list[Annotations | None]:
        return [self.base]

    def __call__(self) -> Table:
        return _rows(self.base(), self.positions(0, self.total))

    def run(self, group: Group, start: int, stop: int, names: Names = None) -> Table:
        base = self.base if isinstance(self.base, SplitAnnotations) else functools.cache(self.base)
        parts = [
            _rows(run_of(base, group, first, end, names), positions - first)
            for first, end, positions in windows(group, self.positions(start, stop))
        ]
        return _end_to_end(parts)


@dataclass(frozen=True, eq=False)
class StackedAnnotations(SplitAnnotations):
    """Those of `parts` of these `sizes`, one above another, as `concatenate` joins them."""

    parts: list[Annotations | None]
    sizes: list[int]

    def made_from(self) -> list[Annotations | None]:
        return self.parts

    def __call__(self) -> Table:
        return concatenate([part() if part else {} for part in self.parts], self.sizes)

    def run(self, group: Group, start: int, stop: int, names: Names = None) -> Table:
        edges = np.clip(np.cumsum([0, *self.sizes]), start, stop)
        firsts = np.cumsum([0, *self.sizes[:-1]])
        counts = np.diff(edges).tolist()
        lows = np.clip(start - firsts, 0, self.sizes).tolist()
        are_stored = [isinstance(part, StoredAnnotations) for part in self.parts]
        are_stored = group.allreduce(np.array(are_stored, np.int64), "MIN").tolist()
        tables: dict[int, Table] = {}
        outlines = {}  # of files, which only a few processes need open: their columns, without rows
        for i, (part, low, count) in enumerate(zip(self.parts, lows, counts, strict=True)):
            if not (are_stored[i] and isinstance(part, StoredAnnotations)):
                tables[i] = run_of(part, group, low, low + count, names)
            elif count or i % group.size == group.rank:
                tables[i] = part.read(low, low + count, names)
                outlines[i] = _rows(tables[i], slice(0))
        for theirs in group.collect(outlines):
            for i, outline in theirs.items():
                own = tables.get(i, outline)
                tables[i] = {name: own[name] for name in own if name in outline}
        return concatenate([tables[i] for i in range(len(self.parts))], counts, group)


def run_of(
    annotations: Annotations | None, group: Group, start: int, stop: int, names: Names = None
) -> Table:
    """Collective: a run of any annotations. Process 0 deals out those that come only whole."""
    is_split = isinstance(annotations, SplitAnnotations)
    if group.all(is_split):
        assert isinstance(annotations, SplitAnnotations)
        return annotations.run(group, start, stop, names)
    wanted = group.deliver({0: (start, stop)})
    parcels = {}
    if group.rank == 0:
        whole = _named(annotations(), names) if annotations else {}
        parcels = {process: _rows(whole, slice(*span)) for process, span in wanted.items()}
    return group.deliver(parcels)[0]


def _rests_on_held(annotations: Annotations | None) -> bool:
    if not isinstance(annotations, SplitAnnotations):
        return False
    parts = annotations.made_from()
    return isinstance(annotations, HeldAnnotations) or any(map(_rests_on_held, parts))


def resolved(annotations: Annotations | None, group: Group, total: int) -> Annotations | None:
    """Collective: what is made from held annotations is held too, so that a pickle can keep it."""
    if not group.any(_rests_on_held(annotations)):
        return annotations
    share = Layout.even(group, total)
    return HeldAnnotations(run_of(annotations, group, share.start, share.stop), share.count, total)


def _named(table: Table, names: Names) -> Table:
    return {name: column for name, column in table.items() if names is None or name in names}


def _end_to_end(parts: list[Table]) -> Table:
    names = [name for name in parts[0] if all(name in part for part in parts)]
    return {name: Annotation.end_to_end([part[name] for part in parts]) for name in names}


def _rows(table: Table, kept: Array | slice) -> Table:
    return {name: column.picked(kept) for name, column in table.items()}
