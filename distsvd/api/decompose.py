"""The way from a matrix and options to a result, shared by `svd` and `pca`."""

import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from distsvd._base import ConvergenceWarning, InputError
from distsvd.api import options, weights
from distsvd.api.assess import assess
from distsvd.api.job import Job
from distsvd.api.outcome import contents_of, finish_report, report_of, why_not_converged
from distsvd.api.result import Result, assemble
from distsvd.io.checkpoints import CheckpointDirectory
from distsvd.linalg.space import Space
from distsvd.matrix.prepared import Prepared
from distsvd.matrix.row_matrix import RowMatrix
from distsvd.methods import METHODS, auto
from distsvd.methods.goal import Goal, default_tol, have_converged
from distsvd.methods.run import Factors, Run
from distsvd.parallel import cores, memory
from distsvd.parallel.group import Group
from distsvd.parallel.signals import stop_request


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
        contents = contents_of(B, found)
        report = report_of(B, job, found, contents, accuracy, used)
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
