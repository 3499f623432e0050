"""A matrix as the steps of preparation so far have left it. Nothing is computed until a sweep."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from distsvd._base import Array, DType
from distsvd.matrix.changed import Change, ChangedRows, narrowed, shifted
from distsvd.matrix.columns import Columns, SplitColumns
from distsvd.matrix.distributed import Distributed, Origin
from distsvd.matrix.rows import Rows
from distsvd.matrix.terms import Terms, scaled
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout


class RowWeights(NamedTuple):
    """The weights of this process's rows."""

    values: Array
    heaviest: float  # on any process

    @property
    def relative(self) -> Array:
        return self.values / self.heaviest


class Means(NamedTuple):
    """A mean for each owned column, or for each of this process's rows."""

    values: Array
    remainder: Array | float = 0.0  # what rounding left out of `values`
    dominant: Array | bool = True  # which are so large for their spread that a term loses digits
    error: float = 0.0  # the norm by which an operator's means may be off


@dataclass(frozen=True, eq=False)
class View:
    """diag(r)·(E − L·Rᴴ)·diag(c), where E is `entries` and the rest are `terms`.

    There are two ways to make another view. The entries can be changed, which is done to each panel
    as it goes by. Or a term can be set, which costs next to nothing and keeps sparse rows sparse.
    Terms act on the changed entries, so a step that changes entries comes before any that sets
    a term. Every process must make the same calls.

    An array with a value for each column has those of the columns that this process owns, which
    are all of them unless there is a `split`.
    """

    source: Distributed  # the rows from which `entries` are read
    entries: Rows
    terms: Terms = field(default_factory=Terms)
    norm: float | None = None  # ‖·‖_F, once it is known
    weights: RowWeights | None = None  # whose roots are part of r
    row_factors: Array | None = None  # the part of r that is neither a mask nor a weight
    kept_columns: Array | None = None  # a Boolean for each of the input's, if some are left out
    is_filled_in: bool = False  # a change has made sparse rows dense
    is_copy: bool = False  # the entries are a copy in memory, which a step may overwrite
    exact_means: bool = False  # means are taken from the entries: slower, but no digits are lost
    split: SplitColumns | None = None

    # What the entries were before they were changed, where they no longer show it.
    has_count_steps: bool = False  # one of those has checked the entries, and changes them
    counts: Rows | None = None  # the entries before the first of those steps
    offset: Array | float = 0.0  # taken from each column (or row), and so part of its mean
    observed: Array | None = None  # how many values each column had before its gaps were filled
    deviations: Array | None = None  # of the columns, before they were clipped

    @classmethod
    def of(cls, source: Distributed) -> "View":
        """The matrix as it is."""
        return cls(source, source.store)

    @classmethod
    def of_own(cls, rows: Rows) -> "View":
        """Rows as a matrix of their own, which this process has to itself."""
        return cls.of(Distributed(Group.alone(), rows))

    @property
    def group(self) -> Group:
        return self.source.group

    @property
    def layout(self) -> Layout:
        return self.source.layout

    @property
    def columns(self) -> Columns:
        return self.split or Columns(self.group, self.shape[1])

    @property
    def origin(self) -> Origin:
        return self.source.origin

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape

    @property
    def dtype(self) -> DType:
        return self.source.dtype

    @property
    def stored(self) -> bool:
        """Whether the entries can be read, as an operator's cannot."""
        return self.source.store.stored

    @property
    def sparse(self) -> bool:
        return self.source.sparse and not self.is_filled_in

    @property
    def present(self) -> Array:
        """Which of this process's rows are not left out. That is known after the first sweep."""
        return self.entries.present(slice(None))

    def count_absent(self) -> int:
        """Collective: how many rows are left out."""
        return int(self.group.allreduce(np.count_nonzero(~self.present)))

    def first_columns(self, marked: Array, most: int) -> tuple[int, list[str]]:
        """Collective: how many columns their owners mark, and the names of the first few."""
        count = int(self.columns.total(int(np.count_nonzero(marked))))
        numbers = self.columns.first_numbers(marked, most)
        axis = self.origin.columns
        if axis.share is None:
            return count, [axis.name(number) for number in numbers]
        held = Layout.from_count(self.group, len(axis.share))
        own = [axis.share[j - held.start] for j in numbers if held.start <= j < held.stop]
        return count, [name for names in self.group.collect(own) for name in names]

    def changed(self, change: Change, dense: bool = False, absent: Array | None = None) -> "View":
        """With `change` applied to each panel. If `dense`, sparse panels are filled in first.

        A change that leaves out further rows marks them in `absent`.
        """
        self._require_no_terms()
        entries = ChangedRows(self.entries, change, dense)
        if absent is not None:
            entries.absent = absent
        return replace(
            self, entries=entries, is_filled_in=self.is_filled_in or dense, is_copy=False
        )

    def with_columns(self, kept: Array, entries: int) -> "View":
        """Collective: only the columns for which `kept` is true, with so many local `entries`."""
        self._require_no_terms()
        origin = replace(self.origin, columns=self.origin.columns.picked(np.flatnonzero(kept)))
        source = Distributed(self.group, narrowed(self.entries, kept, entries), origin)
        if self.kept_columns is not None:
            among_kept = kept
            kept = self.kept_columns.copy()
            kept[self.kept_columns] = among_kept
        return replace(self, source=source, entries=source.store, kept_columns=kept)

    def _require_no_terms(self) -> None:
        if any(term is not None for term in (self.terms.r, self.terms.L, self.terms.c)):
            raise RuntimeError("a step that changes entries must come before those that set terms")

    def centred(self, means: Means, by_rows: bool) -> "View":
        """Less the mean of each row, or of each column."""
        entries = self.entries
        left_over = means.values
        if self.exact_means and self.stored:
            from_entries = means.dominant if self.sparse else True
            rounded = np.where(from_entries, means.values, 0).astype(self.dtype)
            shift = rounded if by_rows else self.columns.whole(rounded)
            entries = shifted(entries, shift, by_rows)
            left_over = means.values - rounded + means.remainder
        if by_rows:
            L = left_over[:, None]
            R = np.broadcast_to(1.0, (self.columns.owned_count, 1))
        else:
            L = np.ones((self.layout.count, 1))
            R = left_over[:, None].conj()
        if self.terms.L is not None and self.terms.R is not None:
            L = np.hstack([self.terms.L, L])
            R = np.hstack([self.terms.R, R])
        terms = replace(self.terms, L=L, R=R, error=self.terms.error + means.error)
        return replace(self, entries=entries, terms=terms)

    def masked(self) -> "View":
        """With the rows that are left out held at zero, whatever the terms subtract."""
        r = scaled(self.present[:, None].astype(float), self.terms.r)
        return replace(self, terms=replace(self.terms, r=r))

    def weighted(self, weights: RowWeights) -> "View":
        """With each row multiplied by the root of its weight."""
        r = scaled(np.sqrt(weights.relative)[:, None], self.terms.r)
        unit = self.terms.unit * float(np.sqrt(weights.heaviest))
        return replace(self, terms=replace(self.terms, r=r, unit=unit), weights=weights)

    def rows_scaled(self, factors: Array) -> "View":
        """With each of this process's rows multiplied by its factor."""
        column = factors[:, None]
        terms = replace(self.terms, r=scaled(column, self.terms.r))
        return replace(self, terms=terms, row_factors=scaled(column, self.row_factors))

    def scaled(self, factors: Array, unit: float = 1.0) -> "View":
        """With each owned column times its factor. The result stands for `unit` times itself."""
        c = scaled(factors[:, None], self.terms.c)
        return replace(self, terms=replace(self.terms, c=c, unit=self.terms.unit * unit))
