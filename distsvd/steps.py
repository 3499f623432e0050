"""The steps of preparation as objects, for the ``steps`` of `distsvd.svd` and `distsvd.pca`.

A built-in step only describes what is to be done. Making one is local and checks nothing: a bad
value raises `distsvd.InputError` in the call that is given the step. The objects are immutable, so
one list can serve many calls. Derive from `Step` to write a step of your own.

The built-in steps run in a fixed order, and a list in another order is refused unless it means the
same. The order is `Season`, ``Missing("drop")``, `NormalizeTotal`, `Log1p`, `VariableFeatures`,
`TfIdf`, `Laplacian`, `Anomalies`, `RemoveGlobalMean`, `Detrend`, ``Missing("mean")``, `Center`,
`Scale`, `Clip`, `Standardize` and `Weight`. For genotypes, `LDPrune` comes before them all.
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
