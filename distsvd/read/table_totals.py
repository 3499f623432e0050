"""Sums of a table's columns, gathered while it is parsed, to recognise a last row of totals."""

import numpy as np

from distsvd._base import Array
from distsvd.read.description import Reasons
from distsvd.read.infer.totals import LastRow, is_summary
from distsvd.read.request import Request


class Totals:
    """Of one process's rows. The latest is held back, since it may be the table's last."""

    def __init__(self, width: int, allows_gaps: bool) -> None:
        self._allows_gaps = allows_gaps
        self._rows = 0
        self._sums = np.zeros(width)
        self._counts = np.zeros(width)
        self._largest = np.zeros(width)
        self._latest = np.zeros((0, width))
        self._latest_label: str | None = None
        self._latest_offset = -1  # of its chunk

    def add(self, offset: int, values: Array, labels: list[str]) -> None:
        """The rows of a chunk that lies after the earlier ones."""
        if not len(values):
            return
        self._count(self._latest)
        self._count(values[:-1])
        self._latest = values[-1:].copy()
        self._latest_label = labels[-1] if labels else None
        self._latest_offset = offset

    def _count(self, values: Array) -> None:
        present: Array | bool = ~np.isnan(values) if self._allows_gaps else True
        self._rows += len(values)
        self._counts += np.sum(present, axis=0) if self._allows_gaps else len(values)
        with np.errstate(all="ignore"):
            self._sums += values.sum(axis=0, where=present)
        highest = values.max(axis=0, initial=0, where=present)
        lowest = values.min(axis=0, initial=0, where=present)
        self._largest = np.max([self._largest, highest, -lowest], axis=0)

    def end_in_summary(self, request: Request) -> bool:
        """Collective, and only once: whether the last row is a sum or mean, to be left out."""
        group = request.group
        last_offset = int(group.allreduce(self._latest_offset, "MAX"))
        has_last = self._latest_offset == last_offset
        if not has_last:
            self._count(self._latest)
        rows_above = int(group.allreduce(self._rows))
        if rows_above < 1:
            return False
        found = group.first((self._latest_label, self._latest[0]) if has_last else None)
        assert found is not None
        label, last = found
        with np.errstate(all="ignore"):
            sums, counts = group.allreduce([self._sums, self._counts])
        largest = group.allreduce(self._largest, "MAX")

        def decide() -> tuple[bool, Reasons]:
            reasons = Reasons()
            row = LastRow(label, last, rows_above, sums, counts, largest)
            return is_summary(row, reasons), reasons

        is_left_out, reasons = group.on_root(decide)
        request.record(reasons)
        return is_left_out
