"""A field on a grid: the two dimensions that are drawn, at one place along any others."""

import re
from typing import TYPE_CHECKING

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels.grid import Coordinate, Grid
from distsvd.plots import geography
from distsvd.plots.canvas import caption_of
from distsvd.plots.cuts import Cuts, Slice, require_within
from distsvd.plots.shading import BLANK, Shading

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

_MOST_CELLS = 1200  # along a side; a figure has no more pixels
# Contours suit grids between these sides. A coarser one has no shapes, and a finer one is smooth.
_CONTOURED = range(8, 401)
_DOWNWARDS = re.compile(r"depth\w*|p?lev(el)?s?|pres(sure)?\w*", re.IGNORECASE)
_LENGTH = re.compile(r"[xyz]", re.IGNORECASE)


def numbers(c: Coordinate | None) -> Coordinate | None:
    return c if c and c.values.dtype.kind in "iuf" and np.isfinite(c.values).all() else None


def _extended(field: Array) -> Array:
    """With the nearest value in each gap, so that contours reach the coast."""
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(np.isnan(field), return_distances=False, return_indices=True)
    return np.asarray(field[tuple(nearest)])


class Plane:
    """A map if the grid has one, or else its last two dimensions; a line if only one is left."""

    def __init__(self, grid: Grid, cut: Slice | None, *, upwards: bool = False) -> None:
        self.grid = grid
        self.upwards = upwards
        sizes = dict(zip(grid.dims, grid.shape, strict=True))
        y, x = (numbers(grid.geographic(kind)) for kind in ("latitude", "longitude"))
        self.cuts = Cuts(cut, list(dict.fromkeys([*grid.dims, *(c.name for c in (y, x) if c)])))
        free = [dim for dim in grid.dims if dim not in self.cuts.places]
        long = [dim for dim in free if sizes[dim] > 1] or free[:1]
        if not long or not self.cuts.places.keys() <= set(grid.dims):
            raise InputError(
                f"`slice` may fix some of the dimensions {', '.join(grid.dims)}, but not all."
            )
        mapped = [dim for dim in dict.fromkeys(y.dims + x.dims) if dim in long] if x and y else []
        self.is_map = len(mapped) >= 2
        self.dims = mapped[-2:] if self.is_map else long[-2:]
        if not self.is_map:
            is_vertical = _DOWNWARDS.fullmatch(self.dims[-1])
            if is_vertical or self.dims[0].lower() in ("x", "lat", "latitude", "lon", "longitude"):
                self.dims.reverse()
            y, x = (numbers(grid.along(self.dims[i])) for i in (0, -1))
        self.is_line = len(self.dims) == 1
        self.x = x
        self.y = None if self.is_line else y
        self.fixed = {dim: self._index_along(dim) for dim in grid.dims if dim not in self.dims}
        self.sides = [sizes[dim] for dim in self.dims]
        self.is_in_degrees = bool(self.is_map and x and geography.is_angle(x))
        self.pole = 0  # 1 or -1 if the map is seen from above the north or the south pole
        self.is_torn = False  # whether it has a pole inside, and is too large to be seen from there
        self.columns: slice | Array = slice(None)  # in the order in which they are drawn
        self.places = self._places(x, y) if x and y and not self.is_line else None
        drawn = {c.name for c in (self.x, self.y) if c and not self.pole}
        if stray := self.cuts.ranges.keys() - drawn:
            raise InputError(
                f"`slice` has a range of {min(stray)}, which is no axis of the picture."
            )

    def _index_along(self, dim: str) -> int:
        """The nearest to the place that was asked for, or else the middle."""
        size = self.grid.shape[self.grid.dims.index(dim)]
        if dim not in self.cuts.places:
            return size // 2
        place = self.cuts.places[dim]
        own = numbers(self.grid.along(dim))
        values = own.values.astype(float) if own else np.arange(size)
        require_within(dim, place, place, values.min(), values.max())
        return int(np.abs(values - place).argmin())

    def _spread(self, c: Coordinate) -> Array:
        values = c.degrees() if self.is_map else c.values.astype(float)
        return self._cut(self.grid.spread(c.dims, values))

    def _places(self, x: Coordinate, y: Coordinate) -> tuple[Array, Array]:
        """Of each cell in the picture."""
        across = self._spread(x)
        up = self._spread(y)
        if not self.is_in_degrees:
            return across, up
        # A map may cross the date line, or Greenwich. Around a pole, a jump remains.
        across = np.unwrap(across, period=360, axis=1)
        across += (np.unwrap(across[:, 0], period=360) - across[:, 0])[:, None]
        if np.abs(np.diff(across, axis=0)).max() > 170:
            if up.min() < -10 and up.max() > 10:
                self.is_torn = True
            else:
                self.pole = 1 if up.mean() > 0 else -1
                return geography.from_the_pole(across, up, self.pole)
        if x.name not in self.cuts.ranges:
            return across, up
        # The range may be such as -70:40, on a grid from 0 to 360.
        middle = np.mean(self.cuts.ranges[x.name])
        across += 360 * round((middle - (across.min() + across.max()) / 2) / 360)
        if np.ptp(across[0]) + 1.5 * np.abs(np.diff(across[0])).max() > 360:  # round the globe
            across += 360 * np.round((middle - across[0]) / 360)
            self.columns = np.argsort(across[0])
        return across[:, self.columns], up[:, self.columns]

    def _cut(self, values: Array) -> Array:
        """From values in the grid's shape."""
        dims = self.grid.dims
        cut = values[tuple(self.fixed.get(dim, slice(None)) for dim in dims)]
        left = [dim for dim in dims if dim in self.dims]
        cut = cut.transpose([left.index(dim) for dim in self.dims])
        steps = [-(-side // _MOST_CELLS) if cut.ndim == 2 else 1 for side in cut.shape]
        return np.asarray(cut[tuple(slice(None, None, step) for step in steps)])

    def take(self, values: Array) -> Array:
        """From a value for each of the field's points, those that are drawn."""
        return self._cut(np.real(values).reshape(self.grid.shape))[..., self.columns]

    @property
    def where(self) -> list[str]:
        """The place of the slice."""
        places = []
        for dim, at in self.fixed.items():
            if self.grid.shape[self.grid.dims.index(dim)] > 1:
                own = numbers(self.grid.along(dim))
                places.append(f"{dim} = {own.values[at]:g}" if own else f"{dim}[{at}]")
        return places

    def _limits(self, axis: int) -> tuple[float, float]:
        """Of the picture, across (0) or up (1)."""
        assert self.places and self.x and self.y
        name = (self.x, self.y)[axis].name
        least = float(self.places[axis].min())
        most = float(self.places[axis].max())
        low, high = self.cuts.ranges.get(name, (least, most))
        require_within(name, low, high, least, most)
        return max(low, least), min(high, most)

    @property
    def _natural_ratio(self) -> float | None:
        """Height over width, where the two axes have one measure and that gives a usable shape."""
        if not (self.places and self.x and self.y):
            ratio = self.sides[0] / self.sides[-1]
            return ratio if 0.2 < ratio < 5 else None
        ratio = float(np.ptp(self._limits(1)) / (np.ptp(self._limits(0)) or 1))
        if self.is_in_degrees and not self.pole:
            ratio *= geography.aspect_of(np.array(self._limits(1)))
        elif not self.is_map:
            units = {c.attributes.get("units") for c in (self.x, self.y)}
            are_lengths = all(_LENGTH.fullmatch(c.name) for c in (self.x, self.y))
            if len(units) > 1 or (units == {None} and not are_lengths):
                return None
        return ratio if 1 / 12 < ratio < 12 else None

    @property
    def ratio(self) -> float:
        """The panel's height over its width."""
        return 0.55 if self.is_line else self._natural_ratio or 0.55

    def draw_line(self, axes: "Axes", values: Array) -> None:
        if self.x:
            axes.plot(self._spread(self.x), values, linewidth=1)
            axes.set_xlabel(caption_of(self.x), fontsize=9)
            if self.x.name in self.cuts.ranges:
                axes.set_xlim(self.cuts.ranges[self.x.name])
        else:
            axes.plot(values, linewidth=0.8)
            axes.locator_params("x", nbins=5, integer=True)
            axes.set_xlabel("index", fontsize=9)

    def _fill(self, axes: "Axes", field: Array, shading: Shading) -> "ScalarMappable":
        from matplotlib.colors import ListedColormap

        assert self.places
        gaps = np.isnan(field)
        if gaps.all() or not all(side in _CONTOURED for side in field.shape):
            return axes.pcolormesh(*self.places, field, shading="nearest", **shading.for_cells())
        drawn = axes.contourf(*self.places, _extended(field), **shading.for_contours())
        if gaps.any():
            land = np.where(gaps, 0, np.nan)
            axes.pcolormesh(*self.places, land, shading="nearest", cmap=ListedColormap([BLANK]))
        axes.set(xlim=self._limits(0), ylim=self._limits(1))
        return drawn

    def draw(self, axes: "Axes", values: Array, shading: Shading) -> "ScalarMappable":
        if not (self.x and self.y):
            axes.set(xticks=[], yticks=[])
            aspect = 1 if self._natural_ratio else "auto"
            image = values[::-1] if self.upwards else values
            return axes.imshow(image, aspect=aspect, **shading.for_cells())  # type: ignore[arg-type]
        drawn = self._fill(axes, values, shading)
        axes.set_rasterization_zorder(1.2)
        if self.cuts.ranges:
            axes.set(xlim=self._limits(0), ylim=self._limits(1))
        if self._natural_ratio:
            is_flat_map = self.is_in_degrees and not self.pole
            axes.set_aspect(geography.aspect_of(np.array(self._limits(1))) if is_flat_map else 1)
        if self.pole:
            geography.dress_polar_map(axes, self.pole)
        elif self.is_in_degrees:
            geography.dress_map(axes)
        else:
            axes.set_xlabel(caption_of(self.x), fontsize=9)
            axes.set_ylabel(caption_of(self.y), fontsize=9)
            usual = "down" if _DOWNWARDS.fullmatch(self.y.name) else "up"
            axes.yaxis.set_inverted(self.y.attributes.get("positive", usual).lower() == "down")
        return drawn
