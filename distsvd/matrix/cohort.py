"""Genotypes: a matrix of samples by variants, which the processes hold by variants."""

from collections.abc import Callable, Iterator
from typing import NoReturn

import numpy as np

from distsvd._base import Array, DType, InputError
from distsvd.labels.variants import Variants
from distsvd.linalg import packed
from distsvd.matrix.distributed import Distributed, Origin
from distsvd.matrix.packed import PackedOnDisk, PackedRows
from distsvd.matrix.rows import Panel, Rows
from distsvd.parallel.layout import Layout
from distsvd.parallel.lookup import rows_at

# The copies of a variant's first allele that each code of a .bed file stands for.
COPIES = np.array([2, np.nan, 1, 0])
MISSING = 1


class Cohort(Distributed):
    """`layout` shares out the samples, for results. `calls` has a row for each local variant.

    `table` describes the local variants, and `read_at` reads those at any places from the files.
    `founders` marks the samples without parents.
    """

    def __init__(
        self,
        calls: PackedRows | PackedOnDisk,
        table: Variants,
        read_at: Callable[[Array], Array],
        founders: Array,
        origin: Origin,
    ) -> None:
        variants = table.layout
        samples = Layout.even(variants.group, len(founders))
        origin.rows = origin.rows[samples.mine]
        store = _Samples((samples.count, variants.total), calls.dtype, origin.name)
        super().__init__(variants.group, store, origin)
        self.calls = calls
        self.variants = variants
        self.table = table
        self._read_at = read_at
        self.founders = founders

    def refreshed(self) -> "Cohort":
        """The calls are not the user's to change, and each job makes its own rows of them."""
        return self

    def counts(self, *groups: Array) -> Array:
        """Local, one pass: for each group of samples, how often each variant has each code."""
        counts = np.empty((len(groups), self.variants.count, 4), np.int64)
        for span, panel in self.calls.panels():
            assert isinstance(panel, PackedRows)
            counts[:, span] = [packed.count(panel.packed, among) for among in groups]
        return counts

    def reader(self, wanted: Array) -> Callable[[slice], Array]:
        """Collective: a local function that gives the codes of any run of the `wanted` variants.

        They ascend, and may include other processes'. Those are read from the files if the calls
        are on disk, and otherwise are sent now.
        """
        calls = self.calls
        variants = self.variants
        local = wanted - variants.start
        if isinstance(calls, PackedOnDisk):
            places = rows_at(variants, self.table.places, wanted)
            return lambda run: self._read_at(places[run])

        own = calls.packed.codes
        is_own = (local >= 0) & (local < variants.count)
        foreign = wanted[~is_own]
        halo = rows_at(variants, own, foreign)

        def read(run: slice) -> Array:
            mine = is_own[run]
            if mine.all():
                return np.asarray(own[local[run]])
            codes = np.empty((len(mine), own.shape[1]), np.uint8)
            codes[mine] = own[local[run][mine]]
            codes[~mine] = halo[np.searchsorted(foreign, wanted[run][~mine])]
            return codes

        return read


class _Samples(Rows):
    """Stands for this process's samples, whose calls lie on all the processes."""

    def __init__(self, shape: tuple[int, int], dtype: DType, name: str) -> None:
        self.shape = shape
        self.dtype = dtype
        self.entries = shape[0] * shape[1]
        self.name = name

    def _refuse(self) -> NoReturn:
        raise InputError(
            f"{self.name} holds genotypes, which are split by variants and not by rows. Give "
            "them to pca, svd or a result's project."
        )

    def panels(self, nbytes: int | None = None) -> Iterator[Panel]:
        self._refuse()

    def sweep(self, X: Array | None, Y: Array | None, weights: Array | None, back: bool) -> Array:
        self._refuse()

    def dense(self) -> Array:
        self._refuse()

    def astype(self, dtype: DType) -> Rows:
        self._refuse()
