"""What a method is given besides the matrix, and what it gives back."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from distsvd._base import Array, InputError, log
from distsvd.linalg.random import Random
from distsvd.matrix.base import Matrix
from distsvd.matrix.disk import DiskRows
from distsvd.matrix.prepared import Prepared
from distsvd.parallel import memory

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
    """Random draws, memory checks, progress and checkpoints for one decomposition."""

    def __init__(
        self,
        A: Prepared,
        seed: int,
        budget: int | None = None,
        checkpoints: Checkpoints | None = None,
    ) -> None:
        self.A, self.budget, self.checkpoints = A, budget, checkpoints
        self.group = A.rows.group
        self.random = Random(seed)
        self.probe: tuple[Array, Array] | None = None  # Θ and A·Θ, if a sweep carried them
        self.resumed_passes = 0
        self._started = self._reported = time.monotonic()

    def need(self, A: Matrix, left: float, right: float, block: int, small: float = 0) -> float:
        """Bytes for so many columns of left, right and gathered blocks, and small entries."""
        whole = self.A._store.shape[1] * 2 * block
        tall = A.rows.count * left + A.cols.count * right + whole
        return tall * A.dtype.itemsize + small * (16 if A.dtype.kind == "c" else 8)

    def fits(self, nbytes: float) -> bool:
        """Collective: whether `require` would surely pass."""
        largest = float(self.group.allreduce(float(nbytes + self._overhead()), "MAX"))
        if self.budget is not None:
            return largest <= self.budget
        return largest < 2**25 or largest <= memory.room_each(self.group)

    def _overhead(self) -> float:
        """Of a budget, what reading and the libraries' own buffers take."""
        store = self.A._store
        if self.budget is None:
            return 0
        return min(self.budget / 8, 2**25) + (
            store.least_room if isinstance(store, DiskRows) else 0
        )

    def require(self, nbytes: float, what: str) -> None:
        """Collective: refuse the run unless the method can allocate `nbytes`."""
        memory.require(self.group, nbytes, what, "Use more nodes, a smaller k or another method.")
        if self.budget is None:
            return
        if not self.fits(nbytes):
            largest = float(self.group.allreduce(float(nbytes), "MAX"))
            enough = min(largest / 0.78, largest + 2**25 + 3 * 2**20) + self._least_panels()
            raise InputError(
                f"{what} needs {memory.format_size(enough)} per process for its factors and "
                f"panels, but the memory budget is {memory.format_size(self.budget)}. Raise it "
                f"to {int(enough / 2**20) + 1}M, use more processes, or ask for a smaller k."
            )
        if isinstance(store := self.A._store, DiskRows):
            store.use_room(self.budget - nbytes - self._overhead() + store.least_room)

    def _least_panels(self) -> float:
        return 3 * self.A.shape[1] * self.A.dtype.itemsize if self.A.on_disk else 0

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
