"""Labels and annotations of which a process reads, or holds, only a run.

Every `run` here is collective, and each process asks for its own range. The columns that come back
have the same names, kinds of value and categories on every process.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels.annotations import Annotation, Annotations, Table
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout

Names: TypeAlias = Collection[str] | None  # of the columns that are wanted; None for all


@dataclass(frozen=True)
class StoredLabels:
    """Labels that stay in their file. `read(start, stop)` is local, and can be pickled."""

    total: int
    read: Callable[[int, int], list[str]]

    def __getitem__(self, span: slice) -> list[str]:
        start, stop, _ = span.indices(self.total)
        return self.read(start, stop) if start < stop else []


def moved_labels(group: Group, own: list[str], start: int, stop: int) -> list[str]:
    """Collective: a run of labels, of which the processes hold consecutive runs of any lengths."""
    held = Layout.from_count(group, len(own))
    spans = [held.overlap(*wanted) for wanted in group.collect((start, stop))]
    parts = group.alltoall([own[span] or None for span in spans])
    return [label for part in parts for label in part or ()]


class SplitAnnotations:
    """Annotations that can give each process its run, without being whole anywhere."""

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
        own = self.read(start, stop, names)
        readable = set(own).intersection(*group.collect(list(own)))
        return {name: column for name, column in own.items() if name in readable}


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
        held = Layout.from_count(group, self.count)
        spans = [held.overlap(*wanted) for wanted in group.collect((start, stop))]
        outgoing = [_rows(own, span) if span.start < span.stop else None for span in spans]
        parts = [part for part in group.alltoall(outgoing) if part is not None]
        parts = parts or [_rows(own, slice(0))]
        return {name: Annotation.end_to_end([part[name] for part in parts]) for name in own}


@dataclass(frozen=True, eq=False)
class PickedAnnotations(SplitAnnotations):
    """`total` of the rows of `base`. `positions(start, stop)` says where a run of them lies."""

    base: Annotations
    total: int
    positions: Callable[[int, int], Array]

    def __call__(self) -> Table:
        return _rows(self.base(), self.positions(0, self.total))

    def run(self, group: Group, start: int, stop: int, names: Names = None) -> Table:
        positions = np.asarray(self.positions(start, stop), np.int64)
        first = int(positions.min()) if len(positions) else 0
        end = int(positions.max()) + 1 if len(positions) else 0
        return _rows(run_of(self.base, group, first, end, names), positions - first)


def run_of(
    annotations: Annotations | None, group: Group, start: int, stop: int, names: Names = None
) -> Table:
    """Collective: a run of any annotations. Process 0 deals out those that come only whole."""
    is_split = isinstance(annotations, SplitAnnotations)
    if group.allreduce(int(is_split), "MIN"):
        assert isinstance(annotations, SplitAnnotations)
        return annotations.run(group, start, stop, names)
    wanted = group.collect((start, stop))
    parcels: list[Table | None] = [None] * group.size
    if group.rank == 0:
        whole = _named(annotations(), names) if annotations else {}
        parcels = [_rows(whole, slice(*span)) for span in wanted]
    return dict(group.alltoall(parcels)[0])


def _named(table: Table, names: Names) -> Table:
    return {name: column for name, column in table.items() if names is None or name in names}


def _rows(table: Table, kept: Array | slice) -> Table:
    return {name: column.picked(kept) for name, column in table.items()}
