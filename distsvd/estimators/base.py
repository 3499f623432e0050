"""What the estimators share: taking rows in, running a decomposition, and projecting."""

import inspect
import numbers
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from distsvd import _options as options
from distsvd._base import Array, Block, Comm, InputError, Json
from distsvd.api.row_matrix import AnyMatrix, RowMatrix, distributed, local_rows
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.rows import Rows
from distsvd.methods import METHODS
from distsvd.parallel.group import Group
from distsvd.prepare.fitted import Preparation
from distsvd.solve.decompose import decompose
from distsvd.solve.job import Job
from distsvd.solve.report import Report
from distsvd.solve.scipy_options import TIGHTEST, Seed, seed_from
from distsvd.solve.solution import Solution

_CHECKS = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}


class Projection(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """A transformer whose output is the coordinates of rows along `components_`."""

    comm: Comm
    components_: Array

    def _checked_scores(self, X: AnyMatrix) -> Array:
        check_is_fitted(self)
        scores: Array = check_array(X, ensure_min_samples=0, ensure_min_features=0)
        k = len(self.components_)
        if scores.shape[1] != k:
            raise InputError(
                f"X has {scores.shape[1]} columns, but there are {k} components. Give scores as "
                "`transform` returns them."
            )
        return scores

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

    def __getstate__(self) -> Json:
        """The report goes as plain values, so that a pickle names no internal class."""
        state = dict(super().__getstate__())
        if "report_" in state:
            state["report_"] = vars(state["report_"])
        return state

    def __setstate__(self, state: Json) -> None:
        """A parameter that an earlier release did not have takes its default."""
        parameters = inspect.signature(type(self)).parameters.values()
        state = {p.name: p.default for p in parameters if p.default is not p.empty} | state
        if (report := state.get("report_")) is not None:
            values = report if isinstance(report, dict) else dict(vars(report))
            state["report_"] = Report._from_dict(values)
        super().__setstate__(state)

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    @property
    def _preparation(self) -> Preparation:
        return Preparation.standardising(
            getattr(self, "mean_", None), getattr(self, "scale_", None)
        )

    def _training_rows(self, rows: AnyMatrix, reset: bool = True) -> Distributed:
        """Collective."""
        if not isinstance(rows, RowMatrix):
            group = Group.of(self.comm)
            with group.together():
                rows = RowMatrix(self._own_rows(rows, group, reset), group)
        elif reset:
            self.n_features_in_ = rows.shape[1]
        elif rows.shape[1] != self.n_features_in_:
            raise InputError(
                f"the rows have {rows.shape[1]} columns; the model has {self.n_features_in_}"
            )
        return distributed(rows)

    def _own_rows(self, X: AnyMatrix, group: Group, reset: bool) -> Block:
        if group.size == 1:
            return validate_data(self, X, reset=reset, **_CHECKS)
        try:  # the decomposition finds a NaN, and gives its global position
            lenient = {"ensure_min_samples": 0, "ensure_all_finite": False}
            return validate_data(self, X, reset=reset, **lenient, **_CHECKS)
        except ValueError as error:
            raise InputError(str(error)) from error

    def _new_rows(self, X: AnyMatrix) -> Rows:
        """Local."""
        check_is_fitted(self)
        if not isinstance(X, RowMatrix):
            X = validate_data(self, X, reset=False, ensure_min_samples=0, **_CHECKS)
        return local_rows(X)

    def _scores(self, X: AnyMatrix) -> Array:
        return self._preparation.scores(self._new_rows(X), self.components_)


class Decomposition(Projection):
    """One that is fitted by a single run of `distsvd.svd`."""

    n_components: float | str | None
    method: str
    tol: float | None
    n_oversamples: int
    power_iteration_normalizer: str
    random_state: Seed

    def _size(self, shape: tuple[int, int]) -> dict[str, object]:
        wanted = self.n_components
        if isinstance(wanted, numbers.Real) and 0 < float(wanted) < 1:
            return {"energy": wanted}
        if isinstance(wanted, numbers.Integral) and int(wanted) > min(shape):
            raise InputError(
                f"n_components={wanted} must be at most the smaller of n_samples={shape[0]} and "
                f"n_features={shape[1]}"
            )
        return {"k": min(shape) if wanted is None else wanted}

    def _decompose(self, X: Distributed, analysis: str, exact: bool, **given: object) -> Solution:
        """Collective. `exact` says that scikit-learn's solver would work to machine precision."""
        with X.group.together():
            options.integer("n_oversamples", self.n_oversamples, 0)
            normalizers = ("auto", "QR", "OR", "LU", "none")  # TruncatedSVD documents "OR"
            name = "power_iteration_normalizer"
            options.choice(name, self.power_iteration_normalizer, normalizers)
            seed = seed_from(self.random_state, X.group)
        tol = self.tol
        if tol == 0 or (tol is None and exact):
            named = METHODS.get(self.method)
            tol = TIGHTEST if named is None or "tol" in named.defaults else None
        given |= {"method": self.method, "tol": tol, "seed": seed}
        result = decompose(X, Job.of(given, analysis))
        s = result.contents.s
        assert result.Vh is not None
        self.components_ = result.Vh
        self.singular_values_ = s
        self.report_ = result.report
        self.n_components_ = len(s)
        self.n_samples_ = X.shape[0]
        return result
