"""What every layer shares: the exceptions, the log, arrays and optional imports."""

import importlib
import logging
import math
import os
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]
DType: TypeAlias = np.dtype[Any]
Path: TypeAlias = str | os.PathLike[str]
# These stand for classes of libraries that have no types, or that need not be installed.
SparseMatrix: TypeAlias = Any  # SciPy's
DataFrame: TypeAlias = Any  # pandas'
PandasArray: TypeAlias = Any  # an index, a categorical or the like
XarrayDataset: TypeAlias = Any
AnnData: TypeAlias = Any
LabelledObject: TypeAlias = Any  # a DataFrame, DataArray, Dataset or AnnData
UserMatrix: TypeAlias = Any  # any of those, an array or an operator, before it has been checked
Pickled: TypeAlias = Any  # what pickle carries from one process to another
Comm: TypeAlias = Any  # mpi4py's, whose types cannot be imported without starting MPI
Block: TypeAlias = Array | SparseMatrix  # some rows of a matrix, dense or sparse
Json: TypeAlias = dict[str, Any]  # as the json module reads and writes it
# Stands for a product that was not asked for.
NOTHING: Array = np.zeros((0, 0))
log = logging.getLogger("distsvd")


class InputError(ValueError):
    """The input or an option cannot be used.

    It is a ``ValueError``, whose text names the cause and says what to do. A collective call raises
    it on every process with the same text, so a program can catch it and go on.

    Examples
    --------
    >>> import numpy as np
    >>> import distsvd
    >>> A = np.diag([4.0, 3.0, 2.0, 1.0])
    >>> try:
    ...     distsvd.svd(A, k=5)
    ... except distsvd.InputError as error:
    ...     print(error)
    k must be an integer from 1 to 4 for this 4×4 matrix, not 5
    """


class ConvergenceWarning(UserWarning):
    """A run ended before it had met its tolerance.

    The result is still returned. Its ``report.converged`` is False, and its ``report.stop_reason``
    says why.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> import distsvd
    >>> A = np.random.default_rng(0).standard_normal((300, 200))
    >>> with warnings.catch_warnings(action="ignore", category=distsvd.ConvergenceWarning):
    ...     report = distsvd.svd(A, 3, method="lanczos", max_passes=2).report
    >>> report.converged, report.stop_reason
    (False, 'max_passes')
    """


class ReadWarning(UserWarning):
    """Numbers of the input were left out, reordered or doubted.

    The text says which option settles the matter. It is also kept in ``report.notes``.

    Examples
    --------
    A script can be made to stop at any such doubt, as here at the order of two files.

    >>> import warnings
    >>> import numpy as np
    >>> import distsvd
    >>> np.save("t9.npy", np.ones(3))
    >>> np.save("t10.npy", np.ones(3))
    >>> with warnings.catch_warnings(action="error", category=distsvd.ReadWarning):
    ...     try:
    ...         distsvd.load(["t10.npy", "t9.npy"])
    ...     except distsvd.ReadWarning:
    ...         print("in doubt")
    in doubt
    """


class Interrupted(Exception):
    """A signal stopped the run, after it had saved a checkpoint.

    A run with ``checkpoint`` raises it on every process after SIGUSR1 or SIGTERM. The same call
    then resumes the run.

    Examples
    --------
    >>> import numpy as np
    >>> import distsvd
    >>> X = np.random.default_rng(0).standard_normal((50, 6))
    >>> try:
    ...     result = distsvd.svd(X, 2, method="lanczos", checkpoint="state")
    ... except distsvd.Interrupted:
    ...     raise SystemExit(75)  # as the command line does, so that the job can be queued again
    >>> result.report.converged
    True
    """


def address(array: Array) -> int:
    return int(array.__array_interface__["data"][0])


def aligned_zeros(
    shape: tuple[int, ...], dtype: DTypeLike, allocate: Callable[..., Array] = np.zeros
) -> Array:
    """An array that starts on a cache line, so that no vector load straddles two."""
    nbytes = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = allocate(nbytes + 64, np.uint8)
    return np.ndarray(shape, dtype, buffer, -address(buffer) % 64)


def issparse(value: object) -> bool:
    """As SciPy's. Nothing can be sparse before SciPy is imported, which is slow."""
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which cannot be imported ({error}). "
            f'Install it with: pip install "distsvd[{extra}]"'
        ) from error
