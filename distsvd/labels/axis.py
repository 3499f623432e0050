"""What the rows, or the columns, of a matrix are."""

from dataclasses import dataclass, field, replace

import numpy as np

from distsvd._base import (
    Array,
    PandasArray,
)
from distsvd.labels.annotations import Annotations
from distsvd.labels.grid import Grid
from distsvd.labels.positions import Positions


@dataclass(frozen=True, eq=False)
class Dimension:
    """One axis of a field, with a line of coordinates by which to compare it."""

    name: str
    values: Array | None = None


@dataclass(frozen=True)
class Axis:
    """A reader makes it, the result keeps it, and writers and plots use it.

    Once the rows are shared out, their axis has the labels and the positions of this process's
    rows alone. The grids and the annotations are always whole.
    """

    labels: list[str] | None = None
    shape: tuple[int, ...] | None = None  # of the field or image to which a whole line unfolds
    dimensions: tuple[Dimension, ...] = field(default=(), compare=False)  # of files to be stacked
    gaps: str = field(default="", compare=False)  # what the reader took as missing
    grids: tuple[Grid, ...] = field(default=(), compare=False)  # one for each variable, in order
    index: PandasArray = field(default=None, compare=False)  # pandas' own form of the labels
    share: list[str] | None = None  # this process's run of a graph's columns, in place of `labels`
    annotations: Annotations | None = field(default=None, compare=False)
    # If missing snapshots were left out: a Boolean for each of the input's, true for these.
    present: Array | None = field(default=None, compare=False)
    positions: Positions | None = field(default=None, compare=False)

    def __getitem__(self, span: slice) -> "Axis":
        """With this run of the labels. The positions stay whole until `with_own_positions`."""
        labels, index = (None if v is None else v[span] for v in (self.labels, self.index))
        return replace(self, labels=labels, index=index)

    def with_own_positions(self, span: slice) -> "Axis":
        """Of an axis whose positions are whole, with only this run of them."""
        if self.positions is None:
            return self
        return replace(self, positions=self.positions.own(span))

    def labelled(self, labels: list[str] | None) -> "Axis":
        return replace(self, labels=labels, index=None)

    @property
    def is_line(self) -> bool:
        """Whether it has a grid, of one dimension."""
        return len(self.grids) == 1 and len(self.grids[0].dims) == 1

    def picked(self, kept: Array) -> "Axis":
        """Of a whole axis, these positions."""
        labels = None if self.labels is None else [self.labels[j] for j in kept]
        axis = Axis(labels, grids=(self.grids[0].picked(kept),) if self.is_line else ())
        if self.positions is not None:
            axis = replace(axis, positions=self.positions[kept])
        if whole := self.annotations:
            return replace(
                axis, annotations=lambda: {n: a.picked(kept) for n, a in whole().items()}
            )
        return axis

    def __getstate__(self) -> dict[str, object]:
        """The annotations stay behind when an axis is sent: only process 0 needs them."""
        return vars(self) | {"annotations": None}

    def parts(self, total: int, name: str) -> list[tuple[int, Grid]]:
        """Each variable's first position and grid. An axis without one is a line called `name`."""
        shape = self.shape or (total,)
        dims = (name,) if len(shape) == 1 else tuple(f"{name}_{i}" for i in range(len(shape)))
        grids = self.grids or (Grid(dims, shape),)
        return list(zip(np.cumsum([0, *(g.size for g in grids)]).tolist(), grids, strict=False))

    def name(self, index: int) -> str:
        return self.labels[index] if self.labels else str(index)

    def place(self, index: int) -> str:
        """Where an index lies in the field, as the end of a message."""
        gaps = f", with {self.gaps}" if self.gaps else ""
        first, grid = [part for part in self.parts(index + 1, "") if part[0] <= index][-1]
        if len(grid.shape) < 2 and len(self.grids) < 2:
            return gaps
        where = tuple(map(int, np.unravel_index(index - first, grid.shape)))
        return f", at {where} in {grid.variable if len(self.grids) > 1 else 'the field'}{gaps}"
