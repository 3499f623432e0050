"""New samples on the components of a cohort, whose variants are found by id and allele."""

from dataclasses import replace

import numpy as np

from distsvd._base import Array, InputError
from distsvd.apply import least_squares, shrinkage
from distsvd.apply.projection import Projection
from distsvd.apply.variant_matching import Named, match
from distsvd.matrix.cohort import MISSING, Cohort
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.prepared import Prepared
from distsvd.matrix.view import View
from distsvd.parallel.layout import Layout
from distsvd.parallel.lookup import rows_at
from distsvd.prepare.genotypes import values_of_codes
from distsvd.read.findings import Caution
from distsvd.read.wording import excerpt, listing
from distsvd.solve.genotypes import require_mean
from distsvd.solve.solution import Solution

# With this share of the variants called, a fitted score has ten times the error that it would have
# with all of them.
_FEW_CALLS = 0.01
_MOST_SUMS = 64  # weighted sums that one pass forms, which bounds the memory for the weights
_SWAPPED_CODES = [3, 1, 2, 0]  # what each code would be if the other allele were counted


def in_words(counts: dict[str, int]) -> str:
    matched = counts["matched"]
    unmatched = counts["unmatched"]
    text = f"{matched} of the result's {matched + unmatched} variants matched"
    if counts["swapped"]:
        text += f" ({counts['swapped']} with their alleles swapped)"
    text += f"; {unmatched} did not match"
    reasons = {
        "absent": "absent",
        "other_alleles": "with other alleles",
        "ambiguous": "with a repeated id",
    }
    why = ", ".join(f"{counts[name]} {words}" for name, words in reasons.items() if counts[name])
    return f"{text} ({why})" if why else text


def project_samples(new: Cohort, solution: Solution, missing: str | None) -> Projection:
    """Collective, two passes or more: the scores of this process's samples."""
    if missing != "fit":
        require_mean(missing)
    name = new.origin.name
    columns = solution.contents.columns
    total = solution.columns.total
    preparation = solution.preparation
    alleles = preparation.alleles
    means = preparation.mean
    is_pca = solution.report.analysis == "pca"
    if not is_pca or alleles is None or means is None or not columns.has_labels:
        raise InputError(
            f"{name} holds genotypes, but the result is not the pca of a .bed, with its "
            "alleles.npy and columns.txt. Run pca on the reference samples first."
        )
    held = solution.columns
    V = solution.contents.V
    if held.group.size == 1:  # each process has loaded the result by itself
        held = Layout.even(new.group, total)
        V = V[held.mine]
    ours = Named.of_run(columns.labels_in(held) or [], alleles[held.mine], held)
    theirs = Named.of_run(new.table.ids, new.table.alleles, new.variants)
    found = match(ours, held, theirs, new.variants)
    if not found.counts["matched"]:
        our_id, their_id = (new.group.first(next(iter(v.ids), None)) or "" for v in (ours, theirs))
        raise InputError(
            f"{name} has none of the result's variants: {in_words(found.counts)}. Its first id is "
            f"{excerpt(their_id)} and the result's is {excerpt(our_id)}. Name them alike, as "
            "plink2 --set-all-var-ids does, and put them on one strand."
        )
    used = found.new - new.variants.start
    swapped = found.swapped
    values = values_of_codes(rows_at(held, means[held.mine], found.saved))
    values[swapped] = values[swapped][:, _SWAPPED_CODES]
    loadings = rows_at(held, V, found.saved).astype(new.dtype)
    scores = _sum_over_variants(new, used, values, loadings)
    if missing == "fit":
        return replace(_fitted(new, used, loadings, scores, total), variants=found.counts)

    notes: list[str] = []
    if found.counts["unmatched"]:
        effect = "Those count as missing, which draws the scores towards 0"
        notes.append(Caution(f"{in_words(found.counts)}. {effect}"))
    calls = _sum_over_calls(new, used, np.ones((len(used), 1), new.dtype))[:, 0]
    lacking = (total - np.round(calls).astype(float)) / total
    notes += shrinkage.about_sparse_rows(new, lacking, "samples", "variants")
    return Projection(scores, None, notes, found.counts)


def _sum_over_variants(new: Cohort, used: Array, values: Array, weights: Array) -> Array:
    """Collective, one pass: for this process's samples, the weighted values of their codes."""
    variants = Distributed(new.group, new.calls.picked(used, values))
    return Prepared(View.of(variants)).adjoint(weights)


def _sum_over_calls(new: Cohort, used: Array, weights: Array) -> Array:
    """Collective, one pass: for this process's samples, the weights of the variants they have."""
    is_called = np.ones((len(used), 4))
    is_called[:, MISSING] = 0
    return _sum_over_variants(new, used, is_called, weights)


def _fitted(new: Cohort, used: Array, loadings: Array, products: Array, total: int) -> Projection:
    """Collective: least squares over each sample's calls, of the result's `total` variants.

    An entry of a sample's Gram matrix sums a product of two loadings over its calls, so it is one
    more product with the packed rows. A last loading of ones counts the calls.
    """
    k = loadings.shape[1]
    factors = np.column_stack([loadings, np.ones(len(used), loadings.dtype)])
    left, right = (np.append(side, k) for side in np.triu_indices(k))
    sums = np.empty((len(products), k + 1, k + 1))
    width = _MOST_SUMS
    if new.origin.budget is not None:
        # The weights and their two factors get half of the budget, and the calls the rest.
        longest = int(np.diff(new.variants.offsets).max()) + new.shape[0]
        width = int(np.clip(new.origin.budget // (2 * 3 * 8 * longest), 4, width))
    for start in range(0, len(left), width):
        i = left[start : start + width]
        j = right[start : start + width]
        sums[:, i, j] = sums[:, j, i] = _sum_over_calls(new, used, factors[:, i] * factors[:, j])
    scores = least_squares.fitted_scores(sums[:, :k, :k], products, new.dtype)
    notes = _about_few_calls(new, np.round(sums[:, k, k]), np.isnan(scores[:, 0]), k, total)
    return Projection(scores.astype(products.dtype), None, notes)


def _about_few_calls(
    new: Cohort, calls: Array, is_undetermined: Array, k: int, total: int
) -> list[str]:
    """Collective: notes that name the samples whose fit failed, or is poor."""

    def named(marked: Array) -> list[str]:
        labels = new.origin.rows.labels or []
        mine = [f"{excerpt(labels[i])} with {calls[i]:.0f}" for i in np.flatnonzero(marked)]
        return [text for theirs in new.group.collect(mine) for text in theirs]

    notes: list[str] = []
    if failed := named(is_undetermined):
        notes.append(
            Caution(
                f"{len(failed)} sample(s) have too few calls among the result's {total} variants "
                f"to determine {k} component(s), and get NaN: {listing(failed)}. Leave them out "
                "with `where='row.missing<0.99'`, or decompose with a smaller k"
            )
        )
    if poor := named(~is_undetermined & (calls < _FEW_CALLS * total)):
        notes.append(
            Caution(
                f"{len(poor)} sample(s) have calls at under {_FEW_CALLS:.0%} of the result's "
                f"{total} variants: {listing(poor)}. Their scores have over ten times the error "
                "of a complete sample's"
            )
        )
    return notes
