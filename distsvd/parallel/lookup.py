"""Any rows of a split block, from the processes that hold them."""

import numpy as np

from distsvd._base import Array
from distsvd.parallel.layout import Layout


def rows_at(layout: Layout, local: Array, wanted: Array) -> Array:
    """Collective: the rows with these numbers, in any order. Each process asks for its own."""
    order = np.argsort(wanted, kind="stable")
    ascending = wanted[order]
    runs = layout.by_holder(ascending)
    asked = layout.group.deliver({p: ascending[run] for p, run in runs.items()})
    answers = {p: np.asarray(local[rows - layout.start]) for p, rows in asked.items()}
    out = np.empty((len(wanted), *local.shape[1:]), local.dtype)
    for p, rows in layout.group.deliver(answers).items():
        out[order[runs[p]]] = rows
    return out
