"""A plane through points that fill a volume."""

import math
from typing import NamedTuple

import numpy as np

from distsvd._base import Array

_PIXELS = 60_000
_NEIGHBOURS = 12  # from which a gradient is fitted; a cell of a regular mesh has 6 and then 12 more


def is_one_cell_thick(values: Array) -> bool:
    """Whether a coordinate has just two values, as the vertices of a plane case have."""
    from_ends = np.minimum(values - values.min(), values.max() - values)
    return bool(from_ends.max() < 1e-3 * np.ptp(values))


def middle_of(values: Array) -> float:
    """Rounded to a hundredth of the range or less, so that it reads well in a title."""
    digits = 2 - math.floor(math.log10(np.ptp(values)))
    return round(float(values.min() + values.max()) / 2, digits) + 0.0  # never -0.0


class Section(NamedTuple):
    """A line for each point whose cell the plane cuts: that point, and then those nearest to it."""

    neighbours: Array
    weights: Array  # of their values, in the value at the foot of the point on the plane

    @classmethod
    def of(cls, points: Array, axis: int, place: float) -> "Section":
        """Of n×3 points, by the plane on which the coordinate `axis` is `place`."""
        from scipy.spatial import KDTree

        low = np.delete(points.min(axis=0), axis)
        extent = np.delete(np.ptp(points, axis=0), axis)
        side = np.sqrt(extent.prod() / _PIXELS)
        lines = [np.linspace(a, a + b, int(b / side) + 2) for a, b in zip(low, extent, strict=True)]
        pixels = np.insert(np.stack(np.meshgrid(*lines), -1).reshape(-1, 2), axis, place, axis=1)
        tree = KDTree(points, balanced_tree=False, compact_nodes=False)
        cut = np.unique(tree.query(pixels)[1])
        distances, neighbours = tree.query(points[cut], min(_NEIGHBOURS + 1, len(points)))
        heights = place - points[cut, axis]
        # Pixels inside a body find points of its surface that are far from the plane. Those of
        # the nearest layer of an extruded mesh stay, however long its cells are.
        is_near = (
            np.abs(heights) <= distances[:, distances.shape[1] // 2] + 1.01 * np.abs(heights).min()
        )
        neighbours = neighbours[is_near]
        steps = points[neighbours] - points[neighbours[:, :1]]
        weights = heights[is_near, None] * np.linalg.pinv(steps, 1e-2)[:, axis]
        weights[:, 0] += 1 - weights.sum(axis=1)
        return cls(neighbours, weights)

    def of_values(self, values: Array) -> Array:
        """On the plane, from a value at each point. Beside a gap, the point's own value stands."""
        around = values[self.neighbours]
        moved = (around * self.weights).sum(axis=1)
        return np.asarray(np.where(np.isnan(moved), around[:, 0], moved))
