"""What the steps for counts share: a look at whether the entries are counts."""

from dataclasses import dataclass, replace

import numpy as np

from distsvd._base import InputError, Json
from distsvd.matrix.rows import Rows
from distsvd.matrix.view import View
from distsvd.prepare.passes import Needs, Passes
from distsvd.prepare.row_step import RowStep


def are_whole(panel: Rows, what: str, name: str) -> bool:
    """Of entries that `what` takes as counts. Negative ones are refused."""
    values = panel.values()
    if values.size and np.fmin.reduce(values, axis=None) < 0:
        raise InputError(
            f"{what} is for counts, and {name} has negative entries, so it may be scaled already. "
            "Give the raw counts: in AnnData, often `variable='layers/counts'` or "
            "`variable='raw/X'`."
        )
    return not (np.floor(values) < values).any()


def about_fractions(what: str) -> str:
    return (
        f"{what} takes the entries as counts, but some are not whole numbers. If they are "
        "logarithms already, give the raw counts: in AnnData, often `variable='layers/counts'`"
    )


@dataclass(eq=False)
class CountStep(RowStep):
    """The first of them that is fitted checks the entries."""

    allows_split_columns = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.name_to_check: str | None = None  # of the matrix, if this step checks it
        self.all_whole = True

    def needs(self, A: View) -> Needs:
        needs = super().needs(A)
        if A.dtype.kind == "c":
            raise InputError(f"{self.option_name} is for counts, and {A.origin.name} is complex")
        if A.origin.hint_for_counts:
            raise InputError(f"{self.option_name} needs cells as rows. {A.origin.hint_for_counts}")
        return needs

    def fit(self, A: View, passes: Passes) -> None:
        super().fit(A, passes)
        if not A.has_count_steps:
            self.name_to_check = A.origin.name

    def fit_rows(self, span: slice, panel: Rows) -> None:
        if self.name_to_check is not None:
            self.all_whole &= are_whole(panel, self.option_name, self.name_to_check)

    def transform(self, A: View) -> View:
        counts = A.counts or A.entries
        return replace(super().transform(A), has_count_steps=True, counts=counts)

    def report(self, A: View) -> Json:
        all_whole = A.group.allreduce(int(self.all_whole), "MIN")
        return super().report(A) | {
            "notes": [] if all_whole else [about_fractions(self.option_name)]
        }
