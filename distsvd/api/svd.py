"""`svd`, `pca`, `tsqr` and `estimate_error`."""

import os
from typing import Any

import numpy as np

from distsvd._base import Array, InputError
from distsvd.api import options, weights
from distsvd.api.assess import ErrorEstimates, assess
from distsvd.api.decompose import as_row_matrix, decompose
from distsvd.api.job import Job
from distsvd.api.result import PCAResult, Result
from distsvd.linalg.core import real
from distsvd.linalg.tsqr import tsqr as factor
from distsvd.matrix.prepared import Prepared
from distsvd.methods.run import Factors, Run
from distsvd.parallel import cores
from distsvd.parallel import memory as ram


def svd(
    A: Any,
    k: int | None = None,
    *,
    energy: float | None = None,
    max_error: float | None = None,
    method: str = "auto",
    tol: float | None = None,
    max_passes: int | None = None,
    block: int | None = None,
    oversample: int | None = None,
    power: int | None = None,
    epsilon: float | None = None,
    core: str | None = None,
    seed: int = 0,
    center: str | None = None,
    weights: Any = None,
    replicate: bool = True,
    assess: bool | None = None,
    estimate: bool = False,
    memory: str | int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float | None = None,
) -> Result:
    """Collective: the leading singular triplets of A.

    Args:
        A: A `RowMatrix`. In a one-process run, also an array, sparse matrix or `LinearOperator`.
        k: The number of triplets. Or give `energy` or `max_error`, for the fewest that hold that
            fraction of ‖A‖²_F or leave at most that relative Frobenius error.
        method: "auto" runs to `tol` the cheapest way; docs/methods.md lists the others, and which
            of `tol`, `max_passes`, `block`, `oversample`, `power`, `epsilon` and `core` each takes.
        tol: Each residual must be at most tol·σ. The default is 1e-6, or 1e-4 in single precision.
        seed: The same seed gives the same result, to rounding, on any number of processes.
        center: "rows" or "columns" subtracts each row's or each column's mean.
        weights: One for each local row, one for every row, or a file of them. U comes back
            orthonormal in the weighted inner product.
        replicate: If False, `Vh` is None and V is held only as `V_local`.
        assess: Whether to report residuals, which may cost a pass. They are reported by default,
            except for a one-pass method that reads from disk.
        estimate: Also estimate the spectral error sharply, in some more passes.
        memory: A budget per process for the working blocks; the default is that of `load`.
        checkpoint: A directory in which to save the iteration, and from which to resume it.
        checkpoint_every: Seconds between checkpoints; 600 by default.

    Raises:
        InputError: On every process, for bad input or too little memory.
        Interrupted: After SIGUSR1 or SIGTERM, once the checkpoint is saved.
    """
    arguments = dict(locals())
    return decompose(as_row_matrix(arguments.pop("A")), Job(**arguments))


def pca(A: Any, k: int | None = None, *, scale: bool = False, **options: Any) -> PCAResult:
    """Collective: principal components, where rows are samples.

    This is `svd` with the column means removed, and takes its other options. `scale` also divides
    each column by its sample standard deviation. Sparse input stays sparse, and nothing is copied.
    """
    if options.pop("center", None) not in (None, "columns"):
        raise InputError("pca removes column means. For row means use svd with center='rows'.")
    job = Job(k, center="columns", scale=bool(scale), analysis="pca", **options)
    result = decompose(as_row_matrix(A), job)
    assert isinstance(result, PCAResult)
    return result


def tsqr(A: Any) -> tuple[Array, Array]:
    """Collective: A = Q·R by a reduction tree. Q is this process's rows; R is the same everywhere.

    Q has min(m, n) orthonormal columns however ill-conditioned A is. The diagonal of R is real and
    not negative.
    """
    source = as_row_matrix(A)
    group, (m, n) = source._group, source.shape
    with group.together(), cores.limited_threads(group.node):
        options.goal(1, None, None, (m, n), m)
        need = (1.2 * len(source.rows) + 4 * min(m, n)) * n * source.dtype.itemsize
        ram.require(group, need, "a dense Q", "Use more nodes.")
        B = Prepared(source)
        B.survey()
        Q, R = factor(group, B.dense())
        return Q, R * real(R.dtype).type(B.unit)


def estimate_error(A: Any, result: Result, *, seed: int = 0) -> ErrorEstimates:
    """Collective: how far a result is from A, prepared as it was for that result.

    The m×n residual is never formed. The result may be one that `load_result` opened.
    """
    source, report = as_row_matrix(A), result.report
    group = source._group
    with group.together(), cores.limited_threads(group.node):
        if report.shape != source.shape:
            raise InputError(
                f"the result is of a {report.shape} matrix, not of this {source.shape}"
            )

        def mine(block: Any, layout: Any, wanted: Any) -> Array:
            if layout.group.size == 1:
                return np.array(block[wanted.mine])
            rows: Array = layout.fetch(block, wanted.start, wanted.stop)
            return rows

        w = None if result.weights is None else mine(result.weights, result._rows, source._layout)
        B = Prepared(source, report.center, report.scale, w)
        B.survey()
        U = weights.weighted_again(B, mine(result.U, result._rows, B.rows))
        V = mine(result.V_local, result._columns, B.cols).astype(B.dtype, order="C")
        found = Factors(U, result.s.astype(float) / B.unit, V, projection=False)
        run = Run(B, options.integer("seed", seed, 0))
        fields = group.broadcast(assess(B, found, run, residuals=True, sharp=True))
    names = ("frobenius_error", "relative_error", "spectral_error", "spectral_bound")
    return ErrorEstimates(*(fields[name] for name in names))
