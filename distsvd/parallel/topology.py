"""Which processes share a node, as MPI sees it."""

import numpy as np

from distsvd._base import Array


class Topology:
    """The nodes of a group, numbered in the order of their first processes.

    A node's processes need not be consecutive, nor as many as another node's.
    """

    def __init__(self, labels: Array, rank: int) -> None:
        """`labels[p]` is the first process on the node of process p."""
        _, self.node_of, self.sizes = np.unique(labels, return_inverse=True, return_counts=True)
        self.count = len(self.sizes)
        self.here = int(self.node_of[rank])
        self.order = np.argsort(self.node_of, kind="stable")  # the processes, node by node
        self.starts = np.append(0, np.cumsum(self.sizes))  # of each node in that order
        self.members = self.members_of(self.here)
        self.place = int(np.searchsorted(self.members, rank))  # among the members

    @property
    def has_shared_links(self) -> bool:
        """Whether there are several nodes, and some of them hold several processes."""
        return 1 < self.count < len(self.node_of)

    def members_of(self, node: int) -> Array:
        return self.order[self.starts[node] : self.starts[node + 1]]

    def gateways(self, source: int, target: int) -> tuple[int, int]:
        """The process that sends one node's message to another, and the one that receives it.

        A node's messages are dealt over its processes, and its receiving starts half-way round.
        """
        distance = (target - source) % self.count
        senders = self.members_of(source)
        receivers = self.members_of(target)
        sender = senders[distance % len(senders)]
        receiver = receivers[(distance + len(receivers) // 2) % len(receivers)]
        return int(sender), int(receiver)
