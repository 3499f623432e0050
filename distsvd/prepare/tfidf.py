"""Weighting counts by term frequency and inverse document frequency."""

from dataclasses import dataclass

import numpy as np

from distsvd._base import Array, InputError, Json
from distsvd._options import option
from distsvd.matrix.changed import CACHE_PANEL
from distsvd.matrix.rows import Rows
from distsvd.matrix.view import View
from distsvd.prepare.counts import CountStep
from distsvd.prepare.passes import Passes
from distsvd.prepare.step import Place, SavedArray

_SCALE = 1e4  # the default `scale.factor` of Signac's RunTFIDF


@dataclass(eq=False)
class TfIdf(CountStep):
    """Give rare terms, or rare peaks, more weight. Documents or cells are the m rows.

    It takes a pass of its own. New rows are weighted by the saved `idf`. An empty row stays zero.

    Args:
        tfidf: "text" is scikit-learn's count × (ln((1 + m)/(1 + rows with the term)) + 1), with
            each row then scaled to length 1. "atac" is Signac's
            ln(1 + 1e4 × count/(the row's total) × m/(the column's total)).
    """

    tfidf: str | None = option(
        None, "counts", "weight by TF-IDF as scikit-learn or Signac does", choices=("text", "atac")
    )
    idf = SavedArray("idf", "columns")  # zero only for a column that an earlier step left out
    divisors = SavedArray("tfidf_divisors", "rows")  # each row's length or total
    option_name = "`tfidf`"

    def allocate(self, A: View) -> None:
        self.divisors = np.zeros(A.layout.count)

    def fit(self, A: View, passes: Passes) -> None:
        super().fit(A, passes)
        frequencies = np.zeros(A.columns.touched_count)
        for span, panel in passes.panels(A, CACHE_PANEL):
            super().fit_rows(span, panel)
            values = panel.values()
            if not np.isfinite(values).all():
                _refuse_gap(A, span, panel)
            terms = values != 0 if self.tfidf == "text" else values
            frequencies += A.columns.narrow(span, panel).column_sums(terms)
        self.name_to_check = None  # the entries have been checked
        frequencies = A.columns.combine(frequencies)
        m = A.shape[0] - A.count_absent()
        if self.tfidf == "text":
            self.idf = np.log((1 + m) / (1 + frequencies)) + 1
        else:
            self.idf = m / np.where(frequencies > 0, frequencies, 1)

    def transform(self, A: View) -> View:
        self._columns = A.columns
        self._touched_idf = A.columns.spread(self.idf)
        return super().transform(A)

    def _idf_of_values(self, span: slice, panel: Rows) -> Array:
        return self._columns.narrow(span, panel).per_column(self._touched_idf)

    def fit_rows(self, span: slice, panel: Rows) -> None:
        idf = self._idf_of_values(span, panel)
        if self.tfidf == "text":
            self.divisors[span] = np.sqrt(panel.row_sums(np.square(panel.values() * idf)))
        else:
            self.divisors[span] = panel.row_sums(np.where(idf > 0, panel.values(), 0))

    def change(self, span: slice, panel: Rows) -> Rows:
        divisors = self.divisors[span]
        values = panel.values() * self._idf_of_values(span, panel)
        values /= panel.per_row(np.where(divisors > 0, divisors, 1))
        if self.tfidf == "atac":
            values *= _SCALE
            np.log1p(values, out=values)
        return panel.with_values(values.astype(panel.dtype, copy=False))

    def invert(self, tile: Array, place: Place) -> Array:
        if self.tfidf == "atac":
            tile = np.expm1(tile) / _SCALE
        idf = self.idf[place.columns]
        tile /= np.where(idf > 0, idf, 1)
        if place.rows is not None:  # the divisors of other rows are unknown
            tile *= self.divisors[place.rows, None]
        return tile

    def report(self, A: View) -> Json:
        fields = super().report(A)
        if empty := A.group.allreduce(np.count_nonzero((self.divisors == 0) & A.present)):
            fields["notes"].append(
                f"{empty} row(s) have no counts and stay zero; `where='row.nonzero>0'` drops them"
            )
        return fields


def _refuse_gap(A: View, span: slice, panel: Rows) -> None:
    row, column = panel.position(int(np.isfinite(panel.values()).argmin()))
    raise InputError(
        f"{A.origin.name} has a missing or infinite value at row "
        f"{A.layout.start + span.start + row}, column {column} (counting from 0), and `tfidf` "
        "needs every count. Fill it in, or give `missing='drop'`."
    )
