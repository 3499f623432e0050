"""Principal components as a Gaussian model (Tipping & Bishop): covariance and likelihood."""

import math

import numpy as np
from sklearn.utils.validation import check_is_fitted

from distsvd._base import Array, InputError
from distsvd.api.row_matrix import AnyMatrix
from distsvd.estimators.base import Projection
from distsvd.linalg.core import H, epsilon
from distsvd.matrix.rows import Rows


class GaussianModel(Projection):
    """The variance is `explained_variance_` along the components, `noise_variance_` across them.

    Covariance and likelihood are those of the input, whatever `whiten` and `scale` do to it.
    """

    whiten: bool
    mean_: Array
    explained_variance_: Array
    noise_variance_: float

    def _spread(self) -> Array | float:
        deviations = np.sqrt(self.explained_variance_)
        return np.maximum(deviations, np.finfo(deviations.dtype).eps) if self.whiten else 1

    def _whitened_scores(self, X: AnyMatrix) -> Array:
        return self._scores(X) / self._spread()

    def _rows_of(self, scores: AnyMatrix) -> Array:
        scores = self._checked_scores(scores) * self._spread()
        return self._preparation.rows_from(scores, self.components_)

    def _units(self) -> Array:
        scale = getattr(self, "scale_", None)
        return np.ones(self.components_.shape[1]) if scale is None else scale

    def _variances(self) -> tuple[Array, float]:
        """Along the components and across them; no lower than rounding level, to be inverted."""
        check_is_fitted(self)
        along = self.explained_variance_.astype(float)
        least = max(epsilon(self.components_.dtype) ** 2 * along.max(initial=0), 1e-300)
        across = max(float(self.noise_variance_), least)
        return np.maximum(along, across), across

    def _matrix(self, along: Array, across: float, units: Array) -> Array:
        """The matrix with these eigenvalues, with its rows and columns multiplied by `units`."""
        Vh = self.components_
        (k, n) = self.components_.shape
        across = across if k < n else 0
        M = H(Vh) * (along - across) @ Vh + across * np.eye(n)
        return np.asarray(units[:, None] * M * units, Vh.dtype)

    def get_covariance(self) -> Array:
        """Compute the covariance of the features under the Gaussian model. The call is local.

        The model has the variance ``explained_variance_`` along the components, and
        ``noise_variance_`` across them. It describes the input, whatever whitening and scaling do.

        Returns
        -------
        ndarray of shape (n, n)
            The covariance.

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If the estimator has not been fitted.

        Examples
        --------
        >>> import numpy as np
        >>> from distsvd.estimators import PCA
        >>> X = np.random.default_rng(0).standard_normal((50, 6))
        >>> np.allclose(PCA().fit(X).get_covariance(), np.cov(X.T))
        True
        """
        return self._matrix(*self._variances(), self._units())

    def get_precision(self) -> Array:
        """Compute the inverse of the model's covariance. The call is local.

        Returns
        -------
        ndarray of shape (n, n)
            The precision matrix.

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If the estimator has not been fitted.

        Examples
        --------
        >>> import numpy as np
        >>> from distsvd.estimators import PCA
        >>> X = np.random.default_rng(0).standard_normal((50, 6))
        >>> model = PCA(2).fit(X)
        >>> np.allclose(model.get_precision() @ model.get_covariance(), np.eye(6))
        True
        """
        along, across = self._variances()
        return self._matrix(1 / along, 1 / across, 1 / self._units())

    def score_samples(self, X: AnyMatrix) -> Array:
        """Compute the log-likelihood of each row under the Gaussian model.

        The call is local, and forms no n×n matrix. The rows must be real.

        Parameters
        ----------
        X : array_like, sparse matrix or RowMatrix
            Samples as rows, with the n fitted features. Of a ``RowMatrix``, this process's rows are
            taken.

        Returns
        -------
        ndarray of shape (rows,)
            The natural logarithm of the model's density at each row.

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If the estimator has not been fitted.
        ValueError
            If X has the wrong number of columns, or is no matrix of finite numbers.

        References
        ----------
        Tipping, M. E. and Bishop, C. M. (1999). "Probabilistic principal component analysis."

        Examples
        --------
        >>> import numpy as np
        >>> from distsvd.estimators import PCA
        >>> X = np.random.default_rng(0).standard_normal((50, 6))
        >>> ordinary, outlier = PCA(2).fit(X).score_samples([X[0], 10 * X[0]])
        >>> bool(ordinary > outlier)
        True
        """
        rows = self._new_rows(X)
        (along, across) = self._variances()
        (k, n) = self.components_.shape
        if not rows.stored or self.components_.dtype.kind == "c":
            raise InputError("the likelihood needs real entries. Give an array or sparse matrix.")
        squares = self._coordinates(rows).astype(float) ** 2
        distances = squares @ (1 / along)
        if k < n:
            distances += self._squares_across(rows, squares.sum(axis=1)) / across
        volume = np.log(along).sum() + (n - k) * math.log(across) + 2 * np.log(self._units()).sum()
        likelihood = -(distances + volume + n * math.log(2 * math.pi)) / 2
        return np.asarray(likelihood, np.result_type(rows.dtype, self.components_.dtype))

    def score(self, X: AnyMatrix, y: object = None) -> float:
        """Compute the mean log-likelihood of some rows. The call is local.

        Parameters
        ----------
        X : array_like, sparse matrix or RowMatrix
            Samples as rows, with the n fitted features. Of a ``RowMatrix``, this process's rows are
            taken.
        y : object, default=None
            It is ignored, and is there for scikit-learn's pipelines.

        Returns
        -------
        float
            The mean of `score_samples` over these rows alone, not over those of other processes.

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If the estimator has not been fitted.
        ValueError
            If X has the wrong number of columns, or is no matrix of finite numbers.

        Examples
        --------
        >>> import numpy as np
        >>> from distsvd.estimators import PCA
        >>> X = np.random.default_rng(0).standard_normal((50, 6))
        >>> PCA(4).fit(X).score(X) > PCA(1).fit(X).score(X)
        True
        """
        return float(self.score_samples(X).mean())

    def _coordinates(self, rows: Rows) -> Array:
        if len(self.components_):
            return self._preparation.scores(rows, self.components_)
        return np.zeros((rows.shape[0], 0), np.result_type(rows.dtype, self.components_.dtype))

    def _scores(self, X: AnyMatrix) -> Array:
        return self._coordinates(self._new_rows(X))

    def _squares_across(self, rows: Rows, squares_along: Array) -> Array:
        """Each prepared row's squared distance from the span of the components."""
        units = self._units()
        mean = self.mean_.astype(float)
        Vh = self.components_
        out = np.empty(rows.shape[0])
        for span, panel in rows.panels(2**22):
            if csr := panel.as_csr():  # by Pythagoras, which keeps the rows sparse
                X = csr.native().multiply(1 / units).tocsr()
                centre = mean / units
                whole = X.multiply(X) @ np.ones(len(mean)) - 2 * (X @ centre) + centre @ centre
                out[span] = np.maximum(whole - squares_along[span], 0)
            else:
                X = (panel.dense() - mean) / units
                out[span] = ((X - X @ Vh.T @ Vh) ** 2).sum(axis=1)
        return out
