"""Choosing the method for a prepared matrix, and running it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from distsvd.methods import METHODS, TOLERANCE, auto, fallbacks
from distsvd.methods.convergence.criterion import StoppingCriterion
from distsvd.methods.factors import Factors
from distsvd.methods.run import Run
from distsvd.prepare.pipeline import Pipeline
from distsvd.solve.job import Job
from distsvd.solve.retries import solve_with_retries
from distsvd.write.checkpoints import CheckpointDirectory


def factorise(A: Pipeline, job: Job, run: Run) -> tuple[Factors, dict[str, object]]:
    """Collective: the factors, and the options that the method ran with."""
    criterion = job.criterion(A.shape, A.dtype, A.usable_rows())
    name = job.method
    run.method_is_free = job.method == "auto"
    if job.start is not None:
        from distsvd.solve.start import read_start

        run.start = read_start(job.start, A, criterion.smallest)
    if job.checkpoint is not None:
        problem = job.problem() | {"shape": A.shape, "dtype": A.dtype.name, "tol": criterion.tol}
        every = 600.0 if job.checkpoint_every is None else job.checkpoint_every
        run.checkpoints = directory = CheckpointDirectory(Path(job.checkpoint), every, A, problem)
        if name == "auto" and directory.manifest is not None and not criterion.smallest:
            # The saved iteration goes on, whatever `auto` would choose on today's processes.
            is_preconditioned = directory.manifest["values"].get("operator") == "preconditioned"
            name = "davidson" if is_preconditioned else "lanczos"
    noise_threshold = None
    if job.finds_k:
        from distsvd.solve.threshold import threshold

        noise_threshold = threshold(criterion, run, job.noise)
        criterion = noise_threshold.criterion

    name, tuned, solve = _method(job, name, criterion, run)
    if A.entries > 1e9:  # a single pass may take long enough to look like a hang
        run.tell(f"validated; running {name}")
    if criterion.smallest or METHODS[name].adaptive:
        A.may_round = run.budget.set_aside(4 * A.store.entries if A.sparse else 0)
        if A.use_symmetry():
            run.route("symmetric")
    found = solve_with_retries(solve, name, A, criterion, run)
    assert found.method
    found.facts["which"] = job.which
    if noise_threshold:
        noise_threshold.record(found, run)
    if job.start is not None and found.method != "lanczos":
        found.notes.append(f"start was not needed: {found.method} takes few passes without it")
    if job.one_pass:  # missing rows may only now have been counted
        job.criterion(A.shape, A.dtype, A.usable_rows())
    return found, job.options_for(found.method if criterion.smallest else name, criterion) | tuned


def _method(
    job: Job, name: str, criterion: StoppingCriterion, run: Run
) -> tuple[str, dict[str, object], Callable[[], Factors]]:
    """Collective: its name, the options that `auto` chose for it, and a call that runs it."""
    if criterion.smallest:
        return (
            name,
            {},
            partial(fallbacks.solve, run.A, criterion, run, method=name, block=job.block),
        )
    name, tuned = auto.choose(run.A, criterion, run) if name == "auto" else (name, {})
    method = METHODS[name]
    used = job.options_for(name, criterion) | tuned
    own = {option: value for option, value in used.items() if option not in TOLERANCE}
    size = criterion if method.adaptive else criterion.k
    return name, tuned, partial(method.function, run.A, size, run, **own)
