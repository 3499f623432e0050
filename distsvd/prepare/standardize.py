"""Dividing each point of a field, or each of its variables, by its deviation in time."""

import copy
from dataclasses import dataclass

import numpy as np

from distsvd._base import Array, InputError, Json
from distsvd._options import option
from distsvd.linalg.core import epsilon, is_single
from distsvd.matrix.changed import CACHE_PANEL
from distsvd.matrix.view import View
from distsvd.prepare.passes import Needs, Passes
from distsvd.prepare.row_step import about_pivots, observed, require_entries
from distsvd.prepare.step import Place, SavedArray, Step
from distsvd.prepare.variables import notes_on_levels, variables_of_rows

# Of a variable's largest deviation. Subtracting a climatology or a trend in double precision leaves
# less than this of a point that has nothing else, unless the values are 1000 times that deviation.
_ROUNDING = 1e-12


@dataclass(eq=False)
class Standardize(Step):
    """Divide the rows of a field by their sample deviations in time, before any weights.

    `Standardize("points")` gives each point a deviation of 1, and makes a constant one zero.
    `Standardize("variables")` divides each variable by the root of the mean of its points'
    variances. A gap that was filled does not count.
    """

    standardize: str | None = option(
        None,
        "fields",
        "divide each point, or each variable, by its deviation in time",
        choices=("points", "variables"),
    )
    divisors = SavedArray("deviations", "rows")  # 0 for a row that is constant or left out

    def needs(self, A: View) -> Needs:
        require_entries(A, "`standardize`")
        if any(c.is_time and c.dims for grid in A.origin.rows.grids for c in grid.coordinates):
            raise InputError(
                f"`standardize` needs the points as rows, and the dates of {A.origin.name} lie "
                "along them. Give `snapshot_axis` or `transpose=True`."
            )
        return Needs(row_moments=True)

    def fit(self, A: View, passes: Passes) -> None:
        rows = passes.statistics(A).rows
        if rows is None:
            raise InputError(
                "`standardize` divides rows, and does not go with pca or `center='columns'`. For "
                "EOFs use svd with `center='rows'`; to divide columns, use pca with `scale=True`."
            )
        counts = A.shape[1] if A.observed is None else A.observed
        deviations = rows.spreads / np.sqrt(np.maximum(counts - 1, 1))
        last_bit = epsilon(float) * np.abs(rows.means + A.offset)
        deviations[~A.present | (deviations <= last_bit)] = 0

        variable, count = variables_of_rows(A.source)
        largest = np.zeros(count)
        np.maximum.at(largest, variable, deviations)
        largest = A.group.allreduce(largest, "MAX")
        if not largest.any():
            raise InputError("`standardize` leaves nothing, since every row is constant in time")
        relative = deviations / np.where(largest > 0, largest, 1)[variable]
        if self.standardize == "points":
            self.divisors = np.where(relative > _ROUNDING, deviations, 0)
        else:
            squares = A.group.allreduce(np.bincount(variable, relative**2, count).astype(float))
            points = A.group.allreduce(np.bincount(variable[A.present], minlength=count))
            of_variables = largest * np.sqrt(squares / np.maximum(points, 1))
            self.divisors = np.where(A.present, of_variables[variable], 0)
        _require_in_range(self.divisors, A)

    def transform(self, A: View) -> View:
        factors = np.zeros(len(self.divisors))
        np.divide(1, self.divisors, out=factors, where=self.divisors > 0)
        return A.rows_scaled(factors)

    def invert(self, tile: Array, place: Place) -> Array:
        if place.rows is not None:  # the deviations of other rows are unknown
            tile *= self.divisors[place.rows, None]
        return tile

    def report(self, A: View) -> Json:
        notes = []
        if count := int(A.group.allreduce(np.count_nonzero(A.present & (self.divisors == 0)))):
            notes.append(f"{count} row(s) are constant in time, and were left at zero")
        if self.standardize == "variables" and len(A.origin.rows.grids) < 2:
            notes.append("there is one variable, so standardizing changes only the scale")
        if self.standardize == "variables":
            notes += notes_on_levels(A.source, "deviation")
        return super().report(A) | {"notes": notes}

    def for_new_rows(self, A: View) -> Step | None:
        """A new point has a deviation of its own, which is that of its observed entries."""
        if self.standardize != "points":
            return super().for_new_rows(A)
        spreads = np.zeros(A.layout.count)
        counts = np.full(A.layout.count, A.shape[1])
        for span, panel in A.entries.panels(CACHE_PANEL):
            values, is_observed = observed(about_pivots(panel.dense(), A.dtype)[0])
            counts[span] = is_observed.sum(axis=1)
            means = values.sum(axis=1) / np.maximum(counts[span], 1)
            spreads[span] = np.linalg.norm((values - means[:, None]) * is_observed, axis=1)
        if A.observed is not None:
            counts = A.observed
        step = copy.copy(self)
        step.divisors = spreads / np.sqrt(np.maximum(counts - 1, 1))
        return step


def _require_in_range(divisors: Array, A: View) -> None:
    """The products take the squares of the reciprocals, in the matrix's own precision."""
    limit = 1e17 if is_single(A.dtype) else 1e150
    extreme = divisors[(divisors > limit) | ((divisors > 0) & (divisors < 1 / limit))]
    if extreme.size:
        hint = "Give `dtype='float64'`." if is_single(A.dtype) else "Change the field's units."
        raise InputError(
            f"`standardize` cannot divide by a deviation of {extreme[0]:.3g} in {A.dtype}. {hint}"
        )
