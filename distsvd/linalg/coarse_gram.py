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
RUN_BYTES = PANEL_ROWS + 8  # of a `Run` in _coarse_gram.h
_STRIP = 48  # as in _coarse_gram.h


def is_available(dtype: DTypeLike) -> bool:
    return kernels.path(dtype) == "avx512" and hasattr(kernels.compiled, "round_rows")


def coarse_gram(panels: Iterable[Array], order: int, unit: float) -> tuple[Array, float]:
    """Σ PᵀP over the panels P/`unit`, and the expected sum of the squared rounding errors.

    A panel has `PANEL_ROWS` rows. Each of its columns is rounded to its own range.
    """
    G, workspace = _buffers(order)
    squared_steps = 0.0
    for panel in panels:
        contiguous = np.require(panel, requirements=["C", "ALIGNED"])
        squared_steps += kernels.compiled.coarse_gram(contiguous, G, workspace, unit)
    return _symmetric(G, order), _squared_errors(squared_steps)


def round_rows(panel: Array, unit: float) -> Array:
    """The rows of `panel`/`unit` in runs of `PANEL_ROWS` entries, each rounded to its own range.

    A run is `RUN_BYTES` long, and only `coarse_gram_of_rows` reads it.
    """
    if not (panel.strides[1] == panel.itemsize and panel.flags.aligned):
        panel = np.require(panel, requirements=["C", "ALIGNED"])
    count = -(-panel.shape[1] // PANEL_ROWS)
    runs = np.empty((len(panel), count * RUN_BYTES), np.uint8)
    if runs.size:
        kernels.compiled.round_rows(panel, runs, unit)
    return runs


def coarse_gram_of_rows(panels: Iterable[Array], order: int) -> tuple[Array, float]:
    """As `coarse_gram`, but Σ PPᵀ over panels that `round_rows` has made."""
    G, workspace = _buffers(order)
    squared_steps = 0.0
    for runs in panels:
        squared_steps += kernels.compiled.coarse_gram_of_rows(runs, order, G, workspace)
    return _symmetric(G, order), _squared_errors(squared_steps)


def _buffers(order: int) -> tuple[Array, Array]:
    """The sum, and the kernel's workspace."""
    padded = -(-order // _STRIP) * _STRIP
    G = aligned_zeros((padded, padded), np.float32)
    return G, aligned_zeros((padded, 2 * PANEL_ROWS + 16), np.uint8)


def _symmetric(G: Array, order: int) -> Array:
    upper = np.triu(G[:order, :order]).astype(np.float64)
    return np.asarray(upper + np.triu(upper, 1).T)


def _squared_errors(squared_steps: float) -> float:
    """Each step serves `PANEL_ROWS` entries. A uniform error has the variance step²/12."""
    return PANEL_ROWS * squared_steps / 12
