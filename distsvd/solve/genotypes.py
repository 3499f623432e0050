"""Genotypes are decomposed as they are stored, with variants as rows, and reported transposed."""

import copy
from dataclasses import replace

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels.axis import Axis
from distsvd.linalg import packed
from distsvd.linalg.space import Space
from distsvd.matrix.cohort import Cohort
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.prepared import Prepared
from distsvd.matrix.view import View
from distsvd.prepare.genotypes import ALLELES, deviations, standardised
from distsvd.prepare.ld_prune import LDPrune
from distsvd.prepare.step import Learned
from distsvd.solve.formulation import Formulation
from distsvd.solve.job import Job
from distsvd.solve.report import Report
from distsvd.solve.solution import Solution
from distsvd.solve.start import rows_of, vectors_of

# The options of preparation that genotypes take, and their values.
_TAKEN = {"center": "columns", "scale": True, "missing": "mean"}


def require_mean(missing: object) -> None:
    if missing not in (None, "mean"):
        raise InputError(
            "missing calls are always taken at their variant's mean. Leave out `missing`."
        )


def _check(job: Job, defaults: dict[str, object]) -> None:
    require_mean(job.preparation["missing"])
    for name, value in job.preparation.items():
        if value is defaults[name] or (name in _TAKEN and value == _TAKEN[name]):
            continue
        if name == "ld_prune":
            continue
        given = f"`center={value!r}`" if name == "center" else f"`{name}`"
        raise InputError(f"{given} does not apply to genotypes. Leave it out.")


class ByVariants(Formulation):
    """A plain `svd` of the transpose, in which the preparation is part of the entries.

    `pca` standardises the calls. `svd` takes the copies of the first allele, centred if it is
    asked to.
    """

    may_be_lazy = False  # standardising has counted the squares

    def __init__(self, cohort: Cohort, job: Job) -> None:
        """Collective: one pass, and another to prune."""
        unprepared = Job.of({}).preparation
        _check(job, unprepared)
        require_mean(cohort.origin.reading.get("missing"))
        self.cohort = cohort
        self.asked = job
        self.center = job.preparation["center"] == "columns"
        self.scale = job.analysis == "pca"
        pruning = LDPrune.from_options(job.preparation)
        self.variants = standardised(cohort, job.maf, pruning, self.center, self.scale)

        origin = replace(cohort.origin, rows=Axis(), columns=Axis(), reading={})
        super().__init__(
            Distributed(cohort.group, self.variants.rows, origin),
            replace(job, analysis="svd", maf=None, preparation=unprepared),
        )
        self.shape = cohort.shape[0], self.variants.total
        job.criterion(self.shape, cohort.dtype, self.shape[0])  # a wrong k, in the user's terms
        if job.start is not None:
            self.job.start = self._guess_for_samples(job.start, job.which == "smallest")

    def _guess_for_samples(self, start: object, smallest: bool) -> Array:
        """Collective, one pass: from a guess of the variants' vectors to one of the samples'."""
        A = Prepared(View.of(self.source))
        with A.rows.group.together():
            V = vectors_of(start, smallest, A.rows.group)
        A.rows.group.agree(the_number_of_vectors_in_start=V.shape[1])
        V = rows_of(V, A.rows.total, A.rows.start, A.rows.stop, A.rows)
        return A.adjoint(V.astype(A.dtype))

    def to_input(self, solved: Solution) -> Solution:
        origin = self.cohort.origin
        kept = self.cohort.table.picked(self.variants.is_kept)
        mean = self.variants.mean
        U = solved.contents.V
        V = np.ascontiguousarray(solved.contents.U)
        phases = Space(solved.rows, V.dtype).leading_phases(V)  # the signs go by V
        U *= phases
        V *= phases
        learned = {ALLELES.name: Learned(kept.alleles, column_axis=0)}
        if self.center:
            learned["mean"] = Learned(mean, column_axis=-1)
        if self.scale:
            learned["scale"] = Learned(deviations(mean), column_axis=-1)
        contents = replace(
            solved.contents,
            U=U,
            V=V,
            learned=learned,
            rows=origin.rows,
            columns=kept.axis(),
            reading=origin.reading,
        )
        self._complete(solved.report)
        return Solution(contents, None, solved.report, rows=solved.columns, columns=solved.rows)

    def _complete(self, report: Report) -> None:
        """Make the report of the transpose that of the user's job."""
        (m, n) = self.shape
        maf = self.asked.maf
        gaps = self.variants.gaps
        common = self.variants.common
        report.analysis = self.asked.analysis
        report.shape = self.shape
        report.kernels = packed.path()
        report.center = "columns" if self.center else None
        report.scale = self.scale
        report.missing = "mean"
        report.gaps = gaps
        report.maf = maf
        report.validation_passes += 1 if self.job.start is None else 2
        report.notes = report.notes + self.variants.notes
        if maf is not None:
            report.read.append(f"kept {common} with a minor allele frequency of {maf:g} or more")
        if pruning := LDPrune.from_options(self.asked.preparation):
            report.ld_prune = (window, limit) = pruning.window_and_limit
            report.validation_passes += 1
            report.read.append(
                f"pruning kept {n} of {common}, with no r² above {limit:g} within {window} places"
            )
        report.read.append(f"{gaps / (m * n):.2%} of the calls are missing")
        if report.analysis == "pca":
            s = np.array(report.singular_values)
            ratios = (s / (report.frobenius_norm or 1)) ** 2
            report.explained_variance = (s**2 / max(m - 1, 1)).tolist()
            report.explained_variance_ratio = (ratios / max(ratios.sum(), 1)).tolist()

    def to_solved(self, solution: Solution) -> Solution:
        held = super().to_solved(solution).contents
        report = copy.copy(solution.report)
        report.center = report.missing = report.maf = report.ld_prune = None
        report.scale = False
        contents = replace(held, U=held.V, V=held.U, learned={})
        return Solution(contents, None, report, rows=solution.columns, columns=solution.rows)
