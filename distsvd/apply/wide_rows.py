"""The scores of new sparse rows, each process with only the rows of V that its entries touch.

In a column that a process does not touch, each of its prepared rows has the same entry as a
prepared row of zeros. So those columns add one vector to all its scores. That vector is the
scores of the row of zeros, which the owners of the columns sum, less the touched columns' part.
"""

import numpy as np

from distsvd._base import Array
from distsvd.linalg.core import H, double
from distsvd.linalg.kernels import Compressed
from distsvd.matrix.columns import SplitColumns, touched_if_few
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.prepared import Watcher
from distsvd.matrix.rows import SparseRows
from distsvd.parallel.layout import Layout
from distsvd.prepare.fitted import Preparation
from distsvd.solve.solution import Solution


def scores_by_touched_columns(
    new: Distributed, solution: Solution, preparation: Preparation, watch: Watcher
) -> Array | None:
    """Collective: as `Preparation.scores`. None if the processes need most of V anyway."""
    if not preparation.takes_some_columns:
        return None
    touched = touched_if_few(new.store, new.group)
    rows = new.store.as_csr()
    if touched is None or rows is None:
        return None
    layout = solution.columns
    V = solution.contents.V
    if layout.group.size == 1:  # each process has loaded the result by itself
        layout = Layout.even(new.group, layout.total)
        V = V[layout.mine]

    common = _common_columns(SplitColumns(layout, rows, touched), rows, new.shape[0])
    touched = np.union1d(touched, common)
    columns = SplitColumns(layout, rows, touched)
    of_owned = preparation.with_columns(lambda values: values[..., layout.mine])
    of_touched = of_owned.with_columns(lambda values: columns.spread(values.T).T)
    touched_V = columns.spread(np.asarray(V))
    narrow = columns.narrow(slice(0, rows.shape[0]), rows)
    narrow.absent = rows.absent
    scores = of_touched.scores(narrow, H(touched_V), watch)

    zeros = _prepared_zeros(of_owned, layout.count, double(scores.dtype))
    zeros[common[(common >= layout.start) & (common < layout.stop)] - layout.start] = 0
    scores += new.group.allreduce(zeros @ V) - columns.spread(zeros) @ touched_V
    return scores


def _common_columns(columns: SplitColumns, rows: SparseRows, m: int) -> Array:
    """Collective: those that every process takes as touched, so that no difference holds them.

    Only a column that is mostly full can have a mean so large for its spread that the difference
    would lose digits. The first column is among them so that no process is left without any.
    """
    narrow = columns.narrow(slice(0, rows.shape[0]), rows)
    counts = columns.combine(narrow.column_sums(np.ones(narrow.entries)))
    own = columns.first_owned + np.flatnonzero(counts > m / 2)
    return np.append(0, Layout.from_count(columns.group, len(own)).allgather(own))


def _prepared_zeros(preparation: Preparation, count: int, dtype: np.dtype) -> Array:
    """Local: a row of so many zeros, as prepared."""
    if not count:
        return np.zeros(0, dtype)
    empty = Compressed(np.zeros(0, dtype), np.zeros(0, np.int64), np.zeros(2, np.int64), (1, count))
    return np.asarray(preparation.of_new_rows(SparseRows(empty)).dense()[0])
