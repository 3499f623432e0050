"""The X of an .h5ad: the input after the steps for counts, as CSR.

The processes take turns. Each prepares a piece of its rows and sends it to process 0, which
appends it to the file, so no process holds more than one piece beyond its own share.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from distsvd._base import Array
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.rows import SparseRows, index_type
from distsvd.matrix.view import View
from distsvd.parallel.layout import Layout
from distsvd.prepare.counts import CountStep
from distsvd.prepare.fitted import Preparation

_PIECE_BYTES = 2**22
_CHUNK = 2**16  # entries; HDF5 caches a megabyte of chunks


def _pieces(data: Distributed, preparation: Preparation) -> Iterator[SparseRows]:
    """Local. Every column stays, since the choice of features leaves new rows alone."""
    from scipy import sparse

    steps = [step for step in preparation.steps if isinstance(step, CountStep)]
    for _, panel in data.store.panels(_PIECE_BYTES):
        view = View.of_own(panel)
        for fitted in steps:
            if step := fitted.for_new_rows(view):
                view = step.transform(view)
        for _, piece in view.entries.panels(_PIECE_BYTES):
            yield piece.as_csr() or SparseRows.of(sparse.csr_array(piece.dense()))


def add_matrix(
    node: Any, data: Distributed, preparation: Preparation, check: Callable[[], None]
) -> None:
    """Collective: fill the HDF5 group `node`, which is None except on process 0."""
    group = data.group
    m, n = data.shape
    # AnnData hands the arrays to SciPy as they are, and SciPy needs both indices of one type.
    index = np.dtype(index_type(data.entries, m, n))
    types = {"data": data.dtype, "indices": index}
    if node is not None:
        node.attrs["shape"] = data.shape
        for name, dtype in types.items():
            chunk = min(_CHUNK, max(data.entries, 1))
            node.create_dataset(name, (0,), dtype, maxshape=(None,), chunks=(chunk,))
        node.create_dataset("indptr", (m + 1,), index)[0] = 0

    pieces = _pieces(data, preparation)
    rows = entries = 0  # that have been written
    while rows < m:
        own = {name: np.zeros(0, dtype) for name, dtype in types.items()}
        ends = np.zeros(0, np.int64)
        if data.layout.start <= rows < data.layout.stop:
            piece = next(pieces)
            own = {"data": piece.values(), "indices": piece.indices}
            ends = piece.indptr[1:].astype(np.int64) + entries
        by_rows = Layout.from_count(group, len(ends))
        by_entries = Layout.from_count(group, len(own["data"]))
        ends = _on_first(by_rows, ends)
        for name, dtype in types.items():
            values = _on_first(by_entries, np.ascontiguousarray(own[name], dtype))
            if node is not None:
                node[name].resize((entries + len(values),))
                node[name][entries:] = values
        if node is not None:
            node["indptr"][rows + 1 : rows + 1 + len(ends)] = ends
            check()
        rows += by_rows.total
        entries += by_entries.total
    next(pieces, None)  # a reader looks at the end of its pass whether the file has changed


def _on_first(layout: Layout, local: Array) -> Array:
    """Collective."""
    return layout.fetch(local, 0, layout.total if layout.group.rank == 0 else 0)
