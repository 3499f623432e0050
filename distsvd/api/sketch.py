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
    """A small summary of data that is seen once, which gives its SVD at any time.

    Feed it either columns or rows, without knowing how many will come. For an m×n matrix on P
    processes, each holds about (m/P + n)·k numbers times a constant. As with any one-pass method,
    the singular value decomposition (SVD) is accurate if the singular values decay. Making a sketch
    is collective over `comm`.

    Parameters
    ----------
    k : int
        The largest number of triplets that will be asked for. A larger k also makes the leading
        ones more accurate.
    comm : mpi4py.MPI.Intracomm, default=None
        The processes that take part. None stands for ``MPI.COMM_WORLD``.
    seed : int, default=0
        The seed of the random projections.
    center : {"rows", "columns"}, default=None
        The means that `Sketch.svd` removes, unless it is told to remove the others.

    Raises
    ------
    InputError
        If an argument is out of range, or differs between the processes.

    References
    ----------
    Tropp, J. A., Yurtsever, A., Udell, M. and Cevher, V. (2019). "Streaming low-rank matrix
    approximation with an application to scientific simulation."

    Examples
    --------
    >>> import numpy as np
    >>> import distsvd
    >>> rng = np.random.default_rng(0)
    >>> A = rng.standard_normal((100, 2)) @ rng.standard_normal((2, 40))
    >>> sketch = distsvd.Sketch(2)
    >>> for snapshot in A.T:
    ...     sketch.add_columns(snapshot)
    >>> np.allclose(sketch.svd().s, np.linalg.svd(A).S[:2])
    True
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
        """Append one column or several, of which each process gives its own rows.

        The call is collective. Beyond settling the split of the rows the first time, it sends only
        a check of a few bytes, so that a bad snapshot is refused on every process and leaves the
        sketch as it was.

        Parameters
        ----------
        snapshots : array_like or sparse matrix
            This process's part of the columns: a vector for one, or a matrix for several. Every
            process gives as many columns, and the rows are split in the same way at every call.

        Raises
        ------
        InputError
            If an entry is not finite, if the shapes do not agree, if complex data follows real
            data, or if the sketch has been given rows.

        Examples
        --------
        >>> import numpy as np
        >>> import distsvd
        >>> sketch = distsvd.Sketch(2)
        >>> sketch.add_columns(np.eye(5, 3))
        >>> sketch.add_columns(np.ones(5))
        >>> sketch.svd().report.shape
        (5, 4)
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
        """Append one row or several, which will be among this process's rows of U.

        The call is local, so each process may make it as often as it needs.

        Parameters
        ----------
        rows : array_like or sparse matrix
            Whole rows: a vector for one, or a matrix for several.

        Raises
        ------
        InputError
            If an entry is not finite, if the number of columns has changed, if complex data follows
            real data, or if the sketch has been given columns. With several processes, the batch is
            left out, and the next `Sketch.svd` or `Sketch.save` raises the error on all of them.

        Examples
        --------
        >>> import numpy as np
        >>> import distsvd
        >>> sketch = distsvd.Sketch(2)
        >>> sketch.add_rows(np.eye(5, 3))
        >>> sketch.add_rows(np.ones(3))
        >>> sketch.svd().report.shape
        (6, 3)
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
        """Compute the SVD of all that has been added.

        The call is collective. More data may be added afterwards.

        Parameters
        ----------
        k : int, default=None
            The number of triplets. The sketch's own k is the default, and the limit. There are
            fewer until the sketch has seen k rows and k columns.
        center : {"rows", "columns"}, default=None
            Remove the mean of each row, or of each column. The default is the sketch's own
            `center`.
        replicate : bool, default=True
            Whether every process gets the whole of Vh. If False, it has only ``V_local``.

        Returns
        -------
        Result
            U has this process's rows. ``report.relative_error`` is an estimate from independent
            random probes. If it is large, make a sketch with a larger k.

        Raises
        ------
        InputError
            If the sketch is empty, if an argument is out of range or differs between the processes,
            or if `add_rows` has left out a batch.

        Examples
        --------
        >>> import numpy as np
        >>> import distsvd
        >>> sketch = distsvd.Sketch(2)
        >>> sketch.add_columns(np.diag([4.0, 3.0, 0.0, 0.0]))
        >>> sketch.svd(1).s.round(6)
        array([4.])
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
        """Write the sketch to a directory, from which `Sketch.load` resumes it.

        The call is collective, and all the processes must share the file system.

        Parameters
        ----------
        path : path
            The directory, the same on every process.
        overwrite : bool, default=True
            Whether to replace a sketch that is there, which happens in one step. Nothing else is
            ever replaced.

        Raises
        ------
        InputError
            If the sketch is empty, if `add_rows` has left out a batch, or if something is at `path`
            that may not be replaced.

        Examples
        --------
        >>> import numpy as np
        >>> import distsvd
        >>> sketch = distsvd.Sketch(2)
        >>> sketch.add_columns(np.eye(5, 3))
        >>> sketch.save("sketch")
        >>> distsvd.Sketch.load("sketch").svd().report.shape
        (5, 3)
        """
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
        """Open a saved sketch, on any number of processes. The call is collective.

        Parameters
        ----------
        path : path
            A directory that `Sketch.save` wrote.
        comm : mpi4py.MPI.Intracomm, default=None
            The processes that take part. None stands for ``MPI.COMM_WORLD``.

        Returns
        -------
        Sketch
            Its rows are split as they were if there are as many processes as before, and otherwise
            evenly. The next `add_columns` may split them in any way.

        Raises
        ------
        InputError
            If the directory holds no sketch, or a damaged one.

        Examples
        --------
        >>> import numpy as np
        >>> import distsvd
        >>> sketch = distsvd.Sketch(2)
        >>> sketch.add_columns(np.eye(5, 3))
        >>> sketch.save("sketch")
        >>> resumed = distsvd.Sketch.load("sketch")
        >>> resumed.add_columns(np.ones(5))
        >>> resumed.svd().report.shape
        (5, 4)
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
