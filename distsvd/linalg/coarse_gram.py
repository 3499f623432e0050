"""The Gram matrix of rows that are rounded to 8 bits, at a quarter of the cost of float32.

Each entry is then wrong by about 1%. Those errors are independent, so they average out over many
rows. Nothing here communicates.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import DTypeLike

from distsvd._base import Array, aligned_zeros
from distsvd.linalg import kernels

PANEL_ROWS = 512  # of which a packed strip fills two thirds of the first-level cache
_STRIP = 48  # as in _coarse_gram.h


def is_available(dtype: DTypeLike) -> bool:
    return kernels.path(dtype) == "avx512" and hasattr(kernels.compiled, "coarse_gram")


def coarse_gram(panels: Iterable[Array], order: int, unit: float) -> tuple[Array, float]:
    """Σ PᵀP over the panels P/`unit`, and the expected sum of the squared rounding errors.

    A panel has `PANEL_ROWS` rows. Each of its columns is rounded to its own range.
    """
    padded = -(-order // _STRIP) * _STRIP
    G = aligned_zeros((padded, padded), np.float32)
    workspace = aligned_zeros((padded, 2 * PANEL_ROWS + 16), np.uint8)
    squared_errors = 0.0
    for panel in panels:
        contiguous = np.require(panel, requirements=["C", "ALIGNED"])
        squared_steps = kernels.compiled.coarse_gram(contiguous, G, workspace, unit)
        squared_errors += len(panel) * squared_steps / 12  # the variance of a uniform error
    upper = np.triu(G[:order, :order]).astype(np.float64)
    return upper + np.triu(upper, 1).T, squared_errors
