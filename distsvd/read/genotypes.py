"""Each process takes its variants of some filesets: packed in memory, or left on disk."""

import numpy as np

from distsvd._base import Array, DType
from distsvd.linalg.packed import Packed
from distsvd.matrix.cohort import COPIES, Cohort
from distsvd.matrix.distributed import Origin
from distsvd.matrix.packed import PackedOnDisk, PackedRows
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.inputs import reading
from distsvd.read.sources.filesets import Filesets


def take_variants(source: Filesets, group: Group, dtype: DType, origin: Origin) -> Cohort:
    """Collective. The calls stay on disk if `origin` has a budget."""
    samples = source.shape[0]
    variants = Layout.even(group, source.shape[1])
    index = np.arange(variants.count)
    values = np.broadcast_to(COPIES, (variants.count, 4))

    def read(rows: Array) -> Array:
        with reading(origin.name):
            return source.calls(variants.start + rows)

    calls: PackedRows | PackedOnDisk
    if origin.budget is None:
        calls = PackedRows(Packed(read(index), index, values, samples), dtype)
    else:
        calls = PackedOnDisk(read, index, values, samples, dtype, origin.budget)
    return Cohort(calls, variants, source.alleles, source.chromosomes, source.founders, origin)
