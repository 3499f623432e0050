"""What the rows, or the columns, of a matrix are."""

from dataclasses import dataclass, field, replace

import numpy as np

from distsvd._base import (
    Array,
    PandasArray,
)
from distsvd.labels import split
from distsvd.labels.annotations import Annotations, Table
from distsvd.labels.grid import Grid
from distsvd.labels.positions import Positions
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout


@dataclass(frozen=True, eq=False)
class Dimension:
    """One axis of a field, with a line of coordinates by which to compare it."""

    name: str
    values: Array | None = None


@dataclass(frozen=True)
class Axis:
    """A reader makes it, the result keeps it, and writers and plots use it.

    Once the rows are shared out, their axis has the labels and the positions of this process's
    rows alone. The grids are always whole. The annotations describe the whole axis, and
    `annotations_in` gives a process its run of them.

    Labels are in at most one of three places: in memory (`labels`), still in their file (`stored`),
    or split over the processes (`share`).
    """

    labels: list[str] | None = None
    shape: tuple[int, ...] | None = None  # of the field or image to which a whole line unfolds
    dimensions: tuple[Dimension, ...] = field(default=(), compare=False)  # of files to be stacked
    gaps: str = field(default="", compare=False)  # what the reader took as missing
    grids: tuple[Grid, ...] = field(default=(), compare=False)  # one for each variable, in order
    index: PandasArray = field(default=None, compare=False)  # pandas' own form of the labels
    share: list[str] | None = None  # the run of the labels that follows the previous process's
    annotations: Annotations | None = field(default=None, compare=False)
    # If missing snapshots were left out: a Boolean for each of the input's, true for these.
    present: Array | None = field(default=None, compare=False)
    positions: Positions | None = field(default=None, compare=False)
    stored: split.StoredLabels | None = field(default=None, compare=False)

    def __getitem__(self, span: slice) -> "Axis":
        """With this run of the labels. The positions stay whole until `with_own_positions`."""
        whole = self.stored or self.labels
        labels = None if whole is None else whole[span]
        index = None if self.index is None else self.index[span]
        return replace(self, labels=labels, index=index, stored=None)

    def loaded(self) -> "Axis":
        """Local: with all the labels that were still in their file."""
        return self[:] if self.stored else self

    @property
    def has_labels(self) -> bool:
        return any(place is not None for place in (self.labels, self.stored, self.share))

    def labels_in(self, layout: Layout) -> list[str] | None:
        """Collective: this process's run of the labels. Shared-out rows have it in `labels`."""
        return self.label_run(layout.group, layout.start, layout.stop)

    def label_run(self, group: Group, start: int, stop: int) -> list[str] | None:
        """Collective: as `labels_in`, for any range. Each process asks for its own."""
        if self.share is not None:
            return split.moved_labels(group, self.share, start, stop)
        return self.stored.run(start, stop) if self.stored else self[start:stop].labels

    def annotations_in(self, layout: Layout, names: split.Names = None) -> Table:
        """Collective: this process's rows of the annotations, or of those with these names.

        All the processes get the same names and the same categories.
        """
        return split.run_of(self.annotations, layout.group, layout.start, layout.stop, names)

    def annotation_names(self, group: Group) -> list[str]:
        """Collective."""
        return list(split.run_of(self.annotations, group, 0, 0))

    def annotations_on_first(self, layout: Layout, names: split.Names = None) -> Table:
        """Collective: all the rows of the annotations on process 0, and none on the others."""
        stop = 0 if layout.group.rank else layout.total
        return split.run_of(self.annotations, layout.group, 0, stop, names)

    def with_own_positions(self, span: slice) -> "Axis":
        """Of an axis whose positions are whole, with only this run of them."""
        if self.positions is None:
            return self
        return replace(self, positions=self.positions.own(span))

    def labelled(self, labels: list[str] | None) -> "Axis":
        return replace(self, labels=labels, index=None, stored=None, share=None)

    @property
    def is_line(self) -> bool:
        """Whether it has a grid, of one dimension."""
        return len(self.grids) == 1 and len(self.grids[0].dims) == 1

    def picked(self, kept: Array) -> "Axis":
        """Of a whole axis, these positions."""
        whole = self.loaded().labels
        labels = None if whole is None else [whole[j] for j in kept]
        axis = Axis(labels, grids=(self.grids[0].picked(kept),) if self.is_line else ())
        if self.positions is not None:
            axis = replace(axis, positions=self.positions[kept])
        if self.annotations:
            about = split.PickedAnnotations(self.annotations, len(kept), lambda a, b: kept[a:b])
            axis = replace(axis, annotations=about)
        return axis

    def __getstate__(self) -> dict[str, object]:
        """The annotations stay behind when an axis is sent, since they lead into a file."""
        return vars(self) | {"annotations": None}

    def parts(self, total: int, name: str) -> list[tuple[int, Grid]]:
        """Each variable's first position and grid. An axis without one is a line called `name`."""
        shape = self.shape or (total,)
        dims = (name,) if len(shape) == 1 else tuple(f"{name}_{i}" for i in range(len(shape)))
        grids = self.grids or (Grid(dims, shape),)
        return list(zip(np.cumsum([0, *(g.size for g in grids)]).tolist(), grids, strict=False))

    def name(self, index: int) -> str:
        if self.stored:
            return self.stored[index : index + 1][0]
        return self.labels[index] if self.labels else str(index)

    def place(self, index: int) -> str:
        """Where an index lies in the field, as the end of a message."""
        gaps = f", with {self.gaps}" if self.gaps else ""
        first, grid = [part for part in self.parts(index + 1, "") if part[0] <= index][-1]
        if len(grid.shape) < 2 and len(self.grids) < 2:
            return gaps
        where = tuple(map(int, np.unravel_index(index - first, grid.shape)))
        return f", at {where} in {grid.variable if len(self.grids) > 1 else 'the field'}{gaps}"
