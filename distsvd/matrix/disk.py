"""One process's rows, left on disk and read in panels at every sweep."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import DTypeLike

from distsvd._base import Array
from distsvd.matrix.rows import DenseRows, Panel, Rows, SparseMatrix, blank_missing_rows
from distsvd.matrix.wrap import wrap

_LARGEST_PANEL = 2**27
# The panel in use, the one being read, and the reader's own temporary.
_PANELS_HELD = 3


def largest_panel(budget: int) -> int:
    """In bytes."""
    return min(budget // 10, _LARGEST_PANEL)


class DiskRows(Rows):
    """Reads the next panel on a second thread while the caller computes with this one.

    `read(start, stop)` gives local rows. `before[i]` entries precede row i of sparse rows.
    """

    on_disk = True

    def __init__(
        self,
        read: Callable[[int, int], Array | SparseMatrix],
        shape: tuple[int, int],
        dtype: DTypeLike,
        budget: int,
        before: Array | None = None,
    ) -> None:
        self._read = read
        self._before = before
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self.budget = budget
        self.sparse = before is not None
        self.entries = shape[0] * shape[1] if before is None else int(before[-1])
        self.absent = None if self.sparse else np.zeros(shape[0], bool)
        self._entry_bytes = self.dtype.itemsize + (8 if self.sparse else 0)
        longest = shape[1] if before is None else int(np.diff(before).max(initial=0))
        self.least_buffer_bytes = _PANELS_HELD * max(
            longest * self._entry_bytes, min(budget // 32, 2**20)
        )
        self.limit_buffers(budget)

    def limit_buffers(self, nbytes: float) -> None:
        self._panel_bytes = min(int(nbytes / _PANELS_HELD), largest_panel(self.budget))

    def refreshed(self) -> Rows:
        self.limit_buffers(self.budget)
        return self

    def _spans(self) -> Iterator[slice]:
        entries = self._panel_bytes // self._entry_bytes
        start = 0
        while start < self.shape[0]:
            if self._before is None:
                stop = start + entries // self.shape[1]
            else:
                stop = int(np.searchsorted(self._before, self._before[start] + entries)) - 1
            stop = min(max(stop, start + 1), self.shape[0])
            yield slice(start, stop)
            start = stop

    def _load(self, span: slice) -> Rows:
        panel = self._read(span.start, span.stop)
        if self.absent is None:
            return wrap(panel)
        panel, self.absent[span] = blank_missing_rows(panel)
        return DenseRows(panel)

    def panels(self, nbytes: int | None = None) -> Iterator[Panel]:
        spans = list(self._spans())
        if not spans:
            return
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(1, thread_name_prefix="distsvd-reader") as reader:
            ahead = reader.submit(self._load, spans[0])
            for index, span in enumerate(spans, start=1):
                panel = ahead.result()
                if index < len(spans):
                    ahead = reader.submit(self._load, spans[index])
                for rows, part in panel.panels(nbytes):
                    yield slice(span.start + rows.start, span.start + rows.stop), part
