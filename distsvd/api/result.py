"""What `svd` and `pca` return."""

import copy
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from distsvd._base import (
    AnnData,
    Array,
    Block,
    DataFrame,
    InputError,
    Json,
    Path,
    ReadWarning,
    XarrayDataset,
)
from distsvd._options import values_of
from distsvd.api import former_names, pickles
from distsvd.api.row_matrix import AnyMatrix, distributed, local_rows, warn_about_reading
from distsvd.api.step_list import AnyStep, objects_in_errors, own_steps_for
from distsvd.apply import own_data
from distsvd.apply.matching import request_for, require_same_columns
from distsvd.apply.project import for_reading, project
from distsvd.apply.projection import Projection
from distsvd.apply.reconstruct import Reconstruction
from distsvd.apply.selection import with_selection_of
from distsvd.matrix.distributed import Distributed
from distsvd.parallel import memory
from distsvd.parallel.group import Group
from distsvd.read import objects
from distsvd.read.findings import Caution
from distsvd.read.request import Request
from distsvd.read.shares import read_matrix
from distsvd.solve.solution import Solution, saved_solution
from distsvd.write.exports import export
from distsvd.write.scores import Scoring


class Result:
    """A truncated SVD, which unpacks as `U, s, Vh`. Reading an attribute never communicates.

    U, `V_local`, `weights`, `row_labels` and row means are this process's rows; `rows` and
    `columns` say which. Everything else is the same on every process.
    """

    __module__ = "distsvd"  # which its pickles name, wherever the class is defined

    def __init__(self, solution: Solution) -> None:
        self._hold(solution)

    def _hold(self, solution: Solution) -> None:
        self._solution = solution
        held = solution.contents
        rows = solution.rows
        columns = solution.columns
        self.U = held.U
        self.s = held.s
        self.Vh = solution.Vh
        self.V_local = held.V
        preparation = solution.preparation
        self.mean = preparation.mean
        self.scale = preparation.scale
        self.weights = preparation.weights
        self.row_labels = held.rows.labels
        self.column_labels = held.columns.labels
        self.rows = range(rows.start, rows.stop)
        self.columns = range(columns.start, columns.stop)
        self.report = solution.report

    def __getstate__(self) -> Json:
        """This process's share, with any attributes that the user has set."""
        own = vars(Result(self._solution))
        changed = {
            name: value
            for name, value in vars(self).items()
            if name not in own or (value is not own[name] and name not in ("rows", "columns"))
        }
        held = self._solution.contents
        more = {"attributes": changed, "own_steps": list(held.own_steps), "files": list(held.files)}
        return pickles.state_of(self._solution) | more

    def __setstate__(self, state: Json) -> None:
        self._restore(state, None)

    def _restore(self, state: Json, group: Group | None) -> None:
        solution = pickles.solution_from(state, group)
        solution.contents.own_steps = state.get("own_steps", ())
        solution.contents.files = state.get("files", ())
        self._hold(solution)
        vars(self).update(state.get("attributes", {}))

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        """The copy has arrays of its own, and shares the communicator."""
        state = copy.deepcopy(self.__getstate__(), memo)
        twin = object.__new__(type(self))
        twin._restore(state, self._solution.rows.group)
        return twin

    def __iter__(self) -> Iterator[Block]:
        return iter((self.U, self.s, self.Vh))

    def __repr__(self) -> str:
        report = self.report
        return (
            f"<{type(self).__name__} of a {report.shape[0]}×{report.shape[1]} matrix: "
            f"k={report.k}, method={report.method!r}, converged={report.converged}>"
        )

    @property
    def scores(self) -> Array:
        """This process's rows of U·diag(s), whitened or of length 1 if that was asked for."""
        return Scoring(vars(self.report), self.s).of_vectors(self.U)

    def gather(self) -> tuple[Array, Array, Array] | tuple[None, None, None]:
        """Collective: U, s and Vh whole on process 0, and three Nones elsewhere."""
        rows = self._solution.rows
        columns = self._solution.columns
        group = rows.group
        first = rows.group.rank == 0
        with group.together():
            need = sum(self.report.shape) * self.report.k * self.U.itemsize
            memory.require(
                group, need if first and group.size > 1 else 0, "gathering U", "Use save."
            )
            U = rows.fetch(self.U, 0, rows.total * first)
            V = columns.fetch(self.V_local, 0, columns.total * first)
        return (U, self.s, V.conj().T) if first else (None, None, None)

    def save(self, path: Path, *, overwrite: bool = False) -> None:
        """Collective: write the result directory, which appears whole or not at all."""
        replace(self._solution, report=self.report).save(path, overwrite=overwrite)

    def export(
        self, path: Path, *, overwrite: bool = False, with_data: bool | AnyMatrix = False
    ) -> None:
        """Collective: write a file for another tool, in the format that its suffix names.

        Without `overwrite`, it replaces only a file that distsvd wrote and that holds nothing else.
        It never replaces an input. `with_data` gives an .h5ad or .zarr its X, normalised and logged
        but not scaled: True reads the input's files again, or pass the matrix that was decomposed.
        """
        solution = self._solution
        with solution.rows.group.together():
            if with_data is False or with_data is None:
                held = solution.to_write()
            else:
                data = None if with_data is True else distributed(with_data)
                held = own_data.attached(pickles.rejoined(solution), path, data)
            export(path, held, overwrite=overwrite)

    def to_frame(self) -> DataFrame:
        """Collective: on process 0, a pandas DataFrame of the scores with the rows' labels."""
        from distsvd.write.exports.table import as_frame

        with self._solution.rows.group.together():
            return as_frame(self._solution.to_write())

    def to_xarray(self) -> XarrayDataset:
        """Collective: on process 0, an xarray Dataset with the variables of a `.nc` export."""
        from distsvd.write.exports.dataset import as_xarray

        with self._solution.rows.group.together():
            return as_xarray(self._solution.to_write())

    def to_anndata(self, adata: AnnData = None) -> AnnData:
        """Collective: on process 0, `adata` with what scanpy's PCA would add, or a new AnnData."""
        from distsvd.write.exports.h5ad import as_anndata

        with self._solution.rows.group.together():
            return as_anndata(self._solution.to_write(), adata)

    def _read(
        self, A: AnyMatrix, group: Group, rows: bool = False, missing: str | None = None
    ) -> Distributed:
        """A labelled object as the result's own matrix was read."""
        given = Request(group=group, missing=for_reading(missing))
        request = request_for(self._solution, given, rows=rows)
        kind = objects.recognise(A)
        kept = (*(kind.options if kind else ()), "transpose", "missing")
        unused = {name: getattr(Request, name) for name in values_of(request) if name not in kept}
        if not hasattr(A, "data_vars") and not hasattr(A, "obs"):
            unused["variable"] = None
        matrix = read_matrix(A, replace(request, **unused))
        warn_about_reading(matrix)
        return matrix

    def _projection(self, A: AnyMatrix, rows: bool, missing: str | None) -> Projection:
        if (kind := objects.recognise(A)) and (
            (group := Group.of(None)).size == 1 or kind.is_lazy(A)
        ):
            new = self._read(A, group, rows, missing)
        else:
            new = distributed(A)
        with objects_in_errors():
            found = project(pickles.rejoined(self._solution), new, rows=rows, missing=missing)
        for note in found.notes:
            if isinstance(note, Caution):
                warnings.warn(str(note), ReadWarning, stacklevel=3)
        return found

    def project(self, A: AnyMatrix, *, rows: bool = False, missing: str | None = None) -> Array:
        """Collective: new data, prepared with what this result learned, in its coordinates.

        For `pca`, the scores of this process's new rows. For `svd`, the coefficients Uᴴ·diag(w)·X
        of new columns, k×n′ on every process; or with `rows`, the scores of new rows.

        `missing` says what to do about gaps, if not as for the result: "error", "drop", "mean", or
        "fit" for least squares over the observed entries. Too few of those give NaN, and a warning.
        """
        return self._projection(A, rows, missing).values

    def projection_errors(self, A: AnyMatrix, *, missing: str | None = None) -> Array:
        """Collective, for `svd`: ‖x − U·c‖/‖x‖ of each new column, prepared and weighted."""
        if self.report.analysis == "pca":
            raise InputError("projection_errors is for svd. For pca, see inverse_transform.")
        return np.asarray(self._projection(A, False, missing).errors)

    def reconstruct(self, k: int | None = None) -> Array:
        """Collective: this process's rows of the matrix in its own units, from k triplets."""
        rows = self._solution.rows
        n = self.report.shape[1]
        with rows.group.together():
            tiles = Reconstruction(self._solution, k)
            hint = "Save the result, and use the reconstruct command."
            memory.require(rows.group, rows.count * n * self.U.itemsize, "reconstructing", hint)
            return tiles.own_rows()


class PCAResult(Result):
    """Principal components of a matrix whose rows are samples."""

    __module__ = "distsvd"

    @property
    def components(self) -> Array | None:
        """k×n; this is `Vh`."""
        return self.Vh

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

    def transform(self, rows: AnyMatrix) -> Array:
        """The scores of an array, a sparse matrix, a DataFrame, or a `RowMatrix`'s local rows."""
        if objects.recognise(rows) and rows.shape[0]:
            new = self._read(rows, Group.alone())
            new = with_selection_of(self._solution, new, "column")
            require_same_columns(self._solution, new.origin.columns, new.shape[1], new.origin.name)
            rows = new.store
        own = local_rows(rows)
        if own.shape[1] != self.report.shape[1]:  # it may have the columns that `where` dropped
            own = with_selection_of(self._solution, Distributed(Group.alone(), own), "column").store
        products = self._solution.preparation.scores(own, self._whole_components())
        return self._solution.scoring.of_products(products)

    def inverse_transform(self, scores: ArrayLike) -> Array:
        """The rows that have these scores."""
        scores = np.asarray(scores)
        Vh = self._whole_components()
        if scores.shape[-1:] != (len(Vh),):
            raise InputError(f"scores need {len(Vh)} columns, but their shape is {scores.shape}")
        return self._solution.preparation.rows_from(self._solution.scoring.products_of(scores), Vh)


def load_result(path: Path, *, steps: Sequence[AnyStep] | None = None) -> Result:
    """Open a saved result in this process alone. It needs no MPI, and U is memory-mapped.

    A result holds no code. To project or reconstruct with one that steps of your own prepared,
    give those again in `steps`; any built-in ones among them are passed over.
    """
    solution = saved_solution(path, Group.alone(), verify=False)
    if steps is not None:
        solution.contents.own_steps = own_steps_for(vars(solution.report), steps)
    return (PCAResult if solution.report.analysis == "pca" else Result)(solution)


former_names.install()  # by now, every module that a pickled result names has been imported
