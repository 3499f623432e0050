"""Whether a sparse matrix equals its transpose, found without moving an entry."""

import numpy as np

from distsvd.linalg.asymmetry import asymmetry
from distsvd.matrix.rows import Rows
from distsvd.parallel.layout import Layout


def is_symmetric(store: Rows, layout: Layout) -> bool:
    """Collective: whether real CSR rows in memory make a matrix that is symmetric to the bit."""
    if store.shape[1] != layout.total:
        return False
    rows = store.as_csr()
    is_real_csr = rows is not None and rows.dtype.kind == "f"
    if not layout.group.allreduce(int(is_real_csr), "MIN"):
        return False
    assert rows is not None
    checksum = np.array([asymmetry(rows.csr, layout.start) % 2**64], np.uint64)
    checksums = layout.group.allgather(checksum, np.arange(layout.group.size + 1))
    return bool(checksums.sum() == 0)  # modulo 2⁶⁴
