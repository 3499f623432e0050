"""The SVD of data that is seen once."""

import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from distsvd import _options as options
from distsvd._base import (
    Array,
    Comm,
    DType,
    InputError,
    UserMatrix,
)
from distsvd.api.result import Result
from distsvd.labels.axis import Axis
from distsvd.linalg import kernels
from distsvd.linalg.core import double, is_single, real
from distsvd.matrix.wrap import wrap
from distsvd.methods.streaming.by_columns import ColumnStream
from distsvd.methods.streaming.by_rows import RowStream
from distsvd.parallel import cores, extensions, memory
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.prepare.fitted import Preparation
from distsvd.solve.assess import Accuracy
from distsvd.solve.report import Report
from distsvd.solve.solution import Solution, finished, fix_signs
from distsvd.write import states
from distsvd.write.files import staging
from distsvd.write.results import Contents

_EMPTY = "the sketch is empty. Call add_columns or add_rows first."


class Sketch:
    """A summary of O((m/P + n)·k) numbers per process, which gives an SVD at any time.

    Feed it columns or rows, without knowing how many will come. Making one is collective.
    `center` ("rows" or "columns") is the default for `svd`.
    """

    def __init__(
        self, k: int, comm: Comm = None, *, seed: int = 0, center: str | None = None
    ) -> None:
        self._group = group = Group.of(comm)
        with group.together():
            self._k = options.integer("k", k, 1)
            self._seed = options.integer("seed", seed, 0)
            self._center = options.choice("center", center, (None, "rows", "columns"))
            group.agree(k=self._k, seed=self._seed, center=center)
        self._stream: ColumnStream | RowStream | None = None
        self._dtype: DType = np.dtype(np.float32)  # widened by what is added
        self._split_is_open = False  # after loading, the next columns may be split in a new way
        self._refused: InputError | None = None

    def add_columns(self, snapshots: UserMatrix) -> None:
        """Collective: append one column (a vector) or several. Each process gives its own rows.

        The only communication is a check of a few bytes, so that a bad snapshot is refused on
        every process and leaves the sketch as it was.
        """
        group = self._group
        with group.together():
            block = self._checked(snapshots, ColumnStream)
            stream = self._stream
            if stream is None or self._split_is_open:
                stream = self._begin_columns(block)
            if len(block) != stream.length:
                raise InputError(
                    f"process {group.rank} gave {len(block)} rows, but {stream.length} before. "
                    "Every snapshot must be split in the same way."
                )
            count = block.shape[1]
            single = is_single(block.dtype)
            most, negated, wide = group.allreduce(np.array([count, -count, not single]), "MAX")
            if most != -negated:
                raise InputError(
                    f"the processes gave from {-negated} to {most} columns; give the same"
                )
        self._dtype = np.result_type(self._dtype, block.dtype, np.float64 if wide else np.float32)
        stream.add(block.T)

    def add_rows(self, rows: UserMatrix) -> None:
        """Append one row (a vector) or several. They will be this process's rows of U.

        This does not communicate, so each process may call it as often as it needs. With several
        processes, a bad batch is left out and the next `svd` or `save` raises on all of them.
        """
        try:
            block = self._checked(rows, RowStream)
            width = block.shape[1]
            if self._stream is None:
                self._stream = RowStream(self._group, width, self._k, self._seed, block.dtype)
            if width != self._stream.length:
                raise InputError(
                    f"these rows have {width} columns, but the sketch has {self._stream.length}"
                )
        except InputError as error:
            if self._group.size == 1:
                raise
            self._refused = self._refused or error
            return
        self._dtype = np.result_type(self._dtype, block.dtype)
        self._stream.add(block)

    def _checked(self, data: UserMatrix, kind: type) -> Array:
        if self._stream is not None and not isinstance(self._stream, kind):
            raise InputError("a sketch takes either columns or rows, not both")
        if np.ndim(data) == 1:
            data = np.expand_dims(data, 1 if kind is ColumnStream else 0)
        store = wrap(data)
        if not store.stored:
            raise InputError("a sketch needs the entries, not a LinearOperator")
        block = store.dense()
        if self._stream is not None and block.dtype.kind == "c" != self._stream.dtype.kind:
            raise InputError("complex data cannot join a sketch that began with real data")
        if not np.isfinite(block).all():
            row, column = np.argwhere(~np.isfinite(block))[0]
            raise InputError(
                f"the data added on process {self._group.rank} has NaN or infinity at its row "
                f"{row}, column {column}, and was not added"
            )
        return block

    def _begin_columns(self, block: Array) -> ColumnStream:
        group = self._group
        stream = self._stream
        rows = Layout.from_count(group, len(block))
        if isinstance(stream, ColumnStream):
            if rows.total != stream.rows.total:
                raise InputError(
                    f"the snapshots have {rows.total} rows; the sketch has {stream.rows.total}"
                )
            stream.move(rows)
        else:
            group.agree(whether_the_data_is_complex=block.dtype.kind == "c")
            need = rows.count * (20 * self._k + 40) * double(block.dtype).itemsize
            memory.require(group, need, "the sketch", "Use a smaller k, or more nodes.")
            stream = ColumnStream(rows, self._k, self._seed, block.dtype)
        self._stream = stream
        self._split_is_open = False
        return stream

    def _settled(self) -> ColumnStream | RowStream:
        """Collective: the stream, with everything added and the same in kind everywhere."""
        refused = self._refused
        self._refused = None
        if refused:
            raise refused
        group = self._group
        stream = self._stream
        width = stream.length if isinstance(stream, RowStream) else 0
        begun = [found for found in group.collect(stream and (width, self._dtype)) if found]
        if not begun:
            raise InputError(_EMPTY)
        self._dtype = np.result_type(*{dtype for _, dtype in begun})
        if stream is None:  # this process had no rows
            width = begun[0][0]
            self._stream = stream = RowStream(group, width, self._k, self._seed, self._dtype)
        group.agree(the_number_of_columns=width, the_type=stream.dtype.name)
        stream.flush()
        return stream

    def svd(
        self, k: int | None = None, *, center: str | None = None, replicate: bool = True
    ) -> Result:
        """Collective: the SVD of all that has been added; the sketch can go on afterwards.

        k is at most the sketch's. `report.relative_error` is an estimate from independent probes.
        """
        group = self._group
        started = time.perf_counter()
        center = center or self._center
        before = replace(group.traffic)
        with group.together(), cores.limited_threads(group.node):
            k = self._k if k is None else options.integer("k", k, 1, self._k, " for this sketch")
            options.choice("center", center, (None, "rows", "columns"))
            group.agree(k=k, center=center, replicate=replicate)
            stream = self._settled()
            if stream.is_empty():
                raise InputError(_EMPTY)
            extensions.warn_if_missing(group)
            found, rows, cols, mean = stream.finish(k, center)
            fix_signs(cols, found)
            U, V = (block.astype(self._dtype, copy=False) for block in (found.U, found.V))
            learned = dict(Preparation.standardising(mean, center=center).learned)
            contents = Contents(U, found.s.astype(real(self._dtype)), V, learned, Axis(), Axis())
            report = Report(
                shape=(rows.total, cols.total),
                dtype=self._dtype.name,
                k=len(found.s),
                processes=group.size,
                method="sketch",
                options={"k": self._k},
                seed=self._seed,
                center=center,
                singular_values=contents.s.tolist(),
                stop_reason="fixed_budget",
                products=2,
                passes=1,
                threads=cores.threads(),
                kernels=kernels.path(stream.dtype),
            )
            Accuracy(found.s, found.error, estimated=True).into(report)
            solution = Solution(contents, None, report, rows, cols)
            return Result(finished(solution, replicate, before, started))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Collective: write the sketch to a directory, replacing a sketch there in one step."""
        group = self._group
        with group.together():
            group.agree(the_path=os.fspath(path))
            stream = self._settled()
            target = Path(group.on_root(os.path.realpath, path))
            group.on_root(staging.check_target, target, overwrite, "sketch", states.is_state)
            group.on_root(
                states.manifests, target, "sketch"
            )  # refuses a checkpoint, or a new format
            state, rows, cols = stream.saved_state()
            about = {"k": self._k, "seed": self._seed, "center": self._center}
            about |= {"dtype": self._dtype.name, "offsets": rows.offsets.tolist()}
            about |= {"columns": cols.total, "by_rows": isinstance(stream, RowStream)}
            with states.reserved(group, target, "sketch"):
                states.write(target, "sketch", about, state, rows, cols)

    @classmethod
    def load(cls, path: str | os.PathLike[str], comm: Comm = None) -> "Sketch":
        """Collective: a saved sketch, on any number of processes.

        The rows are split as they were if the process count is the same, and evenly otherwise.
        The next `add_columns` may split them in any way.
        """
        group = Group.of(comm)
        with group.together():
            manifest = group.on_root(states.read_manifest, Path(path), "sketch")
            if manifest is None:
                raise InputError(
                    f"{path} holds no sketch. Give a directory that Sketch.save wrote."
                )
            about = manifest["about"]
            self = cls(about["k"], comm, seed=about["seed"], center=about["center"])
            self._dtype = np.dtype(about["dtype"])
            offsets = np.array(about["offsets"])
            same = len(offsets) == group.size + 1
            rows = Layout(group, offsets) if same else Layout.even(group, int(offsets[-1]))
            cols = Layout.even(group, about["columns"])
            common = (self._k, self._seed, self._dtype)
            stream = (
                RowStream(group, cols.total, *common)
                if about["by_rows"]
                else ColumnStream(rows, *common)
            )
            stream.restore(states.read(group, Path(path), manifest, rows, cols), cols)
            self._stream = stream
            self._split_is_open = not about["by_rows"]
        return self
