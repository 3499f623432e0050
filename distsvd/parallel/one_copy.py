"""Values that every process needs, with one copy of their large arrays on each node."""

import pickle
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from distsvd._base import Array
from distsvd.parallel.group import Group

T = TypeVar("T")

_SMALLEST_SHARED = 2**16  # bytes of an array. Sharing takes several collectives.
_ALIGNMENT = 64  # bytes, which is a cache line and enough for any type


def made_once(group: Group, function: Callable[..., T], *args: object) -> T:
    """Collective: as `Group.on_root`, but large arrays are shared within a node, and read-only."""
    if group.size == 1:
        return function(*args)
    large: list[Array] = []

    def is_small(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _SMALLEST_SHARED:
            return True
        large.append(np.frombuffer(buffer.raw(), np.uint8))
        return False

    def pickled() -> tuple[bytes, list[int]]:
        text = pickle.dumps(function(*args), protocol=5, buffer_callback=is_small)
        return text, [len(content) for content in large]

    text, sizes = group.on_root(pickled)
    value: T = pickle.loads(text, buffers=_on_each_node(group, large, sizes) if sizes else ())
    return value


def _on_each_node(group: Group, contents: list[Array], sizes: list[int]) -> list[Array]:
    """Collective: process 0's `contents`, which are bytes, and of these sizes."""
    from distsvd.parallel.shared import SharedRows  # which most inputs do not need

    starts = np.cumsum([0, *(size + -size % _ALIGNMENT for size in sizes)]).tolist()
    memory = SharedRows(group, starts[-1]).like(np.empty(0, np.uint8))
    is_holder = memory is None or group.topology.place == 0
    if memory is None:
        memory = np.empty(starts[-1], np.uint8)
    parts = [memory[start : start + size] for start, size in zip(starts, sizes, strict=False)]
    for part, content in zip(parts, contents, strict=False):
        part[:] = content
    _spread(group, memory, np.flatnonzero(group.collect_counts(int(is_holder))).tolist())
    group.wait_for_node()
    for part in parts:
        part.flags.writeable = False
    return parts


def _spread(group: Group, memory: Array, holders: list[int]) -> None:
    """Collective: copy it from the first holder to the others, whose number doubles each time."""
    served = 1
    while served < len(holders):
        pairs = list(zip(holders[:served], holders[served:], strict=False))
        outgoing = {taker: memory for giver, taker in pairs if giver == group.rank}
        incoming = {giver: memory for giver, taker in pairs if taker == group.rank}
        group.exchange(outgoing, incoming)
        served *= 2
