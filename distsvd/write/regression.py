"""Standardised PCs, and the maps of their regression on a field and their correlation with it.

Let A be the prepared field without its weights, points × n snapshots, and v a mode's coefficients
over their length, so that A·v = s·u. With the points' means a and the mean v̄ of v, the PC s·v has
the deviation s·d, where d² = Σ|v − v̄|²/(n − 1). Its covariance with A, once it is standardised, is
(s·u − n·v̄·a)/((n − 1)·d). So the maps need no pass over the field, but only each point's mean and
deviation, which the result holds. They are as accurate as A·v = s·u is.
"""

from typing import NamedTuple

import numpy as np

from distsvd._base import Array, Json
from distsvd.labels.axis import Axis
from distsvd.linalg.core import double, epsilon, real
from distsvd.methods.convergence.rounding import ROUNDING_LEVEL
from distsvd.parallel.group import Group
from distsvd.prepare.point_moments import MomentsOfColumns, MomentsOfRows
from distsvd.prepare.standardize import Standardize
from distsvd.write.results import Held


class ModeStatistics(NamedTuple):
    """This process's rows of each block. A mode whose PC does not vary has NaN throughout."""

    pcs: Array  # snapshots × k, each over its deviation
    regression: Array | None  # points × k; None if the result does not hold what it takes
    correlation: Array | None  # NaN at a constant point
    has_units: bool  # the regression is in those of the field
    is_transposed: bool  # the points lie along the columns


def has_field_along_columns(rows: Axis, columns: Axis) -> bool:
    return bool(columns.shape or len(columns.grids) > 1) and not rows.shape


def is_centred_in_time(report: Json, is_transposed: bool) -> bool:
    if is_transposed:
        return report.get("center") == "columns"
    return bool(report.get("center") == "rows" or report.get("anomalies") or report.get("detrend"))


class _Spread(NamedTuple):
    snapshots: int  # that are not missing
    means: Array
    deviations: Array  # NaN for a vector that varies only by rounding


def _spread(vectors: Array, s: Array, group: Group) -> _Spread:
    """Collective: of singular vectors."""
    present = vectors[~np.isnan(vectors[:, 0])].astype(double(vectors.dtype), copy=False)
    count = int(group.allreduce(len(present)))
    means = group.allreduce(present.sum(axis=0)) / count
    present -= means
    lengths = np.sqrt(group.allreduce((np.abs(present) ** 2).sum(axis=0)))
    varies = lengths * s > ROUNDING_LEVEL * epsilon(s.dtype) * s[0]
    return _Spread(count, means, np.where(varies, lengths / np.sqrt(max(count - 1, 1)), np.nan))


def deviations_of_pcs(held: Held, side: str) -> Array:
    """Collective: of U·Σ for the "rows", or of V·Σ for the "columns"."""
    contents = held.contents
    vectors = contents.U if side == "rows" else contents.V
    deviations = contents.s * _spread(vectors, contents.s, held.rows.group).deviations
    return np.asarray(deviations, contents.s.dtype)


def _moments(held: Held, is_transposed: bool) -> tuple[Array, Array] | None:
    """The means and the deviations of this process's points, if the result holds them."""
    name = (MomentsOfColumns if is_transposed else MomentsOfRows).saved_arrays()[0].name
    if name not in held.contents.learned:
        return None
    learned = held.contents.learned[name]
    moments = learned.values
    if is_transposed:  # there it is the conjugate field that has the modes V
        moments = learned.of_columns(held.columns).conj().T
    return moments[:, :1], moments[:, 1:].real


def _divisors(held: Held, is_transposed: bool) -> Array | None:
    """By which this process's points were divided, as a column."""
    preparation = held.preparation
    if is_transposed:
        if preparation.scale is None:
            return None
        return held.contents.learned["scale"].of_columns(held.columns)[:, None]
    steps = (step for step in preparation.steps if isinstance(step, Standardize))
    return next((step.divisors[:, None] for step in steps), None)


def statistics_of_modes(held: Held) -> ModeStatistics:
    """Collective."""
    contents = held.contents
    report = held.report
    is_transposed = has_field_along_columns(contents.rows, contents.columns)
    modes, vectors = (contents.V, contents.U) if is_transposed else (contents.U, contents.V)
    dtype = modes.dtype
    spread = _spread(vectors, contents.s, held.rows.group)
    pcs = vectors * (1 / spread.deviations).astype(real(dtype))
    changes_units = ("log1p", "normalize_total", "tfidf", "laplacian", "steps")
    has_units = not any(map(report.get, changes_units))
    has_units = has_units and (is_transposed or not report.get("scale"))

    moments = _moments(held, is_transposed)
    if is_transposed:  # the covariance is of all snapshots alike, and as they were read
        is_known = not (report.get("weighted") or report.get("standardize"))
    else:
        is_known = held.preparation.features is None
    if not is_known or (moments is None and not is_centred_in_time(report, is_transposed)):
        return ModeStatistics(pcs, None, None, has_units, is_transposed)

    per_deviation = 1 / (max(spread.snapshots - 1, 1) * spread.deviations)
    covariance = modes * (contents.s * per_deviation).astype(real(dtype))
    divisors = _divisors(held, is_transposed)
    if divisors is not None and not is_transposed:  # the moments of rows were taken before that
        covariance *= divisors
    correlation = None
    if moments is not None:
        means, deviations = moments
        of_means = spread.snapshots * spread.means * per_deviation
        covariance -= means.astype(dtype) * of_means.astype(dtype)
        if divisors is not None and not is_transposed:  # those that counted as constant
            deviations = np.where(divisors == 0, 0, deviations)
        covariance[deviations[:, 0] == 0] *= 0  # which leaves NaN as it is
        correlation = covariance * (1 / np.where(deviations > 0, deviations, np.nan))
        correlation = (correlation / np.fmax(np.abs(correlation), 1)).astype(dtype)
    if divisors is not None and is_transposed:
        covariance *= divisors
    return ModeStatistics(pcs, covariance, correlation, has_units, is_transposed)
