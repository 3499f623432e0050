"""What a method is given besides the matrix, and what it gives back."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from distsvd._base import Array, log
from distsvd.linalg.random import Random
from distsvd.matrix.budget import Budget
from distsvd.matrix.prepared import Prepared

_PROGRESS_SECONDS = 3.0


@dataclass
class Factors:
    """This process's rows of U and V, the values, and whatever the method learnt on the way."""

    U: Array
    s: Array
    V: Array
    projection: bool = True  # UΣVᴴ is an orthogonal projection of A
    residuals: Array | None = None  # measured
    converged: bool | None = None
    stop_reason: str = "fixed_budget"
    next_value: float | None = None  # an estimate of σₖ₊₁, which is the spectral error
    error: float | None = None  # ‖A − UΣVᴴ‖_F
    error_is_estimate: bool = False
    method: str | None = None  # set if the work was handed to another method

    def transposed(self) -> "Factors":
        self.U, self.V = self.V, self.U
        return self


@dataclass
class Snapshot:
    """The state of an iteration: tall blocks of each side, small arrays, and plain values."""

    left: dict[str, Array] = field(default_factory=dict)
    right: dict[str, Array] = field(default_factory=dict)
    small: dict[str, Array] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)

    def transposed(self) -> "Snapshot":
        return Snapshot(self.right, self.left, self.small, self.values)


class Checkpoints(Protocol):
    def load(self) -> Snapshot | None: ...

    def offer(self, snapshot: Callable[[], Snapshot]) -> None:
        """Save the snapshot if it is time to; raise `Interrupted` if a signal asked for it."""


class Run:
    """Random draws, the memory budget, progress and checkpoints for one decomposition."""

    def __init__(self, A: Prepared, seed: int, limit: int | None = None) -> None:
        self.A, self.budget = A, Budget(A, limit)
        self.checkpoints: Checkpoints | None = None
        self.group = A.rows.group
        self.random = Random(seed)
        self.probe: tuple[Array, Array] | None = None  # Θ and A·Θ, if a sweep carried them
        self.resumed_passes = 0
        self._started = self._reported = time.monotonic()

    def resume(self) -> Snapshot | None:
        """Collective: the state that an earlier run of the same problem saved, if any."""
        snapshot = self.checkpoints.load() if self.checkpoints else None
        if snapshot:
            work = self.A.work
            work.products, work.passes, self.random.drawn = snapshot.values["run"]
            self.resumed_passes = work.passes
            self.tell(f"resuming from the checkpoint after {work.passes} passes")
        return snapshot

    def tell(self, message: str) -> None:
        if self.group.rank == 0:
            log.info("%s", message)

    def step_done(self, progress: str, snapshot: Callable[[], Snapshot]) -> None:
        """Collective: a point between passes at which the run can be saved."""
        work, now = self.A.work, time.monotonic()
        if now - self._reported > _PROGRESS_SECONDS:
            self._reported = now
            self.tell(f"{now - self._started:.0f} s, pass {work.passes}: {progress}")

        def complete() -> Snapshot:
            state = snapshot()
            state.values["run"] = [work.products, work.passes, self.random.drawn]
            return state

        if self.checkpoints:
            self.checkpoints.offer(complete)

    def loop(self, steps: int, right: Array, left: Array | None = None) -> Iterator[int]:
        """Collective: `range(steps)` for a loop whose whole state is these blocks.

        The loop must update them in place. They are saved between steps and restored on resuming.
        """
        lefts, done = ({} if left is None else {"left": left}), 0
        if saved := self.resume():
            done, right[:] = saved.values["done"], saved.right["block"]
            if left is not None:
                np.copyto(left, saved.left["left"])
            del saved
        while done < steps:
            yield done
            done += 1
            state = Snapshot(lefts, {"block": right}, values={"done": done})
            self.step_done(f"step {done} of {steps}", lambda: state)  # noqa: B023
