"""What is done about an answer that rounding errors, or a wrong operator, have spoilt."""

from collections.abc import Callable

import numpy as np

from distsvd.linalg import tree_sums
from distsvd.linalg.core import epsilon
from distsvd.methods.convergence.check import check_adjoint
from distsvd.methods.convergence.criterion import StoppingCriterion, default_tol
from distsvd.methods.convergence.rounding import ROUNDING_LEVEL
from distsvd.methods.dominant import resolve_below_dominant
from distsvd.methods.factors import Factors
from distsvd.methods.run import Run
from distsvd.prepare.pipeline import Pipeline

# A rounding level this many times the tolerance gets a note.
_FAR_ABOVE_TOLERANCE = 100


def solve_with_retries(
    solve: Callable[[], Factors], name: str, A: Pipeline, criterion: StoppingCriterion, run: Run
) -> Factors:
    """Collective: what `solve` gives, with more accurate products if rounding is in its way."""
    found = solve()
    if found.stop_reason in ("means", "rounding", "target") and A.centre_entries():
        run.route("prepared again")
        del found
        found = solve()
    if found.stop_reason == "rounding" and A.sparse and A.stored:
        run.route("tree sums")
        del found
        with tree_sums.enabled():
            found = solve()
    method = found.method or name
    if found.converged and method == "lanczos" and criterion.k and not criterion.smallest:
        found = resolve_below_dominant(A, found, criterion, run)
    found.method = method
    if found.converged is False and not found.is_final and not A.stored:
        found.status = check_adjoint(A, run) or found.status
    if found.converged:
        found.notes += run.group.on_root(_note_on_rounding, A, found, criterion)
    return found


def _note_on_rounding(A: Pipeline, found: Factors, criterion: StoppingCriterion) -> list[str]:
    """Local: a note if the last values are guaranteed to far fewer digits than `tol` suggests."""
    floor = ROUNDING_LEVEL * epsilon(A.dtype) * found.largest
    tol = max(criterion.tol, default_tol(A.dtype))
    weak = np.flatnonzero(floor > _FAR_ABOVE_TOLERANCE * tol * found.s)
    if not weak.size:
        return []
    first, last = weak[0] + 1, weak[-1] + 1
    subject = f"value {first} is" if first == last else f"values {first} to {last} are"
    hint = "if a column is far larger than the others, centre or scale it"
    if default_tol(A.dtype) > default_tol(np.float64):
        hint += ", or work in float64"
    return [
        f"{subject} guaranteed only to within {floor * A.terms.unit:.2g}, the rounding level of "
        f"the largest in {A.dtype}. If that matters, {hint}."
    ]
