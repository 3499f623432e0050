"""Each process takes its variants of some filesets: packed in memory, or left on disk."""

import numpy as np

from distsvd._base import Array, DType
from distsvd.linalg.packed import Packed
from distsvd.matrix.cohort import COPIES, Cohort
from distsvd.matrix.distributed import Origin
from distsvd.matrix.packed import PackedOnDisk, PackedRows
from distsvd.parallel.group import Group
from distsvd.read.inputs import reading
from distsvd.read.sources.filesets import Filesets


def take_variants(source: Filesets, group: Group, dtype: DType, origin: Origin) -> Cohort:
    """Collective. The calls stay on disk if `origin` has a budget."""
    samples = source.shape[0]
    variants = source.variants
    index = np.arange(variants.layout.count)
    values = np.broadcast_to(COPIES, (len(index), 4))

    def read_at(places: Array) -> Array:
        with reading(origin.name):
            return source.calls(places)

    def read(rows: Array) -> Array:
        return read_at(variants.places[rows])

    calls: PackedRows | PackedOnDisk
    if origin.budget is None:
        calls = PackedRows(Packed(read(index), index, values, samples), dtype)
    else:
        calls = PackedOnDisk(read, index, values, samples, dtype, origin.budget)
    return Cohort(calls, variants, read_at, source.founders, origin)
