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
    """The fields of `report.json`, the same on every process. docs/results.md explains each.

    A step of preparation may add fields of its own, which are saved and loaded with these.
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
        """The report as plain values, ready for `json.dumps`."""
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
