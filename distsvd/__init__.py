"""Truncated SVD and PCA of matrices too large for one machine, on MPI.

The public interface is `__all__` here and in `distsvd.steps`, `distsvd.bounds` and
`distsvd.estimators`. The other modules are internal. Importing the package does not start MPI.
"""

from distsvd import bounds, steps
from distsvd._base import ConvergenceWarning, InputError, Interrupted, ReadWarning
from distsvd._version import __version__
from distsvd.api.estimate import ErrorEstimates, estimate_error
from distsvd.api.load import load
from distsvd.api.result import PCAResult, Result, load_result
from distsvd.api.row_matrix import RowMatrix, scatter
from distsvd.api.sketch import Sketch
from distsvd.api.svd import pca, svd
from distsvd.api.tsqr import tsqr
from distsvd.solve.report import Report

__all__ = [
    "ConvergenceWarning",
    "ErrorEstimates",
    "InputError",
    "Interrupted",
    "PCAResult",
    "ReadWarning",
    "Report",
    "Result",
    "RowMatrix",
    "Sketch",
    "__version__",
    "bounds",
    "estimate_error",
    "load",
    "load_result",
    "pca",
    "scatter",
    "steps",
    "svd",
    "tsqr",
]
