"""Genotypes as PLINK 2 prepares them: by the founders' frequencies, with gaps at the mean.

It all becomes four numbers for each variant, one for each code, so the calls stay packed. This
is done before the steps of the pipeline, which then find nothing to do but `Rescale`.
"""

from typing import NamedTuple

import numpy as np

from distsvd._base import Array, InputError
from distsvd.matrix.cohort import COPIES, MISSING, Cohort
from distsvd.matrix.rows import Rows
from distsvd.prepare.ld_prune import LDPrune
from distsvd.prepare.step import SavedArray

ALLELES = SavedArray("alleles")  # the two of each variant that is kept
_FEW_FOUNDERS = 50  # below which PLINK 2 refuses to estimate frequencies


class Standardised(NamedTuple):
    rows: Rows  # this process's variants
    is_kept: Array  # for each of those that the process had
    total: int  # of the variants that all the processes kept
    common: int  # how many `maf` left
    mean: Array  # twice the frequency of each of this process's variants
    gaps: int
    notes: list[str]


def deviations(mean: Array) -> Array:
    """√(2p(1 − p)), or 1 where that is 0."""
    deviation = np.sqrt(mean * (2 - mean) / 2)
    return np.where(deviation > 0, deviation, 1)


def values_of_codes(mean: Array, center: bool = True, scale: bool = True) -> Array:
    """What each code of each variant stands for. Scaling makes a monomorphic variant zero.

    Only `pca` scales, and it always centres.
    """
    values = COPIES - mean[:, None]
    values[:, MISSING] = 0
    if scale:
        is_polymorphic = (mean > 0) & (mean < 2)
        values *= np.where(is_polymorphic, 1 / deviations(mean), 0)[:, None]
    return values if center else values + mean[:, None]


def standardised(
    cohort: Cohort, maf: float | None, pruning: LDPrune | None, center: bool, scale: bool
) -> Standardised:
    """Collective: one pass, and another to prune."""
    group = cohort.group
    founders = cohort.founders
    if founders.all():
        of_everyone = of_founders = cohort.counts(founders)[0]
    else:
        of_everyone, of_founders = cohort.counts(np.ones_like(founders), founders)
    first_alleles = of_founders @ np.nan_to_num(COPIES)
    all_alleles = 2 * (founders.sum() - of_founders[:, MISSING])
    uncalled = all_alleles == 0  # whose frequency is taken to be a half
    first_alleles[uncalled] = 1
    all_alleles[uncalled] = 2
    minor_frequency = np.minimum(first_alleles, all_alleles - first_alleles) / all_alleles

    used = minor_frequency >= (maf or 0)
    count = common = int(group.allreduce(np.count_nonzero(used)))
    if not common:
        highest = float(group.allreduce(minor_frequency.max(initial=0), "MAX"))
        raise InputError(
            f"`maf={maf:g}` leaves no variant of {cohort.origin.name}, where the highest such "
            f"frequency is {highest:.4g}. Lower it."
        )
    notes = []
    if pruning:
        among = founders
        if _are_few(founders):
            among = np.ones_like(founders)
            notes.append("with so few founders, the correlations for pruning are of all samples")
        used[used] = pruning.choose(cohort, np.flatnonzero(used), among)
        count = int(group.allreduce(np.count_nonzero(used)))
        if not count:
            raise InputError(
                f"`ld_prune` leaves no variant of {cohort.origin.name}, since none varies among "
                f"its {among.sum()} sample(s) that count. Give more samples."
            )
    mean = 2 * first_alleles / all_alleles
    counts = of_everyone[used]
    values = values_of_codes(mean[used], center, scale)
    rows = cohort.calls.picked(np.flatnonzero(used), values)
    rows.squares = float(np.vdot(counts, values**2))

    varies = np.count_nonzero(np.delete(counts, MISSING, axis=1), axis=1) > 1
    totals = [counts[:, MISSING].sum(), (varies & (minor_frequency[used] == 0)).sum()]
    gaps, hidden = group.allreduce(np.array(totals)).tolist()
    if hidden and scale:
        notes.append(f"{hidden} variant(s) vary only among non-founders, and were left at zero")
    notes = _about_founders(founders) + notes
    return Standardised(rows, used, count, common, mean[used], gaps, notes)


def _are_few(founders: Array) -> bool:
    return bool(founders.sum() < min(_FEW_FOUNDERS, len(founders)))


def _about_founders(founders: Array) -> list[str]:
    if not _are_few(founders):
        return []
    count = founders.sum()
    taken = f"come from only {count} founder(s)" if count else "were all taken as 0.5"
    return [
        f"the allele frequencies {taken}, so the first components may only show their error. "
        "To make a sample a founder, give it 0 for both parents in the .fam"
    ]
