"""The way from a matrix and options to a solution: prepare, solve, assess, report."""

import time
import warnings
from contextlib import ExitStack
from dataclasses import replace

from distsvd._base import ConvergenceWarning
from distsvd.matrix.distributed import Distributed
from distsvd.methods.run import Run
from distsvd.parallel import cores, memory
from distsvd.prepare.global_mean import WHOLE_FIELD
from distsvd.prepare.pipeline import Pipeline
from distsvd.prepare.point_moments import POINTS_ALONG
from distsvd.solve.assess import assess
from distsvd.solve.factorise import factorise
from distsvd.solve.formulation import Formulation
from distsvd.solve.hints import why_not_converged
from distsvd.solve.job import Job
from distsvd.solve.missing_snapshots import has_snapshots_as_columns
from distsvd.solve.report import report_of
from distsvd.solve.routes import formulate
from distsvd.solve.signs import Anchor
from distsvd.solve.solution import Solution, contents_of, finished, fix_signs
from distsvd.write import checkpoints
from distsvd.write.regression import has_field_along_columns


def decompose(source: Distributed, job: Job, *, whole_columns: bool = True) -> Solution:
    """Collective. A solution that is only to be written need not have `whole_columns`."""
    group = source.group
    started = time.perf_counter()
    before = replace(group.traffic)
    with group.together(), cores.limited_threads(group.node), ExitStack() as stack:
        job.check()
        group.agree(**job.facts())
        stored = source.store.stored
        stack.enter_context(checkpoints.guarding(group, job.checkpoint, interruptible=stored))
        job.criterion(source.shape, source.dtype, source.shape[0])  # a wrong k, before any pass
        anchor = Anchor.of(job)
        if anchor:
            anchor.check(source)
        problem = formulate(source, job)
        solution = problem.to_input(_solve(problem))
        if anchor:
            anchor.turn(solution)
        if whole_columns:
            solution = solution.with_whole_columns()
        solution = finished(solution, job.replicate, before, started)
    if solution.report.converged is False:
        warnings.warn(ConvergenceWarning(why_not_converged(solution.report)), stacklevel=3)
    return solution


def _side_of_points(source: Distributed, job: Job) -> str | None:
    """Where the points of a field lie, if the result is to keep their moments in time."""
    origin = source.origin
    if not source.store.stored:
        return None
    centres_columns = job.preparation["center"] == "columns"
    if has_field_along_columns(origin.rows, origin.columns):
        side, snapshots, is_free = "columns", origin.rows, centres_columns
    elif has_snapshots_as_columns(origin):
        side, snapshots, is_free = "rows", origin.columns, not centres_columns
    else:
        return None
    # Unless the shared pass gives them, they take another, which is spent only on a dated record.
    is_dated = any(c.is_time for grid in snapshots.grids for c in grid.coordinates)
    return side if is_free or (is_dated and not job.one_pass) else None


def _solve(problem: Formulation) -> Solution:
    """Collective: the solution of the problem's own matrix, without Vh."""
    source = problem.source
    job = problem.job
    options = dict(job.preparation)
    inputs = list(source.origin.files)
    options["missing"] = options["missing"] or source.origin.reading.get("missing")
    options[POINTS_ALONG] = _side_of_points(source, job)
    if options["remove_global_mean"]:
        from distsvd.solve.whole_field import whole_field

        options[WHOLE_FIELD] = whole_field(source, options["season"], options["weights"])
    if options["weights"] is not None:
        from distsvd.read.weights import weights_of

        options["weights"], files = weights_of(source, options["weights"])
        inputs += files
    limit = source.origin.budget if job.memory is None else memory.parse_size(job.memory)
    A = Pipeline(source, options, job.one_pass and problem.may_be_lazy, limit)
    run = Run(A, job.seed, A.limit)
    found, method_options = factorise(A, job, run)

    A.confine(found.U)
    fix_signs(A.cols, found)
    with run.assessing():
        wanted = not (job.one_pass and A.on_disk) if job.assess is None else bool(job.assess)
        accuracy = assess(A, found, run, wanted, job.estimate)
        A.restore(found.U, found.s, found.V)
    contents = contents_of(A, found, inputs)
    report = accuracy.into(report_of(A, job, found, contents.s, method_options))
    report.resumed_passes = run.resumed_passes
    solution = Solution(contents, None, report, A.rows, A.cols)
    kept = A.view.kept_columns
    return solution if kept is None else solution.widened(kept, filler=0)
