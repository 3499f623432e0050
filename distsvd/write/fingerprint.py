"""Telling one matrix from another, however its rows are split. Checkpoints hold the result."""

import numpy as np

from distsvd._base import Array
from distsvd.linalg.random import Random, mix
from distsvd.matrix.packed import PackedRows
from distsvd.matrix.rows import Rows
from distsvd.prepare.pipeline import Pipeline


def _digest(values: Array, rows: Array, columns: Array) -> int:
    """A sum over entries of a hash of value and position, so no split of the rows changes it."""
    total = 0
    keys = mix(rows.astype(np.uint64) + np.uint64(1)) + columns.astype(np.uint64)
    for part in (values.real, values.imag) if values.dtype.kind == "c" else (values,):
        keys = keys * np.uint64(0x9E3779B97F4A7C15)
        total += int(mix(part.astype(np.float64).view(np.uint64) ^ keys).sum())
    return total


def _panel_digest(panel: Rows, first: int) -> int:
    rows = np.arange(first, first + panel.shape[0])
    if isinstance(panel, PackedRows):
        codes, index, values, _ = panel.packed
        words = np.pad(codes[index], ((0, 0), (0, -codes.shape[1] % 4))).view("<u4")
        return _digest(np.hstack([values, words]), rows[:, None], np.arange(4 + words.shape[1]))
    return _digest(panel.values(), panel.per_row(rows), panel.per_column(np.arange(panel.shape[1])))


def fingerprint(A: Pipeline) -> dict[str, object]:
    """Collective, one pass: a hash of the entries and weights, or a small sketch of an operator.

    A user's step is known by what it does, so it takes another pass for a sketch too.
    """
    total = 0
    sketch = []
    with A.counting(A.validation):
        if A.stored:
            A.work.passes += 1
            for span, panel in A.given.store.panels(2**18):
                total += _panel_digest(panel, A.rows.start + span.start)
        if not A.stored or A.has_own_steps:
            random = Random(0)
            AX = A.times(random.gaussian(A.cols, 2, "target"))
            small = A.rows.inner(random.gaussian(A.rows, 4, "target"), AX) * A.terms.unit
            sketch = np.abs(small).ravel().tolist()
    if weights := A.view.weights:
        total += _digest(weights.values, np.arange(A.rows.start, A.rows.stop), np.array([2**62]))
    return {"the data": f"{sum(A.rows.group.collect(total)) % 2**64:016x}", "sketch": sketch}
