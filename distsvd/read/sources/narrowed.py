"""A source with some columns left out."""

from collections.abc import Iterator

import numpy as np

from distsvd._base import Array, Block, DType
from distsvd.labels.axis import Axis
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.columns import find_columns
from distsvd.read.request import Request
from distsvd.read.sources.base import Source
from distsvd.read.sources.parsed import Rearranged
from distsvd.read.sources.pieces import InPieces, Patch, Runs, Share, is_wasteful, keeping, patches
from distsvd.read.wording import listing


class Narrowed(Rearranged, InPieces):
    """`base` without some of its columns."""

    @classmethod
    def as_asked(cls, base: Source, request: Request) -> "Narrowed":
        labels = base.columns.labels
        n = base.shape[1]
        dropped = find_columns(request.drop_columns, labels, n, "drop")
        kept = np.array(find_columns(request.columns, labels, n, "use") or np.arange(n))
        kept = kept[~np.isin(kept, dropped)]
        if request.columns:
            request.say(f"columns {listing([base.columns.name(j) for j in kept])}")
        else:
            request.say(f"dropped {listing([base.columns.name(j) for j in dropped])}")
        return cls(base, kept)

    @classmethod
    def as_expected(cls, base: Source, request: Request) -> Source:
        """For new rows of a saved result: its columns, if they are all here under their names."""
        labels = base.columns.labels
        if base.packed or not labels or not request.expected:  # variants are matched by allele too
            return base
        from distsvd.read.infer.fitted import as_spelt_in

        names = as_spelt_in(labels, request.expected)
        places = {label: j for j, label in enumerate(labels)}
        if names == labels or len(places) < len(labels) or not places.keys() >= set(names):
            return base
        request.say(f"the result's {len(names)} columns, by name, of {len(labels)}")
        return cls(base, np.array([places[name] for name in names]))

    def __init__(self, base: Source, kept: Array) -> None:
        self.base = base
        self.kept = kept
        self.shape = (base.shape[0], len(self.kept))
        self.dtype = base.dtype
        self.nonzeros = base.nonzeros
        self.reads_locally = base.reads_locally
        self.reads_own_rows_only = base.reads_own_rows_only
        self.masks_missing_rows = base.masks_missing_rows
        self.rows = base.rows
        self.estimated = base.estimated
        self.columns = base.columns.picked(self.kept)
        self.by_columns = base.by_columns

    def row_nonzeros(self, start: int, stop: int) -> Array | None:
        return self.base.row_nonzeros(start, stop)

    def layout(self, group: Group) -> Layout:
        return self.base.layout(group)

    def settle(self, group: Group, start: int, stop: int) -> None:
        self.base.settle(group, start, stop)

    def least_skip(self) -> int:
        return self.base.least_skip()

    def is_wasteful(self, runs: Runs) -> bool:
        are_distinct = len(np.unique(self.kept)) == len(self.kept)
        return are_distinct and is_wasteful(self.base, runs)

    def patches(self, share: Share, dtype: DType, nbytes: int) -> Iterator[Patch]:
        columns = keeping(self.kept)
        for patch in patches(self.base, share, dtype, nbytes):
            yield patch.renumbered(None, columns)

    def row_axis(self, start: int, stop: int) -> Axis:
        return self.base.row_axis(start, stop)

    def read(self, start: int, stop: int, dtype: DType) -> Block:
        if self.nonzeros is not None or not self.reads_locally:
            return self.base.read(start, stop, dtype)[:, self.kept]
        out = np.empty((stop - start, len(self.kept)), dtype, "F" if self.by_columns else "C")
        step = max(1, 2**21 // self.base.shape[1])
        for at in range(0, len(out), step):
            rows = self.base.read(start + at, min(start + at + step, stop), dtype)
            out[at : at + step] = rows[:, self.kept]
        return out
