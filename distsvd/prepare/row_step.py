"""Steps that change each row by what that row alone decides, and so need no pass of their own."""

import copy
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from distsvd._base import Array, DType, InputError
from distsvd.matrix.rows import Rows
from distsvd.matrix.view import View
from distsvd.prepare.passes import Needs, Passes
from distsvd.prepare.step import Step


def require_entries(A: View, option_name: str) -> None:
    if not A.stored:
        raise InputError(
            f"{option_name} needs the entries of the matrix. Give an array or a sparse matrix, "
            "not a LinearOperator."
        )


@dataclass(eq=False)
class RowStep(Step):
    """It learns of each panel in the first pass that comes by, whichever step that is for.

    A subclass writes `allocate`, `fit_rows` and `change`. New rows are fitted in the same way.
    """

    option_name: ClassVar[str]
    densifies: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.is_fitted: Array | None = None  # for each row; None if the arrays were loaded
        self.absent: Array | None = None  # kept by a step that leaves out further rows

    def allocate(self, A: View) -> None:
        """Local: make the arrays for what is to be learned of this process's rows."""

    def fit_rows(self, span: slice, panel: Rows) -> None:
        """Local: learn of these rows."""

    def change(self, span: slice, panel: Rows) -> Rows:
        """Local: the panel after this step. The given one must not be modified."""
        raise NotImplementedError

    def needs(self, A: View) -> Needs:
        require_entries(A, self.option_name)
        return Needs()

    def fit(self, A: View, passes: Passes) -> None:
        self._start(A)

    def _start(self, A: View) -> None:
        self.is_fitted = np.zeros(A.layout.count, bool)
        self.allocate(A)

    def transform(self, A: View) -> View:
        def fit_and_change(span: slice, panel: Rows) -> Rows:
            with np.errstate(all="ignore"):  # the statistics say what is not finite, and where
                if self.is_fitted is not None and not self.is_fitted[span].all():
                    if self.absent is not None:
                        self.absent[span] = ~A.entries.present(span)
                    self.fit_rows(span, panel)
                    self.is_fitted[span] = True
                return self.change(span, panel)

        return A.changed(fit_and_change, self.densifies, self.absent)

    def for_new_rows(self, A: View) -> Step | None:
        require_entries(A, self.option_name)
        step = copy.copy(self)
        step._start(A)
        return step


def lies_by_columns(entries: Array) -> bool:
    """Whether the entries of a column are neighbours in memory, as a snapshot's are in a file."""
    return abs(entries.strides[0]) < abs(entries.strides[1])


def observed(entries: Array) -> tuple[Array, Array]:
    """The entries with zeros for those that are not finite, and ones for those that are."""
    finite = np.isfinite(entries)
    return np.where(finite, entries, 0), finite.astype(float)


def about_pivots(entries: Array, dtype: DType) -> tuple[Array, Array]:
    """Each row less its first finite entry, and those entries. A constant row becomes zero."""
    pivots = entries[:, 0].astype(dtype)
    later = np.flatnonzero(~np.isfinite(pivots))
    if later.size:
        values, is_observed = observed(entries[later])
        pivots[later] = values[np.arange(len(later)), is_observed.argmax(axis=1)]
    return entries - pivots[:, None], pivots
