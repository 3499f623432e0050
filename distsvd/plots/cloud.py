"""A field on points that have positions but lie on no grid: the cells of a mesh, or stations."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from distsvd._base import Array, InputError, log
from distsvd.labels.grid import Coordinate
from distsvd.plots import geography
from distsvd.plots.canvas import caption, caption_of
from distsvd.plots.cuts import Cuts, Slice, require_within
from distsvd.plots.section import Section, is_one_cell_thick, middle_of
from distsvd.plots.shading import BLANK, Shading
from distsvd.plots.triangles import filled_box, triangulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

_FLAT = 1e-5  # a thickness, relative to the extent, that positions of six digits have by rounding
_MOST_POINTS = 60_000  # a panel shows no more detail than that
_FEWEST_POINTS = 30  # for contours
_MOST_STATIONS = 3000  # on a map, so few points are drawn as dots, with nothing filled in between
_LONGEST = 12  # a domain that is more times as long as it is wide is stretched to be seen


def thinned(points: Array) -> Array:
    """Of n×2 points, the one nearest to the centre of each small square. Coarse cells all stay."""
    kept = np.arange(len(points))
    corner = points.min(axis=0)
    extent = np.ptp(points, axis=0)
    side = max(np.sqrt(extent.prod() / (8 * _MOST_POINTS)), extent.max() / 4000)
    while len(kept) > _MOST_POINTS:
        scaled = (points[kept] - corner) / side
        squares = scaled.astype(np.int64)
        numbers = squares[:, 0] * (squares[:, 1].max() + 1) + squares[:, 1]
        occupied = np.count_nonzero(np.bincount(numbers))
        if occupied > _MOST_POINTS:
            side *= 1.05 * np.sqrt(occupied / _MOST_POINTS)
            continue
        offsets = np.square(scaled - squares - 0.5).sum(axis=1)
        least = np.full(numbers.max() + 1, np.inf)
        np.minimum.at(least, numbers, offsets)
        nearest = np.flatnonzero(offsets == least[numbers])
        kept = nearest[np.unique(numbers[nearest], return_index=True)[1]]
    return kept


def _directions(points: Array) -> Array:
    """Orthonormal rows that span the points: one for a line, two for a plane, three otherwise."""
    centred = points - points.mean(axis=0)
    squares, vectors = np.linalg.eigh(centred.T @ centred)
    return np.asarray(vectors[:, squares > _FLAT**2 * squares[-1]].T)


class Cloud:
    """The part of the points that is drawn: their line, their plane, or a slice of their volume."""

    def __init__(
        self, positions: Sequence[Coordinate], cut: Slice | None, *, is_map: bool = False
    ) -> None:
        """Each coordinate has a value for each point. A map's are its longitude and latitude."""
        self.is_map = is_map
        self.where: list[str] = []
        self.section: Section | None = None
        self._triangulations: dict[bytes, Array] = {}
        self.names = [c.name for c in positions]
        self.captions = [caption_of(c) for c in positions]
        self.points = np.column_stack([c.values.ravel() for c in positions]).astype(
            float, copy=False
        )
        self.kept = np.arange(len(self.points))
        self._keep(np.isfinite(self.points).all(axis=1))
        cuts = Cuts(cut, self.names)
        for name, (low, high) in cuts.ranges.items():
            values = self.points[:, self.names.index(name)]
            require_within(name, low, high, values.min(), values.max())
            self._keep((low <= values) & (values <= high))
        self._flatten(cuts.places)
        self.is_line = len(self.names) == 1
        self._keep(np.argsort(self.points[:, 0]) if self.is_line else thinned(self.points))

    def _keep(self, which: Array) -> None:
        self.kept = self.kept[which]
        self.points = self.points[which]
        if self.section:
            self.section = Section(self.section.neighbours[which], self.section.weights[which])
        if len(self.kept) == 0:
            raise InputError("no point with a position is left to draw. Give a wider `slice`.")

    def _drop_axis(self, axis: int) -> None:
        self.points = np.delete(self.points, axis, axis=1)
        del self.names[axis], self.captions[axis]

    def _flatten(self, places: dict[str, float]) -> None:
        """Leave one coordinate or two."""
        for name, place in places.items():
            values = self.points[:, self.names.index(name)]
            require_within(name, place, place, values.min(), values.max())
        extents = np.ptp(self.points, axis=0)
        for axis in np.flatnonzero(extents < _FLAT * extents.max())[::-1]:
            self._drop_axis(axis)
        asked = [name for name in places if name in self.names]
        directions = _directions(self.points)
        if asked and (len(directions) < 3 or len(asked) > 1):
            raise InputError(
                "`slice` takes one place, and only in a volume. Along the coordinates that are "
                f"drawn, give a range such as {asked[0]}=0:1."
            )
        if len(directions) == 3:
            self._slice(asked[0] if asked else None, places)
        elif len(directions) == 2 and len(self.names) == 3:
            self._turn_into_plane(directions)
        while len(directions) < 2 and len(self.names) > 1:
            self._drop_axis(int(np.ptp(self.points, axis=0).argmin()))

    def _slice(self, name: str | None, places: dict[str, float]) -> None:
        """Without a name, through the middle of the shortest side, which is z in a cube."""
        extents = np.ptp(self.points, axis=0)
        axis = self.names.index(name) if name else int((extents * [1, 0.99, 0.98]).argmin())
        values = self.points[:, axis]
        place = places[name] if name else middle_of(values)
        if is_one_cell_thick(values):
            self._keep(np.abs(values - values[np.abs(values - place).argmin()]) < extents[axis] / 2)
        else:
            cut = Section.of(self.points, axis, place)
            neighbours = self.kept[cut.neighbours]
            self._keep(cut.neighbours[:, 0])
            self.section = Section(neighbours, cut.weights)
            self.where.append(f"{self.names[axis]} = {place:g}")
            if name is None:
                log.info(
                    "note: the points fill a volume, so the slice at %s is drawn. `slice` chooses "
                    "another, and ParaView shows the whole of an export to .vtu.",
                    self.where[-1],
                )
        self._drop_axis(axis)

    def _turn_into_plane(self, directions: Array) -> None:
        """For a tilted plane: true distances within it, as nearly along two axes as may be."""
        normal = np.cross(*directions)
        steepest = int(np.abs(normal).argmax())
        first, second = (axis for axis in range(3) if axis != steepest)
        along = np.eye(3)[first] - normal[first] * normal
        along /= np.linalg.norm(along)
        across = np.cross(normal, along)
        across *= np.sign(across[second])
        points = self.points @ np.column_stack([along, across])
        self._drop_axis(steepest)
        self.points = points
        self.captions = [caption(f"{name}, in the tilted plane") for name in self.names]

    @property
    def aspect(self) -> float:
        """The length of a unit upwards over that of one across."""
        if self.is_map:
            return geography.aspect_of(self.points[:, 1])
        width, height = np.ptp(self.points, axis=0)
        shape = height / width
        return 1.0 if 1 / _LONGEST < shape < _LONGEST else float(np.clip(shape, 0.25, 1.5) / shape)

    @property
    def ratio(self) -> float:
        """The panel's height over its width."""
        if self.is_line:
            return 0.55
        width, height = np.ptp(self.points, axis=0)
        return float(self.aspect * height / width)

    def _triangles(self, is_known: Array) -> Array:
        """The modes of a result have their gaps in the same places, so this is done once."""
        if len(self.points) < (_MOST_STATIONS if self.is_map else _FEWEST_POINTS):
            return np.zeros((0, 3), int)
        key = is_known.tobytes()
        if key not in self._triangulations:
            self._triangulations[key] = triangulate(self.points, is_known)
        return self._triangulations[key]

    def take(self, values: Array) -> Array:
        """From a value for each of the field's points, those that are drawn."""
        return np.real(self.section.of_values(values) if self.section else values[self.kept])

    def draw_line(self, axes: "Axes", values: Array) -> None:
        axes.plot(self.points[:, 0], values, linewidth=1.2)
        axes.set_xlabel(self.captions[0], fontsize=9)

    def draw(self, axes: "Axes", values: Array, shading: Shading) -> "ScalarMappable":
        from matplotlib.tri import Triangulation

        x, y = self.points.T
        triangles = self._triangles(np.isfinite(values))
        drawn: ScalarMappable
        if len(triangles):
            mesh = Triangulation(x, y, triangles)
            drawn = axes.tricontourf(mesh, np.nan_to_num(values), **shading.for_contours())
            across, up = filled_box(self.points, triangles)
            axes.set(facecolor=BLANK, xlim=across, ylim=up)
            axes.set_rasterization_zorder(1.5)
        else:
            size = min(max(2e4 / len(values), 2), 50)
            edges = {"edgecolors": "0.4", "linewidths": 0.3 if size > 10 else 0}
            drawn = axes.scatter(x, y, size, values, **edges, **shading.for_cells())  # type: ignore[arg-type]
        axes.set_aspect(self.aspect)
        if self.is_map:
            geography.dress_map(axes)
        else:
            axes.locator_params("y", nbins=5)
            axes.set_xlabel(self.captions[0], fontsize=9)
            axes.set_ylabel(self.captions[1], fontsize=9)
        return drawn
