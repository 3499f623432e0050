"""The scores of new rows on the right vectors of a result."""

import numpy as np

from distsvd._base import Array, InputError
from distsvd.apply import least_squares, matching, shrinkage
from distsvd.apply.projection import Projection
from distsvd.apply.selection import with_selection_of
from distsvd.apply.wide_rows import scores_by_touched_columns
from distsvd.linalg.core import H, double
from distsvd.matrix.changed import CACHE_PANEL
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.rows import DenseRows, Rows
from distsvd.prepare import counts
from distsvd.prepare.fitted import Preparation
from distsvd.prepare.gaps import gaps_by_row
from distsvd.read.findings import Caution
from distsvd.read.same_quantity import other_units
from distsvd.solve.solution import Solution


class _Inspection:
    """What the user should know of the new rows, gathered as they go by unprepared."""

    def __init__(self, new: Distributed, preparation: Preparation, counts_gaps: bool) -> None:
        self.name = new.origin.name
        self.preparation = preparation
        self.counts_gaps = counts_gaps
        self.gaps = np.zeros(new.layout.count, int)  # the gaps of each row
        self.has_fractions = False

    def add(self, span: slice, panel: Rows) -> None:
        if self.counts_gaps:
            self.gaps[span] = gaps_by_row(panel)
        if self.preparation.takes_counts and not counts.are_whole(panel, "the result", self.name):
            self.has_fractions = True


def project_rows(new: Distributed, solution: Solution, missing: str | None) -> Projection:
    """Collective: the prepared rows times V, in one pass, and one more to fit rows with gaps.

    A row that is missing, or is dropped for a gap, gets NaN.
    """
    _require_rows_to_fit(solution, missing)
    new, notes = matching.with_fitted_features(solution, new)
    new = with_selection_of(solution, new, "column")
    origin = new.origin
    matching.require_same_columns(solution, origin.columns, new.shape[1], origin.name)
    fits = missing == "fit"
    preparation = solution.preparation.with_missing(None if fits else missing)
    seen = _Inspection(new, preparation, fits or preparation.fills_gaps)
    with np.errstate(invalid="ignore"):
        scores = scores_by_touched_columns(new, solution, preparation, seen.add)
        if scores is None:
            scores = preparation.scores(new.store, solution.whole_Vh(), seen.add)

    is_fitted = np.zeros(len(scores), bool)
    if fits and new.group.any(seen.gaps.any()):  # a fit is over all of a row's other entries
        is_fitted = _fit_rows_with_gaps(new.store, preparation, solution.whole_Vh(), scores)
    unknown = ~np.isfinite(scores).all(axis=1)
    scores[unknown] = np.nan
    unscored = unknown & ~is_fitted
    if missing != "drop":
        _refuse_gaps(new, unscored & new.store.present(slice(None)))
    seen.gaps[unknown] = 0
    totals = [unscored.sum(), (unknown & is_fitted).sum(), seen.gaps.sum(), seen.has_fractions]
    left_out, undetermined, gaps, fractions = new.group.allreduce(np.array(totals))
    if left_out:
        notes.append(Caution(f"{left_out} row(s) with gaps have no scores"))
    notes += least_squares.about_undetermined(undetermined, solution.report.k, "row(s)")
    if gaps and fits:
        notes.append(f"{gaps} gap(s) were left out of their rows' least-squares scores")
    elif gaps:
        notes.append(f"{gaps} gap(s) were taken to be at the mean")
        notes += shrinkage.about_sparse_rows(new, seen.gaps / new.shape[1], "rows", "columns")
    if fractions:
        notes.append(counts.about_fractions("the result"))
    notes += other_units(solution.contents.columns, origin.columns, "the result", origin.name)
    return Projection(scores, None, notes)


def _require_rows_to_fit(solution: Solution, missing: str | None) -> None:
    report = solution.report
    if report.masked_columns:
        raise InputError(
            f"{report.masked_columns} snapshot(s) of the result are missing, so V has no values "
            "for new rows there. Leave them out with `where`, and decompose again."
        )
    if missing == "mean" and not (report.center or report.anomalies or report.detrend):
        raise InputError(
            "`missing='mean'` fills with the mean that is removed, and the result removed none. "
            "Give `missing='fit'` or `missing='drop'`."
        )


def _fit_rows_with_gaps(rows: Rows, preparation: Preparation, Vh: Array, scores: Array) -> Array:
    """Local, one pass: put the least-squares scores of such rows in `scores`, and say which.

    A row with an infinite entry is not among them.
    """
    dtype = double(scores.dtype)
    V = H(Vh).astype(dtype)
    n, k = V.shape
    whole_gram = H(V) @ V
    height = max(CACHE_PANEL // (max(n, k * k) * dtype.itemsize), 1)
    is_fitted = np.zeros(rows.shape[0], bool)
    for span, panel in rows.panels(CACHE_PANEL):
        is_wanted = (gaps_by_row(panel) > 0) & (panel.row_sums(np.isinf(panel.values())) == 0)
        is_fitted[span] = is_wanted
        wanted = np.flatnonzero(is_wanted)
        for start in range(0, len(wanted), height):
            chosen = wanted[start : start + height]
            entries = np.array([panel.row(row) for row in chosen], dtype)
            with np.errstate(invalid="ignore"):
                prepared = preparation.of_new_rows(DenseRows(entries)).dense()
            is_gap = np.isnan(entries) | np.isnan(prepared)
            grams = np.array([least_squares.observed_gram(V, gaps, whole_gram) for gaps in is_gap])
            products = np.where(is_gap, 0, prepared) @ V
            # Scores multiply Vᴴ from the left, so their equations have the transposed matrix.
            scores[span.start + chosen] = least_squares.fitted_scores(grams.conj(), products)
    return is_fitted


def _refuse_gaps(new: Distributed, has_gap: Array) -> None:
    if has_gap.any():
        row = new.layout.start + int(has_gap.argmax())
        raise InputError(
            f"{new.origin.name} has a missing or infinite value in row {row} (counting from 0). "
            "Fill it in, or give `missing='fit'`, `missing='mean'` or `missing='drop'`."
        )
