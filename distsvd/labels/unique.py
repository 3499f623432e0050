"""Making repeated labels differ, as scanpy does: with -1, -2 and so on."""

import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from distsvd.parallel.group import Group

_NUMBERED = re.compile(r"(.*)-[0-9]+", re.DOTALL)


def make_unique(names: list[str], others: Iterable[str] = ()) -> list[str]:
    """A repeat takes no name that is there already, or among the `others`."""
    taken = {*names, *others}
    repeats = Counter[str]()
    found = []
    for name in names:
        own = name
        while repeats[name] and own in taken:
            own = f"{name}-{repeats[name]}"
            repeats[name] = repeats[name] + 1
        repeats[name] = max(repeats[name], 1)
        taken.add(own)
        found.append(own)
    return found


def _judge(group: Group, label: str) -> int:
    """The process on which equal labels meet."""
    return zlib.crc32(label.encode("utf-8", "surrogatepass")) % group.size


def _in_the_way(group: Group, labels: list[str]) -> list[str]:
    """Collective: any process's NAME-1, NAME-2 and so on, for each NAME that repeats here."""
    numbered = defaultdict(list)
    for found in filter(None, map(_NUMBERED.fullmatch, labels)):
        numbered[found[1]].append(found[0])
    questions = defaultdict(list)
    for name in numbered:
        questions[_judge(group, name)].append(name)
    counts = Counter(labels)
    asked = group.deliver(questions)
    repeated = group.deliver({p: [n for n in names if counts[n] > 1] for p, names in asked.items()})
    parcels = {p: [x for name in names for x in numbered[name]] for p, names in repeated.items()}
    return [label for part in group.deliver(parcels).values() for label in part]


def make_unique_together(group: Group, own: list[str]) -> tuple[list[str], int]:
    """Collective: `make_unique` of labels that are split in consecutive runs, and the repeats."""
    if group.size == 1:
        return make_unique(own), len(own) - len(set(own))
    judges = np.fromiter((_judge(group, label) for label in own), np.int32, len(own))
    order = np.argsort(judges, kind="stable")
    processes, firsts = np.unique(judges[order], return_index=True)
    places = dict(zip(processes.tolist(), np.split(order, firsts[1:]), strict=False))
    arrived = group.deliver({p: [own[i] for i in theirs.tolist()] for p, theirs in places.items()})
    labels = [label for part in arrived.values() for label in part]
    repeats = int(group.allreduce(len(labels) - len(set(labels))))
    if not repeats:
        return own, 0
    renamed = iter(make_unique(labels, _in_the_way(group, labels)))
    answers = {p: [next(renamed) for _ in part] for p, part in arrived.items()}
    del arrived, labels
    unique = list(own)
    for p, part in group.deliver(answers).items():
        for place, label in zip(places[p].tolist(), part, strict=True):
            unique[place] = label
    return unique, repeats
