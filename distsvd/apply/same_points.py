"""Holding the points of new data to those of a result."""

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels.axis import Axis
from distsvd.parallel.layout import Layout
from distsvd.read.mesh_points import slack_of


def require_same_points(ours: Axis, held: Layout, theirs: Axis, layout: Layout, name: str) -> None:
    """Collective. `held` shares out the result's rows, and `layout` as many new ones."""
    if ours.positions is None or theirs.positions is None:
        return

    def move(block: Array) -> Array:
        if held.group.size == 1:
            return block[layout.mine]
        return held.fetch(block, layout.start, layout.stop)

    dimensions = min(len(ours.positions.names), len(theirs.positions.names))
    fitted = move(ours.positions.points)[:, :dimensions]
    new = theirs.positions.points[:, :dimensions]
    differing = np.flatnonzero((np.abs(fitted - new) > slack_of(fitted, layout.group)).any(axis=1))
    if differing.size:
        row = differing[0]
        raise InputError(
            f"value {layout.start + row} of a snapshot lies at {_spelt(fitted[row])} in the "
            f"result and at {_spelt(new[row])} in {name}. New data need the result's points, in "
            "the same order."
        )


def _spelt(point: Array) -> str:
    return f"({', '.join(f'{value:.7g}' for value in point)})"
