"""`PCA`."""

import numbers
from typing import Self

import numpy as np

from distsvd import _options as options
from distsvd._base import Array, Comm
from distsvd.api.row_matrix import AnyMatrix
from distsvd.estimators.base import Decomposition
from distsvd.estimators.dimension import likeliest_dimension
from distsvd.estimators.gaussian import GaussianModel
from distsvd.solve.scipy_options import Seed

_EXACT_SOLVERS = ("full", "covariance_eigh", "arpack")


class PCA(GaussianModel, Decomposition):
    """Principal component analysis (PCA), with the interface of scikit-learn's class.

    `fit` is collective over `comm`, and takes each process's own rows. `transform` and `score` are
    local. A sparse matrix stays sparse.

    Parameters
    ----------
    n_components : int, float, "mle" or "auto", default=None
        The number of components. A fraction between 0 and 1 keeps the fewest that hold so much of
        the variance. "mle" is Minka's maximum likelihood estimate, which needs at least as many
        samples as features. "auto" keeps those above the noise. None keeps min(m, n), or one fewer
        with ``svd_solver="arpack"``.
    scale : bool, default=False
        Whether to divide each centred feature by its sample standard deviation.
    whiten : bool, default=False
        Whether ``transform`` divides each column of scores by its standard deviation. The
        covariance and the likelihood do not change.
    method : str, default="auto"
        The method, as for `distsvd.svd`.
    tol : float, default=None
        The tolerance, as for `distsvd.svd`. 0 means rounding level.
    random_state : int, numpy.random.Generator or numpy.random.RandomState, default=0
        The seed, or a generator from which process 0 draws it. None means 0, so runs repeat.
    comm : mpi4py.MPI.Intracomm, default=None
        The processes that take part. None stands for ``MPI.COMM_WORLD``.
    svd_solver : {"auto", "full", "covariance_eigh", "arpack", "randomized"}, default="auto"
        It does not choose the method. "full", "covariance_eigh" and "arpack" make rounding level
        the default of `tol`.
    copy : bool, default=True
        It is not used, since the input is never modified.
    iterated_power : int or "auto", default="auto"
        It is checked and not used.
    n_oversamples : int, default=10
        It is checked and not used.
    power_iteration_normalizer : str, default="auto"
        It is checked and not used.

    Attributes
    ----------
    components_ : ndarray of shape (k, n)
        The principal axes, in descending order of variance.
    singular_values_ : ndarray of shape (k,)
        The singular values of the centred matrix.
    explained_variance_ : ndarray of shape (k,)
        The sample variance along each component.
    explained_variance_ratio_ : ndarray of shape (k,)
        Each component's share of the total variance.
    noise_variance_ : float
        The mean variance along the directions that were dropped.
    mean_ : ndarray of shape (n,)
        The mean of each feature.
    n_components_ : int
        The number of components k.
    scale_ : ndarray of shape (n,) or None
        What each feature was divided by, if `scale` is True.
    n_samples_ : int
        The number of rows on all the processes together.
    report_ : distsvd.Report
        The report of the decomposition.
    n_features_in_ : int
        The number of features n.
    feature_names_in_ : ndarray of shape (n,)
        Their names, if the input was a DataFrame whose columns are all named by text.

    References
    ----------
    Gavish, M. and Donoho, D. L. (2014). "The optimal hard threshold for singular values is 4/√3."

    Minka, T. P. (2000). "Automatic choice of dimensionality for PCA."

    Tipping, M. E. and Bishop, C. M. (1999). "Probabilistic principal component analysis."

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd.estimators import PCA
    >>> X = np.array([[4.0, 1.0], [-2.0, 1.0], [1.0, 2.0], [1.0, 0.0]])
    >>> PCA(n_components=2).fit(X).explained_variance_ratio_.round(6)
    array([0.9, 0.1])
    """

    def __init__(
        self,
        n_components: float | str | None = None,
        *,
        scale: bool = False,
        whiten: bool = False,
        method: str = "auto",
        tol: float | None = None,
        random_state: Seed = 0,
        comm: Comm = None,
        svd_solver: str = "auto",
        copy: bool = True,
        iterated_power: int | str = "auto",
        n_oversamples: int = 10,
        power_iteration_normalizer: str = "auto",
    ) -> None:
        self.n_components = n_components
        self.scale = scale
        self.whiten = whiten
        self.method = method
        self.tol = tol
        self.random_state = random_state
        self.comm = comm
        self.svd_solver = svd_solver
        self.copy = copy
        self.iterated_power = iterated_power
        self.n_oversamples = n_oversamples
        self.power_iteration_normalizer = power_iteration_normalizer

    def fit(self, X: AnyMatrix, y: object = None) -> Self:
        """Find the principal components of all the processes' rows. The call is collective.

        Parameters
        ----------
        X : array_like, sparse matrix or RowMatrix
            This process's samples as rows, of which it may have none.
        y : object, default=None
            It is ignored, and is there for scikit-learn's pipelines.

        Returns
        -------
        self : object
            The estimator, whose fitted attributes are the same on every process.

        Raises
        ------
        ValueError
            If the rows or a parameter cannot be used. On several processes it is a
            `distsvd.InputError`, which is raised on all of them.

        Examples
        --------
        >>> import numpy as np
        >>> from distsvd.estimators import PCA
        >>> X = np.random.default_rng(0).standard_normal((50, 6))
        >>> PCA(2).fit(X).components_.shape
        (2, 6)
        """
        A = self._training_rows(X)
        wanted = self.n_components
        steps: dict[str, object] = {"center": "columns", "scale": self.scale}
        with A.group.together():
            options.choice("svd_solver", self.svd_solver, ("auto", *_EXACT_SOLVERS, "randomized"))
            if self.iterated_power != "auto":
                options.integer("iterated_power, unless 'auto',", self.iterated_power, 0)
            size = self._size(A.shape)
        is_empty = isinstance(wanted, numbers.Integral) and wanted == 0
        if wanted == "mle":
            size = {"k": likeliest_dimension(A, steps)}
        elif is_empty or (wanted is None and self.svd_solver == "arpack"):
            size = {"k": 1 if is_empty else max(min(A.shape) - 1, 1)}
        result = self._decompose(A, "pca", self.svd_solver in _EXACT_SOLVERS, **size, **steps)

        report = result.report
        dtype = self.singular_values_.dtype
        preparation = result.preparation
        assert preparation.mean is not None
        self.mean_ = preparation.mean
        self.scale_ = preparation.scale
        self.n_components_ = k = 0 if is_empty else report.k
        self.components_, self.singular_values_ = self.components_[:k], self.singular_values_[:k]
        self.explained_variance_ = np.array(report.explained_variance, dtype)[:k]
        self.explained_variance_ratio_ = np.array(report.explained_variance_ratio, dtype)[:k]
        rest = (min(A.shape) - k) * max(A.shape[0] - 1, 1)
        left_out = report.frobenius_error if k else report.frobenius_norm
        self.noise_variance_ = (left_out or 0.0) ** 2 / rest if rest else 0.0
        return self

    def transform(self, X: AnyMatrix) -> Array:
        """Compute the scores of some rows. The call is local: it does not communicate.

        Parameters
        ----------
        X : array_like, sparse matrix or RowMatrix
            Samples as rows, with the n fitted features. Of a ``RowMatrix``, this process's rows are
            taken.

        Returns
        -------
        ndarray of shape (rows, k)
            The coordinates of each row along the components.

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
        >>> PCA(2, whiten=True).fit(X).transform(X).std(axis=0, ddof=1).round(6)
        array([1., 1.])
        """
        return self._whitened_scores(X)

    def inverse_transform(self, X: AnyMatrix) -> Array:
        """Compute the rows that have these scores. The call is local: it does not communicate.

        Parameters
        ----------
        X : array_like of shape (rows, k)
            Scores as `transform` gives them.

        Returns
        -------
        ndarray of shape (rows, n)
            The rows, in the units of the input.

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If the estimator has not been fitted.
        ValueError
            If X is no matrix of finite numbers, or cannot be multiplied by the components.

        Examples
        --------
        >>> import numpy as np
        >>> from distsvd.estimators import PCA
        >>> X = np.random.default_rng(0).standard_normal((50, 6))
        >>> model = PCA().fit(X)
        >>> np.allclose(model.inverse_transform(model.transform(X)), X)
        True
        """
        return self._rows_of(X)
