"""Leaving out the rows that are missing throughout, such as land in an ocean field."""

from dataclasses import dataclass

from distsvd._base import Json
from distsvd.matrix.view import View
from distsvd.prepare.passes import Needs, Passes
from distsvd.prepare.step import Step


@dataclass(eq=False)
class Mask(Step):
    """The reader, or a step for gaps, marks such rows and gives zeros for them. U has NaN there."""

    allows_split_columns = True

    def needs(self, A: View) -> Needs:
        return Needs(can_wait=True)

    def fit(self, A: View, passes: Passes) -> None:
        passes.ensure_every_row_is_fitted(A)

    def transform(self, A: View) -> View:
        return A.masked() if A.count_absent() else A

    def report(self, A: View) -> Json:
        notes = []
        if count := View.of(A.source).count_absent():
            notes.append(f"{count} rows are missing throughout; they are NaN in U")
        return {"masked_rows": A.count_absent(), "notes": notes}

    def for_new_rows(self, A: View) -> None:
        return None
