"""The steps of preparation as objects, for `svd(A, k, steps=[...])` and `pca`.

The built-in ones have a fixed order, which docs/preparation.md lists; a list in another order is
refused unless it means the same. Derive from `Step` to write one of your own.
"""

from distsvd.api.step_objects import (
    Anomalies,
    Center,
    Clip,
    Detrend,
    Laplacian,
    LDPrune,
    Log1p,
    Missing,
    NormalizeTotal,
    RemoveGlobalMean,
    Scale,
    Season,
    Standardize,
    TfIdf,
    VariableFeatures,
    Weight,
)
from distsvd.prepare.user_step import Step

__all__ = [
    "Anomalies",
    "Center",
    "Clip",
    "Detrend",
    "LDPrune",
    "Laplacian",
    "Log1p",
    "Missing",
    "NormalizeTotal",
    "RemoveGlobalMean",
    "Scale",
    "Season",
    "Standardize",
    "Step",
    "TfIdf",
    "VariableFeatures",
    "Weight",
]
