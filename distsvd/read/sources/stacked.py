"""A source made of several files."""

import bisect
import copy
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distsvd._base import Array, Block, DType, InputError
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Grid
from distsvd.parallel.group import Group
from distsvd.read.binary import coordinates, grids
from distsvd.read.sources.base import Source
from distsvd.read.sources.pieces import InPieces, Patch, Runs, Share, is_wasteful, patches

_FEW = 4  # files, which every process may open
_FEW_FOR_PANELS = 16  # files, which every panel may open
_LONG_RUN = 2**15  # entries of one file, beside which opening it costs little


class Stacked(InPieces):
    """`parts` one above another (axis 0) or side by side (axis 1)."""

    what = "files"

    def __init__(self, parts: list[Source], names: list[str], axis: int) -> None:
        self.parts = parts
        self.names = names
        self.axis = axis
        first = parts[0]
        for part, name in zip(parts, names, strict=True):
            self._require_fit(part, name)
        self.edges = [0, *itertools.accumulate(part.shape[axis] for part in parts)]
        self.shape = (first.shape[0], self.edges[-1]) if axis else (self.edges[-1], first.shape[1])
        self.dtype = np.result_type(*{part.dtype for part in parts})
        if all(part.nonzeros is not None for part in parts):
            self.nonzeros = sum(part.nonzeros or 0 for part in parts)
        self.reads_locally = all(part.reads_locally for part in parts)
        self.masks_missing_rows = all(part.masks_missing_rows for part in parts)
        self.estimated = any(part.estimated for part in parts)
        self.by_columns = bool(axis) or first.by_columns
        if axis:
            labels = self._joined([part.columns.loaded().labels for part in parts])
            self.rows = first.rows.labelled(None)
            self.columns = Axis(labels, grids=_end_to_end([part.columns for part in parts]))
        else:
            self.rows = Axis(grids=_end_to_end([part.rows for part in parts]))
            self.columns = first.columns

    @staticmethod
    def unlabelled(parts: list[Source], names: list[str], axis: int) -> "Stacked":
        """For the entries alone, of parts that are known to fit."""
        bare = [copy.copy(part) for part in parts]
        for part in bare:
            part.rows = Axis()
            part.columns = Axis()
        return Stacked(bare, names, axis)

    def _require_fit(self, part: Source, name: str) -> None:
        """Refuse a part that differs from the first along the side that they share."""
        first = self.parts[0]
        if self.axis:
            side = "rows"
            ours = first.rows
            theirs = part.rows
        else:
            side = "columns"
            ours = first.columns
            theirs = part.columns
        refusal = f"the {self.what} do not stack: {self.names[0]}"
        our_shape = ours.shape or (first.shape[1 - self.axis],)
        their_shape = theirs.shape or (part.shape[1 - self.axis],)
        if our_shape != their_shape:
            raise InputError(
                f"{refusal} has {'×'.join(map(str, our_shape))} {side} and {name} has "
                f"{'×'.join(map(str, their_shape))}"
            )
        how = grids.misplaced(
            first.rows.dimensions + first.columns.dimensions,
            part.rows.dimensions + part.columns.dimensions,
        )
        how = how or grids.mismatched(ours.dimensions, theirs.dimensions)
        if how:
            raise InputError(f"{refusal} and {name} {how}.")
        if side == "rows" or not (ours.has_labels and theirs.has_labels):
            return
        if ours.loaded().labels != theirs.loaded().labels:
            raise InputError(
                f"{refusal} and {name} name their columns differently. Give them the same columns "
                "in the same order."
            )

    def _joined(self, labels: list[list[str] | None]) -> list[str] | None:
        """The parts' labels end to end. Unlabelled single rows or columns take the files' names."""
        if self.edges[-1] == len(self.parts) and None in labels:
            return self.names
        return None if None in labels else [label for part in labels for label in part or []]

    def _span(self, index: int, start: int, stop: int) -> tuple[int, int]:
        """A part's share of these rows."""
        if self.axis:
            return start, stop
        low, high = self.edges[index : index + 2]
        return min(max(start, low), high) - low, min(max(stop, low), high) - low

    def settle(self, group: Group, start: int, stop: int) -> None:
        """Of many parts, few are cut by the edge of a share, and so little is read twice."""
        if self.nonzeros is not None and (self.axis or len(self.parts) <= 2 * group.size):
            for i, part in enumerate(self.parts):
                part.settle(group, *self._span(i, start, stop))

    def row_nonzeros(self, start: int, stop: int) -> Array | None:
        if self.nonzeros is None or not self.reads_locally:
            return None
        spans = self._spans(start, stop)
        of_parts = [self.parts[i].row_nonzeros(low, high) for i, low, high in spans]
        counts = [of_part for of_part in of_parts if of_part is not None]
        if len(counts) < len(of_parts):
            return None
        return np.asarray(np.sum(counts, 0) if self.axis else np.concatenate(counts))

    def _spans(self, start: int, stop: int) -> list[tuple[int, int, int]]:
        """The parts that must be asked for these rows, each with its share."""
        reached = range(len(self.parts))
        if self.reads_locally and not self.axis and start < stop:
            first = bisect.bisect_right(self.edges, start) - 1
            reached = range(first, bisect.bisect_left(self.edges, stop))
        return [(i, *self._span(i, start, stop)) for i in reached]

    def read(self, start: int, stop: int, dtype: DType) -> Block:
        if self.nonzeros is not None:
            from scipy import sparse

            spans = self._spans(start, stop)
            blocks = [self.parts[i].read(low, high, dtype) for i, low, high in spans]
            return (sparse.hstack if self.axis else sparse.vstack)(blocks, format="csr")
        out = np.empty((stop - start, self.shape[1]), dtype, "F" if self.by_columns else "C")
        self.read_into(out, start, stop)
        return out

    def read_into(self, out: Array, start: int, stop: int) -> None:
        for i, low, high in self._spans(start, stop):
            part = self.parts[i]
            edge = self.edges[i]
            if low == high and part.reads_locally:
                continue
            top, left = (0, edge) if self.axis else (edge + low - start, 0)
            part.read_into(out[top : top + high - low, left : left + part.shape[1]], low, high)

    def is_wasteful(self, runs: Runs) -> bool:
        if any(part.reads_own_rows_only for part in self.parts):
            return False
        if any(is_wasteful(part, runs) for part in self.parts):
            return True
        count = len(self.parts)
        if not self.axis or count <= _FEW:
            return False
        if runs.processes > 2:  # each would open every file
            return True
        has_panels = runs.height * runs.processes < self.shape[0]
        is_short = runs.height * self.shape[1] < _LONG_RUN * count
        return has_panels and is_short and count > _FEW_FOR_PANELS and self.nonzeros is None

    def patches(self, share: Share, dtype: DType, nbytes: int) -> Iterator[Patch]:
        for i, within in share.among(np.diff(self.edges).tolist()):
            offsets = (0, self.edges[i]) if self.axis else (self.edges[i], 0)
            for patch in patches(self.parts[i], within, dtype, nbytes):
                yield patch.moved(*offsets)

    def row_axis(self, start: int, stop: int) -> Axis:
        labels = [p.row_axis(*self._span(i, start, stop)).labels for i, p in enumerate(self.parts)]
        if not self.axis:
            joined = self._joined(labels)
            return self.rows.labelled(self.names[start:stop] if joined is self.names else joined)
        for name, theirs in zip(self.names, labels, strict=True):
            if None not in (labels[0], theirs) and theirs != labels[0]:
                raise InputError(
                    f"the {self.what} do not stack: {self.names[0]} and {name} label their rows "
                    "differently. Give them the same rows in the same order."
                )
        return self.rows.labelled(labels[0])

    def transposed(self, group: Group) -> Source:
        parts = [part.transposed(group) for part in self.parts]
        flipped = Stacked(parts, self.names, 1 - self.axis)
        flipped.rows = _described_as(flipped.rows, self.columns)
        flipped.columns = _described_as(flipped.columns, self.rows)
        return flipped


def _described_as(axis: Axis, known: Axis) -> Axis:
    """With what was learnt of a stack after it was made, and which its parts therefore lack."""
    if known.grids:
        axis = replace(axis, grids=known.grids, shape=known.shape)
    annotations = known.annotations or axis.annotations
    return replace(axis, positions=known.positions, annotations=annotations)


def _end_to_end(axes: list[Axis]) -> tuple[Grid, ...]:
    lines = [axis.grids[0] for axis in axes if axis.is_line]
    return (coordinates.joined(lines),) if len(lines) == len(axes) else ()
