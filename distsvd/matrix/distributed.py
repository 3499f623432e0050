"""A matrix whose rows are split across the processes, as it was given or read."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from distsvd._base import Array, Json
from distsvd.labels.axis import Axis
from distsvd.matrix.plan import Plan, plan_products
from distsvd.matrix.rows import Rows
from distsvd.matrix.symmetry import is_symmetric
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout


@dataclass
class Origin:
    """What a file says about its matrix besides the numbers."""

    name: str = "the matrix"
    rows: Axis = field(default_factory=Axis)
    columns: Axis = field(default_factory=Axis)
    notes: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    seconds: float | None = None  # spent reading
    budget: int | None = None  # bytes per process
    reading: Json = field(default_factory=dict)  # the options that it was read with
    said: list[str] = field(default_factory=list)  # what was taken from the files, in phrases
    hint_for_counts: str = ""  # if it is known that the cells are the columns
    conditions: list[Json] = field(default_factory=list)  # what each one of `where` kept
    uncut: "Uncut | None" = None  # if they left out rows
    # If they cut a region out of a field: reads the field all around, at the same levels and times.
    # It is collective, and leaves the rows on disk where it can.
    whole: "Callable[[], Distributed] | None" = None


class Uncut(NamedTuple):
    """The rows of an input, before some of them were selected."""

    origin: Origin  # whose rows are not yet shared out
    total: int
    positions: Callable[[int, int], Array]  # where a run of the selected rows lies among them


class Distributed:
    """This process's rows, and what holds for the whole. Making one is collective."""

    def __init__(self, group: Group, store: Rows, origin: Origin | None = None) -> None:
        group.agree(
            the_number_of_columns=store.shape[1],
            the_type=store.dtype.name,
            whether_the_rows_are_an_operator=not store.stored,
        )
        self.group = group
        self.store = store
        self.origin = origin or Origin()
        self.layout = Layout.from_count(group, store.shape[0])
        self.shape = (self.layout.total, store.shape[1])
        self.dtype = store.dtype
        entries, sparse = group.allreduce(np.array([store.entries, store.sparse], np.int64))
        self.entries = int(entries)
        self.sparse = bool(sparse)

    def refreshed(self) -> "Distributed":
        """Collective: the matrix as its arrays are now, for one call of the user's.

        `plan` and `is_symmetric` hold copies and facts of the entries, which the arrays' owner
        may change between two calls. So they live only as long as the object returned here.
        """
        with self.group.together():
            return Distributed(self.group, self.store.refreshed(), self.origin)

    @functools.cached_property
    def plan(self) -> Plan:
        """Collective on first use."""
        return plan_products(self.store, self.layout, self.sparse, self.origin.budget is None)

    @functools.cached_property
    def is_symmetric(self) -> bool:
        """Collective on first use: whether the matrix is sparse and equals its transpose."""
        return self.sparse and is_symmetric(self.store, self.layout)

    @property
    def symmetric(self) -> bool:
        """Collective: whether Aᴴ·Y can be had as A·Y, with Y where it lies."""
        is_split_alike = np.array_equal(self.plan.right.layout.offsets, self.layout.offsets)
        return is_split_alike and self.is_symmetric
