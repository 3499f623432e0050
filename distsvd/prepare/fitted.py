"""The preparation of a finished result: repeated on new data, or undone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from distsvd._base import Array, InputError
from distsvd.linalg.core import double
from distsvd.matrix.changed import CACHE_PANEL
from distsvd.matrix.prepared import Prepared, Watcher
from distsvd.matrix.rows import Rows
from distsvd.matrix.view import View
from distsvd.prepare import saved, user_step
from distsvd.prepare.centre import CentreColumns, CentreRows
from distsvd.prepare.counts import CountStep
from distsvd.prepare.features import VariableFeatures
from distsvd.prepare.gaps import FillColumns, FillRows
from distsvd.prepare.genotypes import ALLELES
from distsvd.prepare.own_step import OwnStep
from distsvd.prepare.scale import Scale
from distsvd.prepare.step import Learned, NewColumns, Place, Step
from distsvd.prepare.weight import Weight

S = TypeVar("S", bound=Step)


class Preparation:
    """A result's steps, made again from its report and its saved arrays.

    It is the only way by which the layers above look into those arrays.
    """

    def __init__(
        self,
        report: Mapping[str, object],
        learned: Mapping[str, Learned],
        own_steps: Sequence[user_step.Step] = (),
    ) -> None:
        """Without the user's `own_steps` that the report names, nothing is repeated or undone."""
        self.report = report
        self.learned = learned
        self.own_steps = own_steps
        self.steps = saved.restored_steps(report, learned, own_steps)

    @classmethod
    def standardising(
        cls, mean: Array | None, scale: Array | None = None, center: str | None = "columns"
    ) -> "Preparation":
        """With means and scales that were found in some other way."""
        learned = {}
        if mean is not None:
            learned["mean"] = Learned(mean, per_row=center == "rows")
        if scale is not None:
            learned["scale"] = Learned(scale)
        return cls({"center": center, "scale": scale is not None}, learned)

    def with_missing(self, missing: str | None) -> "Preparation":
        """For new rows that have this rule for gaps. The column means can always fill them."""
        learned = dict(self.learned)
        if missing == "mean" and (centring := self._find(CentreColumns)):
            learned.setdefault("fill", Learned(centring.means))
        return Preparation({**self.report, "missing": missing}, learned, self.own_steps)

    def with_columns(self, pick: Callable[[Array], Array]) -> "Preparation":
        """For some of the columns, which `pick` takes from the last axis of an array."""
        learned = dict(self.learned)
        for name in saved.names_along_columns(self.steps):
            if name in learned:
                learned[name] = Learned(pick(learned[name].values))
        return Preparation(self.report, learned, self.own_steps)

    @property
    def takes_some_columns(self) -> bool:
        """Whether new sparse rows are prepared alike without the columns that they leave empty."""
        if self._find(CentreRows) or self._find(FillRows):  # which count a row's zeros
            return False
        return all(s.allows_split_columns or isinstance(s, VariableFeatures) for s in self.steps)

    def _find(self, kind: type[S]) -> S | None:
        return next((step for step in self.steps if isinstance(step, kind)), None)

    @property
    def mean(self) -> Array | None:
        """Of each column, or of each of this process's rows."""
        step = self._find(CentreColumns) or self._find(CentreRows)
        return None if step is None else step.means

    @property
    def scale(self) -> Array | None:
        step = self._find(Scale)
        return None if step is None else step.divisors

    @property
    def weights(self) -> Array | None:
        step = self._find(Weight)
        return None if step is None else step.values

    @property
    def features(self) -> Array | None:
        """Which columns were kept, if there was a choice."""
        step = self._find(VariableFeatures)
        return None if step is None else step.kept

    @property
    def alleles(self) -> Array | None:
        """The two of each variant, in a result of genotypes."""
        return self.learned[ALLELES.name].values if ALLELES.name in self.learned else None

    @property
    def takes_counts(self) -> bool:
        return self._find(CountStep) is not None

    @property
    def inverts_whole_rows(self) -> bool:
        """Whether `invert` needs all the columns at once."""
        return self._find(OwnStep) is not None

    @property
    def fills_gaps(self) -> bool:
        """Of new rows."""
        return (self._find(FillColumns) or self._find(FillRows)) is not None

    def scores(self, rows: Rows, Vh: Array, watch: Watcher | None = None) -> Array:
        """Local: new rows, prepared in double precision, times V. `watch` sees them before."""
        if rows.shape[1] != Vh.shape[1]:
            raise InputError(f"the rows have {rows.shape[1]} columns; the model has {Vh.shape[1]}")
        scores = np.empty((rows.shape[0], len(Vh)), np.result_type(rows.dtype, Vh.dtype))
        V = np.array(Vh.conj().T, double(scores.dtype), order="C")
        for span, panel in rows.panels(CACHE_PANEL):
            if watch:
                watch(span, panel)
            scores[span] = self.of_new_rows(panel.astype(V.dtype)).times(V)
        if rows.absent is not None:
            scores[rows.absent] = np.nan
        return scores

    def of_new_rows(self, panel: Rows) -> Prepared:
        """Local: new rows, in double precision, prepared as the result's own were."""
        A = replace(View.of_own(panel), exact_means=True)
        for fitted in self.steps:
            if step := fitted.for_new_rows(A):
                A = step.transform(A)
        return Prepared(A)

    def of_new_columns(self, A: View, columns: NewColumns) -> View:
        """Collective: new columns, whose rows lie as the result's do, prepared as its own were."""
        for fitted in self.steps:
            if step := fitted.for_new_columns(A, columns):
                A = step.transform(A)
        return A

    def invert(self, tile: Array, place: Place) -> Array:
        """Local: prepared entries, unweighted, in the units of the input. It overwrites them."""
        if all(type(step).invert is Step.invert for step in self.steps):
            return tile
        tile = tile.astype(double(tile.dtype), copy=False)
        for step in reversed(self.steps):
            tile = step.invert(tile, place)
        return tile

    def rows_from(self, scores: Array, Vh: Array) -> Array:
        """Local: the new rows that have these scores."""
        prepared = scores @ Vh
        return self.invert(prepared, Place(None, slice(None), Vh.shape[1])).astype(prepared.dtype)
