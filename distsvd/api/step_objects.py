"""The built-in steps as the objects of `distsvd.steps`. Each only stands for a job's options."""

from dataclasses import dataclass, fields
from typing import ClassVar

from numpy.typing import ArrayLike

from distsvd._base import Path


@dataclass(frozen=True)
class BuiltIn:
    """It is immutable and learns nothing itself, so it can serve any number of decompositions."""

    option: ClassVar[str]  # which its first field gives, or which it switches on if it has none

    def __init_subclass__(cls, option: str) -> None:
        cls.option = option

    def options(self) -> dict[str, object]:
        """Any further fields have the names of their options."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        if not values:
            return {self.option: True}
        first = values.pop(next(iter(values)))
        return {self.option: first, **values}


@dataclass(frozen=True)
class Season(BuiltIn, option="season"):
    """One snapshot a year: the mean of these months, such as "DJF"."""

    months: str


@dataclass(frozen=True)
class Missing(BuiltIn, option="missing"):
    """Scattered gaps: "drop" their rows, or fill them with the "mean" that is removed."""

    rule: str


@dataclass(frozen=True)
class NormalizeTotal(BuiltIn, option="normalize_total"):
    """Scale each row of counts to this total, such as 1e4, or to the "median" of the totals."""

    total: float | str = "median"


@dataclass(frozen=True)
class Log1p(BuiltIn, option="log1p"):
    """Replace each entry x by ln(1 + x)."""


@dataclass(frozen=True)
class VariableFeatures(BuiltIn, option="variable_features"):
    """Keep so many of the columns that vary most for their mean, or "auto" for scanpy's limits.

    `flavor="vst"` is Seurat's rule. `batch` names an annotation of the rows, in each of whose
    groups the choice is made.
    """

    count: int | str
    flavor: str | None = None
    batch: str | None = None


@dataclass(frozen=True)
class TfIdf(BuiltIn, option="tfidf"):
    """Weigh counts by their terms' rarity: "text" as scikit-learn does, "atac" as Signac does."""

    kind: str = "text"


@dataclass(frozen=True)
class Laplacian(BuiltIn, option="laplacian"):
    """Decompose I + D^−½·A·D^−½ of an undirected graph. The scores are then U."""


@dataclass(frozen=True)
class LDPrune(BuiltIn, option="ld_prune"):
    """Genotypes: leave no two variants within `window` whose squared correlation exceeds `r2`."""

    window: int
    r2: float

    def options(self) -> dict[str, object]:
        return {self.option: (self.window, self.r2)}


@dataclass(frozen=True)
class Anomalies(BuiltIn, option="anomalies"):
    """Subtract each row's mean over the snapshots of the same "month", or "dayofyear"."""

    period: str = "month"


@dataclass(frozen=True)
class RemoveGlobalMean(BuiltIn, option="remove_global_mean"):
    """Subtract from each snapshot its weighted mean over the whole field."""


@dataclass(frozen=True)
class Detrend(BuiltIn, option="detrend"):
    """Subtract each row's least-squares line."""


@dataclass(frozen=True)
class Center(BuiltIn, option="center"):
    """Subtract the mean of each of the "rows", or of each of the "columns" as `pca` always does."""

    side: str


@dataclass(frozen=True)
class Scale(BuiltIn, option="scale"):
    """For `pca`: divide each centred column by its sample standard deviation."""


@dataclass(frozen=True)
class Clip(BuiltIn, option="clip"):
    """After `Scale`: limit each entry to ±`limit`, and centre again."""

    limit: float


@dataclass(frozen=True)
class Standardize(BuiltIn, option="standardize"):
    """Divide each of a field's "points", or each of its "variables", by its deviation in time."""

    what: str = "points"


@dataclass(frozen=True, eq=False)
class Weight(BuiltIn, option="weights"):
    """Multiply each row by √w, for "coslat", "volume", a file or an array. U is without them."""

    weights: Path | ArrayLike
