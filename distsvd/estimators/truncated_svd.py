"""`TruncatedSVD`."""

from typing import Self

import numpy as np

from distsvd import _options as options
from distsvd._base import Array, Comm
from distsvd.api.row_matrix import AnyMatrix
from distsvd.estimators.base import Decomposition
from distsvd.prepare.pipeline import Pipeline
from distsvd.solve.scipy_options import Seed


class TruncatedSVD(Decomposition):
    """The truncated singular value decomposition, with the interface of scikit-learn's class.

    Nothing is centred, as suits latent semantic analysis. `fit` is collective over `comm`, and
    takes each process's own rows. `transform` is local.

    Parameters
    ----------
    n_components : int, float or "auto", default=2
        The number of components. A fraction between 0 and 1 keeps the fewest that hold so much of
        the sum of squares, and "auto" keeps those above the noise.
    method : str, default="auto"
        The method, as for `distsvd.svd`.
    tol : float, default=None
        The tolerance, as for `distsvd.svd`. 0 means rounding level.
    random_state : int, numpy.random.Generator or numpy.random.RandomState, default=0
        The seed, or a generator from which process 0 draws it. None means 0, so runs repeat.
    comm : mpi4py.MPI.Intracomm, default=None
        The processes that take part. None stands for ``MPI.COMM_WORLD``.
    algorithm : {"randomized", "arpack"}, default="randomized"
        It does not choose the method. "arpack" makes rounding level the default of `tol`.
    n_iter : int, default=5
        It is checked and not used.
    n_oversamples : int, default=10
        It is checked and not used.
    power_iteration_normalizer : str, default="auto"
        It is checked and not used.

    Attributes
    ----------
    components_ : ndarray of shape (k, n)
        The right singular vectors, as rows.
    singular_values_ : ndarray of shape (k,)
        The singular values, in descending order.
    explained_variance_ : ndarray of shape (k,)
        The variance of each column of the scores, with the number of rows as its denominator.
    explained_variance_ratio_ : ndarray of shape (k,)
        Each of those as a share of the total variance.
    n_components_ : int
        The number of components k.
    n_samples_ : int
        The number of rows on all the processes together.
    report_ : distsvd.Report
        The report of the decomposition.
    n_features_in_ : int
        The number of features n.
    feature_names_in_ : ndarray of shape (n,)
        Their names, if the input was a DataFrame whose columns are all named by text.

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd.estimators import TruncatedSVD
    >>> TruncatedSVD(2).fit(np.diag([4.0, 3.0, 2.0, 1.0])).singular_values_.round(6)
    array([4., 3.])
    """

    def __init__(
        self,
        n_components: float | str = 2,
        *,
        method: str = "auto",
        tol: float | None = None,
        random_state: Seed = 0,
        comm: Comm = None,
        algorithm: str = "randomized",
        n_iter: int = 5,
        n_oversamples: int = 10,
        power_iteration_normalizer: str = "auto",
    ) -> None:
        self.n_components = n_components
        self.method = method
        self.tol = tol
        self.random_state = random_state
        self.comm = comm
        self.algorithm = algorithm
        self.n_iter = n_iter
        self.n_oversamples = n_oversamples
        self.power_iteration_normalizer = power_iteration_normalizer

    def fit(self, X: AnyMatrix, y: object = None) -> Self:
        """Find the leading singular vectors of all the processes' rows. The call is collective.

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
        >>> from distsvd.estimators import TruncatedSVD
        >>> X = np.random.default_rng(0).standard_normal((50, 6))
        >>> TruncatedSVD(2).fit(X).components_.shape
        (2, 6)
        """
        A = self._training_rows(X)
        with A.group.together():
            options.choice("algorithm", self.algorithm, ("randomized", "arpack"))
            options.integer("n_iter", self.n_iter, 0)
            size = self._size(A.shape)
        result = self._decompose(A, "svd", self.algorithm == "arpack", **size)
        with A.group.together():
            centred = Pipeline(A, {"center": "columns"})
            scores = centred.times(result.contents.V)
            squares = centred.rows.dots(scores, scores)
        dtype = self.singular_values_.dtype
        self.explained_variance_ = (squares * centred.terms.unit**2 / A.shape[0]).astype(dtype)
        self.explained_variance_ratio_ = (squares / (centred.norm or 1) ** 2).astype(dtype)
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
        >>> from distsvd.estimators import TruncatedSVD
        >>> X = np.random.default_rng(0).standard_normal((50, 6))
        >>> model = TruncatedSVD(2).fit(X)
        >>> np.allclose(model.transform(X), X @ model.components_.T)
        True
        """
        return self._scores(X)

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
        >>> from distsvd.estimators import TruncatedSVD
        >>> X = np.random.default_rng(0).standard_normal((50, 6))
        >>> model = TruncatedSVD(6).fit(X)
        >>> np.allclose(model.inverse_transform(model.transform(X)), X)
        True
        """
        return np.asarray(self._checked_scores(X) @ self.components_)
