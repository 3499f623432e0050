"""The batches into which an annotation divides the rows, and sums over each of them."""

from dataclasses import dataclass

import numpy as np

from distsvd._base import Array, InputError
from distsvd.matrix.rows import Rows
from distsvd.matrix.view import View

_NAMES_IN_MESSAGE = 20


@dataclass(frozen=True)
class Batches:
    """The rows for which the annotation has no value form one more batch, which comes last."""

    names: list[str]
    codes: Array  # the number of the batch of each of this process's rows

    @classmethod
    def of(cls, A: View, annotation: str | None) -> "Batches":
        """Collective. Without an annotation, all the rows are one batch."""
        if annotation is None:
            return cls([""], np.zeros(A.layout.count, np.intp))
        return cls(*_divide(A, annotation))

    @property
    def count(self) -> int:
        """With the last one."""
        return len(self.names) + 1

    def sizes(self, A: View) -> Array:
        """Collective, after a pass: the rows in each batch that are not left out."""
        return A.group.allreduce(np.bincount(self.codes[A.present], minlength=self.count))

    def places(self, span: slice, panel: Rows) -> Array:
        """Where each of a panel's values belongs in a flat table of batches by columns."""
        n = panel.shape[1]
        return np.asarray(panel.per_row(self.codes[span] * n) + panel.per_column(np.arange(n)))

    def add(self, table: Array, span: slice, panel: Rows, terms: Array) -> None:
        """Add terms, which lie as the panel's values do, to a table of batches by columns."""
        codes = self.codes[span]
        if (codes == codes[0]).all():
            table[codes[0]] += panel.column_sums(terms)
        else:
            np.add.at(table.reshape(-1), self.places(span, panel).ravel(), terms.ravel())


def _divide(A: View, annotation: str) -> tuple[list[str], Array]:
    """Collective: the names of the batches, and the number of each of this process's rows."""
    rows = A.origin.rows
    matrix = A.origin.name
    table = rows.annotations_in(A.layout, [annotation])
    if annotation not in table:
        known = rows.annotation_names(A.group)
        offer = "They have none."
        if known:
            offer = f"They have: {', '.join(known[:_NAMES_IN_MESSAGE])}."
        raise InputError(
            f"`batch` names {annotation!r}, which is no annotation of the rows of {matrix}. "
            f"{offer} Name a column of an AnnData's obs, or stack one file for each batch and "
            "give `batch='sample'`."
        )
    values = table[annotation]
    has_value = ~values.unknown()
    own_names, numbers = np.unique(values.as_text()[has_value], return_inverse=True)
    names = np.unique(np.concatenate(A.group.collect(own_names)))
    codes = np.full(len(has_value), len(names), np.intp)
    codes[has_value] = np.searchsorted(names, own_names)[numbers]
    if A.group.allreduce(np.count_nonzero(has_value)) == len(names):
        raise InputError(
            f"no two rows of {matrix} have the same {annotation!r}, so it makes no batches. Give "
            "`batch` an annotation such as the sample or the donor."
        )
    return names.tolist(), codes
