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


def notes_on_levels(matrix: Distributed, figure: str) -> list[str]:
    """For each variable that has several maps, that they share one `figure`, such as a mean."""
    notes = []
    for grid in matrix.origin.rows.grids:
        north = grid.geographic("latitude")
        east = grid.geographic("longitude")
        if north is None or east is None:
            continue
        sides = zip(grid.dims, grid.shape, strict=True)
        further = [dim for dim, size in sides if size > 1 and dim not in north.dims + east.dims]
        if further:
            notes.append(
                f"{grid.variable or 'the field'} has one {figure} for all its maps along "
                f"{', '.join(further)}; for one each, store them as separate variables"
            )
    return notes
