"""Conditions on genotypes, which stay packed. An entry counts copies of the first allele."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distsvd._base import Array
from distsvd.linalg import packed
from distsvd.matrix.cohort import COPIES
from distsvd.matrix.disk import largest_panel
from distsvd.parallel.group import Group
from distsvd.parallel.memory import parse_size
from distsvd.read import regions
from distsvd.read.errors import reading
from distsvd.read.request import Request
from distsvd.read.selection import compare
from distsvd.read.selection.conditions import Condition
from distsvd.read.selection.names import kept_by_name
from distsvd.read.selection.tally import tell
from distsvd.read.sources.filesets import Filesets
from distsvd.read.text.plink_tables import chromosome_name
from distsvd.read.wording import listing

# What each of the four codes adds to a statistic's sum.
_TERMS = {
    "missing": np.isnan(COPIES).astype(float),
    "nonzero": (COPIES > 0).astype(float),
    "sum": np.nan_to_num(COPIES),
    "share": np.nan_to_num(COPIES),
}
_PANEL_BYTES = 2**23


def select_calls(source: Filesets, request: Request) -> Filesets:
    """Collective. Each condition on the entries takes a pass over what the earlier ones left."""
    for condition in request.conditions:
        if condition.is_on_entries and condition.side == "row":
            source = source.with_samples(_samples_by_entries(condition, source, request))
        elif condition.is_on_entries:
            source = source.picked(_variants_by_entries(condition, source, request))
        elif condition.name == "region" and condition.side != "row":
            source = source.picked(_by_region(condition, source, request))
        else:
            source = _by_name(_respelt(condition), source, request)
    return source


def _respelt(condition: Condition) -> Condition:
    """With the names of chromosomes as the annotation has them."""
    if condition.name != "chromosome" or condition.list_path:
        return condition
    value = re.sub(r"[^\s,:]+", lambda name: chromosome_name(name[0]), condition.value)
    return replace(condition, value=value)


def _by_name(condition: Condition, source: Filesets, request: Request) -> Filesets:
    side, kept = kept_by_name(condition, source, request)
    if side == "row":
        return source.with_samples(np.sort(kept))
    own = source.variants.layout
    is_kept = np.zeros(own.count, bool)
    is_kept[kept[(kept >= own.start) & (kept < own.stop)] - own.start] = True
    return source.picked(is_kept)


def _by_region(condition: Condition, source: Filesets, request: Request) -> Array:
    """Which of this process's variants it keeps."""
    group = request.group
    chromosomes = source.variants.chromosomes
    wanted = group.on_root(regions.named_by, condition)
    if strange := regions.strange_names(wanted, chromosomes):
        request.warn(f"in {condition.text}, no variant lies on the chromosome {listing(strange)}")
    inside = regions.contain(wanted, chromosomes, source.variants.positions)
    is_kept = inside if condition.operator == "=" else ~inside
    count = int(group.allreduce(np.count_nonzero(is_kept)))
    there_is = ""
    if not count:
        names = chromosomes._replace(values=_distinct(chromosomes.values, group)).as_text()
        there_is = f"variants on the chromosomes {compare.in_words(names)}"
    tell(request, condition, "column", source.shape[1], count, there_is)
    return is_kept


def _distinct(own: Array, group: Group) -> Array:
    """Collective, for a message: the values that the processes have."""
    return np.unique(np.concatenate(group.collect(np.unique(own))))


def _samples_by_entries(condition: Condition, source: Filesets, request: Request) -> Array:
    """The numbers of those that it keeps."""
    sets = _sets_to_sum(condition, source.variants.ids, request.group)
    sums = _sums_by_sample(source, request, _TERMS[condition.name], sets)
    values = _statistic(condition, sums, source.shape[1])
    kept = np.flatnonzero(compare.numbers(condition, values).met)
    there_is = "" if len(kept) else compare.in_words(values)
    tell(request, condition, "row", len(values), len(kept), there_is)
    return kept


def _variants_by_entries(condition: Condition, source: Filesets, request: Request) -> Array:
    """Which of this process's variants it keeps."""
    group = request.group
    sets = _sets_to_sum(condition, source.rows.loaded().labels or [], Group.alone())
    sums = _sums_by_variant(source, request, _TERMS[condition.name], sets)
    values = _statistic(condition, sums, source.shape[0])
    is_kept = compare.numbers(condition, values).met
    count = int(group.allreduce(np.count_nonzero(is_kept)))
    there_is = "" if count else compare.in_words(_distinct(values, group))
    tell(request, condition, "column", source.shape[1], count, there_is)
    return is_kept


def _sets_to_sum(condition: Condition, labels: list[str], group: Group) -> Array:
    """Collective: columns that mark all of these, and those that a share is of.

    The processes of `group` each have a run of the labels.
    """
    if condition.list_path:
        raise condition.error("compares a count with a list. Give it a number.")
    sets = [np.ones(len(labels), bool)]
    if condition.name == "share":
        sets.append(compare.named_by(condition.pattern, labels))
        if not group.any(sets[1].any()):
            known = [label for theirs in group.collect(labels) for label in theirs]
            raise condition.error(
                f"asks for the share of {condition.pattern}, but no label is like that. There are "
                f"{compare.in_words(np.array(known))}."
            )
    return np.column_stack(sets)


def _statistic(condition: Condition, sums: Array, terms: int) -> Array:
    """From the sums over each set, of which the first has so many terms."""
    totals = sums[:, 0]
    if condition.name == "missing":
        return totals / terms
    if condition.name == "share":
        return np.divide(sums[:, 1], totals, out=np.zeros(len(totals)), where=totals > 0)
    return totals


def _panels(
    source: Filesets, request: Request, terms: Array
) -> Iterator[tuple[Array, packed.Packed]]:
    """Local: this process's variants, some at a time, with the codes standing for `terms`."""
    places = source.variants.places
    nbytes = _PANEL_BYTES
    if request.memory is not None:
        nbytes = min(nbytes, largest_panel(parse_size(request.memory)))
    height = max(nbytes // source.row_bytes, 1)
    for start in range(0, len(places), height):
        variants = np.arange(start, min(start + height, len(places)))
        with reading(source.paths[0]):
            codes = source.calls(places[variants])
        values = np.broadcast_to(terms, (len(codes), 4))
        yield variants, packed.Packed(codes, variants - start, values, source.shape[0])


def _sums_by_sample(source: Filesets, request: Request, terms: Array, sets: Array) -> Array:
    """Collective: for every sample, over the local variants that each column of `sets` marks.

    They are whole numbers, and so are exact on any number of processes.
    """
    sums = np.zeros((source.shape[0], sets.shape[1]))
    for variants, panel in _panels(source, request, terms):
        sums += packed.sweep(panel, None, sets[variants].astype(float), None, True)
    return request.group.allreduce(sums)


def _sums_by_variant(source: Filesets, request: Request, terms: Array, sets: Array) -> Array:
    """Local: for each of its variants, over the samples that each column of `sets` marks."""
    sums = [np.empty((0, sets.shape[1]))]
    for _, panel in _panels(source, request, terms):
        sums.append(np.column_stack([packed.count(panel, among) @ terms for among in sets.T]))
    return np.concatenate(sums)
