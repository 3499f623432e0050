"""Dividing each column by its sample standard deviation."""

from dataclasses import dataclass

import numpy as np

from distsvd._base import Array, InputError, Json
from distsvd._options import option
from distsvd.linalg.core import epsilon
from distsvd.matrix.view import View
from distsvd.prepare.passes import Needs, Passes
from distsvd.prepare.statistics import Statistics
from distsvd.prepare.step import Place, SavedArray, Step

_NAMES_IN_NOTE = 10


def _switch(name: str, value: object) -> bool:
    if isinstance(value, str) or np.asarray(value, object).ndim:
        raise InputError(
            f"{name} must be True or False. For scales of your own, divide the columns first."
        )
    return bool(value)


def column_deviations(A: View, statistics: Statistics) -> Array:
    """Collective: of each column's observed values, or zero for one that counts as constant."""
    deviations = statistics.deviations
    if A.observed is not None:  # a filled gap added nothing to the squares, but one to the count
        degrees = max(A.shape[0] - A.count_absent() - 1, 1)
        deviations = deviations * np.sqrt(degrees / np.maximum(A.observed - 1, 1))
    # A block's entries, which may exceed 1, are multiplied by the reciprocal and must not overflow.
    smallest = 2.0**10 * float(np.finfo(A.dtype).smallest_normal)
    last_bit = epsilon(float) * np.abs(statistics.means.values + A.offset)
    return np.where((deviations >= smallest) & (deviations > last_bit), deviations, 0)


@dataclass(eq=False)
class Scale(Step):
    """A constant column is multiplied by zero, so that no rounding error of its mean is left."""

    scale: bool = option(
        False,
        "pca",
        "divide each column by its deviation",
        check=_switch,
        kind="bool",
        doc="""
            Whether to divide each centred column by its sample standard deviation. A constant
            column is left at zero.
        """,
    )
    divisors = SavedArray("scale", "columns", for_dropped_column=1)  # 1 for a constant column
    allows_split_columns = True

    def __post_init__(self) -> None:
        self.is_constant: Array | None = None  # of each column; a result does not keep it

    def needs(self, A: View) -> Needs:
        return Needs(means="columns", deviations=True)

    def fit(self, A: View, passes: Passes) -> None:
        deviations = A.deviations
        if deviations is None:
            deviations = column_deviations(A, passes.statistics(A))
        self.is_constant = deviations == 0
        self.divisors = np.where(deviations > 0, deviations, 1)

    def transform(self, A: View) -> View:
        factors = 1 / self.divisors
        if self.is_constant is not None:
            factors[self.is_constant] = 0
        return A.scaled(factors)

    def invert(self, tile: Array, place: Place) -> Array:
        tile *= self.divisors[place.columns]
        return tile

    def report(self, A: View) -> Json:
        notes = []
        assert self.is_constant is not None
        count, names = A.first_columns(self.is_constant, _NAMES_IN_NOTE)
        if count:
            if count > _NAMES_IN_NOTE:
                names.append("…")
            notes.append(f"{count} constant column(s) left at zero, not scaled: {', '.join(names)}")
        return super().report(A) | {"notes": notes}
