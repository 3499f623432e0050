"""Saving an iteration as it runs, and resuming only the problem that was saved."""

import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from distsvd._base import InputError, Interrupted, Json, log
from distsvd.linalg.core import epsilon
from distsvd.methods.run import CheckpointState
from distsvd.parallel.group import Group
from distsvd.parallel.signals import Abandoned, stop_request
from distsvd.prepare.pipeline import Pipeline
from distsvd.write import states
from distsvd.write.files import claims, staging
from distsvd.write.fingerprint import fingerprint

_FORMER_VALUES = {"which": "largest", "missing": "error"}


@dataclass
class _Reservation:
    """A job's hold on its directory. On a full disk it may have to be taken later."""

    group: Group
    path: Path
    stack: ExitStack
    claim: claims.Claim | None = None  # on process 0

    def take(self) -> None:
        """Collective. Raises if another job has the directory."""
        if not self.group.on_root(lambda: self.claim is not None and self.claim.stands()):
            self.stack.close()
            self.claim = None
            self.claim = self.stack.enter_context(
                states.reserved(self.group, self.path, "checkpoint")
            )


_reservation = ContextVar[_Reservation | None]("reservation", default=None)


def _resolved(group: Group, path: str | os.PathLike[str]) -> Path:
    return Path(group.on_root(os.path.realpath, path))


@contextmanager
def guarding(
    group: Group, path: str | os.PathLike[str] | None, *, interruptible: bool = True
) -> Iterator[None]:
    """Collective: hold the checkpoint directory, if there is one, and listen for signals.

    Until an iteration has a state to offer, a signal stops the block at once, if that is
    `interruptible`: a caller's operator may be talking to its partners. The block may be nested, so
    that a command can take the directory before it reads its input.
    """
    if path is None:
        yield
        return
    with stop_request.listening(True), _reserved(group, path):
        try:
            with group.together():
                try:
                    stop_request.abandon_when(group.may_raise if interruptible else None)
                    yield
                finally:
                    stop_request.abandon_when(None)
        except Abandoned as error:
            raise Interrupted(
                f"stopped by a signal before there was anything new to save in {path}; run the "
                "same command to go on."
            ) from error


@contextmanager
def _reserved(group: Group, path: str | os.PathLike[str]) -> Iterator[None]:
    """Collective: refuse a directory that is in use or not shared, and keep other jobs out."""
    outer = _reservation.get()
    place = _resolved(group, path)
    if outer and outer.path == place:
        yield
        return
    with ExitStack() as stack:
        reservation = _Reservation(group, place, stack.enter_context(ExitStack()))
        try:
            reservation.take()
        except OSError as error:
            if error.errno not in staging.FULL:  # for which each save warns, and tries again
                raise InputError(
                    f"cannot write {path}: {error.strerror or error}. Choose another directory."
                ) from error
        stack.callback(_reservation.reset, _reservation.set(reservation))
        yield


def _is_default(name: str, value: object) -> bool:
    """Whether an option is as it was in the releases that did not have it."""
    return value is None or value is False or value == _FORMER_VALUES.get(name)


class CheckpointDirectory:
    """Collective throughout. `problem` is everything that must match for a state to be resumed."""

    def __init__(self, path: Path, every: float, A: Pipeline, problem: dict[str, object]) -> None:
        self.every = every
        self.A = A
        self.group = A.rows.group
        self.name, self.path = path, _resolved(self.group, path)
        self.about = json.loads(json.dumps(problem | fingerprint(A)))
        self._untried, self._damage = self.group.on_root(self._matching_manifests)
        self._good: str | None = None  # the folder of the last state that was read or written
        self._failing = False
        self.due = time.monotonic() + every

    @property
    def manifest(self) -> Json | None:
        """Of the state that `load` will try first."""
        return self._untried[0] if self._untried else None

    def _matching_manifests(self) -> tuple[list[Json], str | None]:
        found, damage = states.manifests(self.path, "checkpoint")
        if found and (difference := self._difference(found[0]["about"])):
            raise InputError(
                f"the checkpoint in {self.name} does not match this run: {difference}. Repeat the "
                "original command, or delete the checkpoint, or use another directory."
            )
        if damage and not found:
            self._warn_of_damage(damage, "starting again")
        return [m for m in found if not self._difference(m["about"])], damage if found else None

    def _difference(self, saved: Json) -> str | None:
        for name in self.about | saved:
            old = saved.get(name)
            new = self.about.get(name)
            if name not in saved or name not in self.about:
                same = _is_default(name, old) and _is_default(name, new)
            elif name == "sketch" and len(saved[name]) == len(self.about[name]):
                slack = 1e3 * epsilon(self.A.dtype) * max(self.about[name], default=0)
                same = np.allclose(saved[name], self.about[name], rtol=0, atol=slack)
            else:
                same = old == new
            if not same and name == "sketch" and self.A.has_own_steps:
                return "a step of your own changes the data in another way"
            if not same and name in ("the data", "sketch"):
                return "the data differ"
            if not same:
                return f"{name} was {saved.get(name, 'not set')} and is now {new}"
        return None

    def _warn(self, message: str) -> None:
        if self.group.rank == 0:
            log.warning("warning: %s", message)

    def _warn_of_damage(self, finding: str, remedy: str) -> None:
        self._warn(f"the checkpoint in {self.name} is damaged ({finding}); {remedy}")

    def load(self) -> CheckpointState | None:
        """The latest state that is whole."""
        untried, self._untried = self._untried, []  # a second search starts afresh
        damage = self._damage
        self._damage = None
        state = None
        for manifest in untried:
            try:
                state = states.read(self.group, self.path, manifest, self.A.rows, self.A.cols)
            except states.Damaged as error:
                damage = damage or error.finding
            else:
                self._good = manifest["folder"]
                break
        if damage:
            self._warn_of_damage(
                damage, "using the last whole state" if state else "starting again"
            )
        return state

    def _save(self, state: CheckpointState) -> bool:
        """A checkpoint is a precaution, so a failure to write one does not end the run."""
        rows = self.A.rows
        columns = self.A.cols
        reservation = _reservation.get()
        try:
            with self.group.together():
                if reservation:
                    reservation.take()
                if self._good:  # make room first, so that two states are the most on disk
                    self.group.on_root(states.remove_all_but, self.path, self._good)
                self._good = states.write(
                    self.path, "checkpoint", self.about, state, rows, columns, self._good
                )
        except (OSError, InputError) as error:
            if not self._failing:
                reason = getattr(error, "strerror", None) or str(error).rstrip(".")
                self._warn(
                    f"could not save the checkpoint in {self.name}: {reason}. The run goes on, "
                    "and will try again."
                )
            self._failing = True
        else:
            self._failing = False
        return not self._failing

    def offer(self, make_state: Callable[[], CheckpointState]) -> None:
        stop_request.abandon_when(None)
        flags = np.array([stop_request.pending, time.monotonic() >= self.due], np.int64)
        stop, due = self.group.allreduce(flags, "MAX")
        if not (stop or due):
            return
        saved = self._save(make_state())
        self.due = time.monotonic() + self.every
        if stop and (saved or self._good):
            state = "The state is saved" if saved else "An earlier state is saved"
            raise Interrupted(
                f"stopped by a signal after {self.A.work.passes} passes. {state} in "
                f"{self.name}; run the same command to resume."
            )
        if stop:
            raise Interrupted(
                f"stopped by a signal after {self.A.work.passes} passes. Nothing could be saved "
                f"in {self.name}; make room there, and run the same command to start again."
            )
