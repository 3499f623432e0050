"""Snapshots in which the whole field is missing. They are left out, and come back as NaN in V."""

from dataclasses import dataclass, replace

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels import calendar
from distsvd.linalg.space import Space
from distsvd.matrix.changed import narrowed
from distsvd.matrix.distributed import Distributed, Origin
from distsvd.matrix.rows import Rows
from distsvd.parallel.layout import Layout
from distsvd.solve.formulation import Formulation
from distsvd.solve.job import Job
from distsvd.solve.solution import Solution
from distsvd.solve.start import rows_of, vectors_of

_PANEL_BYTES = 2**18  # small, since the first row without a gap ends the search


@dataclass
class MissingSnapshots:
    present: Array  # a Boolean for each column of the input
    narrowed: Distributed  # the input without the missing ones
    note: str

    @property
    def count(self) -> int:
        return int(np.count_nonzero(~self.present))

    def with_gaps(self, values: Array) -> Array:
        """Values whose last axis runs over the present snapshots, with NaN for the others."""
        wide = np.full((*values.shape[:-1], len(self.present)), np.nan, values.dtype)
        wide[..., self.present] = values
        return wide


class WithoutMissingSnapshots(Formulation):
    def __init__(self, source: Distributed, job: Job, missing: MissingSnapshots) -> None:
        """Collective."""
        if job.start is not None:
            n = source.shape[1]
            columns = Space(Layout.even(source.group, n), source.dtype)
            with source.group.together():
                given = vectors_of(job.start, job.which == "smallest", source.group)
            guess = rows_of(given, n, 0, n, columns)
            job = replace(job, start=guess[missing.present])
        super().__init__(missing.narrowed, job)
        self.shape = source.shape
        self.columns = source.origin.columns
        self.missing = missing

    def to_input(self, solved: Solution) -> Solution:
        solution = solved.widened(self.missing.present, filler=np.nan)
        solution.contents.columns = self.columns
        solution.report.masked_columns = self.missing.count
        return solution

    def to_solved(self, solution: Solution) -> Solution:
        solution = super().to_solved(solution)
        if solution.report.masked_columns != self.missing.count:
            raise InputError(
                f"the result is of a field that lacks {solution.report.masked_columns} "
                f"snapshot(s), and this one lacks {self.missing.count}. "
                "Give the matrix that was decomposed."
            )
        return solution.narrowed(self.missing.present)


def has_snapshots_as_columns(origin: Origin) -> bool:
    if calendar.time_of(origin.columns):
        return True
    if origin.reading.get("transpose") or origin.reading.get("stack") == "rows":
        return False
    is_field = origin.rows.shape is not None or len(origin.rows.grids) > 1
    return is_field or len(origin.files) > 1 or "snapshot_axis" in origin.reading


def _columns_with_values(store: Rows) -> Array:
    """Local: which columns hold a number in some row. It reads no further than it must."""
    found = np.zeros(store.shape[1], bool)
    for span, panel in store.panels(_PANEL_BYTES):
        entries = panel.dense()[store.present(span)]  # missing rows read as zeros
        found |= ~np.isnan(entries).all(axis=0)
        if found.all():
            break
    return found


def find_missing_snapshots(source: Distributed) -> MissingSnapshots | None:
    """Collective: None unless the matrix is a field, and some of its snapshots have no value."""
    origin = source.origin
    store = source.store
    group = source.group
    if source.sparse or not store.stored or not has_snapshots_as_columns(origin):
        return None
    # Only a reader of fields marks missing rows. Elsewhere NaN is a gap like any other.
    if not group.allreduce(int(store.absent is not None), "MIN"):
        return None
    present = group.allreduce(_columns_with_values(store).astype(np.int8), "MAX").astype(bool)
    if present.all() or not present.any():
        return None

    kept = np.flatnonzero(present)
    rows = narrowed(store, present, store.shape[0] * len(kept))
    missing = np.flatnonzero(~present)
    note = (
        f"{len(missing)} snapshot(s) are missing throughout and were left out, such as "
        f"{origin.columns.name(int(missing[0]))}; their coefficients are NaN"
    )
    columns = replace(origin.columns.picked(kept), present=present)
    narrow_origin = replace(origin, columns=columns, notes=[*origin.notes, note])
    return MissingSnapshots(present, Distributed(group, rows, narrow_origin), note)
