"""The model of a job's traffic and time, which scaling.py fits, checks and projects."""

import math
from typing import NamedTuple

import numpy as np

from distsvd.matrix.tiles import best_teams

FEWEST_FOR_TILES = 6
ENTRY_BYTES = 12  # a float64 and its index


class Network(NamedTuple):
    latency: float  # α
    link: float  # β, in seconds for each byte that leaves a node
    per_node: int = 1  # processes that share the link
    memory: float = 0.0  # μ, in seconds for each byte that a process moves inside its node

    def nodes(self, processes):
        return math.ceil(processes / self.per_node)


class Problem(NamedTuple):
    m: int
    n: int
    degrees: np.ndarray | None  # a sample of a graph's; None for a dense matrix
    work: dict  # the counts of a solve, from scaling_probes

    @property
    def entries(self):
        return self.m * (self.n if self.degrees is None else self.degrees.mean())


def _copies(problem, teams, parts):
    """To how many others a row of a block goes, where `parts` processes or nodes form `teams`."""
    if problem.degrees is None:
        return parts - 1
    sides = teams, parts / teams
    return sum((side - 1) * np.mean(1 - (1 - 1 / side) ** problem.degrees) for side in sides)


def _teams(problem, processes, nodes):
    """As `tiles.form_teams`: the number of teams of processes, and of teams of nodes."""
    if problem.degrees is None or processes < FEWEST_FOR_TILES:
        return processes, nodes
    of_nodes = best_teams(nodes, problem.m, problem.n)
    if of_nodes < nodes:
        return of_nodes, of_nodes
    return best_teams(processes, problem.m, problem.n), nodes


def bytes_between_nodes(problem, processes, nodes):
    """Of all nodes together, in a whole solve."""
    teams = _teams(problem, processes, nodes)[1]
    rows = problem.n * _copies(problem, teams, nodes)
    dealt = ENTRY_BYTES * problem.entries * (1 - teams / nodes)
    return problem.work["row_bytes"] * rows + dealt


def local_terms(problem, processes):
    """Products, multiply-adds in them, and those on tall blocks."""
    vectors = problem.work["vectors"] / processes
    return np.array(
        [problem.work["blocks"], vectors * problem.entries, vectors * (problem.m + problem.n)]
    )


def solve_seconds(problem, costs, network, processes):
    """`costs` are σ, γ and δ."""
    work = problem.work
    nodes = network.nodes(processes)
    teams, teams_of_nodes = _teams(problem, processes, nodes)
    per_node = processes / nodes
    partners = 0
    if problem.degrees is not None:
        other_nodes = teams_of_nodes + nodes / teams_of_nodes - 2
        partners = per_node - 1 + math.ceil(other_nodes / per_node)
    starts = work["collectives"] * math.log2(processes) + work["blocks"] * partners
    seconds = costs @ local_terms(problem, processes) + network.latency * starts
    seconds += network.link * bytes_between_nodes(problem, processes, nodes) / nodes
    if per_node > 1:
        rows = problem.n * _copies(problem, teams, processes) / processes
        seconds += network.memory * work["row_bytes"] * rows
    return seconds


def file_seconds(nbytes, seconds_per_byte, moved_bytes, network, file_system, processes):
    """Reading or writing: the processes' work, the file system's, and moving rows to their owners.

    The three are added, as if none overlapped.
    """
    nodes = network.nodes(processes)
    over_links = (nbytes + moved_bytes * (1 - 1 / nodes)) / nodes
    return nbytes * (seconds_per_byte / processes + 1 / file_system) + network.link * over_links
