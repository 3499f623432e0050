"""Keeping changed sparse entries in memory, where enough of it is free."""

from dataclasses import dataclass, replace

import numpy as np

from distsvd.linalg.kernels import Compressed
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.rows import SparseRows, index_type
from distsvd.matrix.view import View
from distsvd.parallel import memory
from distsvd.prepare.passes import Passes
from distsvd.prepare.step import SolverStep

_SHARE = 0.4  # of the free memory; the solver has the rest


def _collected(A: View, passes: Passes, like: SparseRows | None) -> SparseRows:
    """The entries of A as one CSR matrix."""
    rows = A.entries
    index = index_type(rows.entries, rows.shape[1])
    data = np.empty(rows.entries, rows.dtype)
    if like is None:
        indices = np.empty(rows.entries, index)
        indptr = np.zeros(rows.shape[0] + 1, index)
    else:
        indices = like.indices
        indptr = like.indptr
    filled = 0
    for span, panel in passes.panels(A):
        csr = panel.as_csr()
        assert csr is not None
        places = slice(filled, filled + csr.entries)
        data[places] = csr.values()
        if like is None:
            indices[places] = csr.indices
            indptr[span.start + 1 : span.stop + 1] = csr.indptr[1:] + index(filled)
        filled = places.stop
    whole = SparseRows(Compressed(data[:filled], indices[:filled], indptr, rows.shape))
    whole.absent = rows.absent
    return whole


def copy_if_it_fits(A: View, passes: Passes, like: SparseRows | None = None) -> Distributed | None:
    """Collective: sparse entries in memory. `like` has the same pattern, and lends its indices."""
    if not A.group.allreduce(int(A.entries.sparse), "MIN"):
        return None
    entry_bytes = A.dtype.itemsize + (4 if like is None else 0)
    nbytes = int(A.group.allreduce(A.entries.entries * entry_bytes, "MAX"))
    free = memory.free_per_process(A.group) if passes.memory_left is None else passes.memory_left
    if nbytes > _SHARE * free:
        return None
    if passes.memory_left is not None:
        passes.memory_left -= nbytes
    return Distributed(A.group, _collected(A, passes, like), A.origin)


@dataclass(eq=False)
class Cache(SolverStep):
    """Otherwise every pass would select the features and take the logarithms again."""

    def fit(self, A: View, passes: Passes) -> None:
        self.copy: Distributed | None = None
        if A.has_count_steps:
            self.copy = copy_if_it_fits(A, passes, like=A.source.store.as_csr())

    def transform(self, A: View) -> View:
        if self.copy is None:
            return A
        return replace(A, source=self.copy, entries=self.copy.store, is_copy=True)
