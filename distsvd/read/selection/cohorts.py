"""Conditions on genotypes, which stay packed. An entry counts copies of the first allele."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distsvd._base import Array
from distsvd.linalg import packed
from distsvd.matrix.cohort import COPIES
from distsvd.matrix.disk import largest_panel
from distsvd.parallel.layout import Layout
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
        if condition.is_on_entries:
            side, kept = _by_entries(condition, source, request)
        elif condition.name == "region" and condition.side != "row":
            side, kept = _by_region(condition, source, request)
        else:
            side, kept = kept_by_name(_respelt(condition), source, request)
        kept = np.sort(kept)
        source = source.with_samples(kept) if side == "row" else source.picked(kept)
    return source


def _respelt(condition: Condition) -> Condition:
    """With the names of chromosomes as the annotation has them."""
    if condition.name != "chromosome" or condition.list_path:
        return condition
    value = re.sub(r"[^\s,:]+", lambda name: chromosome_name(name[0]), condition.value)
    return replace(condition, value=value)


def _by_region(condition: Condition, source: Filesets, request: Request) -> tuple[str, Array]:
    wanted = request.group.on_root(regions.named_by, condition)
    if strange := regions.strange_names(wanted, source.chromosomes):
        request.warn(f"in {condition.text}, no variant lies on the chromosome {listing(strange)}")
    inside = regions.contain(wanted, source.chromosomes, source.positions)
    kept = np.flatnonzero(inside if condition.operator == "=" else ~inside)
    there_is = ""
    if not len(kept):
        there_is = f"variants on the chromosomes {compare.in_words(source.chromosomes.as_text())}"
    tell(request, condition, "column", len(inside), len(kept), there_is)
    return "column", kept


def _by_entries(condition: Condition, source: Filesets, request: Request) -> tuple[str, Array]:
    if condition.list_path:
        raise condition.error("compares a count with a list. Give it a number.")
    side = str(condition.side)
    others = (source.columns if side == "row" else source.rows).labels or []
    sets = [np.ones(len(others), bool)]
    if condition.name == "share":
        sets.append(compare.named_by(condition.pattern, others))
        if not sets[1].any():
            raise condition.error(
                f"asks for the share of {condition.pattern}, but no label is like that. There are "
                f"{compare.in_words(np.array(others))}."
            )
    summed = _sums_by_sample if side == "row" else _sums_by_variant
    sums = summed(source, request, _TERMS[condition.name], np.column_stack(sets))
    values = sums[:, 0]
    if condition.name == "missing":
        values = values / len(others)
    elif condition.name == "share":
        values = np.divide(sums[:, 1], values, out=np.zeros(len(values)), where=values > 0)
    kept = np.flatnonzero(compare.numbers(condition, values).met)
    there_is = "" if len(kept) else compare.in_words(values)
    tell(request, condition, side, len(values), len(kept), there_is)
    return side, kept


def _panels(
    source: Filesets, request: Request, terms: Array
) -> Iterator[tuple[Array, packed.Packed]]:
    """Local: this process's variants, some at a time, with the codes standing for `terms`."""
    share = Layout.even(request.group, source.shape[1])
    nbytes = _PANEL_BYTES
    if request.memory is not None:
        nbytes = min(nbytes, largest_panel(parse_size(request.memory)))
    height = max(nbytes // source.row_bytes, 1)
    for start in range(share.start, share.stop, height):
        variants = np.arange(start, min(start + height, share.stop))
        with reading(source.paths[0]):
            codes = source.calls(variants)
        values = np.broadcast_to(terms, (len(codes), 4))
        yield variants, packed.Packed(codes, variants - start, values, source.shape[0])


def _sums_by_sample(source: Filesets, request: Request, terms: Array, sets: Array) -> Array:
    """Collective: for every sample, over the variants that each column of `sets` marks.

    They are whole numbers, and so are exact on any number of processes.
    """
    sums = np.zeros((source.shape[0], sets.shape[1]))
    for variants, panel in _panels(source, request, terms):
        sums += packed.sweep(panel, None, sets[variants].astype(float), None, True)
    return request.group.allreduce(sums)


def _sums_by_variant(source: Filesets, request: Request, terms: Array, sets: Array) -> Array:
    """Collective: for every variant, over the samples that each column of `sets` marks."""
    sums = [np.empty((0, sets.shape[1]))]
    for _, panel in _panels(source, request, terms):
        sums.append(np.column_stack([packed.count(panel, among) @ terms for among in sets.T]))
    return Layout.even(request.group, source.shape[1]).allgather(np.concatenate(sums))
