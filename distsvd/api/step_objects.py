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
    """Replace the snapshots by one for each year, their mean over a season.

    The columns need dates. A season belongs to the year in which it ends, and one that lacks some
    of its snapshots is dropped.

    Parameters
    ----------
    months : str
        The initials of up to twelve months in a row, such as "DJF" for December to February, or the
        name of one month, such as "Jan".

    Examples
    --------
    Four calendar years hold three whole winters.

    >>> import numpy as np
    >>> import xarray
    >>> from distsvd import steps, svd
    >>> months = np.arange("2000-01", "2004-01", dtype="datetime64[M]").astype("datetime64[ns]")
    >>> values = np.random.default_rng(0).standard_normal((48, 5))
    >>> field = xarray.DataArray(values, {"time": months}, ("time", "x"))
    >>> svd(field, 2, steps=[steps.Season("DJF")]).report.shape
    (5, 3)
    """

    months: str


@dataclass(frozen=True)
class Missing(BuiltIn, option="missing"):
    """Accept a matrix that has scattered gaps, which are NaN.

    Parameters
    ----------
    rule : {"drop", "mean", "error"}
        "drop" leaves out each row that has a gap, which is then NaN in U. "mean" fills each gap
        with the mean that is removed: its column's for `distsvd.pca`, while `distsvd.svd` needs to
        be told which means to remove, as by `Center`. "error" refuses gaps, as happens without this
        step.

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import steps, svd
    >>> A = np.array([[1.0, 2.0], [np.nan, 1.0], [3.0, 1.0]])
    >>> np.isnan(svd(A, 1, steps=[steps.Missing("drop")]).U[:, 0])
    array([False,  True, False])
    """

    rule: str


@dataclass(frozen=True)
class NormalizeTotal(BuiltIn, option="normalize_total"):
    """Scale each row of counts to the same total, as scanpy's ``normalize_total`` does.

    Parameters
    ----------
    total : float or "median", default="median"
        The total, such as 1e4, or the median of the rows' totals that are above zero.

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import steps, svd
    >>> counts = np.array([[1, 1], [1, 3], [6, 2]])
    >>> svd(counts, 1, steps=[steps.NormalizeTotal()]).report.normalize_total
    4.0
    """

    total: float | str = "median"


@dataclass(frozen=True)
class Log1p(BuiltIn, option="log1p"):
    """Replace each entry x of a matrix of counts by ln(1 + x). Negative entries are refused.

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import steps, svd
    >>> counts = np.diag([9, 1])
    >>> np.allclose(svd(counts, 1, steps=[steps.Log1p()]).s, np.log(10))
    True
    """


@dataclass(frozen=True)
class VariableFeatures(BuiltIn, option="variable_features"):
    """Keep the columns of counts, such as genes, that vary most for their mean.

    They are judged before any logarithm is taken. The other columns have zeros in Vh.

    Parameters
    ----------
    count : int or "auto"
        How many to keep, or "auto" for all that pass scanpy's default cutoffs.
    flavor : {"seurat", "vst"}, default=None
        "seurat", the default, ranks by the dispersion of the normalised counts, as scanpy does.
        "vst" ranks by the standardised variance of the raw counts, as Seurat does.
    batch : str, default=None
        An annotation of the rows, such as "sample". The choice is made in each of its groups, and
        the columns that most groups chose are kept.

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import pca, steps
    >>> counts = np.random.default_rng(0).poisson(np.linspace(1, 3, 100), (60, 100))
    >>> model = pca(counts, 2, steps=[steps.Log1p(), steps.VariableFeatures(10)])
    >>> int(model.components.any(axis=0).sum())
    10
    """

    count: int | str
    flavor: str | None = None
    batch: str | None = None


@dataclass(frozen=True)
class TfIdf(BuiltIn, option="tfidf"):
    """Weight counts by term frequency and inverse document frequency (TF-IDF).

    The rows are documents or cells, and the columns are terms or peaks. Rare ones gain weight.

    Parameters
    ----------
    kind : {"text", "atac"}, default="text"
        "text" is the weighting of scikit-learn's ``TfidfTransformer``, which leaves each row with
        the length 1. "atac" is that of Signac's ``RunTFIDF``, for the accessibility of chromatin.

    Examples
    --------
    Four rows of length 1 have the Frobenius norm 2.

    >>> import numpy as np
    >>> from distsvd import steps, svd
    >>> counts = np.array([[3, 0, 1], [2, 0, 0], [3, 0, 0], [0, 4, 1]])
    >>> round(svd(counts, 2, steps=[steps.TfIdf()]).report.frobenius_norm, 6)
    2.0
    """

    kind: str = "text"


@dataclass(frozen=True)
class Laplacian(BuiltIn, option="laplacian"):
    """Find the first eigenvectors of an undirected graph's normalised Laplacian.

    With the symmetric weights A and the degrees D, the matrix I + D^−½·A·D^−½ is decomposed. Its
    leading vectors are those of the Laplacian's smallest eigenvalues, 2 − s, which the report has
    as ``laplacian_eigenvalues``. The scores are then U. The step is for `distsvd.svd`, without
    centring or weights.

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import steps, svd
    >>> triangle = 1 - np.eye(3)
    >>> np.round(svd(triangle, 2, steps=[steps.Laplacian()]).report.laplacian_eigenvalues, 6)
    array([0. , 1.5])
    """


@dataclass(frozen=True)
class LDPrune(BuiltIn, option="ld_prune"):
    """Prune genotypes for linkage disequilibrium (LD), the correlation of nearby variants.

    No two variants are left within the window whose squared correlation exceeds the limit. The step
    is for `distsvd.pca` of a PLINK ``.bed`` file.

    Parameters
    ----------
    window : int
        The width of the window, as a number of variants.
    r2 : float
        The limit on the squared correlation, from 0 to below 1.

    Examples
    --------
    This writes three variants of four samples, of which the first two are the same.

    >>> from pathlib import Path
    >>> from distsvd import load, pca, steps
    >>> _ = Path("g.bed").write_bytes(bytes([0x6C, 0x1B, 0x01, 0xF0, 0xF0, 0xCC]))
    >>> _ = Path("g.bim").write_text("".join(f"1 v{j} 0 {j + 1} A G\\n" for j in range(3)))
    >>> _ = Path("g.fam").write_text("".join(f"f s{i} 0 0 0 -9\\n" for i in range(4)))
    >>> model = pca(load("g.bed"), 2, steps=[steps.LDPrune(50, 0.2)])
    >>> int(model.components.any(axis=0).sum())
    2
    """

    window: int
    r2: float

    def options(self) -> dict[str, object]:
        return {self.option: (self.window, self.r2)}


@dataclass(frozen=True)
class Anomalies(BuiltIn, option="anomalies"):
    """Subtract the seasonal cycle from each row. The columns need dates.

    Parameters
    ----------
    period : {"month", "dayofyear"}, default="month"
        Each entry loses its row's mean over the snapshots of the same calendar month, or of the
        same day of the year.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray
    >>> from distsvd import steps, svd
    >>> months = np.arange("2000-01", "2004-01", dtype="datetime64[M]").astype("datetime64[ns]")
    >>> values = np.random.default_rng(0).standard_normal((48, 5))
    >>> field = xarray.DataArray(values, {"time": months}, ("time", "x"))
    >>> Vh = svd(field, 2, steps=[steps.Anomalies("month")]).Vh
    >>> np.allclose(Vh[:, ::12].mean(axis=1), 0)  # over the Januaries
    True
    """

    period: str = "month"


@dataclass(frozen=True)
class RemoveGlobalMean(BuiltIn, option="remove_global_mean"):
    """Subtract from each snapshot its weighted mean over the whole field.

    The mean is taken after any `Anomalies`, and before ``where`` cuts out a region. Each variable
    has its own.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray
    >>> from distsvd import steps, svd
    >>> months = np.arange("2000-01", "2004-01", dtype="datetime64[M]").astype("datetime64[ns]")
    >>> values = np.random.default_rng(0).standard_normal((48, 5))
    >>> field = xarray.DataArray(values, {"time": months}, ("time", "x"))
    >>> U = svd(field, 2, steps=[steps.RemoveGlobalMean()]).U
    >>> np.allclose(U.mean(axis=0), 0)
    True
    """


@dataclass(frozen=True)
class Detrend(BuiltIn, option="detrend"):
    """Subtract from each row its least-squares line in the index of the column.

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import steps, svd
    >>> A = np.random.default_rng(0).standard_normal((5, 20))
    >>> Vh = svd(A, 2, steps=[steps.Detrend()]).Vh
    >>> np.allclose(Vh @ np.arange(20), 0)
    True
    """


@dataclass(frozen=True)
class Center(BuiltIn, option="center"):
    """Subtract the mean of each row, or of each column. A sparse matrix stays sparse.

    Parameters
    ----------
    side : {"rows", "columns"}
        "rows" removes each point's mean over time, if the columns are snapshots. "columns" removes
        each feature's mean over the samples, as `distsvd.pca` always does.

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import steps, svd
    >>> svd(np.array([[1.0, 3.0], [2.0, 6.0]]), 1, steps=[steps.Center("rows")]).mean
    array([2., 4.])
    """

    side: str


@dataclass(frozen=True)
class Scale(BuiltIn, option="scale"):
    """Divide each centred column by its sample standard deviation.

    The step is for `distsvd.pca`. A constant column is left at zero.

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import pca, steps
    >>> X = np.array([[0.0, 10.0], [1.0, 30.0], [2.0, 20.0]])
    >>> pca(X, 1, steps=[steps.Scale()]).scale.round(6)
    array([ 1., 10.])
    """


@dataclass(frozen=True)
class Clip(BuiltIn, option="clip"):
    """Limit the scaled entries, and centre the columns again.

    The step is for `distsvd.pca`, after `Scale`. It cannot be undone.

    Parameters
    ----------
    limit : float
        The most standard deviations by which an entry may differ from its column's mean.

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import pca, steps
    >>> X = np.array([[-1.0], [0.0], [1.0]])
    >>> pca(X, 1, steps=[steps.Scale(), steps.Clip(0.5)]).explained_variance.round(6)
    array([0.25])
    """

    limit: float


@dataclass(frozen=True)
class Standardize(BuiltIn, option="standardize"):
    """Divide a field by its standard deviation in time. The columns are the snapshots.

    Parameters
    ----------
    what : {"points", "variables"}, default="points"
        "points" divides each row by its own deviation, so that correlations are analysed.
        "variables" divides each variable by the root of the mean of its points' variances, so that
        variables in different units can be combined.

    Examples
    --------
    Four points of variance 1 over ten snapshots have the sum of squares 4·9.

    >>> import numpy as np
    >>> from distsvd import steps, svd
    >>> A = np.random.default_rng(0).standard_normal((4, 10))
    >>> result = svd(A, 2, steps=[steps.Center("rows"), steps.Standardize()])
    >>> round(result.report.frobenius_norm**2, 6)
    36.0
    """

    what: str = "points"


@dataclass(frozen=True, eq=False)
class Weight(BuiltIn, option="weights"):
    """Give each row a weight w, such as the area or the volume of its cell.

    The rows are multiplied by √w for the decomposition, and U is divided by it afterwards. So
    Uᴴ·diag(w)·U = I, and U·diag(s)·Vh approximates the unweighted matrix. Means are unweighted.

    Parameters
    ----------
    weights : array_like, path, "coslat" or "volume"
        An array for this process's rows or for all of them, a DataArray along some of the field's
        dimensions, or a file. "coslat" is the cosine of the latitude, and "volume" is the volume of
        each cell of a mesh.

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import steps, svd
    >>> w = np.array([1.0, 2.0, 3.0])
    >>> U = svd(np.vander([1.0, 2.0, 3.0]), 2, steps=[steps.Weight(w)]).U
    >>> np.allclose(U.T @ np.diag(w) @ U, np.eye(2))
    True
    """

    weights: Path | ArrayLike
