"""The way from a matrix and options to a result, shared by `svd` and `pca`."""

import os
import time
import warnings
from dataclasses import asdict, astuple, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from distsvd._base import ConvergenceWarning, InputError
from distsvd.api import options, weights
from distsvd.api.assess import assess
from distsvd.api.report import Report
from distsvd.api.result import Result, assemble
from distsvd.io.checkpoints import CheckpointDirectory
from distsvd.io.results import Contents
from distsvd.linalg import kernels
from distsvd.linalg.core import real
from distsvd.linalg.space import Space
from distsvd.matrix.prepared import Prepared
from distsvd.matrix.row_matrix import RowMatrix
from distsvd.methods import METHODS, auto
from distsvd.methods.goal import Goal, default_tol, have_converged
from distsvd.methods.run import Factors, Run
from distsvd.parallel import cores, memory
from distsvd.parallel.group import Group, Traffic
from distsvd.parallel.signals import stop_request


@dataclass
class Job:
    """The arguments of `svd`, which documents them."""

    k: int | None = None
    energy: float | None = None
    max_error: float | None = None
    method: str = "auto"
    tol: float | None = None
    max_passes: int | None = None
    block: int | None = None
    oversample: int | None = None
    power: int | None = None
    epsilon: float | None = None
    core: str | None = None
    seed: int = 0
    center: str | None = None
    weights: Any = None
    replicate: bool = True
    assess: bool | None = None
    estimate: bool = False
    memory: str | int | None = None
    checkpoint: str | os.PathLike[str] | None = None
    checkpoint_every: float | None = None
    scale: bool = False
    analysis: str = "svd"

    def check(self) -> dict[str, Any]:
        """Local: raise for what is wrong whatever the matrix. Returns the method's options."""
        options.check_size(self.k, self.energy, self.max_error)
        self.seed = options.integer("seed", self.seed, 0)
        options.choice("center", self.center, (None, "rows", "columns"))
        if self.memory is not None:
            memory.parse_size(self.memory)
        given = {name: getattr(self, name) for name in options.METHOD_OPTIONS}
        given = options.given_options(self.method, given, self.k is not None)
        if self.checkpoint_every is not None:
            options.positive("checkpoint_every", self.checkpoint_every, or_zero=True)
            if self.checkpoint is None:
                raise InputError("checkpoint_every needs a directory: give --checkpoint DIR too")
        entry = METHODS.get(self.method)
        if self.checkpoint is not None and entry and (entry.one_pass or self.method == "exact"):
            raise InputError(f"method {self.method!r} makes one pass, so it has no checkpoints")
        return given

    def facts(self) -> dict[str, Any]:
        """What the processes must agree on, in a form whose text shows it."""
        shown = {n: v.item() if isinstance(v, np.generic) else v for n, v in vars(self).items()}
        checkpoint = self.checkpoint and os.fspath(self.checkpoint)
        return shown | {"weights": self.weights is not None, "checkpoint": checkpoint}


def as_row_matrix(A: Any, comm: Any = None) -> RowMatrix:
    """Collective."""
    if isinstance(A, RowMatrix):
        return A
    group = Group.of(comm)
    if group.size > 1:
        raise InputError(
            f"with {group.size} processes a plain matrix is ambiguous. Use distsvd.RowMatrix(rows) "
            "if it is this process's rows, or distsvd.scatter(whole) if process 0 has them all."
        )
    return RowMatrix(A, group)


def decompose(A: RowMatrix, job: Job) -> Result:
    """Collective."""
    group, started = A._group, time.perf_counter()
    before = replace(group.traffic)
    with (
        group.together(),
        cores.limited_threads(group.node),
        stop_request.listening(job.checkpoint is not None),
    ):
        group.agree(**job.facts())
        given = job.check()
        options.goal(job.k, job.energy, job.max_error, A.shape, A.shape[0])
        B = Prepared(A, job.center, job.scale, weights.local_weights(A, job.weights))
        one_pass = job.method != "auto" and METHODS[job.method].one_pass
        if one_pass and B.stored and not job.scale and (B.on_disk or job.center is None):
            B.survey_during_first_sweep()
        else:
            B.survey()
        found, run, used = _solve(B, job, given)
        weights.confine(B, found)
        fix_signs(B.cols, found)
        with B.counting(B.assessment):
            wanted = not (one_pass and B.on_disk) if job.assess is None else job.assess
            accuracy = assess(B, found, run, bool(wanted), job.estimate)
            if found.stop_reason == "exact" and found.residuals is not None:
                tol = given.get("tol", default_tol(B.dtype))
                found.converged = have_converged(B, found.s, found.residuals, tol)
                found.stop_reason = "exact" if found.converged else "rounding"
            weights.restore_rows(B, found)
        contents = _contents(B, found)
        report = _report(B, job, found, contents, accuracy, used)
        report.resumed_passes = run.resumed_passes
        result = assemble(contents, report, B.rows, B.cols, job.replicate)
        finish_report(group, result, before, started)
    if report.converged is False:
        warnings.warn(ConvergenceWarning(why_not_converged(report)), stacklevel=3)
    return result


def _solve(A: Prepared, job: Job, given: dict[str, Any]) -> tuple[Factors, Run, dict[str, Any]]:
    """Pick the method and run it. Also gives the options that it ran with."""

    def goal() -> Goal:
        return options.goal(job.k, job.energy, job.max_error, A.shape, weights.usable_rows(A))

    budget = A.source._origin.budget if job.memory is None else memory.parse_size(job.memory)
    run, target, name = Run(A, job.seed, budget), goal(), job.method
    if job.checkpoint is not None:
        problem = {key: value for key, value in job.facts().items() if key in _PROBLEM}
        problem |= {"shape": A.shape, "dtype": A.dtype.name}
        problem["tol"] = given.get("tol", default_tol(A.dtype))
        every = 600.0 if job.checkpoint_every is None else job.checkpoint_every
        run.checkpoints = directory = CheckpointDirectory(Path(job.checkpoint), every, A, problem)
        if name == "auto" and directory.manifest is not None:
            name = "lanczos"  # whatever `auto` would choose on today's processes
    if name == "auto":
        name, tuned = auto.choose(A, target, run)
        given = given | tuned
    method, used = METHODS[name], options.full_options(name, given, target.k, A.dtype)
    if A.entries > 1e9:  # a single pass may take long enough to look like a hang
        run.tell(f"validated; running {name}")
    found = method.function(A, target if method.adaptive else target.k, run, **used)
    found.method = found.method or name
    if method.one_pass:
        goal()  # missing rows have only now been counted
    return found, run, used


# A checkpoint belongs to these. `max_passes` is not among them, so that it can be raised.
_PROBLEM = {"k", "energy", "max_error", "method", "seed", "center", "scale", "weights"}
_PROBLEM |= {"block", "oversample", "power", "epsilon", "core"}


def fix_signs(cols: Space, found: Factors) -> None:
    """Collective: make the leading entry of each right vector real and positive."""
    phases = cols.leading_phases(found.V).conj()
    found.U *= phases
    found.V = np.ascontiguousarray(found.V * phases)


def _contents(A: Prepared, found: Factors) -> Contents:
    origin, statistics, absent = A.source._origin, A.statistics, A.source._store.absent
    contents = Contents(found.U, (found.s * A.unit).astype(real(A.dtype)), found.V)
    contents.mean, contents.weights = statistics.mean, A.weights
    if A.center == "rows" and absent is not None and statistics.mean is not None:
        contents.mean = np.where(absent, np.nan, statistics.mean)
    if statistics.deviation is not None:
        contents.scale = np.where(statistics.deviation > 0, statistics.deviation, 1)
    contents.row_labels, contents.column_labels = origin.row_labels, origin.column_labels
    return contents


def _report(
    A: Prepared,
    job: Job,
    found: Factors,
    contents: Contents,
    accuracy: dict[str, Any],
    used: dict[str, Any],
) -> Report:
    origin = A.source._origin
    report = Report(
        analysis=job.analysis,
        shape=A.shape,
        dtype=A.dtype.name,
        k=len(found.s),
        processes=A.rows.group.size,
        method=found.method or job.method,
        options=used,
        seed=job.seed,
        center=job.center,
        scale=job.scale,
        weighted=A.weights is not None,
        masked_rows=A.shape[0] - A.present,
        row_shape=origin.row_shape,
        column_shape=origin.column_shape,
        singular_values=contents.s.tolist(),
        converged=found.converged,
        stop_reason=found.stop_reason,
        **accuracy,
        **asdict(A.work),
        **{f"validation_{name}": count for name, count in asdict(A.validation).items()},
        **{f"assessment_{name}": count for name, count in asdict(A.assessment).items()},
        read_seconds=origin.seconds,
        threads=cores.threads(),
        kernels=kernels.path(A.dtype) if A.stored else "operator",
        out_of_core=A.on_disk,
        notes=origin.notes + _notes(A),
    )
    if job.analysis == "pca":
        _add_variances(report, found.s * A.unit, A.present)
    return report


def _add_variances(report: Report, s: Any, samples: int) -> None:
    deviations = np.minimum(s / np.sqrt(max(samples - 1, 1)), 1e154)  # squares stay finite
    report.explained_variance = (deviations**2).tolist()
    if report.frobenius_norm is not None:
        ratios = (s / (report.frobenius_norm or 1)) ** 2
        report.explained_variance_ratio = (ratios / max(ratios.sum() * (1 + 1e-15), 1)).tolist()


def _notes(A: Prepared) -> list[str]:
    notes, deviation = [], A.statistics.deviation
    if A.present < A.shape[0]:
        notes.append(f"{A.shape[0] - A.present} rows are missing throughout; they are NaN in U")
    if deviation is not None and not deviation.all():
        constant, labels = np.flatnonzero(deviation == 0), A.source._origin.column_labels
        listed = ", ".join(labels[j] if labels else str(j) for j in constant[:10])
        more = ", …" if len(constant) > 10 else ""
        notes.append(f"{len(constant)} constant column(s) left at zero, not scaled: {listed}{more}")
    return notes


def finish_report(group: Group, result: Result, before: Traffic, started: float) -> None:
    """Collective: add the traffic and the time, and give every process the same report."""
    sent = np.subtract(astuple(group.traffic), astuple(before))
    report = result.report
    report.collectives, report.messages, report.bytes_sent = group.allreduce(sent, "MAX").tolist()
    report.seconds = time.perf_counter() - started
    vars(report).update(group.broadcast(vars(report)))


def why_not_converged(report: Report) -> str:
    found = f"the largest residual is {max(report.residuals):.1e}·σ₁" if report.residuals else ""
    cure = "Raise max_passes (--max-passes), or loosen tol (--tol)."
    if report.stop_reason != "max_passes":
        cure = "Rounding errors are the limit: loosen tol (--tol), or use double precision."
    return f"not converged after {report.passes} passes{': ' if found else ''}{found}. {cure}"
