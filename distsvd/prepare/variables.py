"""Which variable of a field each row belongs to."""

import numpy as np

from distsvd._base import Array
from distsvd.matrix.distributed import Distributed


def variables_of_rows(matrix: Distributed) -> tuple[Array, int]:
    """The variable of each of this process's rows, counted from 0, and how many there are."""
    layout = matrix.layout
    firsts = [first for first, _ in matrix.origin.rows.parts(layout.total, "row")]
    own = np.searchsorted(firsts, np.arange(layout.start, layout.stop), "right") - 1
    return own.astype(np.min_scalar_type(len(firsts))), len(firsts)
