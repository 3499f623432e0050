"""Finding the whole field, and its weights, of which a step is to take the mean."""

import os
from dataclasses import replace

import numpy as np

from distsvd._base import Array, InputError, Json
from distsvd.matrix.changed import narrowed
from distsvd.matrix.distributed import Distributed
from distsvd.prepare.global_mean import WHOLE_FIELD, WholeField
from distsvd.prepare.season import seasonal_means
from distsvd.prepare.weight import own_weights
from distsvd.read.weights import weights_of
from distsvd.solve.job import NAMED_WEIGHTS
from distsvd.solve.report import Report


def _uncut(source: Distributed, season: object) -> Distributed:
    """Collective: all the rows of the input, with the columns that `source` has."""
    if source.origin.whole is None:
        return source
    whole = source.origin.whole()
    if season:
        whole = seasonal_means(whole, str(season))
    rows = whole.store
    present = source.origin.columns.present
    if present is not None:
        rows = narrowed(rows, present, rows.shape[0] * source.shape[1])
    return Distributed(whole.group, rows, replace(whole.origin, columns=source.origin.columns))


def _weights(whole: Distributed, given: object, is_cut: bool) -> Array:
    """Collective: of this process's rows. A point whose weight is missing does not count."""
    if given is None:
        return np.ones(whole.layout.count)
    try:
        values = own_weights(np.ravel(weights_of(whole, given)[0]), whole.layout)
    except InputError as error:
        if not is_cut:
            raise
        raise InputError(
            "`remove_global_mean=True` needs weights for the whole field, and not only for the "
            f"box: {error}"
        ) from error
    if np.isinf(values).any():
        raise InputError("weights must be finite, but one of the whole field's is infinite")
    return np.where(values > 0, values, 0)


def _name_of(weights: object) -> str | None:
    """By which the same weights can be had again, from any folder."""
    if not isinstance(weights, str | os.PathLike):
        return None
    name = os.path.expanduser(weights)
    return name if name in NAMED_WEIGHTS and not os.path.isfile(name) else os.path.abspath(name)


def whole_field(source: Distributed, season: object, weights: object) -> WholeField:
    """Collective. `weights` are as the user gave them."""
    whole = _uncut(source, season)
    description: Json = {"points": whole.shape[0], "weights": _name_of(weights)}
    return WholeField(whole, _weights(whole, weights, whole is not source), description)


def whole_field_like(report: Report, source: Distributed, weights: Array | None) -> Json:
    """Collective: the option that lets a result's steps take the global mean of `source`, if any.

    `weights` are the result's own, for this process's rows of `source`.
    """
    if not report.remove_global_mean:
        return {}
    fitted = getattr(report, WHOLE_FIELD)
    whole = _uncut(source, report.season)
    if whole.shape[0] != fitted["points"]:
        raise InputError(
            f"the result's global mean was taken over {fitted['points']} points, and "
            f"{source.origin.name} has {whole.shape[0]}. Give the whole field, on the same grid."
        )
    is_cut = whole is not source
    given = fitted["weights"] if is_cut else weights
    if given is None and weights is not None:
        raise InputError(
            "the result does not hold the weights outside its box, which the global mean needs. "
            "Decompose with `weights='coslat'`, or with a file of weights."
        )
    return {WHOLE_FIELD: WholeField(whole, _weights(whole, given, is_cut), fitted)}
