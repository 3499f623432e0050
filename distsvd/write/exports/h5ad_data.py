"""The X of an AnnData: the input after the steps for counts, as CSR.

Where a process's entries go depends on how many the earlier processes have, which for a dense or an
on-disk input is known only after a pass. So each process prepares its rows once, into a spool.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from distsvd._base import Array
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.rows import SparseRows, index_type
from distsvd.matrix.view import View
from distsvd.parallel.layout import Layout
from distsvd.prepare.counts import CountStep
from distsvd.prepare.fitted import Preparation
from distsvd.write.exports.split_array import SplitArray
from distsvd.write.files import shared_files

_PIECE_BYTES = 2**20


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


def _spooled(layout: Layout, spool: IO[bytes], dtype: np.dtype) -> SplitArray:
    def tiles(rows: slice, columns: slice) -> Array:
        spool.seek(rows.start * dtype.itemsize)
        content = spool.read((rows.stop - rows.start) * dtype.itemsize)
        return np.frombuffer(content, dtype).reshape(-1, 1)

    return SplitArray(layout, tiles, dtype, (layout.total,))


@contextmanager
def arrays_of(
    data: Distributed, preparation: Preparation, scratch: Path
) -> Iterator[dict[str, SplitArray]]:
    """Collective: `data`, `indices` and `indptr`, which last as long as the block."""
    m, n = data.shape
    # AnnData hands the arrays to SciPy as they are, and SciPy needs both indices of one type.
    index = np.dtype(index_type(data.entries, m, n))
    dtype = np.dtype(data.dtype)
    with (
        shared_files.spool(_PIECE_BYTES, scratch) as values,
        shared_files.spool(_PIECE_BYTES, scratch) as indices,
    ):
        lengths = [np.zeros(1 if data.group.rank == 0 else 0, index)]  # indptr begins with 0
        for piece in _pieces(data, preparation):
            values.write(np.ascontiguousarray(piece.values(), dtype).data)
            indices.write(np.ascontiguousarray(piece.indices, index).data)
            lengths.append(np.diff(piece.indptr).astype(index))
        entries = Layout.from_count(data.group, values.tell() // dtype.itemsize)
        ends = np.cumsum(np.concatenate(lengths), dtype=index) + index.type(entries.start)
        yield {
            "data": _spooled(entries, values, dtype),
            "indices": _spooled(entries, indices, index),
            "indptr": SplitArray.of_rows(Layout.from_count(data.group, len(ends)), ends),
        }
