"""A tall block with a label for each row, as CSV, Parquet and DataFrames show it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from distsvd._base import (
    Array,
    DataFrame,
    InputError,
    Pickled,
    import_extra,
)
from distsvd.labels import calendar
from distsvd.labels.axis import Axis
from distsvd.parallel import memory
from distsvd.parallel.layout import Layout
from distsvd.write.results import Held


@dataclass
class Table:
    names: list[str]
    layout: Layout
    labels: list[str] | None  # of this process's rows
    block: Callable[[slice], Array]  # gives some of this process's rows
    title: str = "row"

    def header(self) -> list[str]:
        """A complex number takes two columns."""
        if self.block(slice(0, 0)).dtype.kind != "c":
            return [self.title, *self.names]
        return [self.title, *(f"{name}_{part}" for name in self.names for part in ("real", "imag"))]

    def rows(self, span: slice) -> tuple[list[str] | range, Array]:
        """Labels or numbers, and real entries."""
        values = np.ascontiguousarray(self.block(span))
        numbers = range(self.layout.start, self.layout.stop)
        return (self.labels or numbers)[span], values.view(values.real.dtype)

    def runs(self, entries: int) -> Iterator[slice]:
        """This process's rows, about so many entries at a time."""
        count = self.layout.count
        step = max(entries // len(self.names), 1)
        return (slice(start, min(start + step, count)) for start in range(0, count, step))


def own_columns(axis: Axis, layout: Layout) -> Axis:
    """Collective: the columns' axis as that of the rows is, with this process's run alone."""
    own = replace(axis.labelled(axis.labels_in(layout)), share=None)
    return own.with_own_positions(layout.mine)


def labels_of(axis: Axis, layout: Layout) -> list[str] | None:
    """Of this process's part of an axis: its labels, or else the coordinate that runs along it."""
    if axis.labels is not None or not axis.is_line:
        return axis.labels
    if time := calendar.time_of(axis):
        with suppress(InputError):
            return calendar.as_text(time)[layout.mine]
    own = axis.grids[0].along(axis.grids[0].dims[0])
    return [*map(str, own.values[layout.mine])] if own else None


def mode_names(analysis: str, k: int) -> list[str]:
    return [f"{'PC' if analysis == 'pca' else 'mode'}{j + 1}" for j in range(k)]


def scores_of(held: Held) -> Table:
    U = held.contents.U
    scoring = held.scoring
    names = mode_names(held.report["analysis"], U.shape[1])
    labels = labels_of(held.contents.rows, held.rows)
    return Table(names, held.rows, labels, lambda rows: scoring.of_vectors(U[rows]))


def to_first(layout: Layout, part: Pickled) -> list[Pickled]:
    """Collective: on process 0, what each process gave other than None."""
    return list(layout.group.deliver({} if part is None else {0: part}).values())


def as_frame(held: Held) -> DataFrame:
    """Collective: a pandas DataFrame on process 0."""
    table = scores_of(held)
    rows = held.rows
    own = held.contents.rows.index
    group = rows.group
    first = rows.group.rank == 0
    need = 2 * rows.total * len(table.names) * held.contents.U.itemsize
    memory.require(group, need * first, "a DataFrame of the scores", "Use export.")
    values = rows.fetch(table.block(slice(None)), 0, rows.total * first)
    parts = to_first(rows, table.labels if own is None else own)
    if not first:
        return None
    pandas = import_extra("pandas", "labelled", "to_frame")
    indexes = [pandas.Index(part) if isinstance(part, list) else part for part in parts]
    return pandas.DataFrame(
        values, indexes[0].append(indexes[1:]) if indexes else None, table.names
    )
