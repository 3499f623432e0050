"""Numbering the ids of an edge list, which are sorted across the processes as they are met.

No process holds them all. Plain integers are kept in arrays throughout. A process of a graph with
hubs meets far more names than it owns, so those stay packed, and travel a batch at a time.
"""

import bisect
import itertools
import operator
import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from distsvd._base import Array
from distsvd.matrix.rows import index_type
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout

LARGEST = 10**18 - 1  # any id of 18 digits fits an int64
_BATCH = 2**14  # names; as Python's strings they take about a megabyte
_SAMPLES = 32  # from each process, to cut the ids into shares
_PLAIN = re.compile(r"0|[1-9][0-9]{0,17}")
_INTEGER = re.compile(r"[+-]?[0-9]{1,99}")
# Integers as numpy.savetxt and pandas write them.
_WHOLE = re.compile(r"[+-]?[0-9]+(\.0*|\.[0-9]+e\+[0-9]{2})?")


class Names(NamedTuple):
    """Some ids as text. `run(start, stop)` makes Python's strings of a few."""

    total: int
    run: Callable[[int, int], list[str]]


class Codes(dict[str, int]):
    """A code for each id: a plain integer is its own, and any other id gets a negative one.

    An id may have several codes, if it is also among names that were added in bulk.
    """

    def __init__(self) -> None:
        self._texts: list[str] = []  # those with the codes -1, -2, …
        self._added: list[Names] = []  # whose codes go on from there

    def __missing__(self, label: str) -> int:
        if _PLAIN.fullmatch(label):
            return int(label)
        assert not self._added
        self._texts.append(label)
        self[label] = -len(self._texts)
        return self[label]

    def add(self, names: Names) -> Array:
        """Their codes. No single id is to be looked up afterwards."""
        first = sum(earlier.total for earlier in self.names()) + 1
        self._added.append(names)
        return -np.arange(first, first + names.total, dtype=index_type(first + names.total))

    def names(self) -> list[Names]:
        """Those with the codes -1, -2, …"""
        return [Names(len(self._texts), lambda start, stop: self._texts[start:stop]), *self._added]


class Ids(NamedTuple):
    """The distinct ids in order, of which each process has a run."""

    layout: Layout
    local: Array  # of integers, or of strings

    def labels(self, start: int, stop: int) -> list[str]:
        """Collective: each process asks for its own range."""
        parcels = {p: self.local[span] for p, span in self.layout.askers(start, stop).items()}
        parts = self.layout.group.deliver(parcels).values()
        return [str(id_) for part in parts for id_ in part.tolist()]


def number(group: Group, codes: Codes, arrays: list[Array]) -> tuple[Ids, list[Array]]:
    """Collective: the ids, and the arrays with each code turned into its place among them."""
    top = max(int(array.max(initial=0)) for array in arrays)
    count = sum(map(len, arrays))
    named = sum(names.total for names in codes.names())
    top, count, has_names = group.allreduce([top, count, named], "MAX")
    if not has_names and top < 2**16 + count:
        return _by_table(group, arrays, top)
    met, inverse = _distinct(np.concatenate(arrays))
    if has_names:
        integers = met[named:]  # every negative code is met
        spelt = Names(len(integers), lambda start, stop: [*map(str, integers[start:stop].tolist())])
        ids, places = _sort_texts(group, [*codes.names(), spelt])
        places = np.append(places[:named][::-1], places[named:])
    else:
        ids, places = _sort_integers(group, met)
    places = places.astype(index_type(ids.layout.total))[inverse]
    return ids, np.split(places, np.cumsum([len(array) for array in arrays[:-1]], dtype=int))


def _by_table(group: Group, arrays: list[Array], top: int) -> tuple[Ids, list[Array]]:
    """For integers so small that a table of them is no larger than one process's edges."""
    seen = np.zeros(top + 1, np.uint8)
    for array in arrays:
        seen[array] = 1
    places = np.cumsum(group.allreduce(seen, "MAX"), dtype=index_type(top + 1))
    layout = Layout.even(group, int(places[-1]))
    places -= 1
    first, end = np.searchsorted(places, np.array([layout.start, layout.stop], places.dtype))
    ids = Ids(layout, first + np.flatnonzero(seen[first:end]))
    if layout.total == top + 1:  # every integer is met, so each is its own place
        return ids, arrays
    return ids, [places[array] for array in arrays]


def _distinct(codes: Array) -> tuple[Array, Array]:
    """As `np.unique` with its inverse, but without a sort if the codes lie close together."""
    low, high = int(codes.min(initial=0)), int(codes.max(initial=0))
    if high - low > 4 * len(codes):
        met, inverse = np.unique(codes, return_inverse=True)
        return met.astype(np.int64), inverse
    seen = np.zeros(high - low + 1, bool)
    codes = codes - low
    seen[codes] = True
    places = np.cumsum(seen, dtype=index_type(len(seen)))
    places -= 1
    return np.flatnonzero(seen) + low, places[codes]


def _picks(group: Group, count: int) -> list[int]:
    """The places of a sample among so many ids."""
    picks = np.random.default_rng(group.rank).integers(max(count, 1), size=_SAMPLES)
    return [int(pick) for pick in picks if count]


def _splitters(group: Group, sample: list[Any]) -> list[Any]:
    """Collective: the keys at which each process's share but the first begins."""

    def choose(keys: list[Any]) -> list[Any]:
        keys.sort()
        return [keys[len(keys) * p // group.size] for p in range(1, group.size) if keys]

    return group.sweep_tree(sample, operator.add, choose, lambda keys: (keys, keys))


def _answered(group: Group, own: Array, places: dict[int, Array]) -> tuple[Ids, Array]:
    """Collective: each owner tells those that sent it ids of their `places` among its `own`."""
    layout = Layout.from_count(group, len(own))
    index = index_type(layout.total)
    answers = group.deliver({p: (part + layout.start).astype(index) for p, part in places.items()})
    return Ids(layout, own), np.concatenate([np.zeros(0, index), *answers.values()])


def _sort_integers(group: Group, met: Array) -> tuple[Ids, Array]:
    """Collective: the ids, and the places of those that this process has `met`, which ascend."""
    splitters = _splitters(group, met[_picks(group, len(met))].tolist())
    parts = np.split(met, np.searchsorted(met, np.array(splitters, met.dtype)))
    received = group.deliver({p: part for p, part in enumerate(parts) if len(part)})
    own = np.sort(np.concatenate([met[:0], *received.values()]))
    own = own[np.diff(own, prepend=-1) > 0]
    return _answered(group, own, {p: np.searchsorted(own, part) for p, part in received.items()})


def _batches(mine: list[Names]) -> Iterator[list[str]]:
    for names in mine:
        for start in range(0, names.total, _BATCH):
            yield names.run(start, min(start + _BATCH, names.total))


def _sort_key(group: Group, mine: list[Names]) -> Callable[[str], Any]:
    """Collective. Ids are ordered by value if all are whole numbers, and otherwise as text."""
    for pattern, key in ((_INTEGER, int), (_WHOLE, Decimal)):
        if group.all(all(all(map(pattern.fullmatch, batch)) for batch in _batches(mine))):
            return key
    return str


def _sort_texts(group: Group, mine: list[Names]) -> tuple[Ids, Array]:
    """Collective: the ids, and the places of this process's names, which may repeat."""
    key = _sort_key(group, mine)
    edges = [0, *itertools.accumulate(names.total for names in mine)]
    sample = []
    for pick in _picks(group, edges[-1]):
        which = bisect.bisect(edges, pick) - 1
        sample += mine[which].run(pick - edges[which], pick - edges[which] + 1)
    splitters = _splitters(group, [*map(key, sample)])

    owners = [np.zeros(0, np.min_scalar_type(group.size))]  # small integers sort fastest
    numbers: dict[str, int] = {}  # of the names that this process owns, in order of arrival
    received: dict[int, list[Array]] = {}  # as those numbers, by sender
    batches = _batches(mine)
    while group.any(batch := next(batches, [])):
        parcels: dict[int, list[str]] = {}
        found = [bisect.bisect(splitters, key(label)) for label in batch]
        for owner, label in zip(found, batch, strict=True):
            parcels.setdefault(owner, []).append(label)
        owners.append(np.array(found, owners[0].dtype))
        for sender, labels in group.deliver(parcels).items():
            arrived = [numbers.setdefault(label, len(numbers)) for label in labels]
            received.setdefault(sender, []).append(np.array(arrived, index_type(len(numbers))))

    own, place_of_number = _ordered_texts(numbers, key)
    answers = {p: place_of_number[np.concatenate(parts)] for p, parts in received.items()}
    ids, places = _answered(group, own, answers)
    places_of_mine = np.empty_like(places)  # the answers came in the order of their owners
    places_of_mine[np.argsort(np.concatenate(owners), kind="stable")] = places
    return ids, places_of_mine


def _ordered_texts(numbers: dict[str, int], key: Callable[[str], Any]) -> tuple[Array, Array]:
    """The ids in order, and the place of each number. 2 and 2.0 are one node if all are whole."""
    labels = sorted(numbers)
    is_new = np.ones(len(labels), bool)
    if key is int:
        labels.sort(key=int)
    elif key is Decimal:
        labels.sort(key=lambda label: (Decimal(label), len(label)))
        pairs = itertools.pairwise(labels)
        is_new[1:] = [not ("." in b and Decimal(a) == Decimal(b)) for a, b in pairs]
    places = np.empty(len(labels), np.int64)
    places[[numbers[label] for label in labels]] = np.cumsum(is_new) - 1
    return np.array(labels, object)[is_new], places
