"""Multiplying each row by the root of its weight, and taking that out of U again."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from distsvd._base import Array, InputError, Json, Path
from distsvd._options import option
from distsvd.linalg.core import epsilon, real
from distsvd.matrix.prepared import Prepared
from distsvd.matrix.view import RowWeights, View
from distsvd.parallel.layout import Layout
from distsvd.prepare.passes import Needs, Passes
from distsvd.prepare.step import SavedArray, Step

# In ε, of a left vector whose residual has been measured: small beside the rounding level of 100.
_HARMLESS_CHANGE = 8


@dataclass(eq=False)
class Weight(Step):
    weights: Path | ArrayLike | None = option(
        None,
        "preparation",
        "coslat, or one for each row or point, such as cell volumes; "
        "U is orthonormal in the weighted inner product",
        "FILE",
        kind='array_like, path, "coslat" or "volume"',
        doc="""
            A weight w for each row. The rows are multiplied by √w for the decomposition, and U is
            divided by it afterwards, so Uᴴ·diag(w)·U = I. An array is for this process's rows or
            for all of them. "coslat" is the cosine of the latitude, and "volume" is the volume of
            each cell of a mesh.
        """,
    )
    values = SavedArray("weights", "rows")
    allows_split_columns = True

    @classmethod
    def from_options(cls, options: Mapping[str, object]) -> Self | None:
        """A report says only that there were weights."""
        weights = options.get("weights")
        if weights is None and not options.get("weighted"):
            return None
        return cls(None if weights is None else np.ravel(np.asarray(weights)))

    def needs(self, A: View) -> Needs:
        values = own_weights(np.asarray(self.weights), A.layout)
        self.is_unknown = np.isnan(values)
        self.values = np.where(self.is_unknown, 0, values)
        weights = self._with_heaviest(A)
        _tidy_and_check(weights, A.layout)
        if not weights.heaviest:
            raise InputError("the weights are all zero, or missing")
        return Needs(weights=weights, can_wait=True)

    def _with_heaviest(self, A: View) -> RowWeights:
        return RowWeights(self.values, float(A.group.allreduce(self.values.max(initial=0), "MAX")))

    def fit(self, A: View, passes: Passes) -> None:
        """Only now is it known which rows are missing, and so need no weight."""
        lacking = np.flatnonzero(self.is_unknown & A.present)
        if lacking.size:
            raise _bad_weight(A.layout.start + lacking[0], np.nan)

    def transform(self, A: View) -> View:
        return A.weighted(self._with_heaviest(A))

    def report(self, A: View) -> Json:
        return {"weighted": True}

    def for_new_rows(self, A: View) -> None:
        """Weights chose the components. A score is the unweighted row times those."""
        return None


def _bad_weight(row: int, value: float) -> InputError:
    return InputError(f"weights must be finite and at least 0: row {row} has {value}")


def own_weights(values: Array, rows: Layout) -> Array:
    """From this process's weights, or all of them, to this process's."""
    if values.dtype.kind not in "biuf" or len(values) not in (rows.count, rows.total):
        raise InputError(
            f"weights must be real numbers, one for each of this process's {rows.count} rows "
            f"or for all {rows.total}; got {len(values)} of type {values.dtype}"
        )
    return (values if len(values) == rows.count else values[rows.mine]).astype(float)


def _tidy_and_check(weights: RowWeights, rows: Layout) -> None:
    """A weight a little below zero, as cos(90°) is in single precision, becomes zero in place."""
    values = weights.values
    values[(values < 0) & (values > -1e-7 * weights.heaviest)] = 0
    bad = np.flatnonzero((values < 0) | np.isinf(values))
    if bad.size:
        raise _bad_weight(rows.start + bad[0], values[bad[0]])


def remove_weights(A: Prepared, weights: RowWeights, U: Array, s: Array, V: Array) -> None:
    """Collective: divide the left vectors of the weighted matrix by √w, in place."""
    eps = epsilon(U.dtype)
    root = np.sqrt(weights.values).astype(real(U.dtype))[:, None]
    np.divide(U, root, out=U, where=root > 0)

    # Dividing by a tiny weight magnifies rounding, so those rows of U come from A·v/σ.
    faint = (weights.relative < eps**0.5) & A.view.present
    faint_count = int(A.rows.group.allreduce(int(faint.sum())))
    if not faint_count:
        return
    factors = A.view.row_factors
    unweighted = copy.copy(A)
    unweighted.terms = replace(A.terms, r=None if factors is None else factors.astype(root.dtype))
    above_rounding = np.flatnonzero(s > 100 * eps * max(s[0], A.hidden_norm))
    place = np.ix_(faint, above_rounding)
    divided = U[place]
    direct = unweighted.times(V)[place] / (weights.heaviest**0.5 * s[above_rounding])
    # Only where that leaves the weighted inner products as they are, to rounding.
    size = np.abs(U[faint]).max(axis=1, keepdims=True) + np.abs(direct)
    is_harmless = weights.values[faint, None] * np.abs(direct - divided) * size < eps
    # And the residuals, which move by up to σ₁ times the weighted change. A·v/σ is wrong by ε·σ₁/σ.
    changes = np.where(is_harmless, root[faint] * np.abs(direct - divided), 0)
    allowed = _HARMLESS_CHANGE * eps
    totals = np.sqrt(A.rows.group.allreduce(np.sum(changes.astype(float) ** 2, axis=0)))
    is_harmless &= (totals <= allowed) | (changes <= allowed / faint_count**0.5)
    U[place] = np.where(is_harmless, direct, divided)
