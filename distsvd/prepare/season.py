"""One snapshot a year: the mean of the months of a season.

This step replaces the columns, on whose dates the other steps rely. So `seasonal_means` makes a new
matrix before any of them sees it, and the step itself holds only the option.
"""

from dataclasses import dataclass, replace

import numpy as np

from distsvd._base import Array
from distsvd._options import option
from distsvd.labels.seasons import Seasons, months_of, whole_seasons
from distsvd.linalg.core import double
from distsvd.matrix.changed import ChangedRows
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.rows import DenseRows, Rows, blank_missing_rows
from distsvd.matrix.view import View
from distsvd.prepare.anomalies import time_of_columns
from distsvd.prepare.passes import Needs
from distsvd.prepare.row_step import require_entries
from distsvd.prepare.step import Step

_YEARS_IN_NOTE = 5


def _season(name: str, value: object) -> str:
    months_of(value)
    return str(value).strip().upper()


@dataclass(eq=False)
class Season(Step):
    """Replace the snapshots of a field by one for each year, the mean of a season.

    `Season("DJF")` takes December, January and February, and counts December for the next year.
    A season of which the record has only a part is dropped. Each snapshot counts alike, and a point
    with a gap in a season has a gap for that year.
    """

    season: str | None = option(
        None,
        "fields",
        "one snapshot a year, the mean of these months, such as DJF",
        "MONTHS",
        check=_season,
    )

    def needs(self, A: View) -> Needs:
        return Needs(can_wait=True)

    def for_new_rows(self, A: View) -> None:
        return None


def _means(entries: Array, seasons: Seasons) -> Array:
    """The sums are taken in double precision."""
    starts = np.cumsum(seasons.sizes) - seasons.sizes
    wide = entries[:, seasons.snapshots].astype(double(entries.dtype), copy=False)
    with np.errstate(all="ignore"):  # the statistics say what is not finite, and where
        means = np.add.reduceat(wide, starts, axis=1) / seasons.sizes
    return np.asarray(means, entries.dtype)


def _averaged(store: Rows, seasons: Seasons) -> Rows:
    """A point of a field that lacks a value in every season is marked as missing."""
    absent = None if store.absent is None else store.absent.copy()

    def change(span: slice, panel: Rows) -> Rows:
        means = _means(panel.dense(), seasons)
        if absent is not None:
            means, has_no_season = blank_missing_rows(means)
            absent[span] = has_no_season | ~store.present(span)
        return DenseRows(means)

    filled_in = ChangedRows(store, lambda span, panel: panel, dense=True)
    rows = ChangedRows(filled_in, change)
    rows.shape = (store.shape[0], len(seasons.sizes))
    rows.entries = store.shape[0] * len(seasons.sizes)
    rows.absent = absent
    return rows


def seasonal_means(source: Distributed, season: str) -> Distributed:
    """Collective: the matrix of the means, which are computed whenever its rows are swept."""
    require_entries(View.of(source), "`season`")
    origin = source.origin
    seasons = whole_seasons(time_of_columns(origin, "`season`"), season)
    notes = list(origin.notes)
    if partial := seasons.partial_years:
        years = ", ".join(map(str, partial[:_YEARS_IN_NOTE]))
        if len(partial) > _YEARS_IN_NOTE:
            years += ", …"
        if len(partial) == 1:
            notes.append(f"1 season is not whole and was dropped: {season} {years}")
        else:
            notes.append(f"{len(partial)} seasons are not whole and were dropped: {season} {years}")
    said = [*origin.said, f"{len(seasons.sizes)} means of {season}"]
    origin = replace(origin, columns=seasons.axis(origin.columns), notes=notes, said=said)
    return Distributed(source.group, _averaged(source.store, seasons), origin)
