"""What `svd` and `pca` return."""

import os
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from distsvd._base import Array, InputError
from distsvd.api.projection import project, unproject
from distsvd.api.report import Report
from distsvd.io import results
from distsvd.io.results import Contents
from distsvd.parallel import memory
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout


class Result:
    """A truncated SVD, which unpacks as `U, s, Vh`. Reading an attribute never communicates.

    U, `V_local`, `weights`, `row_labels` and row means are this process's rows; `rows` and
    `columns` say which. Everything else is the same on every process.
    """

    def __init__(
        self, contents: Contents, Vh: Array | None, report: Report, rows: Layout, columns: Layout
    ) -> None:
        self._contents, self._layouts = contents, (rows, columns)
        self.U, self.s, self.Vh, self.V_local = contents.U, contents.s, Vh, contents.V
        self.mean, self.scale, self.weights = contents.mean, contents.scale, contents.weights
        self.row_labels, self.column_labels = contents.row_labels, contents.column_labels
        self.rows, self.columns = range(rows.start, rows.stop), range(columns.start, columns.stop)
        self.report = report

    def __iter__(self) -> Iterator[Any]:
        return iter((self.U, self.s, self.Vh))

    def __repr__(self) -> str:
        report = self.report
        return (
            f"<{type(self).__name__} of a {report.shape[0]}×{report.shape[1]} matrix: "
            f"k={report.k}, method={report.method!r}, converged={report.converged}>"
        )

    def gather(self) -> tuple[Any, Any, Any]:
        """Collective: U, s and Vh whole on process 0, and three Nones elsewhere."""
        rows, columns = self._layouts
        group, first = rows.group, rows.group.rank == 0
        with group.together():
            need = sum(self.report.shape) * self.report.k * self.U.itemsize
            memory.require(group, need * (first and group.size > 1), "gathering U", "Use save.")
            U = rows.fetch(self.U, 0, rows.total * first)
            V = columns.fetch(self.V_local, 0, columns.total * first)
        return (U, self.s, V.conj().T) if first else (None, None, None)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Collective: write the result directory, which appears whole or not at all."""
        group, started = self._layouts[0].group, time.perf_counter()

        def report() -> dict[str, Any]:
            self.report.write_seconds = group.broadcast(time.perf_counter() - started)
            return self.report.to_dict()

        with group.together():
            group.agree(the_path=os.fspath(path), overwrite=bool(overwrite))
            results.write(path, self._contents, report, *self._layouts, overwrite)


class PCAResult(Result):
    """Principal components of a matrix whose rows are samples."""

    @property
    def components(self) -> Array | None:
        """k×n; this is `Vh`."""
        return self.Vh

    @property
    def scores(self) -> Array:
        """This process's samples in the components' coordinates: U·diag(s)."""
        return np.asarray(self.U * self.s)

    @property
    def explained_variance(self) -> Array:
        return np.array(self.report.explained_variance)

    @property
    def explained_variance_ratio(self) -> Array:
        """NaN where the total variance is unknown: for an operator that was not assessed."""
        return np.array(self.report.explained_variance_ratio or [np.nan] * self.report.k)

    def _whole_components(self) -> Array:
        if self.Vh is None:
            raise InputError("transforming needs all the components. Call pca with replicate=True.")
        return self.Vh

    def transform(self, rows: Any) -> Array:
        """The scores of new rows: an array, a sparse matrix, or a `RowMatrix`'s local rows."""
        return project(rows, self._whole_components(), self.mean, self.scale)

    def inverse_transform(self, scores: Any) -> Array:
        """The rows that have these scores."""
        return unproject(scores, self._whole_components(), self.mean, self.scale)


def assemble(
    contents: Contents, report: Report, rows: Layout, columns: Layout, replicate: bool
) -> Result:
    """Collective."""
    Vh = None
    if replicate:
        need = columns.total * report.k * contents.V.itemsize
        memory.require(rows.group, need, "a whole Vh on every process", "Pass replicate=False.")
        Vh = columns.allgather(contents.V).conj().T
    return (PCAResult if report.analysis == "pca" else Result)(contents, Vh, report, rows, columns)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open a saved result in this process alone. It needs no MPI, and U is memory-mapped."""
    contents, fields = results.read(path)
    report = Report._from_dict(fields)
    rows, columns = (Layout.even(Group.alone(), side) for side in report.shape)
    if (contents.U.shape, contents.V.shape) != tuple((side, report.k) for side in report.shape):
        raise InputError(f"{path} is damaged: its arrays do not have the shapes in report.json")
    kind = PCAResult if report.analysis == "pca" else Result
    return kind(contents, contents.V.conj().T, report, rows, columns)
