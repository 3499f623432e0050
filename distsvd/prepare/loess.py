"""Local quadratic regression on one variable, with the approximation that R's `loess` makes.

The regression is evaluated only at the vertices of a k-d tree, and cubic Hermite polynomials join
its values and slopes there (Cleveland & Grosse, Computational Methods for Local Regression, 1991).
Evaluating it at every point would take quadratic time, and would not choose Seurat's genes.
"""

import math

import numpy as np

from distsvd._base import Array

# The two constants are those of R's loess, which Seurat calls with its defaults.
# A leaf holds at most this share of a neighbourhood: the default `cell` of stats::loess.control.
_CELL = 0.2
# The share of the range by which the outer vertices lie beyond the data: `margin` in the routine
# ehg126 of R's src/library/stats/src/loessf.f.
_MARGIN = 0.005


def loess(x: Array, y: Array, span: float) -> Array:
    """The fitted value at each x. A neighbourhood holds the share `span` of the points."""
    if x.min() == x.max():
        return np.full(len(x), y.mean())
    vertices = _vertices(np.sort(x), math.floor(len(x) * span * _CELL))
    neighbours = max(math.floor(len(x) * span + 1e-5), 1)  # with R's allowance for rounding
    values, slopes = np.transpose([_local_fit(x, y, vertex, neighbours) for vertex in vertices])

    left = np.searchsorted(vertices, x) - 1
    right = left + 1
    width = vertices[right] - vertices[left]
    t = (x - vertices[left]) / width
    from_left = (1 - t) ** 2 * ((1 + 2 * t) * values[left] + t * width * slopes[left])
    from_right = t**2 * ((3 - 2 * t) * values[right] + (t - 1) * width * slopes[right])
    return np.asarray(from_left + from_right)


def _vertices(x: Array, leaf_size: int) -> Array:
    """The ends of the leaves, in order, when sorted points are halved until the parts are small."""
    margin = _MARGIN * (x[-1] - x[0])
    vertices = [x[0] - margin, x[-1] + margin]
    cells = [x]
    while cells:
        cell = cells.pop()
        if len(cell) <= leaf_size or cell[0] == cell[-1]:
            continue
        cut = _cut(cell)
        vertices.append(cell[cut - 1])
        cells += [cell[:cut], cell[cut:]]
    return np.unique(vertices)


def _cut(cell: Array) -> int:
    """How many points go left: as near to half as can be, without parting equal ones."""
    middle = (len(cell) + 1) // 2
    allowed = np.flatnonzero(np.diff(cell))[::-1] + 1  # of two as near, the later comes first
    return int(allowed[np.abs(allowed - middle).argmin()])


def _local_fit(x: Array, y: Array, centre: float, neighbours: int) -> tuple[float, float]:
    """The value and the slope of a parabola through the nearest points, with tricube weights."""
    distances = np.abs(x - centre)
    radius = np.partition(distances, neighbours - 1)[neighbours - 1]
    near = distances < radius
    if len(np.unique(x[near])) < 3:  # which fix no parabola, so the neighbourhood must grow
        radius = 1.5 * np.unique(distances)[:5].max()
        near = distances < radius
    offsets = (x[near] - centre) / radius
    roots = (1 - np.abs(offsets) ** 3) ** 1.5
    terms = min(3, len(np.unique(offsets)))
    design = np.vander(offsets, terms, increasing=True) * roots[:, None]
    coefficients = np.linalg.lstsq(design, y[near] * roots, rcond=None)[0]
    return float(coefficients[0]), float(coefficients[1] / radius)
