"""`IncrementalPCA`, by the update of Ross, Lim, Lin & Yang (2008)."""

import math
from typing import Self, cast

import numpy as np
from scipy import sparse

from distsvd import _options as options
from distsvd._base import Array, Block, Comm, InputError, SparseMatrix
from distsvd.api.row_matrix import AnyMatrix
from distsvd.estimators.gaussian import GaussianModel
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.rows import DenseRows
from distsvd.parallel.group import Group
from distsvd.solve.decompose import decompose
from distsvd.solve.job import Job


class IncrementalPCA(GaussianModel):
    """Principal component analysis of rows that come in batches, as in scikit-learn's class.

    Each batch is merged exactly with the components so far, and the rest is dropped. So the result
    is approximate unless every component is kept. The rows must be real and in memory, and a sparse
    batch is made dense. `fit` and `partial_fit` are collective over `comm`, and take each process's
    own rows. `transform` and `score` are local.

    Parameters
    ----------
    n_components : int, default=None
        The number of components. The default, and the limit, is the smaller of the first batch's
        numbers of rows and of features.
    whiten : bool, default=False
        Whether ``transform`` divides each column of scores by its standard deviation. The
        covariance and the likelihood do not change.
    copy : bool, default=True
        It is not used, since the input is never modified.
    batch_size : int, default=None
        The number of rows that `fit` takes from each process for a batch. The default is five times
        the number of features.
    comm : mpi4py.MPI.Intracomm, default=None
        The processes that take part. None stands for ``MPI.COMM_WORLD``.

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
    var_ : ndarray of shape (n,)
        The variance of each feature, with the number of rows as its denominator.
    n_samples_seen_ : int
        The number of rows so far, on all the processes together.
    batch_size_ : int
        The size of batch that `fit` used.
    n_features_in_ : int
        The number of features n.
    feature_names_in_ : ndarray of shape (n,)
        Their names, if the input was a DataFrame whose columns are all named by text.

    References
    ----------
    Ross, D., Lim, J., Lin, R. and Yang, M. (2008). "Incremental learning for robust visual
    tracking."

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd.estimators import IncrementalPCA
    >>> X = np.random.default_rng(0).standard_normal((50, 6))
    >>> model = IncrementalPCA(2)
    >>> for batch in np.split(X, 5):
    ...     model = model.partial_fit(batch)
    >>> np.allclose(model.mean_, X.mean(axis=0))
    True
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        whiten: bool = False,
        copy: bool = True,
        batch_size: int | None = None,
        comm: Comm = None,
    ) -> None:
        self.n_components = n_components
        self.whiten = whiten
        self.copy = copy
        self.batch_size = batch_size
        self.comm = comm

    def fit(self, X: AnyMatrix, y: object = None) -> Self:
        """Start afresh, and take the rows a batch at a time. The call is collective.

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
        >>> from distsvd.estimators import IncrementalPCA
        >>> X = np.random.default_rng(0).standard_normal((50, 6))
        >>> IncrementalPCA(2, batch_size=10).fit(X).n_samples_seen_
        50
        """
        A = self._training_rows(X)
        with A.group.together():
            rows = _in_memory(A)
            given = self.batch_size
            size = 5 * A.shape[1] if given is None else options.integer("batch_size", given, 1)
            A.group.agree(batch_size=size)
            self.batch_size_ = size
            self.n_samples_seen_ = 0
            most = int(np.diff(A.layout.offsets).max())
            starts = list(range(0, max(most, 1), size))
            if len(starts) > 1 and most - starts[-1] < self._count(A.shape[0], A.shape[1]):
                starts.pop()  # a short last batch joins the one before
            for start, stop in zip(starts, [*starts[1:], most], strict=True):
                self._merge(rows[start:stop], A.group)
        return self

    def partial_fit(self, X: AnyMatrix, y: object = None, check_input: bool = True) -> Self:
        """Merge one more batch, made of all the processes' rows. The call is collective.

        Parameters
        ----------
        X : array_like, sparse matrix or RowMatrix
            This process's samples as rows, of which it may have none.
        y : object, default=None
            It is ignored, and is there for scikit-learn's pipelines.
        check_input : bool, default=True
            It is not used, since the rows are always checked.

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
        >>> from distsvd.estimators import IncrementalPCA
        >>> X = np.random.default_rng(0).standard_normal((50, 6))
        >>> IncrementalPCA(2).partial_fit(X[:20]).partial_fit(X[20:30]).n_samples_seen_
        30
        """
        is_first = not hasattr(self, "components_")
        A = self._training_rows(X, reset=is_first)
        with A.group.together():
            if is_first:
                self.n_samples_seen_ = 0
            self._merge(_in_memory(A), A.group)
        return self

    def _count(self, samples: int, n: int) -> int:
        """How many components to keep after a batch of so many samples."""
        if not self.n_samples_seen_:
            most = min(samples, n)
            reason = f" for a first batch of {samples}×{n}"
            wanted = most if self.n_components is None else self.n_components
            return options.integer("n_components", wanted, 1, most, reason)
        if self.n_components not in (None, len(self.components_)):
            raise InputError(
                f"n_components is now {self.n_components}, but {len(self.components_)} were kept "
                "of the earlier batches. Set it back, or start afresh with fit."
            )
        return len(self.components_)

    def _merge(self, rows: Block, group: Group) -> None:
        """Collective: the SVD of the centred batch, the old components and the mean's shift."""
        batch = cast(SparseMatrix, rows).toarray() if sparse.issparse(rows) else rows
        seen = self.n_samples_seen_
        new = int(group.allreduce(len(batch)))
        n = batch.shape[1]
        if not new or not group.allreduce(int(np.isfinite(batch).all()), "MIN"):
            raise InputError("a batch needs at least one row, and no NaN or infinity")
        k = self._count(new, n)
        total = seen + new
        mean = group.allreduce(batch.sum(axis=0, dtype=float)) / new
        stack = batch - mean
        squares = group.allreduce((stack**2).sum(axis=0))
        if seen:
            shift = math.sqrt(seen * new / total) * (self.mean_ - mean)
            squares += seen * self.var_ + shift**2
            mean = self.mean_ + new / total * (mean - self.mean_)
            if group.rank == 0:
                stack = np.vstack([self.singular_values_[:, None] * self.components_, shift, stack])
        dtype = self.components_.dtype if seen else batch.dtype
        merged = Distributed(group, DenseRows(np.ascontiguousarray(stack, dtype)))
        result = decompose(merged, Job.of({"k": k, "method": "exact"}))
        assert result.Vh is not None
        self.components_: Array = result.Vh
        self.singular_values_: Array = result.contents.s
        self.mean_ = mean
        self.n_samples_seen_ = total
        self.n_components_ = k
        self.var_: Array = squares / total
        self.explained_variance_ = self.singular_values_**2 / max(total - 1, 1)
        self.explained_variance_ratio_ = self.singular_values_**2 / (float(squares.sum()) or 1)
        rest = (min(merged.shape) - k) * max(total - 1, 1)
        self.noise_variance_ = (result.report.frobenius_error or 0.0) ** 2 / rest if rest else 0.0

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
        >>> from distsvd.estimators import IncrementalPCA
        >>> X = np.random.default_rng(0).standard_normal((50, 6))
        >>> IncrementalPCA(2).fit(X).transform(X[:3]).shape
        (3, 2)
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
        >>> from distsvd.estimators import IncrementalPCA
        >>> X = np.random.default_rng(0).standard_normal((50, 6))
        >>> model = IncrementalPCA(6).fit(X)
        >>> np.allclose(model.inverse_transform(model.transform(X)), X)
        True
        """
        return self._rows_of(X)


def _in_memory(A: Distributed) -> Block:
    if not A.store.stored or A.store.on_disk or A.dtype.kind == "c":
        raise InputError("IncrementalPCA needs real rows in memory. For any others use PCA.")
    return A.store.native()
