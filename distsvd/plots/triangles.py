"""Triangles between scattered points of a plane, without those that cross a body.

Delaunay's triangles fill the convex hull, bodies and bays included. Each has an empty circumcircle.
Within a mesh that circle is about as large as the smallest one at the triangle's corners, however
the cells are graded or stretched. Across a body it is as large as the body.
"""

import numpy as np

from distsvd._base import Array

# A triangle is surely in a hole if its circle is this many times the size of the cells at its
# coarsest corner. Where cells change size abruptly, by any factor, the ratio stays below 2.
_HOLE = 2.5
# From such triangles, a hole spreads to the neighbours whose ratio exceeds this.
_RIM = 1.3
# Irregular points leave larger gaps by chance, so the two bounds are at least these powers of the
# ratios' upper quartile. They were set on uniformly random points, which must have no hole.
_HOLE_POWER = 5
_RIM_POWER = 3
_OUTLINE = 0.7  # if more of the points than this lie on their hull, they are a body's outline
_MOST_TRIMMED = 0.06  # of the width or the height, at each ragged side


def _circumcircles(points: Array, triangles: Array) -> tuple[Array, Array]:
    """Their centres and radii. The radius of a triangle without area is infinite."""
    a, b, c = (points[triangles[:, corner]] @ [1, 1j] for corner in range(3))
    b = b - a
    c = c - a
    twice_area = (b.conj() * c).imag
    is_flat = twice_area == 0
    offsets = (abs(b) ** 2 * c - abs(c) ** 2 * b) / (2j * np.where(is_flat, 1, twice_area))
    centres = a + offsets
    return np.column_stack([centres.real, centres.imag]), np.where(is_flat, np.inf, abs(offsets))


def _in_holes(triangles: Array, neighbours: Array, radii: Array) -> Array:
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    is_flat = np.isinf(radii)
    radii = np.where(is_flat, radii[~is_flat].max(), radii)
    cell_sizes = np.full(triangles.max() + 1, np.inf)
    np.minimum.at(cell_sizes, triangles.ravel(), radii.repeat(3))
    ratios = radii / cell_sizes[triangles].max(axis=1)
    quartile = float(np.quantile(ratios, 0.75))
    bound = max(_HOLE, quartile**_HOLE_POWER)

    is_large = (ratios > max(_RIM, quartile**_RIM_POWER)) & ~is_flat
    own, side = np.nonzero(is_large[:, None] & (neighbours >= 0) & is_large[neighbours])
    links = sparse.coo_array((np.ones(len(own)), (own, neighbours[own, side])), (len(radii),) * 2)
    _, patches = connected_components(links, directed=False)
    # Slivers along the hull have huge circles, and say nothing about their neighbours.
    is_seed = (ratios > bound) & (neighbours >= 0).all(axis=1)
    return np.asarray(is_flat | (ratios > bound) | np.isin(patches, patches[is_seed]))


def triangulate(points: Array, is_known: Array) -> Array:
    """The corners of the triangles that lie within the mesh of these n×2 points.

    They keep clear of the points whose values are not known. There are none if the points fill no
    area, as those of a line or an outline do not.
    """
    from scipy.spatial import Delaunay, KDTree, QhullError

    none = np.zeros((0, 3), int)
    known = np.flatnonzero(is_known)
    if len(known) < 3:
        return none
    points = (points - points.mean(axis=0)) / (np.ptp(points, axis=0).max() or 1)
    try:
        mesh = Delaunay(points[known])
    except QhullError:
        return none
    if len(mesh.convex_hull) > _OUTLINE * len(np.unique(mesh.simplices)):
        return none
    centres, radii = _circumcircles(mesh.points, mesh.simplices)
    is_blank = _in_holes(mesh.simplices, mesh.neighbors, radii)
    if not is_known.all():
        # On a regular grid, the fourth corner of a square lies on the circle, and does not count.
        is_blank |= KDTree(points[~is_known]).query(centres)[0] < 0.99 * radii
    return np.asarray(known[mesh.simplices[~is_blank]])


def filled_box(points: Array, triangles: Array) -> Array:
    """The limits of x and of y, drawn in past the ragged edge of a box that was cut from a mesh."""
    edges = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)).astype(np.int64)
    _, firsts, uses = np.unique(edges @ [len(points), 1], return_index=True, return_counts=True)
    ends = points[edges[firsts[uses == 1]]]  # of the edges that have a triangle on one side only
    spans = np.abs(ends[:, 1] - ends[:, 0])
    box = np.column_stack([points.min(axis=0), points.max(axis=0)])
    for axis in (0, 1):
        most = _MOST_TRIMMED * np.ptp(box[axis])
        runs_along = spans[:, axis] < spans[:, 1 - axis]
        reach = np.minimum(2 * spans[runs_along, 1 - axis], most)
        for end, inwards in ((0, 1), (1, -1)):
            depths = np.abs(ends[runs_along, :, axis] - box[axis, end]).max(axis=1)
            box[axis, end] += inwards * depths[depths <= reach].max(initial=0)
    return box
