"""`tsqr`."""

from typing import Any

from distsvd._base import Array
from distsvd.api import options
from distsvd.api.row_matrix import distributed
from distsvd.linalg.core import real
from distsvd.linalg.tsqr import tsqr as factor
from distsvd.matrix.prepared import Prepared
from distsvd.parallel import cores, memory


def tsqr(A: Any) -> tuple[Array, Array]:
    """Collective: A = Q·R by a reduction tree. Q is this process's rows; R is the same everywhere.

    Q has min(m, n) orthonormal columns however ill-conditioned A is. The diagonal of R is real and
    not negative.
    """
    source = distributed(A)
    group, (m, n) = source.group, source.shape
    with group.together(), cores.limited_threads(group.node):
        options.not_empty(source.shape)
        need = (1.2 * source.layout.count + 4 * min(m, n)) * n * source.dtype.itemsize
        memory.require(group, need, "a dense Q", "Use more nodes.")
        B = Prepared(source)
        B.survey()
        Q, R = factor(group, B.dense())
        return Q, R * real(R.dtype).type(B.terms.unit)
