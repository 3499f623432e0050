"""Where the processes keep a value for each column, such as its mean.

A process *owns* some columns, and its entries *touch* some. A step of preparation sums over the
touched columns, `combine`s the sums at their owners, works out its values there, and `spread`s
those that change entries back again. For most matrices every process owns and touches all the
columns, and `combine` is an allreduce. A wide sparse matrix has `SplitColumns` instead.
"""

from collections.abc import Iterator

import numpy as np

from distsvd._base import Array
from distsvd.matrix import tiles
from distsvd.matrix.plan import Plan
from distsvd.matrix.rows import Panel, Rows, SparseRows
from distsvd.parallel.group import Group
from distsvd.parallel.halo import FullExchange, HaloExchange
from distsvd.parallel.layout import Layout

# The statistics of fewer columns take under 4 MB when they are whole, at 50 bytes for each.
FEWEST_TO_SPLIT = 2**16
# If the average process touches more than this share, a split would not even halve its arrays.
_MOST_TOUCHED = 0.5


class Columns:
    """Every process has the values of all the columns. Only `narrow` is local."""

    def __init__(self, group: Group, total: int) -> None:
        self.group = group
        self.first_owned = 0
        self.owned_count = total
        self.touched_count = total

    def narrow(self, span: slice, panel: Rows) -> Rows:
        """The panel at `span` over the touched columns alone, with its values in the same order."""
        return panel

    def spread(self, owned: Array) -> Array:
        """From the values of the owned columns to those of the touched ones."""
        return owned

    def combine(self, touched: Array) -> Array:
        """For each owned column, the sum over the processes that touch it. It may overwrite."""
        return self.group.allreduce(touched)

    def sum_of_others(self, amount: float) -> Array | float:
        """For each owned column, the sum of `amount` over the processes that do not touch it."""
        return 0.0

    def total(self, of_owned: float) -> float:
        """A sum over all the columns, from that over the owned ones."""
        return of_owned

    def first_numbers(self, marked: Array, most: int) -> list[int]:
        """The numbers of the first `most` columns that their owners mark."""
        return [int(number) for number in self.first_owned + np.flatnonzero(marked)[:most]]

    def moved(self, owned: Array, layout: Layout) -> Array:
        """The values of the columns that `layout` gives this process."""
        return owned[layout.mine]

    def whole(self, owned: Array) -> Array:
        return owned

    def plan_for(self, entries: Rows, layout: Layout) -> Plan:
        """How to multiply changed entries by right blocks that are split as `layout`."""
        return Plan(FullExchange(layout), entries)


class SplitColumns(Columns):
    """A process has the values of its run of the columns, and those that it has entries in.

    It serves any rows whose entries lie where those of `pattern` do.
    """

    def __init__(self, layout: Layout, pattern: SparseRows, touched: Array) -> None:
        """Collective. `touched` ascends, and has at least the columns of `pattern`'s entries."""
        self.group = layout.group
        self.layout = layout
        self.touched = touched
        self.first_owned = layout.start
        self.owned_count = layout.count
        self.touched_count = len(touched)
        self._pattern = pattern.restricted(touched)
        self._exchange = HaloExchange(layout, touched)

    def narrow(self, span: slice, panel: Rows) -> Rows:
        return self._pattern.run(span.start, span.stop).with_values(panel.values())

    def spread(self, owned: Array) -> Array:
        return self._exchange.spread(owned)

    def combine(self, touched: Array) -> Array:
        return self._exchange.combine(touched)

    def sum_of_others(self, amount: float) -> Array:
        # A difference of sums would leave a rounding error where nothing is left, so the
        # processes are counted too.
        own = np.array([amount, amount != 0], float)
        of_touching = self.combine(np.tile(own, (self.touched_count, 1)))
        amounts, processes = (self.group.allreduce(own) - of_touching).T
        return np.where(processes > 0, np.maximum(amounts, 0), 0)

    def total(self, of_owned: float) -> float:
        return float(self.group.allreduce(float(of_owned)))

    def first_numbers(self, marked: Array, most: int) -> list[int]:
        own = np.array(super().first_numbers(marked, most), np.int64)
        found = Layout.from_count(self.group, len(own))
        return [int(number) for number in found.fetch(own, 0, min(found.total, most))]

    def moved(self, owned: Array, layout: Layout) -> Array:
        if np.array_equal(layout.offsets, self.layout.offsets):
            return owned
        return self.layout.fetch(owned, layout.start, layout.stop)

    def whole(self, owned: Array) -> Array:
        return self.layout.allgather(owned)

    def plan_for(self, entries: Rows, layout: Layout) -> Plan:
        exchange = HaloExchange(layout, self.touched)
        if entries.as_csr():
            return Plan(exchange, self.narrow(slice(0, entries.shape[0]), entries))
        return Plan(exchange, _NarrowRows(entries, self))


def touched_if_few(store: Rows, group: Group) -> Array | None:
    """Collective: the columns of this process's entries, if it pays to split the columns.

    That takes sparse rows in memory, and many columns of which each process touches few.
    """
    n = store.shape[1]
    if group.size == 1 or n < FEWEST_TO_SPLIT:
        return None
    csr = store.as_csr()
    if not group.all(csr is not None) or csr is None:
        return None
    for indices in (csr.indices[: 4 * n], csr.indices):  # the sample often settles it
        touched = tiles.distinct(indices, n)
        if group.allreduce(len(touched)) >= _MOST_TOUCHED * n * group.size:
            return None
    return touched


class _NarrowRows(Rows):
    """Changed sparse rows, over the columns that they touch."""

    sparse = True

    def __init__(self, base: Rows, columns: SplitColumns) -> None:
        self.base = base
        self.columns = columns
        self.shape = (base.shape[0], columns.touched_count)
        self.dtype = base.dtype
        self.entries = base.entries

    def panels(self, nbytes: int | None = None) -> Iterator[Panel]:
        for span, panel in self.base.panels(nbytes):
            yield span, self.columns.narrow(span, panel)
