"""`svd` and `pca`."""

# Annotations stay as they are written, so that help() does not spell out every alias.
from __future__ import annotations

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
from distsvd.read.request import Request
from distsvd.solve.decompose import decompose
from distsvd.solve.job import Job
from distsvd.solve.solution import Solution


@documented(Request, Job, *STEPS)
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
    block: int | None = None,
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
    variable_features: int | str | None = None,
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
    """Compute a truncated singular value decomposition (SVD), A ≈ U·diag(s)·Vh.

    A triplet is one singular value with its two vectors, a column of U and a row of Vh.

    The call is collective: every process of the matrix's communicator makes it, with the same
    options. The rows of U are split among the processes as those of A are.

    For the empirical orthogonal functions (EOFs) of a climate field, or the proper orthogonal
    decomposition (POD) of a flow, make each snapshot a column and give ``center="rows"``.

    Parameters
    ----------
    A : RowMatrix, array_like, sparse matrix, LinearOperator or labelled object
        The m×n matrix. On several processes it is a `RowMatrix`, or a DataArray or AnnData that
        every process has opened lazily. On one process it may also be a plain matrix, a pandas or
        Polars DataFrame, or any DataArray or AnnData. It is never modified.
    {options}
    steps : sequence of steps, default=None
        Steps of preparation, as objects of `distsvd.steps` or of your own subclasses of
        `distsvd.steps.Step`. They may be mixed with the keywords above.
    **unknown
        No other keyword is accepted. This parameter exists so that the error can point to the step
        that you may have meant.

    Returns
    -------
    Result
        It unpacks as ``U, s, Vh``. U has this process's rows. The singular values s, which descend,
        and the k×n matrix Vh are the same on every process.

    Raises
    ------
    InputError
        If the matrix or an option cannot be used, if the processes give different options, or if
        memory is too short. It is raised on every process.
    Interrupted
        If SIGUSR1 or SIGTERM arrives in a run with a `checkpoint`, once that has been saved.
    TypeError
        If a keyword is unknown.

    Warns
    -----
    ConvergenceWarning
        If the run ends before it meets `tol`. The result is still returned.
    ReadWarning
        If numbers of a labelled object were left out, reordered or doubted.

    See Also
    --------
    pca : The same for a matrix of samples, whose column means are removed.
    Sketch : The SVD of data that is seen only once.

    References
    ----------
    Gavish, M. and Donoho, D. L. (2014). "The optimal hard threshold for singular values is 4/√3."

    Halko, N., Martinsson, P.-G. and Tropp, J. A. (2011). "Finding structure with randomness:
    Probabilistic algorithms for constructing approximate matrix decompositions."

    Examples
    --------
    >>> import numpy as np
    >>> import distsvd
    >>> A = np.diag([4.0, 3.0, 2.0, 1.0])
    >>> U, s, Vh = distsvd.svd(A, k=2)
    >>> s.round(6)
    array([4., 3.])
    >>> U.shape, Vh.shape
    ((4, 2), (2, 4))

    Three triplets are the fewest that hold 90% of the sum of squares.

    >>> report = distsvd.svd(A, energy=0.9).report
    >>> report.k, report.converged
    (3, True)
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


@documented(Request, Job, *STEPS)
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
    block: int | None = None,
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
    variable_features: int | str | None = None,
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
    """Compute the principal component analysis (PCA) of a matrix whose rows are samples.

    This is `svd` with the mean of each column removed. A sparse matrix stays sparse, and no centred
    copy of it is made. Each component is one triplet of that SVD: a singular value with its left
    and right vectors, which give the scores and the loadings.

    The call is collective: every process of the matrix's communicator makes it, with the same
    options. The rows of the scores are split among the processes as those of A are.

    Parameters
    ----------
    A : RowMatrix, array_like, sparse matrix, LinearOperator or labelled object
        The m×n matrix. On several processes it is a `RowMatrix`, or a DataArray or AnnData that
        every process has opened lazily. On one process it may also be a plain matrix, a pandas or
        Polars DataFrame, or any DataArray or AnnData. It is never modified.
    {options}
    steps : sequence of steps, default=None
        Steps of preparation, as objects of `distsvd.steps` or of your own subclasses of
        `distsvd.steps.Step`. They may be mixed with the keywords above.
    **unknown
        No other keyword is accepted. This parameter exists so that the error can point to the step
        that you may have meant.

    Returns
    -------
    PCAResult
        Its ``scores`` have this process's rows. Its ``components`` and its variances are the same
        on every process.

    Raises
    ------
    InputError
        If the matrix or an option cannot be used, if the processes give different options, or if
        memory is too short. It is raised on every process.
    Interrupted
        If SIGUSR1 or SIGTERM arrives in a run with a `checkpoint`, once that has been saved.
    TypeError
        If a keyword is unknown.

    Warns
    -----
    ConvergenceWarning
        If the run ends before it meets `tol`. The result is still returned.
    ReadWarning
        If numbers of a labelled object were left out, reordered or doubted.
    UserWarning
        If `center` is None.

    See Also
    --------
    svd : The decomposition without centring, or with the means of the rows removed.
    distsvd.estimators.PCA : The same analysis with scikit-learn's interface.

    References
    ----------
    Gavish, M. and Donoho, D. L. (2014). "The optimal hard threshold for singular values is 4/√3."

    Examples
    --------
    >>> import numpy as np
    >>> import distsvd
    >>> X = np.array([[4.0, 1.0], [-2.0, 1.0], [1.0, 2.0], [1.0, 0.0]])
    >>> model = distsvd.pca(X, k=1)
    >>> model.mean
    array([1., 1.])
    >>> model.explained_variance_ratio.round(6)
    array([0.9])
    >>> model.transform(np.array([[6.0, 1.0]])).round(6)
    array([[5.]])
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
