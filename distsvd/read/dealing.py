"""Moving entries from the processes that read them to those that own their rows.

They move in rounds of a bounded size, and only between processes that have some to exchange.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from distsvd._base import Array, Block, DType, SparseMatrix
from distsvd.matrix.rows import index_type
from distsvd.parallel.layout import Layout
from distsvd.read.sources.base import Source
from distsvd.read.sources.pieces import (
    Patch,
    Runs,
    Share,
    Tile,
    Triplets,
    count_below,
    is_wasteful,
    patches,
)

# A round is held about four times over: as it is read, packed, received and unpacked. So it is a
# small part of the rows in memory, or of the budget.
_ROUNDS_IN_ROOM = 32
_SMALLEST_ROUND = 2**16  # bytes, below which the time goes to Python
_LARGEST_ROUND = 2**23


def round_bytes(room: float) -> int:
    """What a process sends in a round, if its rows or its budget take `room` bytes."""
    return int(min(max(room / _ROUNDS_IN_ROOM, _SMALLEST_ROUND), _LARGEST_ROUND))


def _nbytes(patch: Patch) -> int:
    parts = (patch.rows, patch.columns, patch.values)
    return sum(part.nbytes for part in parts if isinstance(part, np.ndarray))


def _by_owner(patch: Patch, layout: Layout) -> Iterator[tuple[int, Patch]]:
    if isinstance(patch, Triplets) and (patch.rows[1:] < patch.rows[:-1]).any():
        owners = np.searchsorted(layout.offsets[1:], patch.rows, "right")
        owners = owners.astype(np.min_scalar_type(layout.group.size))  # small integers sort fastest
        patch = patch.taken(np.argsort(owners, kind="stable"))
    edges = count_below(patch.rows, layout.offsets)
    for owner in np.flatnonzero(np.diff(edges)).tolist():
        yield owner, patch.part(int(edges[owner]), int(edges[owner + 1]))


def _next_batch(waiting: Iterator[Patch], layout: Layout, nbytes: int) -> dict[int, list[Patch]]:
    """By their owners. It is empty only when nothing is left."""
    batch: dict[int, list[Patch]] = {}
    taken = 0
    for patch in waiting:
        if not patch.values.size:
            continue
        for owner, part in _by_owner(patch, layout):
            batch.setdefault(owner, []).append(part)
        taken += _nbytes(patch)
        if taken + _nbytes(patch) > nbytes:  # another like it would not fit
            break
    return batch


def _portion(parts: list[Patch], number: int, count: int) -> list[Patch]:
    """One of `count` equal portions of each patch."""
    portions = []
    for part in parts:
        size = len(part.values)
        first, last = size * number // count, size * (number + 1) // count
        if first < last:
            portions.append(part.part(first, last))
    return portions


def _contiguous(patch: Patch) -> Patch:
    """Pickling would put any other array in C order, which is slow if it means a transposition."""
    return patch if patch.values.flags.forc else replace(patch, values=patch.values.copy("K"))


def deal(given: Iterable[Patch], layout: Layout, nbytes: int) -> Iterator[Patch]:
    """Collective: of the patches that any process gives, the parts in this process's rows.

    Every process must iterate to the end. In a round, none sends or receives much over `nbytes`,
    which must be the same on all.
    """
    group = layout.group
    waiting = iter(given)
    if group.size == 1:
        yield from (patch for patch in waiting if patch.values.size)
        return
    while True:
        batch = _next_batch(waiting, layout, nbytes)
        loads = np.zeros((2, group.size), np.int64)  # what each process receives, and sends
        for owner, parts in batch.items():
            loads[0, owner] = sum(map(_nbytes, parts))
        loads[1, group.rank] = loads[0].sum()
        heaviest = int(group.allreduce(loads).max())
        if not heaviest:
            return
        rounds = math.ceil(heaviest / (1.5 * nbytes))  # a little too much is not worth a second one
        yield from batch.pop(group.rank, ())
        for number in range(rounds):
            outgoing: list[list[Patch] | None] = [None] * group.size
            for owner, parts in batch.items():
                outgoing[owner] = [*map(_contiguous, _portion(parts, number, rounds))] or None
            arrived = group.alltoall(outgoing)
            del outgoing
            yield from itertools.chain.from_iterable(filter(None, arrived))
            del arrived
        batch.clear()


def dealt(source: Source, layout: Layout, dtype: DType, nbytes: int) -> Iterator[Patch]:
    """Collective: `deal`, where each process reads its share of the source's pieces."""
    return deal(patches(source, Share.own(layout.group), dtype, nbytes), layout, nbytes)


def read_own_rows(source: Source, layout: Layout, dtype: DType) -> Block:
    """Collective: this process's rows, in memory. The processes together read the file once."""
    group = layout.group
    m, n = source.shape
    if group.size == 1 or not is_wasteful(source, Runs(math.ceil(m / group.size), group.size)):
        return source.read(layout.start, layout.stop, dtype)
    entries = m * n if source.nonzeros is None else source.nonzeros
    arriving = dealt(source, layout, dtype, round_bytes(entries * dtype.itemsize / group.size))
    if source.nonzeros is not None:
        return _as_csr(arriving, layout, n, dtype)
    out = np.empty((layout.count, n), dtype, "F" if source.by_columns else "C")
    for tile in arriving:
        assert isinstance(tile, Tile)
        tile.put(out, layout.start)
    return out


def _as_csr(arriving: Iterable[Patch], layout: Layout, n: int, dtype: DType) -> SparseMatrix:
    from scipy import sparse

    index = index_type(layout.count, n)
    rows: list[Array] = [np.zeros(0, index)]
    columns: list[Array] = [np.zeros(0, index)]
    values: list[Array] = [np.zeros(0, dtype)]
    for entries in arriving:
        assert isinstance(entries, Triplets)
        rows.append((entries.rows - layout.start).astype(index))
        columns.append(entries.columns.astype(index))
        values.append(entries.values.astype(dtype))
    places = (_joined(rows), _joined(columns))
    return sparse.csr_array((_joined(values), places), shape=(layout.count, n))


def _joined(parts: list[Array]) -> Array:
    """It empties the list, to free the parts."""
    whole = np.concatenate(parts)
    parts.clear()
    return whole
