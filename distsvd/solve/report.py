"""The evidence that goes with a result."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import cast

import numpy as np

from distsvd._base import Array, Json
from distsvd._options import values_in
from distsvd._version import __version__
from distsvd.labels import calendar
from distsvd.linalg import kernels
from distsvd.matrix.distributed import Origin
from distsvd.methods.convergence.rounding import roundoff
from distsvd.methods.factors import Factors
from distsvd.parallel import cores, extensions
from distsvd.prepare import STEPS, laplacian
from distsvd.prepare.pipeline import Pipeline
from distsvd.solve.hints import HINTS
from distsvd.solve.job import Job
from distsvd.write.results import FORMAT_VERSION


@dataclass(kw_only=True)
class Report:
    """What was done for a result, how accurate it is and what it cost.

    It is a result's ``report``, is the same on every process, and is saved as ``report.json``. All
    its norms are those of the prepared matrix A. A field that does not apply is None, False, zero
    or empty. A method or a step of preparation may add fields of its own, which are saved and
    loaded with these.

    Attributes
    ----------
    format_version : int
        The version of the format of a saved result.
    version : str
        The release of distsvd that made the result.
    analysis : {"svd", "pca"}
        The function that made it.
    shape : tuple of int
        The shape (m, n) of the matrix.
    dtype : str
        The type that was worked in, such as "float64".
    k : int
        The number of triplets.
    processes : int
        The number of processes.
    method : str
        The method that gave the answer. It is never "auto".
    options : dict
        That method's options, with their defaults filled in.
    seed : int
        The seed of the random vectors.
    where : list of dict
        For each condition, its side and how many rows or columns it kept and dropped.
    center : str or None
        "rows" or "columns", if their means were removed.
    scale : bool
        Whether the columns were divided by their standard deviations.
    weighted : bool
        Whether the rows had weights.
    anomalies : str or None
        "month" or "dayofyear", if the means over those were removed.
    detrend : bool
        Whether each row's linear trend was removed.
    missing : str or None
        The rule for gaps.
    gaps : int
        The number of scattered values that were missing.
    normalize_total : float or None
        The total to which each row of counts was scaled.
    log1p : bool
        Whether each entry x was replaced by ln(1 + x).
    variable_features : int or None
        The number of columns that were kept for varying most.
    clip : float or None
        The limit on the scaled entries, in standard deviations.
    maf : float or None
        The least minor allele frequency that a variant needed.
    ld_prune : pair of numbers or None
        The window and the squared correlation by which variants were pruned.
    season : str or None
        The months that were averaged in each year.
    remove_global_mean : bool
        Whether each snapshot's mean over the whole field was removed.
    standardize : str or None
        "points" or "variables", if those were divided by their deviations in time.
    flavor : str or None
        The rule that chose the variable features.
    batch : str or None
        The annotation in whose groups they were chosen.
    tfidf : str or None
        "text" or "atac", if the counts were weighted by the rarity of their terms.
    laplacian : bool
        Whether the matrix was replaced by the form of its graph's normalised Laplacian.
    laplacian_eigenvalues : list of float or None
        That Laplacian's smallest eigenvalues, 2 − s.
    steps : list of dict or None
        For each step of your own, its class and settings, its place and the names of its arrays.
    positive_at, negative_at : str or None
        The place that fixed the signs of the modes.
    whiten : bool
        Whether each column of the scores is divided by its standard deviation.
    unit_scores : bool
        Whether each row of the scores has the length 1.
    score_deviations : list of float or None
        What whitening divides each column by.
    masked_rows : int
        The number of rows that were left out. They are NaN in U.
    masked_columns : int
        The number of snapshots that were missing throughout. They are NaN in Vh.
    row_shape, column_shape : tuple of int or None
        The shape of the field or picture to which a column of U, or a row of Vh, unfolds.
    singular_values : list of float
        The singular values, in descending order.
    explained_variance : list of float or None
        For `pca`, the sample variance along each component.
    explained_variance_ratio : list of float or None
        For `pca`, each component's share of the total variance.
    residuals : list of float or None
        For each triplet, the larger of ‖Av − σu‖ and ‖Aᴴu − σv‖, divided by the largest singular
        value. It is None if they were not measured.
    converged : bool or None
        Whether the triplets passed the convergence check. It is None for a method with a fixed
        budget of passes, which promises nothing.
    stop_reason : str
        "converged", "exact" or "fixed_budget", or else why the run did not converge: "max_passes",
        "rounding", "target", "means", "adjoint" or "passed_over".
    which : {"largest", "smallest"}
        The end of the spectrum that was found.
    threshold : float or None
        With ``k="auto"``, the value above which triplets were kept.
    threshold_is_estimate : bool
        Whether that threshold rests on an estimate of the median singular value.
    noise : float or None
        With ``k="auto"``, the standard deviation of the noise in the entries.
    energy : float or None
        The share of the sum of squares that the triplets hold.
    relative_error : float or None
        ``frobenius_error`` divided by ``frobenius_norm``.
    relative_error_is_estimate : bool
        Whether the error was estimated from random probes.
    frobenius_error : float or None
        The Frobenius norm of A − U·diag(s)·Vh.
    frobenius_norm : float or None
        The Frobenius norm of A.
    frobenius_norm_is_estimate : bool
        Whether that norm was estimated, as it is for an operator or a sketch.
    spectral_error : float or None
        An estimate from below of the error's spectral norm. ``estimate=True`` makes it sharp.
    spectral_bound : float or None
        An upper bound on that norm, which fails with a probability of at most 1e-10.
    products : int
        The method's products of A or Aᴴ with a block of vectors.
    passes : int
        The method's sweeps over A. One sweep may form two products.
    resumed_passes : int
        Those of the passes that were made before the checkpoint from which the run resumed.
    validation_products, validation_passes : int
        The same counts for examining the matrix before the method ran.
    assessment_products, assessment_passes : int
        The same counts for checking the answer and measuring its error.
    collectives : int
        The collective operations of the busiest process.
    messages : int
        Its point-to-point messages.
    bytes_sent : int
        The bytes that it sent. A collective counts as a bandwidth-optimal algorithm would send it.
    seconds : float
        The time of the decomposition, without loading and saving.
    read_seconds, write_seconds : float or None
        The times of loading the matrix and of saving the result.
    threads : int
        The number of threads of process 0.
    kernels : str
        What formed the products: "avx512", "avx2", "portable", "blas" or "operator".
    out_of_core : bool
        Whether the matrix stayed on disk.
    read : list of str
        What was read, in short phrases. It is empty for a plain matrix.
    notes : list of str
        What was set aside, skipped or assumed.

    Examples
    --------
    >>> import numpy as np
    >>> import distsvd
    >>> A = np.diag([4.0, 3.0, 2.0, 1.0])
    >>> report = distsvd.svd(A, 2).report
    >>> report.converged, round(report.energy, 3)
    (True, 0.833)
    """

    format_version: int = FORMAT_VERSION
    version: str = __version__
    analysis: str = "svd"
    shape: tuple[int, int]
    dtype: str
    k: int
    processes: int
    method: str
    options: dict[str, object] = field(default_factory=dict)
    seed: int
    where: list[Json] = field(default_factory=list)
    center: str | None = None
    scale: bool = False
    weighted: bool = False
    anomalies: str | None = None
    detrend: bool = False
    missing: str | None = None
    gaps: int = 0
    normalize_total: float | None = None
    log1p: bool = False
    variable_features: int | None = None
    clip: float | None = None
    maf: float | None = None
    ld_prune: tuple[int, float] | None = None
    season: str | None = None
    remove_global_mean: bool = False
    standardize: str | None = None
    flavor: str | None = None
    batch: str | None = None
    tfidf: str | None = None
    laplacian: bool = False
    laplacian_eigenvalues: list[float] | None = None
    steps: list[Json] | None = None
    positive_at: str | None = None
    negative_at: str | None = None
    whiten: bool = False
    unit_scores: bool = False
    score_deviations: list[float] | None = None
    masked_rows: int = 0
    masked_columns: int = 0
    row_shape: tuple[int, ...] | None = None
    column_shape: tuple[int, ...] | None = None

    singular_values: list[float]
    explained_variance: list[float] | None = None
    explained_variance_ratio: list[float] | None = None
    residuals: list[float] | None = None
    converged: bool | None = None
    stop_reason: str
    which: str = "largest"
    threshold: float | None = None
    threshold_is_estimate: bool = False
    noise: float | None = None
    energy: float | None = None
    relative_error: float | None = None
    relative_error_is_estimate: bool = False
    frobenius_error: float | None = None
    frobenius_norm: float | None = None
    frobenius_norm_is_estimate: bool = False
    spectral_error: float | None = None
    spectral_bound: float | None = None

    products: int = 0
    passes: int = 0
    resumed_passes: int = 0
    validation_products: int = 0
    validation_passes: int = 0
    assessment_products: int = 0
    assessment_passes: int = 0
    collectives: int = 0
    messages: int = 0
    bytes_sent: int = 0
    seconds: float = 0.0
    read_seconds: float | None = None
    write_seconds: float | None = None
    threads: int = 1
    kernels: str = "blas"
    out_of_core: bool = False
    read: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def to_dict(self) -> Json:
        """Copy the report into plain values, ready for ``json.dumps``. The call is local.

        Returns
        -------
        dict
            Every field by its name, with any that a method or a step has added.

        Examples
        --------
        >>> import numpy as np
        >>> import distsvd
        >>> A = np.diag([4.0, 3.0, 2.0, 1.0])
        >>> distsvd.svd(A, 2).report.to_dict()["shape"]
        (4, 4)
        """
        declared = asdict(self)
        return declared | {name: v for name, v in vars(self).items() if name not in declared}

    def __setstate__(self, state: Json) -> None:
        """A pickle of an earlier release lacks the fields that came later."""
        vars(self).update(vars(self._from_dict(state)))

    @classmethod
    def _from_dict(cls, saved: Json) -> "Report":
        known = {item.name: saved[item.name] for item in fields(cls) if item.name in saved}
        known |= {name: tuple(v) for name, v in known.items() if name.endswith("shape") and v}
        report = cls(**known)
        for name in saved:
            if not hasattr(report, name):
                setattr(report, name, saved[name])
        return report


def preparation_options(report: Report) -> dict[str, object]:
    """The steps' options as a report records them. Of weights it says only that there were some."""
    return values_in(report, *STEPS) | {"weighted": report.weighted, "steps": report.steps}


def _set_fields(report: Report, values: Mapping[str, object]) -> None:
    """A method or a step may add fields that `Report` does not declare."""
    for name, value in values.items():
        setattr(report, name, value)


def _on_centring(job: Job, origin: Origin) -> list[str]:
    axis = origin.reading.get("snapshot_axis")
    if axis is None and origin.rows.shape and calendar.time_of(origin.columns):
        axis = origin.columns.grids[0].dims[0] if origin.columns.grids else None
    if job.analysis != "pca" or axis is None or origin.reading.get("transpose"):
        return []
    return [
        "pca removed each snapshot's mean over space. For EOFs or POD, which remove each point's "
        f"mean over time, run svd with `snapshot_axis={axis!r}, center='rows'`"
    ]


def report_of(A: Pipeline, job: Job, found: Factors, s: Array, used: dict[str, object]) -> Report:
    """Collective: all but the accuracy and the traffic. `s` is in the user's units."""
    extensions.warn_if_missing(A.rows.group)
    origin = A.given.origin
    of_steps, steps_notes = A.report()
    success = "exact" if found.method == "exact" else "converged"
    report = Report(
        analysis=job.analysis,
        shape=A.shape,
        dtype=A.dtype.name,
        k=len(s),
        processes=A.rows.group.size,
        method=found.method or job.method,
        options=used,
        seed=job.seed,
        where=list(origin.conditions),
        whiten=job.whiten,
        unit_scores=job.unit_scores,
        row_shape=origin.rows.shape,
        column_shape=origin.columns.shape,
        singular_values=s.tolist(),
        converged=found.converged,
        stop_reason=success if found.converged else found.stop_reason,
        **asdict(A.work),
        **{f"validation_{name}": count for name, count in asdict(A.validation).items()},
        **{f"assessment_{name}": count for name, count in asdict(A.assessment).items()},
        read_seconds=origin.seconds,
        threads=cores.threads(),
        kernels=kernels.path(A.dtype) if A.stored else "operator",
        out_of_core=A.given.store.on_disk,
        read=list(origin.said),
        notes=origin.notes + job.notes + steps_notes,
    )
    _set_fields(report, found.facts)
    report.notes += found.notes
    _set_fields(report, of_steps)
    if report.laplacian:
        tol = cast(float | None, used.get("tol"))
        report.laplacian_eigenvalues, notes = laplacian.spectrum(s, found.converged, tol)
        report.notes += notes
    report.notes += _on_centring(job, origin)
    if found.converged is None and roundoff(A) > 1e-3 * found.s[0]:
        report.notes.append(HINTS["means"])
    if job.analysis == "pca":
        deviations = found.s * A.terms.unit / math.sqrt(max(A.shape[0] - report.masked_rows - 1, 1))
        report.explained_variance = (np.minimum(deviations, 1e154) ** 2).tolist()  # finite squares
    return report
