"""What is still kept of the rows, or of the columns, and the axis that describes it.

A line loses what a condition drops. A field stays a grid: it loses whole indices of its dimensions,
and any other point that is dropped is masked, as land is.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from distsvd._base import Array
from distsvd.labels.annotations import Annotations
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Coordinate, Grid
from distsvd.labels.split import PickedAnnotations
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.selection.compare import turned
from distsvd.read.sources.picks import Pick, Picks
from distsvd.read.sources.subset import Subset


@dataclass(frozen=True, eq=False)
class Part:
    """What is kept of one variable."""

    pick: Pick
    grid: Grid  # of what is picked
    mask: Array | None = None  # true where it is kept; it broadcasts to the grid's shape
    frames: tuple[tuple[str, float, float], ...] = ()  # the arguments of each call of `turned`

    def along(self, axis: int, kept: Array) -> "Part":
        """With these indices of one dimension."""
        if np.array_equal(kept, np.arange(self.grid.shape[axis])):
            return self
        mask = self.mask
        if mask is not None and mask.shape[axis] > 1:
            mask = mask.take(kept, axis)
        pick = self.pick.narrowed(axis, kept)
        return replace(self, pick=pick, grid=self.grid.picked(kept, axis), mask=mask)

    def masked(self, kept: Array) -> "Part":
        if kept.all():
            return self
        return replace(self, mask=kept if self.mask is None else self.mask & kept)

    def turned(self, name: str, west: float, east: float) -> "Part":
        """With a longitude in the numbers from `west` to `east`."""
        coordinates = tuple(
            replace(c, values=turned(c.values, west, east)) if c.name == name else c
            for c in self.grid.coordinates
        )
        grid = replace(self.grid, coordinates=coordinates)
        return replace(self, grid=grid, frames=(*self.frames, (name, west, east)))

    @property
    def unmasked(self) -> Array:
        """A view in the grid's shape."""
        return np.broadcast_to(True if self.mask is None else self.mask, self.grid.shape)

    @property
    def count(self) -> int:
        return self.grid.size if self.mask is None else int(np.count_nonzero(self.unmasked))

    def numbered_grid(self) -> Grid:
        """Its grid, with the old indices of each dimension that was cut and has no coordinate."""
        numbers = tuple(
            Coordinate(dim, (dim,), np.asarray(kept))
            for dim, kept in zip(self.grid.dims, self.pick.indices, strict=True)
            if kept is not None and all(c.name != dim for c in self.grid.coordinates)
        )
        return replace(self.grid, coordinates=self.grid.coordinates + numbers)


@dataclass(frozen=True, eq=False)
class Choice:
    whole: Axis  # as it was read
    parts: tuple[Part, ...]
    # Those without labels get their old "numbers". For `project` they have their "own", or "none".
    labelling: Literal["numbers", "own", "none"] = "numbers"

    @classmethod
    def of_shapes(cls, shapes: list[tuple[int, ...]]) -> "Choice":
        """Everything of some arrays that have no coordinates."""
        grids = (Grid(tuple(map(str, range(len(shape)))), shape) for shape in shapes)
        return cls(Axis(), tuple(Part(Pick.everything(grid.shape), grid) for grid in grids))

    @classmethod
    def everything(cls, axis: Axis, total: int, name: str) -> "Choice":
        grids = [grid for _, grid in axis.parts(total, name)]
        if sum(grid.size for grid in grids) != total:  # the grids are not of this whole side
            grids = [Grid((name,), (total,))]
        return cls(axis, tuple(Part(Pick.everything(grid.shape), grid) for grid in grids))

    @property
    def picks(self) -> Picks:
        return Picks(tuple(part.pick for part in self.parts))

    @property
    def count(self) -> int:
        """Of those that are picked and not masked."""
        return sum(part.count for part in self.parts)

    @property
    def has_mask(self) -> bool:
        return any(part.mask is not None for part in self.parts)

    @property
    def is_everything(self) -> bool:
        is_turned = any(part.frames for part in self.parts)
        return self.picks.is_everything and not self.has_mask and not is_turned

    @property
    def is_line(self) -> bool:
        return len(self.parts) == 1 and len(self.parts[0].grid.dims) == 1

    def unmasked(self, start: int = 0, stop: int | None = None) -> Array:
        """A Boolean for some of those that are picked, or for all."""
        picks = self.picks
        runs = picks.overlaps(start, picks.count if stop is None else stop)
        if not self.has_mask:
            return np.ones(sum(high - low for _, low, high in runs), bool)
        return np.concatenate([self.parts[i].unmasked.flat[low:high] for i, low, high in runs])

    def keeping(self, kept: Array) -> "Choice":
        """`kept` has a Boolean for each that is picked."""
        edges = np.cumsum([part.grid.size for part in self.parts])[:-1]
        shares = np.split(kept, edges)
        are_lines = all(len(part.grid.dims) == 1 for part in self.parts)
        # Variables on the same points must go on having the same ones.
        if are_lines and all(np.array_equal(share, shares[0]) for share in shares):
            parts = [part.along(0, np.flatnonzero(shares[0])) for part in self.parts]
        else:
            pairs = zip(self.parts, shares, strict=True)
            parts = [part.masked(share.reshape(part.grid.shape)) for part, share in pairs]
        return replace(self, parts=tuple(parts))

    @property
    def _is_plain_line(self) -> bool:
        """Whether nothing but positions describes what is kept, so that a `Subset` can."""
        part = self.parts[0]
        if not self.is_line or part.grid.coordinates or part.mask is not None:
            return False
        return self.picks.is_everything or part.pick.subset is not None

    def _with_positions(self, group: Group, own: Array) -> "Choice":
        """Collective: of a plain line, the positions that any process gives."""
        part = self.parts[0]
        subset = Subset.of_own(group, part.pick.shape[0], own)
        if len(subset) == part.count:
            return self
        grid = replace(part.grid, shape=(len(subset),))
        return replace(self, parts=(Part(Pick(part.pick.shape, (subset,)), grid),))

    def keeping_own(self, layout: Layout, kept: Array) -> "Choice":
        """Collective: `layout` splits those that are picked, and `kept` marks this process's."""
        if not self._is_plain_line:
            return self.keeping(layout.allgather(kept))
        own = self.picks.positions(layout.start, layout.stop)
        return self._with_positions(layout.group, own[kept])

    def meeting(self, layout: Layout, met: Array) -> "Choice":
        """Collective: as `keeping_own`, where `layout` splits the whole side."""
        picks = self.picks
        if self._is_plain_line:
            own = picks.between(layout.start, layout.stop)
            return self._with_positions(layout.group, own[met[own - layout.start]])
        whole = layout.allgather(met)
        return self.keeping(whole if picks.is_everything else whole[picks.positions()])

    def without_mask(self) -> "Choice":
        """As one line of the points that are kept, for a side that cannot hold a mask."""
        if not self.has_mask:
            return self
        total = sum(int(np.prod(part.pick.shape)) for part in self.parts)
        positions = self.picks.positions()[self.unmasked()]
        first = self.parts[0]
        coordinates = tuple(
            replace(c, dims=("point",), values=first.grid.spread(c.dims, c.values)[first.unmasked])
            for c in first.grid.coordinates
            if c.dims and len(self.parts) == 1
        )
        grid = Grid(("point",), positions.shape, (), coordinates, "", first.grid.attributes)
        whole = replace(self.whole, shape=None, grids=(grid,))
        return replace(self, whole=whole, parts=(Part(Pick((total,), (positions,)), grid),))

    def axis(self) -> Axis:
        """Of what is kept, without labels."""
        whole = self.whole
        shapes = {part.grid.shape for part in self.parts}
        shape = None
        grids: tuple[Grid, ...]
        if self.is_line:
            grids = (self.parts[0].grid,) if whole.grids else ()
        else:
            grids = tuple(part.numbered_grid() for part in self.parts)
            if len(shapes) == 1:
                shape = grids[0].shape if len(grids) == 1 else (len(grids), *grids[0].shape)
        axis = replace(whole.labelled(None), shape=shape, grids=grids, dimensions=())
        if whole.positions is not None:
            axis = replace(axis, positions=whole.positions[self.picks.positions()])
        return replace(axis, annotations=self._annotations())

    def _annotations(self) -> Annotations | None:
        if self.whole.annotations is None:
            return None
        picks = self.picks
        return PickedAnnotations(self.whole.annotations, picks.count, picks.positions)

    def labelled(self, axis: Axis, positions: Array, near: Axis, first: int) -> Axis:
        """`axis` with the labels of these positions, from those of a run that begins at `first`."""
        if self.labelling == "none":
            return axis
        if near.labels is not None:
            places = positions - first
            labels = [near.labels[place] for place in places.tolist()]
            index = None if near.index is None else near.index[places]
            return replace(axis, labels=labels, index=index)
        grid = self.parts[0].grid
        has_coordinate = any(c.is_time or c.name in grid.dims for c in grid.coordinates)
        if has_coordinate or not self.is_line or self.labelling == "own":
            return axis
        return axis.labelled([*map(str, positions.tolist())])
