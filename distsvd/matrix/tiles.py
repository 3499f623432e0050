"""Splitting sparse rows by columns too, so that no process needs most of a block.

The processes form teams. A team pools its rows, and each member takes the entries in its share of
the columns. A row of a right block then goes to one member of each team, and a row of a left block
stays inside its team: about 2√P partners, where a hub would otherwise reach all P. A team lies
inside one node, or consists of whole nodes.
"""

from typing import NamedTuple

import numpy as np

from distsvd._base import Array
from distsvd.linalg.kernels import Compressed
from distsvd.matrix.rows import SparseRows, index_type
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.parallel.topology import Topology

_BINS = 16  # into which each process's columns are cut, to share out their entries evenly


class Tile(NamedTuple):
    store: SparseRows  # without empty rows or columns
    rows: Array  # of the whole matrix, ascending
    columns: Array


def distinct(indices: Array, bound: int) -> Array:
    """As `np.unique`, in memory that does not exceed that of the indices by much."""
    if bound > 16 * len(indices):
        return np.unique(indices)
    seen = np.zeros(bound, bool)
    seen[indices] = True
    return np.flatnonzero(seen).astype(indices.dtype)


def best_teams(parts: int, m: int, n: int) -> int:
    """The number of teams that sends the fewest rows, if every tile touches all that it may.

    Of two that are equal it is the larger, which moves fewer entries.
    """
    teams = np.arange(parts, 0, -1)
    return int(teams[np.argmin(n * (teams - 1.0) + m * (parts / teams - 1))])


def form_teams(nodes: Topology, m: int, n: int) -> Array:
    """The team of each process: first for the least traffic between nodes, then inside them."""
    processes = len(nodes.node_of)
    teams_of_nodes = best_teams(nodes.count, m, n)
    if teams_of_nodes < nodes.count:
        return np.asarray(nodes.node_of * teams_of_nodes // nodes.count)
    teams_on_node = np.maximum(nodes.sizes * best_teams(processes, m, n) // processes, 1)
    first_team = np.cumsum(teams_on_node) - teams_on_node
    node = nodes.node_of[nodes.order]
    place = np.arange(processes) - nodes.starts[node]
    team_of = np.empty(processes, np.int64)
    team_of[nodes.order] = first_team[node] + place * teams_on_node[node] // nodes.sizes[node]
    return team_of


def _members(indices: Array, columns: Layout, team_of: Array, size: int) -> Array:
    """Collective: which member of a team of this size takes each entry.

    Each team's own columns are cut into runs of equal entries, one for each member. Where the
    entries lie evenly, that gives a member the columns of its counterparts in the other teams.
    """
    fractions = np.arange(_BINS)[None] * np.diff(columns.offsets)[:, None] // _BINS
    bins = np.searchsorted((columns.offsets[:-1, None] + fractions).ravel(), indices, "right")
    bins -= 1
    counts = columns.group.allreduce(np.bincount(bins, minlength=fractions.size))
    counts = counts.reshape(fractions.shape)
    member = np.empty(fractions.shape, np.min_scalar_type(size))
    for team in range(team_of.max() + 1):
        processes = _mates(columns.group.topology, team_of, team)
        part = counts[processes].ravel()
        shares = (np.cumsum(part) - part / 2) * size // (part.sum() + 1)
        member[processes] = shares.reshape(-1, _BINS)
    return member.ravel()[bins]


def _mates(nodes: Topology, team_of: Array, team: int) -> Array:
    """The members of a team, node by node, so that counterparts lie on counterpart nodes."""
    return nodes.order[team_of[nodes.order] == team]


def deal(store: SparseRows, rows: Layout, columns: Layout, team_of: Array) -> Tile:
    """Collective: this process's tile. Entries move only inside their team."""
    group = rows.group
    mates = _mates(group.topology, team_of, team_of[group.rank])
    members = _members(store.indices, columns, team_of, len(mates))
    cuts = np.append(0, np.cumsum(np.bincount(members, minlength=len(mates))))
    by_member = np.argsort(members, kind="stable")
    picks = {p: by_member[cuts[i] : cuts[i + 1]] for i, p in enumerate(mates.tolist())}
    picks = {p: picked for p, picked in picks.items() if len(picked)}

    own_rows = np.arange(rows.start, rows.stop, dtype=index_type(rows.total))
    row_of = store.per_row(own_rows)
    outlines = group.deliver({p: _outline(row_of[picked]) for p, picked in picks.items()})
    del row_of
    filled = np.concatenate([own_rows[:0], *(outline[0] for outline in outlines.values())])
    lengths = np.concatenate([[0], *(outline[1] for outline in outlines.values())])
    counts = {p: int(outline[1].sum()) for p, outline in outlines.items()}

    # The processes may hold indices of different types.
    column_type = index_type(columns.total)
    data = _moved(group, store.values(), picks, counts)
    indices = _moved(group, store.indices.astype(column_type, copy=False), picks, counts)
    del picks, by_member
    touched = distinct(indices, columns.total)
    index = index_type(len(data), columns.total)
    indptr = np.cumsum(lengths.astype(index), dtype=index)
    whole = Compressed(
        data, indices.astype(index, copy=False), indptr, (len(filled), columns.total)
    )
    return Tile(SparseRows(whole).restricted(touched), filled, touched)


def _outline(row_of: Array) -> tuple[Array, Array]:
    """The rows that occur among these ascending ones, and how often."""
    filled, lengths = np.unique(row_of, return_counts=True)
    return filled, lengths.astype(np.min_scalar_type(lengths.max()))


def _moved(group: Group, values: Array, picks: dict[int, Array], counts: dict[int, int]) -> Array:
    """Collective: send `values[picks[p]]` to each p, and join the `counts[p]` values from each."""
    joined = np.empty(sum(counts.values()), values.dtype)
    parts = np.split(joined, np.cumsum(list(counts.values()), dtype=np.int64))[:-1]
    outgoing = {p: values[picked] for p, picked in picks.items()}
    group.exchange(outgoing, dict(zip(counts, parts, strict=True)))
    return joined
