"""Saving an iteration as it runs, and resuming only the problem that was saved."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from distsvd._base import Array, InputError, Interrupted
from distsvd.io import staging, states
from distsvd.linalg.core import epsilon
from distsvd.linalg.random import Random
from distsvd.matrix.prepared import Prepared
from distsvd.matrix.rows import Rows, SparseRows
from distsvd.methods.run import Snapshot
from distsvd.parallel.signals import stop_request


def _mix(words: Array) -> Array:
    """The finaliser of SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words ^ (words >> np.uint64(31))


def _digest(values: Array, rows: Array, columns: Array) -> int:
    """A sum over entries of a hash of value and position, so no split of the rows changes it."""
    total = 0
    keys = _mix(rows.astype(np.uint64) + np.uint64(1)) + columns.astype(np.uint64)
    for part in (values.real, values.imag) if values.dtype.kind == "c" else (values,):
        keys = keys * np.uint64(0x9E3779B97F4A7C15)
        total += int(_mix(part.astype(np.float64).view(np.uint64) ^ keys).sum())
    return total


def _panel_digest(panel: Rows, first: int) -> int:
    rows = np.arange(first, first + panel.shape[0])
    if not isinstance(panel, SparseRows):
        return _digest(panel.dense(), rows[:, None], np.arange(panel.shape[1]))
    data, indices, indptr, _ = csr = panel.csr
    return _digest(data[csr.stored], np.repeat(rows, np.diff(indptr)), indices[csr.stored])


def fingerprint(A: Prepared) -> dict[str, Any]:
    """Collective, one pass: a hash of the entries and weights, or a small sketch of an operator."""
    total, sketch = 0, []
    with A.counting(A.validation):
        if A.stored:
            A.work.passes += 1
            for span, panel in A.source._store.panels(2**18):
                total += _panel_digest(panel, A.rows.start + span.start)
        else:
            random = Random(0)
            AX = A.times(random.gaussian(A.cols, 2, "target"))
            small = A.rows.inner(random.gaussian(A.rows, 4, "target"), AX) * A.unit
            sketch = np.abs(small).ravel().tolist()
    if A.weights is not None:
        total += _digest(A.weights, np.arange(A.rows.start, A.rows.stop), np.array([2**62]))
    return {"the data": f"{sum(A.rows.group.collect(total)) % 2**64:016x}", "sketch": sketch}


class CheckpointDirectory:
    """Collective throughout. `problem` is everything that must match for a state to be resumed."""

    def __init__(self, path: Path, every: float, A: Prepared, problem: dict[str, Any]) -> None:
        self.path, self.every, self.A, self.group = path, every, A, A.rows.group
        self.group.once(staging.check_writable, path / "state")
        self.about = json.loads(json.dumps(problem | fingerprint(A)))
        self.manifest = self.group.once(self._matching_manifest)
        self.due = time.monotonic() + every

    def _matching_manifest(self) -> dict[str, Any] | None:
        manifest = states.read_manifest(self.path, "checkpoint")
        if manifest is None:
            return None
        saved = manifest["about"]
        for name in (name for name in self.about if name in saved):
            if not self._same(name, saved[name], self.about[name]):
                found = f"{name} was {saved[name]} and is now {self.about[name]}"
                raise InputError(
                    f"the checkpoint in {self.path} does not match this run: "
                    f"{'the data differ' if name in ('the data', 'sketch') else found}. Repeat the "
                    "original command, or delete the checkpoint, or use another directory."
                )
        return manifest

    def _same(self, name: str, old: Any, new: Any) -> bool:
        if name != "sketch" or len(old) != len(new):
            return bool(old == new)
        slack = 1e3 * epsilon(self.A.dtype) * max(new, default=0)
        return bool(np.allclose(old, new, rtol=0, atol=slack))

    def load(self) -> Snapshot | None:
        if self.manifest is None:
            return None
        return states.read(self.group, self.path, self.manifest, self.A.rows, self.A.cols)

    def offer(self, snapshot: Callable[[], Snapshot]) -> None:
        flags = np.array([stop_request.pending, time.monotonic() >= self.due], np.int64)
        stop, due = self.group.allreduce(flags, "MAX")
        if stop or due:
            states.write(self.path, "checkpoint", self.about, snapshot(), self.A.rows, self.A.cols)
            self.due = time.monotonic() + self.every
        if stop:
            raise Interrupted(
                f"stopped by a signal after {self.A.work.passes} passes. The state is saved in "
                f"{self.path}; run the same command to resume."
            )
