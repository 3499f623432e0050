"""Truncated SVD and PCA of matrices too large for one machine, on MPI.

The public interface is `__all__` here and in `distsvd.steps`, `distsvd.bounds` and
`distsvd.estimators`. The other modules are internal. Importing the package does not start MPI.
"""

import importlib
from typing import TYPE_CHECKING

from distsvd._version import __version__
from distsvd.api import former_names as _former_names

if TYPE_CHECKING:
    from distsvd import bounds, steps
    from distsvd._base import ConvergenceWarning, InputError, Interrupted, ReadWarning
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

# The module of each name, which is imported when the name is first used. On a cluster every process
# fetches each module from a shared file system, and most commands need none of `api/`.
_HOMES = {
    "ConvergenceWarning": "_base",
    "ErrorEstimates": "api.estimate",
    "InputError": "_base",
    "Interrupted": "_base",
    "PCAResult": "api.result",
    "ReadWarning": "_base",
    "Report": "solve.report",
    "Result": "api.result",
    "RowMatrix": "api.row_matrix",
    "Sketch": "api.sketch",
    "estimate_error": "api.estimate",
    "load": "api.load",
    "load_result": "api.result",
    "pca": "api.svd",
    "scatter": "api.row_matrix",
    "svd": "api.svd",
    "tsqr": "api.tsqr",
}

if not TYPE_CHECKING:  # a type checker would take this to mean that any name exists

    def __getattr__(name: str) -> object:
        if name in ("bounds", "steps"):
            return importlib.import_module(f"{__name__}.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        globals()[name] = value
        return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


_former_names.add_stand_ins()
