"""The rules by which genes are called highly variable. Everything here is local.

Each takes tables with a row for each batch and a column for each gene.

- By dispersion: Satija et al., Spatial reconstruction of single-cell gene expression data, 2015,
  as in scanpy's flavour "seurat".
- By standardised variance: Stuart et al., Comprehensive Integration of Single-Cell Data, 2019,
  as in Seurat's "vst".
"""

from typing import NamedTuple

import numpy as np

from distsvd._base import Array, InputError
from distsvd.prepare.loess import loess

# These are the defaults of scanpy's highly_variable_genes, and of Seurat's VST.
_BINS = 20
_LOWEST_LEVEL = 0.0125  # of ln(1 + mean), if no count is given
_HIGHEST_LEVEL = 3
_LOWEST_Z = 0.5
_SPAN = 0.3

_DECIMALS = 10  # to which scores are compared, so that a tie holds in whatever order rows add up


class Moments(NamedTuple):
    sizes: Array  # a column: the cells in each batch, of which there are two or more
    means: Array
    variances: Array  # exactly zero for a constant

    @classmethod
    def of(cls, sizes: Array, sums: Array, squares: Array) -> "Moments":
        sizes = sizes[:, None]
        means = sums / sizes
        variances = (squares - sums * means) / (sizes - 1)
        varies = variances > 1e-13 * means**2  # a constant leaves only rounding
        return cls(sizes, means, np.where(varies, variances, 0))


class Choice(NamedTuple):
    """A value for each gene. Of several batches, the first three are means over them."""

    level: Array  # the mean, or ln(1 + mean) for dispersions
    spread: Array  # the variance, or ln(variance/mean)
    score: Array  # the standardised variance, or the z-score of the dispersion
    votes: Array  # how many batches chose it
    kept: Array


def by_dispersion(moments: Moments, count: int | None, *, in_batches: bool) -> Choice:
    """The `count` genes with the highest z-scores, or without one, all that pass the cutoffs."""
    levels = np.log1p(np.where(moments.means > 0, moments.means, 1e-12))
    # As in scanpy, a gene that a batch does not express has zeros there, and is in no bin.
    is_rated = moments.means > 0 if in_batches else np.ones(levels.shape, bool)
    dispersions, z = np.zeros((2, *levels.shape))
    chosen = np.zeros(levels.shape, bool)
    for batch, genes in enumerate(is_rated):
        if not genes.any():
            continue
        with np.errstate(all="ignore"):
            ratios = moments.variances[batch, genes] / moments.means[batch, genes]
            dispersions[batch, genes] = np.where(ratios > 0, np.log(ratios), np.nan)
        own = _z_scores(levels[batch, genes], dispersions[batch, genes])
        z[batch, genes] = own
        chosen[batch, genes] = (
            _passes(levels[batch, genes], own) if count is None else _highest(own, count)
        )

    level = levels.mean(axis=0)
    score = _mean_of_defined(z)
    votes = chosen.sum(axis=0)
    if count is None:
        kept = _passes(level, score)
        if not kept.any():
            raise InputError(
                f"`variable_features='auto'` finds no column with {_LOWEST_LEVEL} < ln(1 + mean) < "
                f"{_HIGHEST_LEVEL} and a z-score above {_LOWEST_Z}. Those limits are for counts "
                "with `normalize_total=1e4`. Add that, or give a number of features."
            )
    elif in_batches:
        order = np.lexsort((-score.round(_DECIMALS), -votes))
        kept = _first(order, moments, count)
    else:
        kept = chosen[0]
    return Choice(level, _mean_of_defined(dispersions), score, votes, kept)


def _z_scores(levels: Array, dispersions: Array) -> Array:
    """Of each dispersion among those of a like mean; NaN where there is none."""
    edges = np.linspace(levels.min(), levels.max(), _BINS + 1)
    bins = np.searchsorted(edges[1:-1], levels)
    z = np.full(len(levels), np.nan)
    for number in range(_BINS):
        members = ~np.isnan(dispersions) & (bins == number)
        own = dispersions[members]
        if len(own) == 1:
            z[members] = 1
        elif len(own) and own.std(ddof=1) > 1e-12:
            z[members] = (own - own.mean()) / own.std(ddof=1)
    return z


def _passes(levels: Array, z: Array) -> Array:
    return np.asarray((levels > _LOWEST_LEVEL) & (levels < _HIGHEST_LEVEL) & (z > _LOWEST_Z))


def _highest(z: Array, count: int) -> Array:
    """With any that tie for the last place."""
    ranked = np.sort(z[~np.isnan(z)])[::-1][:count]
    return np.asarray(z >= ranked.min(initial=np.inf) - 1e-11)


def _mean_of_defined(table: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(table, axis=0) / np.count_nonzero(~np.isnan(table), axis=0))


def _first(order: Array, moments: Moments, count: int) -> Array:
    """Which genes are the first `count` in this order, of those that vary in some batch."""
    varies = np.asarray(moments.variances.any(axis=0))
    kept = np.zeros(len(order), bool)
    kept[order[varies[order]][:count]] = True
    return kept


def expected_variances(moments: Moments) -> Array:
    """What is usual for each gene's mean; zero for a constant."""
    expected = np.zeros(moments.means.shape)
    for batch, genes in enumerate(moments.variances > 0):
        if genes.any():
            x = np.log10(moments.means[batch, genes])
            y = np.log10(moments.variances[batch, genes])
            expected[batch, genes] = 10 ** loess(x, y, _SPAN)
    return expected


def by_standardised_variance(moments: Moments, standardised: Array, count: int) -> Choice:
    """Genes are sorted by the batches that chose them, and then by their median rank in those.

    Of genes that tie, the earlier is taken.
    """
    orders = np.argsort(-standardised.round(_DECIMALS), axis=1, kind="stable")
    ranks = np.argsort(orders, axis=1)
    chosen = (ranks < count) & (moments.variances > 0)
    votes = chosen.sum(axis=0)
    median_ranks = np.ma.median(np.ma.array(ranks, mask=~chosen, dtype=float), axis=0)
    kept = _first(np.lexsort((median_ranks.filled(np.inf), -votes)), moments, count)
    level, spread, score = (
        table.mean(axis=0) for table in (moments.means, moments.variances, standardised)
    )
    return Choice(level, spread, score, votes, kept)
