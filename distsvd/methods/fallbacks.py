"""The routes to a tolerance, and the order in which they are tried.

A fast route squares the matrix or rounds it, and so may fail the convergence check. The next one in
the list then takes over. A route returns None if it does not apply, or to hand over. The last one
of each list always answers. Everything here is collective.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from distsvd.matrix.base import Matrix
from distsvd.matrix.budget import as_budget
from distsvd.methods import auto
from distsvd.methods.convergence.criterion import StoppingCriterion
from distsvd.methods.direct import gram, smallest, square_forms
from distsvd.methods.factors import Factors
from distsvd.methods.iterative import checkpoint, lanczos, smallest_costs, tuning
from distsvd.methods.iterative.preconditioner import SketchedSpectrum
from distsvd.methods.iterative.smallest_lobpcg import LobpcgBasis, by_lobpcg
from distsvd.methods.run import CheckpointState, Run
from distsvd.methods.short_side import ShortSide


@dataclass
class Task:
    """A problem, and what one route leaves for the next."""

    A: Matrix
    criterion: StoppingCriterion
    run: Run
    method: str
    block: int | None  # the user's, or the width that an earlier route came to need
    saved: CheckpointState | None  # only while the route that saved it is running
    near_answer: Factors | None = None  # that failed the check, and can serve as a guess
    sketch_has_failed: bool = False
    has_lost_the_smallest: bool = False  # a route has, so that TSQR is worth its cost

    @cached_property
    def side(self) -> ShortSide:
        return ShortSide(self.run.A)

    @cached_property
    def spectrum(self) -> SketchedSpectrum | None:
        """That of a sketch, unless the matrix or the request does not suit one."""
        sketch = auto.best_sketch(self.A, self.criterion, self.run)
        if sketch is None:
            return None
        if not self.saved:
            return SketchedSpectrum.of(self.run, sketch)
        with self.run.A.counting(self.run.A.validation):  # the saved passes include it already
            return SketchedSpectrum.of(self.run, sketch)


Route = Callable[[Task], Factors | None]


def _routes(task: Task) -> list[Route]:
    if task.criterion.smallest:
        return [
            _smallest_by_qr_at_once,
            _smallest_by_lanczos_on_trial,
            _smallest_by_gram,
            _smallest_by_lobpcg,
            _smallest_by_qr_after_failure,
            _smallest_by_lanczos,
        ]
    by_gram: list[Route] = [_gram_in_single_precision, _gram_in_double_precision]
    by_lanczos: list[Route] = [_lanczos_in_single_precision, _lanczos]
    if task.method == "davidson":
        prefers_gram = not task.saved and auto.prefers_gram(task.A, task.criterion, task.run)
        second = by_gram if prefers_gram else by_lanczos
        task.block = task.block or auto.block_on_disk(task.A, task.criterion.expected_k, task.run)
        return [_davidson_in_single_precision, _davidson, *second, _bidiagonalisation]
    if task.method == "gram":
        return [*by_gram, _bidiagonalisation]
    return [*by_lanczos, _bidiagonalisation]


def solve(
    A: Matrix, criterion: StoppingCriterion, run: Run, *, method: str, block: int | None = None
) -> Factors:
    """The answer of the first route that gives one. A checkpoint resumes at its own route."""
    task = Task(A, criterion, run, method, block, run.resume())
    routes = _routes(task)
    if task.saved:
        routes = routes[routes.index(_route_that_saved(task, task.saved)) :]
    for route in routes:
        if found := route(task):
            return task.side.as_triplets_of_A(found) if criterion.smallest else found
        task.saved = None
    raise AssertionError("the last route always answers")


def _route_that_saved(task: Task, saved: CheckpointState) -> Route:
    operator = checkpoint.operator_of(saved)
    if operator == LobpcgBasis.operator:
        return _smallest_by_lobpcg
    if task.criterion.smallest:
        is_on_trial = task.A.work.passes < _trial_passes(task)
        return _smallest_by_lanczos_on_trial if is_on_trial else _smallest_by_lanczos
    in_single_precision = checkpoint.is_single_precision(saved)
    if operator == "bidiagonal":
        return _bidiagonalisation
    if operator == "preconditioned":
        return _davidson_in_single_precision if in_single_precision else _davidson
    return _lanczos_in_single_precision if in_single_precision else _lanczos


def _davidson_in_single_precision(task: Task) -> Factors | None:
    spectrum = _useful_spectrum(task)
    if spectrum is None:
        return None
    if not tuning.single_precision_suffices(spectrum.decay(task.criterion.k or 1), task.criterion):
        return None
    view = task.A.single()
    return _by_davidson(task, view, spectrum) if view else None


def _davidson(task: Task) -> Factors | None:
    spectrum = _useful_spectrum(task)
    return _by_davidson(task, task.A, spectrum) if spectrum else None


def _useful_spectrum(task: Task) -> SketchedSpectrum | None:
    if task.sketch_has_failed or task.spectrum is None:
        return None
    is_useful = auto.sketch_will_serve(task.A, task.spectrum, task.criterion, task.run)
    return task.spectrum if is_useful else None


def _by_davidson(task: Task, view: Matrix, spectrum: SketchedSpectrum) -> Factors | None:
    found = lanczos.by_davidson(
        task.A, view, spectrum, task.criterion, task.run, task.near_answer, task.saved
    )
    if found.is_final or found.stop_reason == "max_passes":
        return found
    task.near_answer = Factors(found.U, found.s, found.V)
    task.sketch_has_failed = found.stop_reason == "passed_over"  # only a wider block mends that
    return None


def _gram_in_single_precision(task: Task) -> Factors | None:
    plan = gram.plan(task.criterion, task.run)
    return gram.gram(task.criterion, task.run, plan) if plan.single_precision else None


def _gram_in_double_precision(task: Task) -> Factors | None:
    if task.criterion.max_passes < 2:
        return None
    plan = replace(gram.plan(task.criterion, task.run), single_precision=False)
    return gram.gram(task.criterion, task.run, plan)


def _may_square(task: Task) -> bool:
    has_passes = task.criterion.max_passes >= lanczos.FEWEST_PASSES
    return has_passes and not task.criterion.is_lost_by_squaring(task.A)


def _lanczos_in_single_precision(task: Task) -> Factors | None:
    A, criterion, run = task.A, task.criterion, task.run
    if criterion.k is None or task.near_answer or not _may_square(task):
        return None
    view = lanczos.single_precision_view(A, criterion, run)
    if view is None:
        return None
    block = task.block or tuning.block_width(view, criterion.k)
    found, _ = lanczos.by_lanczos(A, view, criterion, run, block, task.saved)
    # Even "means" is not final here: it is judged against values that may be too low.
    if found.stop_reason in ("converged", "max_passes"):
        return found
    task.near_answer = Factors(found.U, found.s, found.V)
    return None


def _lanczos(task: Task) -> Factors | None:
    A, criterion, run = task.A, task.criterion, task.run
    if not _may_square(task):
        return None
    if task.near_answer:
        run.route("finished in double precision")
        run.start = task.near_answer.V
        task.near_answer = None
    block = task.block or tuning.block_width(A, criterion.expected_k)
    found, final_block = lanczos.by_lanczos(A, A, criterion, run, block, task.saved)
    if run.start is None:  # a guess widens the block for its own sake, not for repeated values
        task.block = final_block
    if found.is_final or found.stop_reason == "max_passes":
        return found
    passes_to_bidiagonalise = 2 * A.work.passes + 2
    if A.work.passes + passes_to_bidiagonalise > criterion.max_passes:
        return found.blaming_pass_limit()
    return None


def _bidiagonalisation(task: Task) -> Factors:
    block = task.block or tuning.block_width(task.A, task.criterion.expected_k)
    found = lanczos.by_bidiagonalisation(task.A, task.criterion, task.run, block, task.saved)
    found.method = "lanczos"
    return found


def _qr_fits(task: Task) -> bool:
    return task.run.budget.fits(square_forms.qr_bytes(task.side, task.run, task.criterion.k or 1))


def _gram_fits(task: Task) -> bool:
    return task.run.budget.fits(square_forms.gram_bytes(task.side, task.run, task.criterion.k or 1))


def _smallest_by_qr_at_once(task: Task) -> Factors | None:
    is_tiny = auto.is_tiny(task.side.B) and task.criterion.max_passes > 1
    if task.method == "exact" or (task.method == "auto" and is_tiny and _qr_fits(task)):
        return smallest.by_qr(task.side, task.criterion, task.run)
    return None


def _smallest_by_lanczos_on_trial(task: Task) -> Factors | None:
    """No iteration can be relied on at this end. It may cost as much as the next route."""
    trial = _trial_passes(task)
    if not trial:
        return None
    if trial + square_forms.gram_passes(task.side) >= task.criterion.max_passes:
        return _smallest_by_lanczos(task)
    found = _smallest_by_lanczos(task, max_passes=trial)
    if found.is_final:
        return found
    task.run.route("smallest: iteration abandoned")
    return None


def _trial_passes(task: Task) -> int:
    if task.method != "auto":
        return 0
    if _gram_fits(task):
        return auto.trial_passes(task.side.B, _block_for_smallest(task))
    if smallest_costs.plan(task.side, task.criterion, task.run, against_qr=False):
        return smallest_costs.LANCZOS_TRIAL
    return 0


def _smallest_by_gram(task: Task) -> Factors | None:
    is_wanted = task.method == "gram" or (task.method == "auto" and _gram_fits(task))
    if not is_wanted:
        return None
    if task.A.work.passes + square_forms.gram_passes(task.side) >= task.criterion.max_passes:
        return None
    found = smallest.by_gram(task.side, task.criterion, task.run)
    task.has_lost_the_smallest = found is None
    return found


def _smallest_by_lobpcg(task: Task) -> Factors | None:
    """Where the Gram matrix has failed or does not fit, unless TSQR would cost less."""
    if task.method == "lanczos":
        return None
    against_qr = task.has_lost_the_smallest and _qr_fits(task)
    plan = smallest_costs.plan(task.side, task.criterion, task.run, against_qr=against_qr)
    if plan is None:
        return None
    found = by_lobpcg(task.side, plan, task.criterion, task.run, task.saved)
    if found.is_final or found.stop_reason == "max_passes":
        return found
    task.run.route("smallest: sketch abandoned")
    task.has_lost_the_smallest = True
    return None


def _smallest_by_qr_after_failure(task: Task) -> Factors | None:
    has_passes = task.A.work.passes + 2 <= task.criterion.max_passes
    if not (task.has_lost_the_smallest and has_passes):
        return None
    if _qr_fits(task):
        return smallest.by_qr(task.side, task.criterion, task.run)
    budget = task.run.budget
    enough = budget.enough_for(square_forms.qr_bytes(task.side, task.run, task.criterion.k or 1))
    budget.advice = (
        "The matrix is ill-conditioned, so the iteration may take very many passes, or fail. "
        f"With {as_budget(enough)} for each process, the exact method takes three."
    )
    task.run.tell(f"note: {budget.advice}")
    return None


def _smallest_by_lanczos(task: Task, max_passes: int | None = None) -> Factors:
    criterion = replace(task.criterion, max_passes=max_passes or task.criterion.max_passes)
    block = _block_for_smallest(task)
    return lanczos.at_the_low_end(task.side, criterion, task.run, block, task.saved)


def _block_for_smallest(task: Task) -> int:
    return task.block or tuning.block_width_for_smallest(task.side.B)
