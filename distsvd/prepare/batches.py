"""The batches into which an annotation divides the rows, and sums over each of them."""

from dataclasses import dataclass

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels.axis import Axis
from distsvd.matrix.rows import Rows
from distsvd.matrix.view import View
from distsvd.parallel.layout import Layout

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
        names: list[str] = []
        codes = np.zeros(0, np.intp)
        if A.group.rank == 0:  # which alone has the annotations
            names, codes = _divide(A.origin.rows, annotation, A.origin.name)
        on_first = Layout.from_count(A.group, len(codes))
        return cls(A.group.broadcast(names), on_first.fetch(codes, A.layout.start, A.layout.stop))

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


def _divide(rows: Axis, annotation: str, matrix: str) -> tuple[list[str], Array]:
    """Local: the names of the batches, and the number of each row's."""
    known = rows.annotations() if rows.annotations else {}
    if annotation not in known:
        offer = "They have none."
        if known:
            offer = f"They have: {', '.join(list(known)[:_NAMES_IN_MESSAGE])}."
        raise InputError(
            f"`batch` names {annotation!r}, which is no annotation of the rows of {matrix}. "
            f"{offer} Name a column of an AnnData's obs, or stack one file for each batch and "
            "give `batch='sample'`."
        )
    values = known[annotation]
    has_value = ~values.unknown()
    names, numbers = np.unique(values.as_text()[has_value], return_inverse=True)
    codes = np.full(len(has_value), len(names), np.intp)
    codes[has_value] = numbers
    if not (np.bincount(numbers) > 1).any():
        raise InputError(
            f"no two rows of {matrix} have the same {annotation!r}, so it makes no batches. Give "
            "`batch` an annotation such as the sample or the donor."
        )
    return names.tolist(), codes
