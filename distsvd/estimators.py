"""scikit-learn estimators on distributed rows.

`fit` is collective over `comm`, and each process gives its own rows: an array, a sparse matrix or
a `RowMatrix`. The fitted attributes are the same everywhere, and `transform` is local.
"""

import numbers
from typing import Any, Self

import numpy as np

from distsvd._base import Array, InputError, import_extra
from distsvd.api.decompose import decompose
from distsvd.api.job import Job
from distsvd.api.projection import project, unproject
from distsvd.api.result import Result
from distsvd.api.row_matrix import RowMatrix, distributed
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.prepared import Prepared
from distsvd.parallel.group import Group

import_extra("sklearn", "sklearn", "distsvd.estimators")

from sklearn.base import (  # noqa: E402
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_array, check_is_fitted, validate_data  # noqa: E402

__all__ = ["PCA", "TruncatedSVD"]

_CHECKS = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}


class _Decomposition(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    n_components: Any
    method: str
    tol: float | None
    random_state: Any
    comm: Any
    components_: Array

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __sklearn_clone__(self) -> Self:
        """As scikit-learn clones, but sharing the communicator, which cannot be copied."""
        twin = type(self)(**self.get_params(deep=False))
        if hasattr(self, "_sklearn_output_config"):
            twin._sklearn_output_config = dict(self._sklearn_output_config)
        return twin

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def _size(self, shape: tuple[int, int]) -> dict[str, Any]:
        wanted = self.n_components
        if isinstance(wanted, float) and 0 < wanted < 1:
            return {"energy": wanted}
        if isinstance(wanted, numbers.Integral) and int(wanted) > min(shape):
            raise InputError(
                f"n_components={wanted} must be at most the smaller of n_samples={shape[0]} and "
                f"n_features={shape[1]}"
            )
        return {"k": min(shape) if wanted is None else wanted}

    def _decompose(self, rows: Any, **preparation: Any) -> tuple[Distributed, Result]:
        if isinstance(rows, RowMatrix):
            self.n_features_in_ = rows.shape[1]
        else:
            group = Group.of(self.comm)
            with group.together():
                rows = RowMatrix(self._own_rows(rows, group), group)
        X = distributed(rows)
        size = self._size(X.shape)
        seed = self.random_state or 0
        if isinstance(seed, np.random.RandomState):
            seed = X.group.broadcast(int(seed.randint(2**31)))
        job = Job(method=self.method, tol=self.tol, seed=seed, **size, **preparation)
        result = decompose(X, job)
        assert result.Vh is not None
        self.components_, self.singular_values_, self.report_ = result.Vh, result.s, result.report
        self.n_components_, self.n_samples_ = len(result.s), X.shape[0]
        return X, result

    def _own_rows(self, X: Any, group: Group) -> Any:
        if group.size == 1:
            return validate_data(self, X, **_CHECKS)
        try:  # the decomposition finds a NaN, and gives its global position
            return validate_data(self, X, ensure_min_samples=0, ensure_all_finite=False, **_CHECKS)
        except ValueError as error:
            raise InputError(str(error)) from error

    def _new_rows(self, X: Any) -> Any:
        check_is_fitted(self)
        if isinstance(X, RowMatrix):
            return X
        return validate_data(self, X, reset=False, ensure_min_samples=0, **_CHECKS)


class PCA(_Decomposition):
    """Principal component analysis, with the attributes of scikit-learn's.

    `n_components` is a count, a fraction of the variance, or None for all. `scale` divides each
    column by its standard deviation. `method` and `tol` are those of `distsvd.svd`.
    """

    def __init__(
        self,
        n_components: float | None = None,
        *,
        scale: bool = False,
        whiten: bool = False,
        method: str = "auto",
        tol: float | None = None,
        random_state: Any = 0,
        comm: Any = None,
    ) -> None:
        self.n_components, self.scale, self.whiten = n_components, scale, whiten
        self.method, self.tol, self.random_state, self.comm = method, tol, random_state, comm

    def fit(self, X: Any, y: Any = None) -> Self:
        """Collective."""
        X, result = self._decompose(X, scale=self.scale, analysis="pca")
        report = result.report
        self.mean_, self.scale_ = result.mean, result.scale
        self.explained_variance_ = np.array(report.explained_variance, result.s.dtype)
        self.explained_variance_ratio_ = np.array(report.explained_variance_ratio, result.s.dtype)
        rest = (min(X.shape) - report.k) * max(X.shape[0] - 1, 1)
        self.noise_variance_ = (report.frobenius_error or 0.0) ** 2 / rest if rest else 0.0
        return self

    def _spread(self) -> Any:
        deviations = np.sqrt(self.explained_variance_)
        return np.maximum(deviations, np.finfo(deviations.dtype).eps) if self.whiten else 1

    def transform(self, X: Any) -> Array:
        rows = self._new_rows(X)
        return np.asarray(project(rows, self.components_, self.mean_, self.scale_) / self._spread())

    def inverse_transform(self, X: Any) -> Array:
        check_is_fitted(self)
        scores = check_array(X, ensure_min_samples=0) * self._spread()
        return unproject(scores, self.components_, self.mean_, self.scale_)


class TruncatedSVD(_Decomposition):
    """The truncated SVD without centring, with the attributes of scikit-learn's."""

    def __init__(
        self,
        n_components: float = 2,
        *,
        method: str = "auto",
        tol: float | None = None,
        random_state: Any = 0,
        comm: Any = None,
    ) -> None:
        self.n_components, self.method, self.tol = n_components, method, tol
        self.random_state, self.comm = random_state, comm

    def fit(self, X: Any, y: Any = None) -> Self:
        """Collective."""
        X, result = self._decompose(X)
        centred = Prepared(X, "columns")
        with X.group.together():
            centred.survey()
            scores = centred.times(result.V_local)
            squares = centred.rows.dots(scores, scores)
        self.explained_variance_ = (squares * centred.terms.unit**2 / X.shape[0]).astype(
            result.s.dtype
        )
        self.explained_variance_ratio_ = (squares / (centred.norm or 1) ** 2).astype(result.s.dtype)
        return self

    def transform(self, X: Any) -> Array:
        rows = self._new_rows(X)
        return project(rows, self.components_, np.zeros(self.n_features_in_), None)

    def inverse_transform(self, X: Any) -> Array:
        check_is_fitted(self)
        return np.asarray(check_array(X, ensure_min_samples=0) @ self.components_)
