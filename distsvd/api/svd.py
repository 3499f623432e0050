"""`svd` and `pca`."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Never

from numpy.typing import ArrayLike

from distsvd._base import Path
from distsvd._options import documented
from distsvd.api.result import PCAResult, Result
from distsvd.api.row_matrix import AnyMatrix, distributed
from distsvd.api.step_list import (
    AnyStep,
    objects_in_errors,
    options_with,
    refuse_keywords,
    with_objects,
)
from distsvd.matrix.distributed import Distributed
from distsvd.prepare import STEPS
from distsvd.solve.decompose import decompose
from distsvd.solve.job import Job
from distsvd.solve.solution import Solution


@documented(Job, *STEPS)
def svd(
    A: AnyMatrix,
    k: int | str | None = None,
    *,
    energy: float | None = None,
    max_error: float | None = None,
    noise: float | None = None,
    which: str = "largest",
    start: Result | Path | ArrayLike | None = None,
    method: str = "auto",
    tol: float | None = None,
    max_passes: int | None = None,
    block: int | str | None = None,
    oversample: int | None = None,
    power: int | None = None,
    epsilon: float | None = None,
    core: str | None = None,
    seed: int = 0,
    snapshot_axis: str | int | None = None,
    where: str | Sequence[str] | None = None,
    steps: Sequence[AnyStep] | None = None,
    missing: str | None = None,
    normalize_total: float | str | None = None,
    log1p: bool = False,
    variable_features: int | None = None,
    maf: float | None = None,
    anomalies: str | None = None,
    detrend: bool = False,
    center: str | None = None,
    weights: Path | ArrayLike | None = None,
    positive_at: str | Mapping[str, object] | None = None,
    negative_at: str | Mapping[str, object] | None = None,
    whiten: bool = False,
    unit_scores: bool = False,
    replicate: bool = True,
    assess: bool | None = None,
    estimate: bool = False,
    memory: str | int | None = None,
    checkpoint: Path | None = None,
    checkpoint_every: float | None = None,
    **unknown: Never,
) -> Result:
    """Collective: the leading singular triplets of A.

    Args:
        A: A `RowMatrix`. In a one-process run, also an array, sparse matrix, `LinearOperator`,
            DataFrame, DataArray or AnnData. One that every process has opened lazily will do too.
        snapshot_axis: the dimension of a DataArray that becomes the columns (default: its time).
        where: conditions on the rows and columns to keep, such as ["lat=25:80", "row.sum>0"].
        steps: objects of `distsvd.steps`, and steps of your own. They may be mixed with keywords.
        {options}

    Raises:
        InputError: On every process, for bad input or too little memory.
        Interrupted: After SIGUSR1 or SIGTERM, once the checkpoint is saved.
    """
    refuse_keywords("svd", unknown)
    options = {
        "k": k,
        "energy": energy,
        "max_error": max_error,
        "noise": noise,
        "which": which,
        "start": start,
        "method": method,
        "tol": tol,
        "max_passes": max_passes,
        "block": block,
        "oversample": oversample,
        "power": power,
        "epsilon": epsilon,
        "core": core,
        "seed": seed,
        "missing": missing,
        "normalize_total": normalize_total,
        "log1p": log1p,
        "variable_features": variable_features,
        "maf": maf,
        "anomalies": anomalies,
        "detrend": detrend,
        "center": center,
        "weights": weights,
        "positive_at": positive_at,
        "negative_at": negative_at,
        "whiten": whiten,
        "unit_scores": unit_scores,
        "replicate": replicate,
        "assess": assess,
        "estimate": estimate,
        "memory": memory,
        "checkpoint": checkpoint,
        "checkpoint_every": checkpoint_every,
    }
    with objects_in_errors():
        source = distributed(A, snapshot_axis, memory, time_as_columns=True, where=where)
        return Result(_for_python(decompose(source, _job(source, options, steps, "svd"))))


def pca(
    A: AnyMatrix,
    k: int | str | None = None,
    *,
    scale: bool = False,
    clip: float | None = None,
    energy: float | None = None,
    max_error: float | None = None,
    noise: float | None = None,
    which: str = "largest",
    start: Result | Path | ArrayLike | None = None,
    method: str = "auto",
    tol: float | None = None,
    max_passes: int | None = None,
    block: int | str | None = None,
    oversample: int | None = None,
    power: int | None = None,
    epsilon: float | None = None,
    core: str | None = None,
    seed: int = 0,
    snapshot_axis: str | int | None = None,
    where: str | Sequence[str] | None = None,
    steps: Sequence[AnyStep] | None = None,
    missing: str | None = None,
    normalize_total: float | str | None = None,
    log1p: bool = False,
    variable_features: int | None = None,
    maf: float | None = None,
    anomalies: str | None = None,
    detrend: bool = False,
    center: str | None = "columns",
    weights: Path | ArrayLike | None = None,
    positive_at: str | Mapping[str, object] | None = None,
    negative_at: str | Mapping[str, object] | None = None,
    whiten: bool = False,
    unit_scores: bool = False,
    replicate: bool = True,
    assess: bool | None = None,
    estimate: bool = False,
    memory: str | int | None = None,
    checkpoint: Path | None = None,
    checkpoint_every: float | None = None,
    **unknown: Never,
) -> PCAResult:
    """Collective: principal components, where rows are samples.

    This is `svd` with the column means removed, and takes its other options. `scale` also divides
    each column by its sample standard deviation, and `clip` then limits the entries to that many
    deviations. Sparse input stays sparse, and nothing is copied.
    """
    refuse_keywords("pca", unknown)
    if center is None:
        warnings.warn(
            "pca removes the column means even with center=None. Use svd to keep them.",
            stacklevel=2,
        )
    options = {
        "k": k,
        "scale": scale,
        "clip": clip,
        "energy": energy,
        "max_error": max_error,
        "noise": noise,
        "which": which,
        "start": start,
        "method": method,
        "tol": tol,
        "max_passes": max_passes,
        "block": block,
        "oversample": oversample,
        "power": power,
        "epsilon": epsilon,
        "core": core,
        "seed": seed,
        "missing": missing,
        "normalize_total": normalize_total,
        "log1p": log1p,
        "variable_features": variable_features,
        "maf": maf,
        "anomalies": anomalies,
        "detrend": detrend,
        "center": center,
        "weights": weights,
        "positive_at": positive_at,
        "negative_at": negative_at,
        "whiten": whiten,
        "unit_scores": unit_scores,
        "replicate": replicate,
        "assess": assess,
        "estimate": estimate,
        "memory": memory,
        "checkpoint": checkpoint,
        "checkpoint_every": checkpoint_every,
    }
    with objects_in_errors():
        source = distributed(A, snapshot_axis, memory, where=where)
        return PCAResult(_for_python(decompose(source, _job(source, options, steps, "pca"))))


def _job(source: Distributed, keywords: Mapping[str, object], steps: object, analysis: str) -> Job:
    """Collective, so that a list which is wrong on one process is refused on all."""
    with source.group.together():
        return Job.of(options_with(steps, keywords, analysis), analysis)


def _for_python(solution: Solution) -> Solution:
    solution.report.notes = [with_objects(note) for note in solution.report.notes]
    return solution
