"""Measuring a result: residuals, and the Frobenius and spectral errors."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from distsvd._base import Array
from distsvd._options import values_in
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.prepared import Prepared
from distsvd.methods.convergence.error_estimates import (
    Remainder,
    from_probes,
    measure,
    spectral_norm,
)
from distsvd.methods.convergence.rounding import difference_is_reliable
from distsvd.methods.factors import Factors
from distsvd.methods.randomized.subspaces import PROBES
from distsvd.methods.run import Run
from distsvd.parallel import cores
from distsvd.parallel.layout import Layout
from distsvd.prepare import STEPS, saved
from distsvd.prepare.pipeline import Pipeline
from distsvd.solve.job import Job
from distsvd.solve.report import Report, preparation_options
from distsvd.solve.routes import formulate
from distsvd.solve.solution import Solution


@dataclass
class Accuracy:
    """Norms of the matrix that was solved, which is the user's divided by `unit`."""

    s: Array
    error: float | None
    estimated: bool
    norm: float | None = None
    unit: float = 1.0
    residuals: Array | None = None
    spectral: float | None = None
    bound: float | None = None
    largest: float = 0.0  # σ₁, where it is not among the values

    def into(self, report: Report) -> Report:
        """Where the norm is unknown, the captured part is exact and only the rest is estimated."""
        s = self.s
        error = self.error
        norm = self.norm
        unit = self.unit
        captured = math.hypot(*self.s)
        if self.residuals is not None:
            report.residuals = (self.residuals / (max(float(s[0]), self.largest) or 1.0)).tolist()
        report.spectral_error = None if self.spectral is None else self.spectral * unit
        report.spectral_bound = None if self.bound is None else min(self.bound * unit, 1e308)
        if norm is None and error is not None:
            norm = math.hypot(captured, error)
            report.frobenius_norm_is_estimate = self.estimated
        if norm is None:
            return report
        report.frobenius_norm = norm * unit
        report.relative_error_is_estimate = self.estimated
        report.energy = float(np.minimum(captured / norm, 1) ** 2) if norm else 1.0
        if error is not None:
            report.frobenius_error = error * unit
            report.relative_error = error / (norm or 1)
        if report.analysis == "pca":
            ratios = (s / (norm or 1)) ** 2
            report.explained_variance_ratio = (ratios / max(ratios.sum() * (1 + 1e-15), 1)).tolist()
        return report


def assess(A: Prepared, found: Factors, run: Run, residuals: bool, sharp: bool) -> Accuracy:
    """Collective. It fills in `found.residuals` if asked to."""
    diagonal = found.s if found.projection else None
    if residuals and found.residuals is None:
        probes = None if run.probe else run.random.gaussian(A.cols, PROBES, "probe")
        found.residuals, diagonal, A_probes = measure(A, found, probes)
        run.probe = run.probe if probes is None else (probes, A_probes)
    error = found.error
    estimated = found.error_is_estimate
    if error is None and diagonal is not None:
        error = run.group.on_root(_by_difference, A, found.s, diagonal)
        estimated = False
    if run.probe is None and (
        sharp or (error is None and (residuals or found.converged is not None))
    ):
        probes = run.random.gaussian(A.cols, PROBES, "probe")
        run.probe = probes, A.times(probes)
    bound = None if estimated else error  # ‖E‖₂ ≤ ‖E‖_F
    if run.probe is not None:
        sampled, bound = from_probes(A, found, *run.probe)
        error, estimated = (sampled, True) if error is None else (error, estimated)
    spectral = spectral_norm(Remainder(A, found), run.random) if sharp else found.next_value
    measured = found.residuals if residuals else None
    figures = A.norm, A.terms.unit, measured, spectral, bound, found.largest
    return Accuracy(found.s, error, estimated, *figures)


def _by_difference(A: Prepared, s: Array, diagonal: Array) -> float | None:
    """‖E‖_F from ‖A‖² − 2·Σσᵢ·Re(uᵢᴴAvᵢ) + Σσᵢ², unless that cancels."""
    if A.norm is None:
        return None
    error = math.sqrt(max(A.norm**2 - 2 * float(s @ diagonal) + float(s @ s), 0))
    return error if difference_is_reliable(A, error / (A.norm or 1)) else None


def reassess(source: Distributed, solution: Solution, seed: int) -> Report:
    """Collective: a copy of a finished solution's report, with its errors measured afresh."""
    from distsvd.solve.whole_field import whole_field_like

    group = source.group
    with group.together(), cores.limited_threads(group.node):
        options = values_in(solution.report, Job, *STEPS)
        job = Job.of(options, solution.report.analysis)
        problem = formulate(source, job)
        source = problem.source
        solution = problem.to_solved(solution)
        w = solution.preparation.weights
        if w is not None:
            w = _moved(w, solution.rows, source.layout)
        reported = preparation_options(solution.report)
        own_steps = saved.placed_steps(reported, solution.contents.own_steps)
        given = {"weights": w, "steps": own_steps} | whole_field_like(solution.report, source, w)
        A = Pipeline(source, reported | given)
        if A.view.kept_columns is not None:
            solution = solution.narrowed(A.view.kept_columns)
        report = solution.report
        held = solution.contents
        U = np.nan_to_num(_moved(held.U, solution.rows, A.rows)).astype(A.dtype, copy=False)
        U = U if w is None else (U * np.sqrt(w)[:, None]).astype(A.dtype)
        V = _moved(held.V, solution.columns, A.cols).astype(A.dtype, order="C")
        found = Factors(U, held.s.astype(float) / A.terms.unit, V, projection=False)
        accuracy = assess(A, found, Run(A, seed), residuals=True, sharp=True)
        if report.which == "smallest":  # so σ₁ is in what is left
            accuracy.largest = accuracy.spectral or 0.0
        return group.broadcast(accuracy.into(copy.copy(report)))


def _moved(block: Array, held: Layout, wanted: Layout) -> Array:
    """Collective: a block's rows in another layout. A loaded result is whole on each process."""
    if held.group.size == 1:
        return np.array(block[wanted.mine])
    return held.fetch(block, wanted.start, wanted.stop)
