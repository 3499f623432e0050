"""The steps of preparation, one to a file, and the table of their order.

`step.py` says what a step is. `pipeline.py` fits the steps to a matrix that is to be decomposed,
`saved.py` stores their arrays with the result, and `fitted.py` brings them back for new data.

A step never calls another. What a later one must know of changed entries is a field of the `View`:

    Field            Set by                      Read by
    offset           FillRows, FillColumns, Clip CentreRows, CentreColumns, Clip, Scale
    observed         FillRows, FillColumns       Clip, Scale, Standardize
    deviations       Clip                        Scale
    has_count_steps  each CountStep              the next CountStep, Cache
    counts           the first CountStep         VariableFeatures
    is_copy          Cache, Laplacian            Clip

An entry in the units of the input is the view's entry plus `offset`. That and `observed` have a
number for each row after `FillRows`, and otherwise one for each column.

`matrix/columns.py` says which columns' values a process holds.
"""

from collections.abc import Mapping

from distsvd.prepare.anomalies import Anomalies
from distsvd.prepare.cache import Cache
from distsvd.prepare.centre import CentreColumns, CentreRows
from distsvd.prepare.clip import Clip
from distsvd.prepare.detrend import Detrend
from distsvd.prepare.features import VariableFeatures
from distsvd.prepare.gaps import DropRows, FillColumns, FillRows
from distsvd.prepare.global_mean import RemoveGlobalMean
from distsvd.prepare.laplacian import Laplacian
from distsvd.prepare.ld_prune import LDPrune
from distsvd.prepare.logarithm import Logarithm
from distsvd.prepare.mask import Mask
from distsvd.prepare.normalize_total import NormalizeTotal
from distsvd.prepare.point_moments import MomentsOfColumns, MomentsOfRows
from distsvd.prepare.rescale import Rescale
from distsvd.prepare.scale import Scale
from distsvd.prepare.season import Season
from distsvd.prepare.standardize import Standardize
from distsvd.prepare.step import Step
from distsvd.prepare.tfidf import TfIdf
from distsvd.prepare.weight import Weight

STEPS: list[type[Step]] = [
    # These change the entries.
    Season,  # which has replaced the matrix before the pipeline sees it
    LDPrune,  # likewise
    DropRows,
    NormalizeTotal,
    VariableFeatures,  # before the logarithm, with which the choice of columns commutes
    Logarithm,
    TfIdf,
    Cache,
    Laplacian,  # after the cache, which counts on the input's pattern of entries
    Anomalies,
    RemoveGlobalMean,
    Detrend,
    FillRows,
    FillColumns,
    Clip,
    # These set terms of the product. Only from `Mask` on is every `RowStep` above surely fitted.
    Mask,
    CentreRows,
    CentreColumns,
    Scale,
    MomentsOfRows,
    MomentsOfColumns,
    Standardize,
    Weight,
    Rescale,
]


def steps_for(options: Mapping[str, object]) -> list[Step]:
    """The steps that a job's options, or a result's report, ask for, in order and unfitted."""
    steps = (kind.from_options(options) for kind in STEPS)
    return [step for step in steps if step is not None]
