"""Keeping the columns of counts that vary most for their mean. `feature_rules.py` has the rules."""

from dataclasses import dataclass, replace

import numpy as np

from distsvd._base import Array, InputError, Json
from distsvd._options import integer, option
from distsvd.matrix.changed import CACHE_PANEL
from distsvd.matrix.view import View
from distsvd.parallel import memory
from distsvd.prepare import feature_rules
from distsvd.prepare.batches import Batches
from distsvd.prepare.counts import CountStep, are_whole
from distsvd.prepare.feature_rules import Choice, Moments
from distsvd.prepare.passes import Needs, Passes
from distsvd.prepare.step import Place, SavedArray

_TABLES = 10  # of batches by genes that are held at once, with the rules' temporaries
_VST = "`flavor='vst'`"
# A report gives the number of features that were kept, so its `flavor` is what records "auto".
_CUTOFFS = "cutoffs"


def _count(name: str, value: object) -> int | str:
    if isinstance(value, str) and value == "auto":
        return value
    if isinstance(value, str) and value.isdecimal():
        value = int(value)
    return integer(name, value, 1, reason=", or 'auto'")


def _annotation(name: str, value: object) -> str:
    if isinstance(value, str):
        return value
    raise InputError(f"{name} takes the name of an annotation of the rows, such as 'sample'")


@dataclass(eq=False)
class VariableFeatures(CountStep):
    """Keep the genes that vary most for their mean. The others have zeros in `Vh`.

    It takes a pass of its own, and "vst" takes two. The later steps and the solver see only the
    kept columns.

    Args:
        variable_features: How many to keep, or "auto" for all that pass scanpy's default cutoffs.
        flavor: "seurat", the default, ranks by the dispersion of the normalised counts, as scanpy
            does. "vst" ranks by the standardised variance of the raw counts, as Seurat does.
        batch: An annotation of the rows. Genes are chosen in each batch, and those that most
            batches chose are kept.
    """

    variable_features: str | int | None = option(
        None,
        "counts",
        "keep the N columns that vary most for their mean, or auto",
        "N",
        check=_count,
        kind='int or "auto"',
        doc="""
            Of a matrix of counts, keep so many of the columns that vary most for their mean, or
            with "auto" all that pass scanpy's default cutoffs. The others have zeros in Vh.
        """,
    )
    flavor: str | None = option(
        None, "counts", "choose them as scanpy (default) or Seurat does", choices=("seurat", "vst")
    )
    batch: str | None = option(
        None, "counts", "choose them in each batch, such as sample", "NAME", check=_annotation
    )
    kept = SavedArray("features", "columns")
    # The first four fields of a `Choice`. Results from release 1.1.0 lack it.
    statistics = SavedArray("feature_statistics", "columns", required=False)
    option_name = "`variable_features`"
    allows_split_columns = False  # it ranks all the columns

    def needs(self, A: View) -> Needs:
        if self.variable_features is None:
            raise InputError(
                "`flavor` and `batch` say how features are chosen, so they need "
                "`variable_features` too, such as `variable_features=2000`"
            )
        if self.flavor == "vst" and self.variable_features == "auto":
            raise InputError(f"{_VST} has no cutoffs. Give a number, as `variable_features=2000`.")
        return super().needs(A)

    def fit(self, A: View, passes: Passes) -> None:
        if passes.needs.centres_rows:
            raise InputError(
                f"{self.option_name} cannot go with `anomalies` or `detrend=True`. Leave one out."
            )
        super().fit(A, passes)
        self.notes: list[str] = []
        self.counts_are_whole = True
        if self.flavor == "vst":
            A = replace(A, entries=A.counts or A.entries)
        batches = Batches.of(A, self.batch)
        nbytes = 8 * _TABLES * batches.count * A.shape[1]
        memory.require(A.group, nbytes, "choosing features", "Give `batch` fewer batches.")

        totals, stored = self._totals(A, batches, passes)
        sizes = batches.sizes(A)
        is_used = self._usable(sizes)
        moments = Moments.of(sizes[is_used], *totals[:, is_used])
        choice = self._choose(A, passes, batches, is_used, moments)
        if not choice.kept.any():
            raise InputError("`variable_features` finds no column that varies more than another")
        self.kept = choice.kept
        self.statistics = np.array([choice.level, choice.spread, choice.score, choice.votes])
        self.entries = int(stored[self.kept].sum())

    def _totals(self, A: View, batches: Batches, passes: Passes) -> tuple[Array, Array]:
        """Collective: the batches' sums and sums of squares, and each column's local entries."""
        totals = np.zeros((2, batches.count, A.shape[1]))
        sums, squares = totals
        zeros = np.zeros(A.shape[1])
        with np.errstate(all="ignore"):
            for span, panel in passes.panels(A, CACHE_PANEL):
                if self.flavor == "vst":
                    self.counts_are_whole &= are_whole(panel, _VST, A.origin.name)
                else:
                    self.fit_rows(span, panel)
                values = panel.values().astype(float)
                batches.add(sums, span, panel, values)
                batches.add(squares, span, panel, np.square(values, out=values))
                zeros += panel.unstored_by_column(np.ones(panel.shape[0]))
        totals = A.group.allreduce(totals)
        is_finite = np.isfinite(totals[1]).all(axis=0)
        if not is_finite.all():
            name = A.origin.columns.name(int(is_finite.argmin()))
            raise InputError(
                f"{A.origin.name} has a missing or infinite value in column {name}. Fill it in, or "
                "give `missing='drop'`."
            )
        return totals, A.layout.count - zeros

    def _usable(self, sizes: Array) -> Array:
        """Which batches have a say. A single row has no variance."""
        is_used = sizes > 1
        is_used[-1] = False
        if not is_used.any():
            raise InputError(f"{self.option_name} needs two rows or more to find a variance")
        if unheard := int(sizes[~is_used].sum()):
            self.notes.append(
                f"{unheard} row(s) have no {self.batch!r} or are alone in their batch, so they had "
                "no part in the choice of features"
            )
        return is_used

    def _choose(
        self, A: View, passes: Passes, batches: Batches, is_used: Array, moments: Moments
    ) -> Choice:
        """Collective."""
        by_cutoffs = self.variable_features == "auto" or self.flavor == _CUTOFFS
        count = None if by_cutoffs else int(self.variable_features or 0)
        if count is not None and self.flavor == "vst":
            scores = _standardised_variances(A, passes, batches, is_used, moments)
            return A.group.on_root(feature_rules.by_standardised_variance, moments, scores, count)
        in_batches = self.batch is not None
        return A.group.on_root(
            lambda: feature_rules.by_dispersion(moments, count, in_batches=in_batches)
        )

    def transform(self, A: View) -> View:
        return replace(A.with_columns(self.kept, self.entries), has_count_steps=True, counts=None)

    def invert(self, tile: Array, place: Place) -> Array:
        tile[..., ~self.kept[place.columns]] = np.nan
        return tile

    def report(self, A: View) -> Json:
        count = int(self.kept.sum())
        fields: Json = super().report(A) | {"variable_features": count}
        fields["notes"] += self.notes
        asked = self.variable_features
        if asked == "auto":
            fields["flavor"] = _CUTOFFS
        elif isinstance(asked, int) and count != asked:
            why = "some tie for the last place" if count > asked else "no others vary"
            fields["notes"].append(f"{count} features were kept, not {asked}: {why}")
        if not A.group.allreduce(int(self.counts_are_whole), "MIN"):
            fields["notes"].append(
                f"{_VST} models the variance of raw counts, but some entries are not whole "
                "numbers, so its choice may be poor"
            )
        return fields

    def for_new_rows(self, A: View) -> None:
        """A result's V and saved arrays have every column, and V is zero in those left out."""
        return None

    def annotations(self) -> dict[str, Array]:
        """What is known of each gene, by the names of scanpy's columns of `var`."""
        columns = {"highly_variable": self.kept}
        if "feature_statistics" in self.arrays:
            level, spread, score, votes = self.statistics
            name = "variances" if self.flavor == "vst" else "dispersions"
            columns |= {"means": level, name: spread, f"{name}_norm": score}
            if self.batch is not None:
                columns["highly_variable_nbatches"] = votes.astype(int)
        return columns


def _standardised_variances(
    A: View, passes: Passes, batches: Batches, is_used: Array, moments: Moments
) -> Array:
    """Collective, one pass: of (count − mean)/expected deviation, clipped above at √cells.

    Few entries are clipped, so the pass finds only what those take from the known variances.
    """
    expected = A.group.on_root(feature_rules.expected_variances, moments)
    means, lost = np.zeros((2, batches.count, A.shape[1]))
    reach = np.full(means.shape, np.inf)
    means[is_used] = moments.means
    reach[is_used] = np.sqrt(expected * moments.sizes)
    limits = (means + reach).ravel()
    for span, panel in passes.panels(A, CACHE_PANEL):
        places = batches.places(span, panel)
        is_clipped = panel.values() > limits[places]
        places = places[is_clipped]
        apart = panel.values()[is_clipped] - means.flat[places]
        np.add.at(lost.reshape(-1), places, apart**2 - reach.flat[places] ** 2)
    clipped = moments.variances - A.group.allreduce(lost)[is_used] / (moments.sizes - 1)
    return np.divide(clipped, expected, out=np.zeros_like(clipped), where=expected > 0)
