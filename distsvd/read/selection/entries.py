"""Conditions on the entries: counts, sums and shares of each row or column.

A row's figure does not depend on the other rows. So one pass serves any conditions on rows, and
then any on columns, which count the rows of each panel that have just been kept.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from distsvd._base import Array, SparseMatrix
from distsvd.matrix.changed import CACHE_PANEL
from distsvd.matrix.distributed import Origin
from distsvd.matrix.rows import DenseRows, Rows
from distsvd.matrix.wrap import wrap
from distsvd.parallel import memory
from distsvd.parallel.layout import Layout
from distsvd.read.dealing import deal, read_own_rows, round_bytes
from distsvd.read.request import Request
from distsvd.read.scratch import ScratchFile, folder_for_all
from distsvd.read.selection import compare
from distsvd.read.selection.conditions import Condition
from distsvd.read.selection.cutting import FAIR_ENOUGH, cut, cut_in_place
from distsvd.read.selection.names import Side
from distsvd.read.sources.base import Source, balanced_layout, share_bytes
from distsvd.read.sources.copied import CopiedSparse
from distsvd.read.sources.parsed import Parsed
from distsvd.read.sources.picks import Picks
from distsvd.read.sources.pieces import Patch, patch_of
from distsvd.read.stores import DEFAULT_BUDGET, on_disk

_COPIES = 3  # of the rows in memory: as they were read, as they are cut, and as they are shared out


class Entries:
    """The entries that two sides still pick. The methods are collective.

    If they fit, the first pass keeps them in memory, so that the file is read once.
    """

    def __init__(self, rows: Side, columns: Side, name: str, request: Request) -> None:
        self.rows = rows
        self.columns = columns
        self.name = name
        self.group = request.group
        self.budget = None if request.memory is None else memory.parse_size(request.memory)
        self._source = rows.source
        self._picks = rows.choice.picks, columns.choice.picks  # that `_source` has
        self._is_own_copy = False  # so that `_source` may be changed

    def current(self) -> Source:
        rows = self.rows.choice.picks
        columns = self.columns.choice.picks
        held_rows, held_columns = self._picks
        if not (rows.lies_in(held_rows) and columns.lies_in(held_columns)):
            return cut(self.rows.source, rows, columns, self.group)
        within = rows.within(held_rows), columns.within(held_columns)
        is_unchanged = within[0].is_everything and within[1].is_everything
        if is_unchanged or not (self._is_own_copy and isinstance(self._source, Parsed)):
            return cut(self._source, *within, self.group)
        self._source = cut_in_place(self._source, *within)
        self._picks = rows, columns
        return self._source

    def in_memory(self, source: Source) -> Parsed | None:
        """None if it should stay where it is."""
        if isinstance(source, Parsed):
            return source
        layout = source.layout(self.group)
        if source.reads_locally:
            need = float(self.group.allreduce(share_bytes(source, layout, source.dtype), "MAX"))
            is_small = need <= memory.TRIVIAL
            fits = is_small or _COPIES * need <= memory.free_per_process(self.group)
            if self.budget is not None or not fits:
                return None
        held = Parsed(self.group, read_own_rows(source, layout, source.dtype))
        held.masks_missing_rows = source.masks_missing_rows
        return held

    def rebalanced(self, source: Source) -> Source:
        """Sparse rows in scratch files, copied to new ones if their shares have become unfair."""
        held = source.layout(self.group)
        counts = source.row_nonzeros(held.start, held.stop)
        if counts is None:
            return source
        most = int(self.group.allreduce(int(counts.sum()), "MAX"))
        if most <= FAIR_ENOUGH * (source.nonzeros or 0) / self.group.size:
            return source
        layout = balanced_layout(held, counts)
        need = float(self.group.allreduce(share_bytes(source, layout, source.dtype), "MAX"))
        if (folder := folder_for_all(self.group, need)) is None:
            return source
        budget = self.budget or DEFAULT_BUDGET
        nbytes = round_bytes(budget)
        arriving = deal(_own_patches(source, held, counts, nbytes), layout, nbytes)
        file = ScratchFile(folder, self.name)
        return CopiedSparse(arriving, layout, source.shape[1], source.dtype, budget, file)

    def for_pass(self) -> tuple[Rows, Layout]:
        source = self.current()
        if (whole := source.view(source.dtype)) is not None:
            layout = source.layout(self.group)
            return DenseRows(whole[layout.mine]), layout
        if held := self.in_memory(source):
            if source is not self._source or (source.reads_locally and not source.lends_entries):
                self._is_own_copy = True
            self._source = held
            self._picks = self.rows.choice.picks, self.columns.choice.picks
            return wrap(held.local), held.held
        layout = source.layout(self.group)
        budget = self.budget or DEFAULT_BUDGET
        return on_disk(source, layout, source.dtype, budget, Origin(self.name)), layout


def _own_patches(source: Source, held: Layout, counts: Array, nbytes: int) -> Iterator[Patch]:
    """Local: this process's sparse rows, whose non-zeros are `counts`, about `nbytes` at a time."""
    entries = max(nbytes // (source.dtype.itemsize + 16), 1)  # each has two indices of 8 bytes
    cuts = held.start + np.flatnonzero(np.diff(np.cumsum(counts) // entries)) + 1
    for top, bottom in itertools.pairwise([held.start, *cuts.tolist(), held.stop]):
        yield patch_of(source.read(top, bottom, source.dtype), top)


def passes(conditions: Sequence[Condition]) -> Iterator[list[Condition]]:
    """The conditions in order, in runs that share a pass. One that needs none stands alone."""
    run: list[Condition] = []
    for condition in conditions:
        if run:
            last = run[-1]
            goes_back = (last.side, condition.side) == ("column", "row")
            if goes_back or not (last.is_on_entries and condition.is_on_entries):
                yield run
                run = []
        run.append(condition)
    if run:
        yield run


class _Panel:
    """Weighted sums over the rows or the columns of some rows in memory."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.values = rows.values()
        self.is_gap = np.isnan(self.values)
        if self.is_gap.any():
            self.values = np.where(self.is_gap, 0, self.values)

    def totals(self, statistic: str, side: str, weights: Array) -> Array:
        """For each of `side`, with a weight for each of the other side."""
        if statistic == "nonzero":
            terms = self.values != 0
        elif statistic == "missing":
            terms = self.is_gap
        else:
            terms = self.values
        matrix: SparseMatrix = self.rows.with_values(terms.astype(float, copy=False)).native()
        weights = weights.astype(float)
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(matrix @ weights if side == "row" else matrix.T @ weights)


class _Figure:
    """What a condition compares, for each of its side: a total, or a ratio of two."""

    def __init__(self, condition: Condition, size: int, is_named: Array | None) -> None:
        """`is_named` marks those of the other side whose share is wanted."""
        self.condition = condition
        self.is_named = is_named
        self.parts = np.zeros((2, size))  # the numerators and the denominators

    def add(self, panel: _Panel, own: slice, other: slice, counts: Array) -> None:
        """The panel holds `own` of its side and `other` of the other, of which some `counts`."""
        statistic = self.condition.name
        side = str(self.condition.side)
        if self.is_named is not None:
            self.parts[0, own] += panel.totals("sum", side, counts & self.is_named[other])
            self.parts[1, own] += panel.totals("sum", side, counts)
        else:
            self.parts[0, own] += panel.totals(statistic, side, counts)
            self.parts[1, own] += counts.sum()

    def values(self, own: slice = slice(None)) -> Array:
        totals, wholes = self.parts[:, own]
        if self.condition.name in ("nonzero", "sum"):
            return np.asarray(totals)
        return np.divide(totals, wholes, out=np.full(len(totals), np.nan), where=wholes != 0)


def _is_named(condition: Condition, other: Side) -> Array | None:
    """Collective: of those that the other side picks, the ones whose share is wanted."""
    if condition.name != "share":
        return None
    is_named = other.labels_like(condition.pattern)
    if not is_named.any():
        raise condition.error(
            f"names no {other.name}: none has a label like {condition.pattern!r}, in which "
            f"capitals count. There are {other.first_labels()}."
        )
    return np.asarray(is_named[other.choice.picks.positions()])


def apply_pass(conditions: list[Condition], entries: Entries) -> None:
    """Collective: narrow both sides by one of the `passes`."""
    rows = entries.rows
    columns = entries.columns
    for condition in conditions:
        if condition.list_path:
            raise condition.error("compares a count with a list. Give it a number.")
        if rows.source.dtype.kind == "c" and condition.name in ("sum", "share"):
            raise condition.error("compares complex numbers, which have no order.")
        compare.numbers(condition, np.zeros(0))  # a slip is refused before the pass
    named = [_is_named(c, columns if c.side == "row" else rows) for c in conditions]
    store, layout = entries.for_pass()
    of_rows = []
    of_columns = []
    for condition, is_named in zip(conditions, named, strict=True):
        if condition.side == "row":
            of_rows.append(_Figure(condition, layout.count, is_named))
        else:
            mine = None if is_named is None else is_named[layout.mine]
            of_columns.append(_Figure(condition, store.shape[1], mine))
    is_row_kept = rows.choice.unmasked(layout.start, layout.stop)
    _sweep(store, of_rows, of_columns, is_row_kept, columns.choice.unmasked(), rows.source)

    _narrow(rows, [(f.condition, f.values()) for f in of_rows], layout)
    for figure in of_columns:
        entries.group.allreduce(figure.parts)
    shares = Layout.even(entries.group, store.shape[1])
    _narrow(columns, [(f.condition, f.values(shares.mine)) for f in of_columns], shares)


def _sweep(
    store: Rows,
    of_rows: list[_Figure],
    of_columns: list[_Figure],
    is_row_kept: Array,
    is_column_kept: Array,
    source: Source,
) -> None:
    """Local. A row that is missing throughout is a mask, and is no gap of any column."""
    everything = slice(None)
    for span, rows in store.panels(CACHE_PANEL):
        panel = _Panel(rows)
        is_absent = ~store.present(span)  # on disk such rows have been made zeros
        if source.masks_missing_rows and not rows.sparse and rows.shape[1] > 1:
            is_absent |= panel.is_gap.all(axis=1)
        counts = is_row_kept[span] & ~is_absent
        for figure in of_rows:
            figure.add(panel, span, everything, is_column_kept)
            if figure.condition.name == "missing":
                figure.parts[:, span][:, is_absent] = 1
            if of_columns:
                counts &= compare.numbers(figure.condition, figure.values(span)).met
        for figure in of_columns:
            figure.add(panel, everything, span, counts)


def _narrow(side: Side, figures: list[tuple[Condition, Array]], layout: Layout) -> None:
    """Collective: each process has the values of its share, in `layout`, of those now picked."""
    first = side.choice
    is_kept = first.unmasked(layout.start, layout.stop)
    for condition, values in figures:
        met = values[is_kept]
        is_kept &= compare.numbers(condition, values).met
        choice = first.keeping_own(layout, is_kept)
        there_is = "" if choice.count else side.values_in_words(met)
        side.adopt(condition, choice, there_is)


def apply_to_line(condition: Condition, side: Side, other: Side, position: int) -> None:
    """Collective: narrow a side by its entries in one of the other's, as `age<60` does."""
    group = side.group
    one = Picks.of_line(other.total, np.array([position]))
    picks = (side.choice.picks, one) if side.name == "row" else (one, side.choice.picks)
    line = cut(side.source, *picks, group)
    layout = line.layout(group)
    block = read_own_rows(line, layout, line.dtype)
    values = (block if isinstance(block, np.ndarray) else block.toarray()).ravel()
    if condition.list_path:
        raise condition.error("compares entries with a list. Give it numbers.")
    _narrow(side, [(condition, values)], Layout.from_count(group, len(values)))
