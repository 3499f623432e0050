"""Making repeated labels differ, as scanpy does: with -1, -2 and so on."""

import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable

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


def make_unique_together(group: Group, own: list[str]) -> tuple[list[str], int]:
    """Collective: `make_unique` of labels that are split in consecutive runs, and the repeats.

    Equal labels meet on the process that their checksum names. NAME-1 can clash only with a repeat
    of NAME, so it is shown to that one's process too.
    """

    def judge(label: str) -> int:
        return zlib.crc32(label.encode("utf-8", "surrogatepass")) % group.size

    places = defaultdict(list)
    for place, label in enumerate(own):
        places[judge(label)].append(place)
    arrived = group.deliver({p: [own[i] for i in theirs] for p, theirs in places.items()})
    labels = [label for part in arrived.values() for label in part]
    repeats = int(group.allreduce(len(labels) - len(set(labels))))
    if not repeats:
        return own, 0
    numbered = defaultdict(list)
    for found in filter(None, map(_NUMBERED.fullmatch, set(labels))):
        numbered[judge(found[1])].append(found[0])
    others = [label for part in group.deliver(numbered).values() for label in part]
    renamed = iter(make_unique(labels, others))
    answers = {p: [next(renamed) for _ in part] for p, part in arrived.items()}
    unique = list(own)
    for p, part in group.deliver(answers).items():
        for place, label in zip(places[p], part, strict=True):
            unique[place] = label
    return unique, repeats
