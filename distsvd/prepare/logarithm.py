"""Replacing each entry x by ln(1 + x), which keeps zeros."""

from dataclasses import dataclass

import numpy as np

from distsvd._base import Array
from distsvd._options import option, switch
from distsvd.matrix.rows import Rows
from distsvd.matrix.view import View
from distsvd.prepare.counts import CountStep
from distsvd.prepare.passes import Passes
from distsvd.prepare.step import Place, SavedArray


@dataclass(eq=False)
class Logarithm(CountStep):
    log1p: bool = option(
        False,
        "counts",
        "replace each entry x by ln(1 + x)",
        check=switch,
        kind="bool",
        doc="Whether to replace each entry x of a matrix of counts by ln(1 + x).",
    )
    marker = SavedArray("log1p")  # by which release 1.1.0 finds the step
    option_name = "`log1p=True`"

    def fit(self, A: View, passes: Passes) -> None:
        super().fit(A, passes)
        self.marker = np.array([True])

    def change(self, span: slice, panel: Rows) -> Rows:
        return panel.with_values(np.log1p(panel.values()))

    def invert(self, tile: Array, place: Place) -> Array:
        return np.expm1(tile, out=tile)
