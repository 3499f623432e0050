"""Finding a result's variants among those of new genotypes, by id and allele.

Both lists are split over the processes. Each id goes to the process that its checksum names, so
that all the variants of one name meet there, and each match then goes to the new variant's holder.
"""

import zlib
from collections import Counter
from typing import NamedTuple

import numpy as np

from distsvd._base import Array
from distsvd.labels.split import moved_labels
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout

# What PLINK writes for an allele that no sample has.
_UNSEEN = [b"0", b"."]
# In place of a new variant's number: there is none of that name, or more than one could be meant.
_ABSENT = -1
_AMBIGUOUS = -2


class Named(NamedTuple):
    """Some variants, with their numbers in a whole list."""

    ids: list[str]
    alleles: Array
    numbers: Array

    @classmethod
    def of_run(cls, ids: list[str], alleles: Array, layout: Layout) -> "Named":
        return cls(ids, alleles, np.arange(layout.start, layout.stop))


class Match(NamedTuple):
    """Variant `new[i]` is the result's `saved[i]`. `new` ascends."""

    new: Array
    saved: Array
    swapped: Array  # the new file counts the other allele
    counts: dict[str, int]


def _same(ours: Array, theirs: Array) -> Array:
    """Whether each pair of alleles is the same, in the same order."""
    equal = ours == theirs
    unseen = np.isin(ours, _UNSEEN) | np.isin(theirs, _UNSEEN)
    none_differs = (equal | unseen).all(axis=1)
    one_agrees = (equal & ~unseen).any(axis=1)
    return np.asarray(none_differs & (one_agrees | unseen.all(axis=1)))


def _candidates(ids: list[str], alleles: Array, new_ids: list[str], new_alleles: Array) -> Array:
    """For each saved variant, the number of the new one of its name. Alleles tell repeats apart."""
    repeated = {name for side in (ids, new_ids) for name, n in Counter(side).items() if n > 1}

    def keys(names: list[str], pairs: Array) -> list[object]:
        return [
            (name, *sorted(pairs[j])) if name in repeated else name for j, name in enumerate(names)
        ]

    ours = keys(ids, alleles)
    places: dict[object, int] = {}
    for j, key in enumerate(keys(new_ids, new_alleles)):
        places[key] = _AMBIGUOUS if key in places else j
    for key, count in Counter(ours).items():
        if count > 1 and key in places:
            places[key] = _AMBIGUOUS
    return np.array([places.get(key, _ABSENT) for key in ours], np.int64)


def match(saved: Named, saved_layout: Layout, new: Named, layout: Layout) -> Match:
    """Collective: the matches of this process's run of the new variants, and the counts of all."""
    group = layout.group
    if _are_identical(saved, saved_layout, new, layout):  # which needs no ids that differ
        counts = _counts(saved=layout.total, new=layout.total, matched=layout.total)
        return Match(new.numbers, new.numbers, np.zeros(layout.count, bool), counts)
    found = _match_by_name(_met(saved, group), _met(new, group))
    totals = group.allreduce(np.array(list(found.counts.values()))).tolist()
    rows = np.column_stack([found.new, found.saved, found.swapped])
    received = group.deliver({p: rows[run] for p, run in layout.by_holder(found.new).items()})
    rows = np.concatenate([rows[:0], *received.values()])
    numbers, places, swapped = rows[np.argsort(rows[:, 0])].T
    return Match(numbers, places, swapped == 1, dict(zip(found.counts, totals, strict=True)))


def _are_identical(saved: Named, saved_layout: Layout, new: Named, layout: Layout) -> bool:
    """Collective."""
    if saved_layout.total != layout.total:
        return False
    ids = moved_labels(layout.group, saved.ids, layout.start, layout.stop)
    alleles = saved_layout.fetch(saved.alleles, layout.start, layout.stop)
    return layout.group.all(ids == new.ids and np.array_equal(alleles, new.alleles))


def _met(own: Named, group: Group) -> Named:
    """Collective: all the variants whose names belong to this process, in their order."""
    if group.size == 1:
        return own
    hosts = np.array([zlib.crc32(name.encode()) for name in own.ids], np.int64) % group.size
    order = np.argsort(hosts, kind="stable")
    parcels = {}
    for p, run in Layout(group, np.arange(group.size + 1)).by_holder(hosts[order]).items():
        chosen = order[run]
        parcels[p] = Named([own.ids[j] for j in chosen], own.alleles[chosen], own.numbers[chosen])
    parts = group.deliver(parcels).values()
    return Named(
        [name for part in parts for name in part.ids],
        np.concatenate([own.alleles[:0], *(part.alleles for part in parts)]),
        np.concatenate([own.numbers[:0], *(part.numbers for part in parts)]),
    )


def _match_by_name(saved: Named, new: Named) -> Match:
    """Local. Strands are never flipped: for A/T and C/G that could not be told from a swap."""
    found = _candidates(saved.ids, saved.alleles, new.ids, new.alleles)
    named = np.flatnonzero(found >= 0)
    named = named[np.argsort(found[named])]
    ours = saved.alleles[named]
    theirs = new.alleles[found[named]]
    straight = _same(ours, theirs)
    fits = straight | _same(ours, theirs[:, ::-1])
    known = set(new.ids)
    counts = _counts(
        saved=len(saved.ids),
        new=len(new.ids),
        matched=int(fits.sum()),
        swapped=int((fits & ~straight).sum()),
        absent=sum(name not in known for name in saved.ids),
        ambiguous=int((found == _AMBIGUOUS).sum()),
    )
    matched = named[fits]
    return Match(new.numbers[found[matched]], saved.numbers[matched], ~straight[fits], counts)


def _counts(
    *, saved: int, new: int, matched: int, swapped: int = 0, absent: int = 0, ambiguous: int = 0
) -> dict[str, int]:
    return {
        "matched": matched,
        "swapped": swapped,
        "unmatched": saved - matched,
        "absent": absent,
        "ambiguous": ambiguous,
        "other_alleles": saved - matched - absent - ambiguous,
        "unused": new - matched,
    }
