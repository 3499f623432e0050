"""How the processes share a product: who multiplies which entries, and what they exchange."""

import math
from typing import NamedTuple

import numpy as np

from distsvd._base import Array
from distsvd.matrix import tiles
from distsvd.matrix.rows import Rows, SparseRows
from distsvd.parallel import memory
from distsvd.parallel.halo import FullExchange, HaloExchange
from distsvd.parallel.layout import Layout
from distsvd.parallel.node_routes import rows_between_nodes

# Fewer processes than this form no grid that saves enough to be worth a second copy of the entries.
_GRID = 6
_MESSAGE = 64  # rows of a block that take as long to send as a message takes to start
_REPAID = 100  # entries that may be moved, once, to save sending one row in every product
# Rows that move inside a node while one crosses its link. The order of magnitude is what matters: a
# server's memory carries some hundreds of GB/s, and its InfiniBand link some tens.
_LINK = 10


class Plan(NamedTuple):
    right: FullExchange  # brings the rows of a right block that the columns of `store` stand for
    store: Rows
    left: HaloExchange | None = None  # the same for its rows, unless they are this process's own


def plan_products(store: Rows, rows: Layout, is_sparse: bool, may_copy: bool) -> Plan:
    """Collective: the way that sends the least, of those that would repay their preparation.

    A process can be sent whole right blocks, or only their rows for the columns that it touches,
    or it can trade its rows for a tile, which touches fewer.
    """
    group = rows.group
    n = store.shape[1]
    columns = Layout.even(group, n)
    if not is_sparse or group.size == 1:
        # A user's operator may keep or change the block that it is given.
        return Plan(FullExchange(columns, private=not store.stored), store)
    if rows.total == n and np.diff(rows.offsets).max() <= 1.25 * n / group.size:
        columns = rows  # keeps the diagonal block of a mesh at home
    csr = store.as_csr()
    all_have_csr = group.allreduce(int(csr is not None), "MIN")
    if csr is None or not all_have_csr:
        return Plan(FullExchange(columns, private=not store.stored), store)

    touched = _few_columns(csr, columns)
    cost = n * (group.size - 1) + group.size * _MESSAGE * math.log2(group.size)  # of whole blocks
    if touched is not None and group.size >= _GRID:
        picked_cost = _cost(columns, touched)  # which may be a tiny message between every pair
        if picked_cost < cost:
            cost = picked_cost
        else:
            touched = None
    if may_copy and group.size >= _GRID and (tiled := _tiled(csr, rows, columns, touched, cost)):
        return tiled
    if touched is None:
        return Plan(FullExchange(columns), store)
    return Plan(HaloExchange(columns, touched), csr.restricted(touched))


def _few_columns(store: SparseRows, layout: Layout) -> Array | None:
    """Collective: the columns that `store` touches, unless whole blocks are the quicker way."""
    group = layout.group
    indices = store.indices
    # Picking rows costs about as much as sending them through a workstation's shared memory.
    most = layout.total * (group.size - 1) * (0.25 if group.size <= 3 else 0.75)
    for sample in (indices[: 4 * layout.total], indices):  # the sample often settles it
        touched = tiles.distinct(sample, layout.total)
        if group.allreduce(int(_remote(layout, touched).sum())) > most:
            return None
    return touched


def _remote(layout: Layout, needed: Array) -> Array:
    """How many of these rows each other process holds."""
    counts = np.diff(np.searchsorted(needed, layout.offsets))
    counts[layout.group.rank] = 0
    return counts


def _cost(layout: Layout, needed: Array) -> float:
    """Collective: of bringing every process the rows that it needs, in rows sent."""
    counts = _remote(layout, needed)
    return float(layout.group.allreduce(counts.sum() + _MESSAGE * np.count_nonzero(counts)))


def _tiled(
    store: SparseRows, rows: Layout, columns: Layout, touched: Array | None, cost: float
) -> Plan | None:
    """Collective: a plan on a grid of processes, if it would clearly beat the `cost` without one.

    That is the cost of fetching the rows `touched`, or whole blocks if that is None.
    """
    group = rows.group
    nodes = group.topology
    team_of = tiles.form_teams(nodes, rows.total, columns.total)
    entries = int(group.allreduce(store.entries))
    # Most rows would have to visit another process, which the rows of a mesh do not do now.
    filled = int(group.allreduce(np.count_nonzero(np.diff(store.csr.indptr))))
    if team_of.max() + 1 == group.size or cost < filled / 2 or entries > _REPAID * cost:
        return None
    need = entries / group.size * 4 * (store.dtype.itemsize + 8)
    if need > memory.TRIVIAL and need > memory.free_per_process(group) / 2:
        return None
    tile = tiles.deal(store, rows, columns, team_of)
    tiled_cost = _cost(rows, tile.rows) + _cost(columns, tile.columns)
    # Teams inside the nodes leave the traffic between the nodes as it is.
    if nodes.has_shared_links and team_of.max() + 1 < nodes.count:
        crossing = rows_between_nodes(rows, tile.rows) + rows_between_nodes(columns, tile.columns)
        tiled_cost += _LINK * crossing
        if touched is None:
            cost += _LINK * columns.total * (nodes.count - 1)
        else:
            cost += _LINK * rows_between_nodes(columns, touched)
    if tiled_cost > 0.9 * cost:
        return None
    return Plan(HaloExchange(columns, tile.columns), tile.store, HaloExchange(rows, tile.rows))
