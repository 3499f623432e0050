"""Rows that the processes have parsed already, and moving them to where they belong."""

import bisect
import copy
import itertools

import numpy as np
from numpy.typing import DTypeLike

from distsvd._base import Array, Block, DType, SparseMatrix, issparse
from distsvd.labels.axis import Axis, Dimension
from distsvd.matrix.rows import index_type
from distsvd.parallel import memory
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.dealing import read_own_rows
from distsvd.read.sources.base import Source, balanced_layout, share_bytes

# Entries are shared out by a histogram of their rows, with so many bins for each process. A share
# is then out by one bin, which is under half a percent of it unless a few rows have most entries.
_BINS_EACH = 256
_FEWEST_BINS = 2**16


class Rearranged(Source):
    """A source that can be transposed only by reading it and exchanging its entries."""

    def transposed(self, group: Group) -> Source:
        return Parsed.read_from(self, group).transposed(group)


class Parsed(Source):
    """Rows that the processes have already parsed, and hold between them, with their labels."""

    reads_locally = False

    def __init__(
        self,
        group: Group,
        local: SparseMatrix,  # or an array
        labels: list[str] | None = None,
        *,
        keeps_layout: bool = False,
    ) -> None:
        """`keeps_layout` says that the rows are evenly shared already, and need not move."""
        self.local = local
        self.rows = Axis(labels)
        self.keeps_layout = keeps_layout
        self.held = Layout.from_count(group, local.shape[0])
        self.shape = (self.held.total, local.shape[1])
        self.dtype = local.dtype
        if issparse(local):
            self.nonzeros = int(group.allreduce(local.nnz))

    @classmethod
    def from_root(cls, group: Group, whole: Block) -> "Parsed":
        """Collective: from a matrix that process 0 has read."""
        is_sparse, n, dtype = group.on_root(lambda: (issparse(whole), whole.shape[1], whole.dtype))
        if not is_sparse:
            return cls(group, np.zeros((0, n), dtype) if group.rank else whole)
        from scipy import sparse

        empty = sparse.csr_array((0, n), dtype=dtype)
        return cls(group, empty if group.rank else sparse.csr_array(whole))

    @classmethod
    def read_from(cls, source: Source, group: Group) -> "Parsed":
        layout = source.layout(group)
        need = 3 * share_bytes(source, layout, source.dtype)
        memory.require(group, need, "rearranging the matrix", "Save it the other way round.")
        held = cls(group, read_own_rows(source, layout, source.dtype), keeps_layout=True)
        held.rows = source.row_axis(layout.start, layout.stop)
        held.columns = source.columns
        held.masks_missing_rows = source.masks_missing_rows
        return held

    @classmethod
    def from_entries(
        cls, group: Group, shape: tuple[int, int], rows: Array, columns: Array, values: Array
    ) -> "Parsed":
        """Collective: each process gives any entries. Repeated ones add up."""
        layout, (rows, columns, values) = route_entries(group, shape[0], rows, columns, values)
        return cls(group, _to_csr(layout, shape[1], rows, columns, values), keeps_layout=True)

    @classmethod
    def from_pattern(
        cls, group: Group, shape: tuple[int, int], rows: Array, columns: Array
    ) -> "Parsed":
        """Collective: ones at the places that any process gives. Repeated ones count once."""
        from scipy import sparse

        m, n = shape
        layout = _fair_layout(group, m, rows)
        shift = n.bit_length()  # a key has the column in so many low bits, and the row above them
        assert m << shift < 2**63
        keys = rows.astype(np.int64)  # sorting one key for each entry is quicker than SciPy's way
        keys <<= shift
        keys |= columns
        keys.sort()
        if group.size > 1:
            [keys] = _send(group, [keys], _runs(keys, (layout.offsets << shift).tolist()))
            keys.sort(kind="stable")  # merges the sorted runs
        is_first = np.ones(len(keys), bool)
        is_first[1:] = keys[1:] != keys[:-1]
        keys = keys[is_first]
        index = index_type(n, len(keys))
        indptr = np.searchsorted(keys, np.arange(layout.start, layout.stop + 1) << shift)
        keys &= (1 << shift) - 1
        arrays = np.ones(len(keys)), keys.astype(index), indptr.astype(index)
        return cls(group, sparse.csr_array(arrays, shape=(layout.count, n)), keeps_layout=True)

    def column(self, name: str) -> "Parsed":
        """One of its columns, by name, without a copy."""
        j = (self.columns.labels or []).index(name)
        one = copy.copy(self)
        one.local = self.local[:, j : j + 1]
        one.shape = (self.shape[0], 1)
        one.columns = Axis()
        return one

    def flattened(self) -> "Parsed":
        """Collective: the entries as one column, row after row."""
        names = self.columns.labels
        labels = self.rows.labels
        n = self.shape[1]
        if labels is not None:
            labels = [f"{label} {self.columns.name(j)}" for label in labels for j in range(n)]
        local = self.local.reshape(self.held.count * n, 1)
        flat = Parsed(self.held.group, local.tocsr() if issparse(local) else local)
        # The names of the columns must agree from file to file, as coordinates do.
        lines = (Dimension(""), Dimension("columns", None if names is None else np.array(names)))
        flat.rows = Axis(labels, self.shape, lines)
        flat.is_column = True
        flat.masks_missing_rows = self.masks_missing_rows
        return flat

    def layout(self, group: Group) -> Layout:
        if self.keeps_layout:
            return self.held
        if self.nonzeros is None:
            return Layout.even(group, self.shape[0])
        return balanced_layout(self.held, np.diff(self.local.indptr))

    def read(self, start: int, stop: int, dtype: DType) -> Block:
        if self.nonzeros is None:
            return self.held.fetch(self.local, start, stop).astype(dtype, copy=False)
        if self.held.group.all((start, stop) == (self.held.start, self.held.stop)):
            return self.local.astype(dtype, copy=False)
        return self._fetch_sparse(start, stop, dtype)

    def _fetch_sparse(self, start: int, stop: int, dtype: DType) -> SparseMatrix:
        """Collective. The entries go straight from the arrays that hold them into the new ones."""
        from scipy import sparse

        old = self.local
        n = self.shape[1]
        counts = self.held.fetch(np.diff(old.indptr).astype(np.int64), start, stop)
        indptr = np.append(0, np.cumsum(counts))
        askers = self.held.askers(start, stop)
        holders = self.held.holders(start, stop)

        def fetched(entries: Array, kind: DTypeLike) -> Array:
            entries = entries.astype(kind, copy=False)
            out = np.empty(indptr[-1], kind)
            self.held.group.exchange(
                {p: entries[old.indptr[r.start] : old.indptr[r.stop]] for p, r in askers.items()},
                {p: out[indptr[r.start] : indptr[r.stop]] for p, r in holders.items()},
            )
            return out

        index = index_type(n, int(indptr[-1]))
        data = fetched(old.data, dtype)
        indices = fetched(old.indices, index_type(n)).astype(index, copy=False)
        return sparse.csr_array((data, indices, indptr.astype(index)), (stop - start, n))

    def row_axis(self, start: int, stop: int) -> Axis:
        if (labels := self.rows.labels) is None:
            return self.rows
        parcels = {p: labels[rows] for p, rows in self.held.askers(start, stop).items()}
        parts = self.held.group.deliver(parcels).values()
        return self.rows.labelled([label for part in parts for label in part])

    def transposed(self, group: Group) -> Source:
        if self.nonzeros is None:
            target = Layout.even(group, self.shape[1])
            flipped = Parsed(group, self.held.transpose(self.local, target), keeps_layout=True)
        else:
            entries = self.local.tocoo()
            rows = entries.row.astype(np.int64) + self.held.start
            flipped = Parsed.from_entries(group, self.shape[::-1], entries.col, rows, entries.data)
        flipped.rows = self.columns[flipped.held.mine]
        flipped.columns = self.row_axis(0, self.shape[0])
        flipped.masks_missing_rows = self.masks_missing_rows
        return flipped


def _fair_layout(group: Group, m: int, rows: Array) -> Layout:
    """Collective: balanced by entries, as judged from a histogram of an even sample of them."""
    sample = rows[:: int(group.allreduce(len(rows), "MAX")) // 2**19 + 1]
    weight = len(rows) / max(len(sample), 1)
    width = m // max(_BINS_EACH * group.size, _FEWEST_BINS) + 1
    edges = np.append(np.arange(0, m, width), m)
    histogram = np.rint(weight * np.bincount(sample // width, minlength=len(edges) - 1))
    before = np.append(0, np.cumsum(group.allreduce(histogram.astype(np.int64))))
    return Layout.balanced(group, before, edges)


def _picks(layout: Layout, rows: Array) -> list[Array | slice]:
    """Which of the entries belong to each process."""
    offsets = layout.offsets.tolist()
    if (rows[1:] >= rows[:-1]).all():
        return _runs(rows, offsets)
    if len(offsets) <= 5:  # a sweep for each process is quicker than a sort
        spans = itertools.pairwise(offsets)
        return [np.flatnonzero((rows >= low) & (rows < high)) for low, high in spans]
    owners = np.searchsorted(offsets[1:], rows, "right")
    owners = owners.astype(np.min_scalar_type(len(offsets)))  # small integers sort fastest
    order = np.argsort(owners, kind="stable")
    return [order[run] for run in _runs(owners[order], list(range(len(offsets))))]


def _runs(ordered: Array, edges: list[int]) -> list[Array | slice]:
    """The slices of a sorted array whose values lie between each edge and the next."""
    cuts = [bisect.bisect_left(ordered, edge, key=int) for edge in edges]
    return [slice(*span) for span in itertools.pairwise(cuts)]


def _send(group: Group, arrays: list[Array], picks: list[Array | slice]) -> list[Array]:
    """Collective: of each array, what all the processes picked for this one, in their order.

    Only a process for which something was picked gets a message.
    """
    sizes = [pick.stop - pick.start if isinstance(pick, slice) else len(pick) for pick in picks]
    takers = {p: size for p, size in enumerate(sizes) if size}
    givers = group.deliver(takers)
    edges = [0, *itertools.accumulate(givers.values())]
    received = []
    for array, dtype in zip(arrays, _common_types(group, arrays), strict=True):
        out = np.empty(edges[-1], dtype)
        outgoing = {p: array[picks[p]].astype(dtype, copy=False) for p in takers}
        group.exchange(outgoing, {p: out[edges[i] : edges[i + 1]] for i, p in enumerate(givers)})
        received.append(out)
    return received


def _common_types(group: Group, arrays: list[Array]) -> list[DType]:
    """Collective: for each array, the type that holds what every process has in it."""
    is_used = np.zeros((len(arrays), 128), np.uint8)  # by the ASCII code of the type's character
    is_used[range(len(arrays)), [ord(array.dtype.char) for array in arrays]] = 1
    is_used = group.allreduce(is_used, "MAX")
    return [np.result_type(*map(chr, np.flatnonzero(row))) for row in is_used]


def route_entries(group: Group, m: int, rows: Array, *others: Array) -> tuple[Layout, list[Array]]:
    """Collective: a layout balanced by entries, and the entries of this process's rows in it."""
    if group.size == 1:
        return Layout.even(group, m), [rows, *others]
    layout = _fair_layout(group, m, rows)
    return layout, send_entries(layout, rows, *others)


def send_entries(layout: Layout, rows: Array, *others: Array) -> list[Array]:
    """Collective: of the entries that any process gives, those of this process's rows."""
    return _send(layout.group, [rows, *others], _picks(layout, rows))


def _to_csr(layout: Layout, n: int, rows: Array, columns: Array, values: Array) -> SparseMatrix:
    from scipy import sparse

    index = index_type(layout.count, n, len(rows))
    if values.dtype == np.uint32:  # counts travel in this type, and a sum of them could overflow it
        values = values.astype(float)
    columns = columns.astype(index, copy=False)
    shape = (layout.count, n)
    if not (rows[1:] >= rows[:-1]).all():
        rows = (rows - layout.start).astype(index, copy=False)
        return sparse.csr_array((values, (rows, columns)), shape=shape)
    mine = np.arange(layout.start, layout.stop, dtype=index_type(layout.total))
    starts = np.searchsorted(rows, mine)
    csr = sparse.csr_array((values, columns, np.append(starts, len(rows)).astype(index)), shape)
    if not csr.has_canonical_format:
        csr = csr.copy()
        csr.sum_duplicates()
    return csr
