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
    """A truncated singular value decomposition, which unpacks as ``U, s, Vh``.

    `svd`, `Sketch.svd` and `load_result` return one. Reading an attribute never communicates. In a
    result from `load_result`, the one process holds all the rows and columns.

    Attributes
    ----------
    U : ndarray of shape (local rows, k)
        This process's rows of the left singular vectors. A row that was left out is NaN.
    s : ndarray of shape (k,)
        The singular values in descending order, the same on every process.
    Vh : ndarray of shape (k, n) or None
        The conjugate transpose of the right singular vectors V, the same on every process. It is
        None with ``replicate=False``.
    V_local : ndarray of shape (local columns, k)
        This process's rows of V.
    rows : range
        The rows of the matrix to which this process's U belongs.
    columns : range
        The columns of the matrix to which this process's ``V_local`` belongs.
    mean : ndarray or None
        The means that were removed: those of all n columns, or those of this process's rows.
    scale : ndarray of shape (n,) or None
        What each column was divided by.
    weights : ndarray of shape (local rows,) or None
        The weights of this process's rows.
    row_labels : list of str or None
        The labels of this process's rows, if the input had any.
    column_labels : list of str or None
        The labels of all the columns, if the input had any.
    report : Report
        What was done, how accurate it is and what it cost.

    Examples
    --------
    >>> import numpy as np
    >>> import distsvd
    >>> A = np.diag([4.0, 3.0, 2.0, 1.0])
    >>> result = distsvd.svd(A, 2)
    >>> U, s, Vh = result
    >>> np.allclose(A @ Vh.T, U * s)
    True
    >>> result.rows
    range(0, 4)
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
        """This process's rows of U·diag(s), whitened or of length 1 if that was asked for.

        For the Laplacian of a graph, U takes the place of U·diag(s).
        """
        return Scoring(vars(self.report), self.s).of_vectors(self.U)

    def gather(self) -> tuple[Array, Array, Array] | tuple[None, None, None]:
        """Bring the whole of U, s and Vh to process 0. The call is collective.

        Returns
        -------
        U : ndarray of shape (m, k) or None
            The left singular vectors on process 0, and None on the others.
        s : ndarray of shape (k,) or None
            The singular values on process 0, and None on the others.
        Vh : ndarray of shape (k, n) or None
            The right singular vectors on process 0, and None on the others.

        Raises
        ------
        InputError
            If they do not fit in the memory of process 0. `save` needs no such memory.

        Examples
        --------
        >>> import numpy as np
        >>> import distsvd
        >>> X = np.random.default_rng(0).standard_normal((50, 6))
        >>> U, s, Vh = distsvd.svd(X, 2).gather()
        >>> U.shape
        (50, 2)
        """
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
        """Write the result to a directory, which appears whole or not at all.

        The call is collective. Each process writes its own rows, so all must share the file system.
        The directory holds ``U.npy``, ``s.npy``, ``Vh.npy``, ``report.json``, and any labels and
        arrays of the preparation. `load_result` opens it.

        Parameters
        ----------
        path : path
            The directory, the same on every process.
        overwrite : bool, default=False
            Whether to replace an earlier result. Any other directory is never replaced.

        Raises
        ------
        InputError
            If something is at `path` that may not be replaced.
        OSError
            If the writing fails, as on a full disk.

        Examples
        --------
        >>> import numpy as np
        >>> import distsvd
        >>> A = np.diag([4.0, 3.0, 2.0, 1.0])
        >>> distsvd.svd(A, 2).save("out")
        >>> np.load("out/s.npy").round(6)
        array([4., 3.])
        """
        replace(self._solution, report=self.report).save(path, overwrite=overwrite)

    def export(
        self, path: Path, *, overwrite: bool = False, with_data: bool | AnyMatrix = False
    ) -> None:
        """Write a file for another tool, in the format that its suffix names.

        The call is collective, and gathers neither U nor V. An input is never replaced.

        Parameters
        ----------
        path : path
            The file. ``.csv`` and ``.parquet`` hold the scores, ``.nc`` the modes in the input's
            coordinates, and ``.vtu`` the modes on their mesh. ``.h5ad`` is for scanpy, and
            ``.eigenvec`` is PLINK's format. ``.zarr`` has the content of the ``.h5ad`` for cells,
            and otherwise that of the ``.nc``.
        overwrite : bool, default=False
            Whether to replace a file that is there. Without it, only a file that distsvd wrote and
            that holds nothing else is replaced.
        with_data : bool or matrix, default=False
            Whether an ``.h5ad`` or ``.zarr`` gets the data as its ``X``, normalised and logged but
            not scaled. True reads the input's files again. If there were none, pass the matrix that
            was decomposed.

        Raises
        ------
        InputError
            If the suffix is unknown or does not suit the result, if the format needs a package that
            is not installed, or if the file may not be replaced.
        OSError
            If the writing fails, as on a full disk.

        Examples
        --------
        >>> import numpy as np
        >>> import distsvd
        >>> X = np.random.default_rng(0).standard_normal((50, 6))
        >>> distsvd.pca(X, 2).export("scores.csv")
        >>> np.loadtxt("scores.csv", delimiter=",", skiprows=1).shape  # a label and two scores
        (50, 3)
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
        """Gather the scores in a pandas DataFrame on process 0. The call is collective.

        Returns
        -------
        pandas.DataFrame or None
            On process 0, the m×k scores, indexed by any labels of the rows. The others get None.

        Raises
        ------
        InputError
            If pandas is not installed, or the scores do not fit in the memory of process 0.

        Examples
        --------
        >>> import numpy as np
        >>> import distsvd
        >>> X = np.random.default_rng(0).standard_normal((50, 6))
        >>> distsvd.pca(X, 2).to_frame().shape
        (50, 2)
        """
        from distsvd.write.exports.table import as_frame

        with self._solution.rows.group.together():
            return as_frame(self._solution.to_write())

    def to_xarray(self) -> XarrayDataset:
        """Gather the modes in an xarray Dataset on process 0. The call is collective.

        Returns
        -------
        xarray.Dataset or None
            On process 0, the variables of a ``.nc`` export in the input's coordinates, such as
            ``modes`` and their coefficients ``pcs``. The others get None.

        Raises
        ------
        InputError
            If xarray is not installed, or the modes do not fit in the memory of process 0.

        Examples
        --------
        >>> import numpy as np
        >>> import distsvd
        >>> import xarray
        >>> values = np.random.default_rng(0).standard_normal((10, 4, 5))
        >>> field = xarray.DataArray(values, dims=("time", "y", "x"))
        >>> distsvd.svd(field, 2, snapshot_axis="time").to_xarray()["modes"].dims
        ('mode', 'y', 'x')
        """
        from distsvd.write.exports.dataset import as_xarray

        with self._solution.rows.group.together():
            return as_xarray(self._solution.to_write())

    def to_anndata(self, adata: AnnData = None) -> AnnData:
        """Put the result in an AnnData on process 0, as scanpy would. The call is collective.

        Parameters
        ----------
        adata : anndata.AnnData, default=None
            On process 0, an object with the result's rows and columns, which is changed in place.
            Its ``X`` is left alone. By default a new one is made, without ``X``.

        Returns
        -------
        anndata.AnnData or None
            On process 0, the object with ``obsm["X_pca"]``, ``varm["PCs"]``, ``uns["pca"]`` and
            ``var["highly_variable"]``. The others get None.

        Raises
        ------
        InputError
            If `adata` has other rows or columns, if anndata is not installed, or if the scores do
            not fit in the memory of process 0.

        Examples
        --------
        >>> import numpy as np
        >>> import distsvd
        >>> X = np.random.default_rng(0).standard_normal((50, 6))
        >>> distsvd.pca(X, 2).to_anndata().obsm["X_pca"].shape
        (50, 2)
        """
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
        """Express new data in the coordinates of this result.

        The call is collective. The data is first prepared with the means, scales and so on that the
        result has learned.

        Parameters
        ----------
        A : RowMatrix, array_like, sparse matrix or labelled object
            The new data, in any form that `svd` takes. For a result of `pca`, it is new rows with
            the same columns. For one of `svd`, it is new columns with the same rows. The columns of
            a DataFrame or an AnnData are matched by name.
        rows : bool, default=False
            For a result of `svd`, whether A is new rows instead of new columns.
        missing : {"error", "drop", "mean", "fit"}, default=None
            What to do about gaps. "fit" uses least squares over the observed entries, and gives NaN
            where those are too few. The other rules are those of `svd`. The default is the rule
            with which A was loaded, or else the result's own.

        Returns
        -------
        ndarray
            For new rows, the scores of this process's rows, with k columns. For n′ new columns X,
            the k×n′ coefficients Uᴴ·diag(w)·X, the same on every process, where w is any weights.

        Raises
        ------
        InputError
            If A does not match the result, is on another communicator, or has gaps that are
            refused.

        Warns
        -----
        ReadWarning
            If gaps have drawn some scores towards zero, or made them NaN.

        Examples
        --------
        >>> import numpy as np
        >>> import distsvd
        >>> A = np.diag([4.0, 3.0, 2.0, 1.0])
        >>> distsvd.svd(A, 2).project(np.array([[5.0], [6.0], [7.0], [8.0]])).round(6)
        array([[5.],
               [6.]])
        """
        return self._projection(A, rows, missing).values

    def projection_errors(self, A: AnyMatrix, *, missing: str | None = None) -> Array:
        """Measure how much of each new column the modes of an `svd` miss.

        The call is collective.

        Parameters
        ----------
        A : RowMatrix, array_like, sparse matrix or labelled object
            New columns with the result's rows, as for `project`.
        missing : {"error", "drop", "mean", "fit"}, default=None
            What to do about gaps. "fit" uses least squares over the observed entries, and gives NaN
            where those are too few. The other rules are those of `svd`. The default is the rule
            with which A was loaded, or else the result's own.

        Returns
        -------
        ndarray of shape (new columns,)
            ‖x − U·c‖/‖x‖ for each prepared column x with its coefficients c, under any weights. It
            is the same on every process.

        Raises
        ------
        InputError
            If the result is one of `pca`, or for any of the causes that `project` has.

        Examples
        --------
        >>> import numpy as np
        >>> import distsvd
        >>> A = np.diag([4.0, 3.0, 2.0, 1.0])
        >>> distsvd.svd(A, 2).projection_errors(np.array([[4.0], [0.0], [3.0], [0.0]])).round(6)
        array([0.6])
        """
        if self.report.analysis == "pca":
            raise InputError("projection_errors is for svd. For pca, see inverse_transform.")
        return np.asarray(self._projection(A, False, missing).errors)

    def reconstruct(self, k: int | None = None) -> Array:
        """Rebuild the matrix from the leading triplets, in the units of the input.

        The call is collective. Means, scales, trends and the other steps are undone, except for
        clipping and the means over seasons.

        Parameters
        ----------
        k : int, default=None
            The number of triplets to use. The default is all that the result has.

        Returns
        -------
        ndarray of shape (local rows, n)
            This process's rows, as a dense array. Rows and features that were left out are NaN.

        Raises
        ------
        InputError
            If `k` is out of range, if the rows do not fit in memory, or if a step of your own
            cannot be undone.

        Examples
        --------
        >>> import numpy as np
        >>> import distsvd
        >>> A = np.diag([4.0, 3.0, 2.0, 1.0])
        >>> np.allclose(distsvd.svd(A, 3).reconstruct(2), np.diag([4, 3, 0, 0]))
        True
        """
        rows = self._solution.rows
        n = self.report.shape[1]
        with rows.group.together():
            tiles = Reconstruction(self._solution, k)
            hint = "Save the result, and use the reconstruct command."
            memory.require(rows.group, rows.count * n * self.U.itemsize, "reconstructing", hint)
            return tiles.own_rows()


class PCAResult(Result):
    """The principal components of a matrix whose rows are samples.

    `pca` returns one, and so does `load_result`. It is a `Result` for the centred matrix, with all
    of that class's attributes and methods.

    Examples
    --------
    >>> import numpy as np
    >>> import distsvd
    >>> X = np.random.default_rng(0).standard_normal((50, 6))
    >>> model = distsvd.pca(X, 2)
    >>> model.components.shape, model.scores.shape
    ((2, 6), (50, 2))
    >>> np.allclose(model.explained_variance, model.scores.var(axis=0, ddof=1))
    True
    """

    __module__ = "distsvd"

    @property
    def components(self) -> Array | None:
        """The k×n principal axes, which are ``Vh``. They are None with ``replicate=False``."""
        return self.Vh

    @property
    def explained_variance(self) -> Array:
        """The sample variance along each component, s²/(m − 1).

        Rows that were left out do not count in m.
        """
        return np.array(self.report.explained_variance)

    @property
    def explained_variance_ratio(self) -> Array:
        """Each component's share of the total variance.

        It is NaN where the total is unknown, as for an operator that was not assessed.
        """
        return np.array(self.report.explained_variance_ratio or [np.nan] * self.report.k)

    def _whole_components(self) -> Array:
        if self.Vh is None:
            raise InputError("transforming needs all the components. Call pca with replicate=True.")
        return self.Vh

    def transform(self, rows: AnyMatrix) -> Array:
        """Compute the scores of some rows. The call is local: it does not communicate.

        Parameters
        ----------
        rows : array_like, sparse matrix, labelled object or RowMatrix
            Rows with the result's columns, in the units of the input. Of a `RowMatrix`, this
            process's rows are taken. The columns of a DataFrame are matched by name.

        Returns
        -------
        ndarray of shape (rows, k)
            Their scores, whitened or of length 1 if the result's are.

        Raises
        ------
        InputError
            If the columns do not match, or the result was made with ``replicate=False``.

        Examples
        --------
        >>> import numpy as np
        >>> import distsvd
        >>> X = np.random.default_rng(0).standard_normal((50, 6))
        >>> model = distsvd.pca(X, 2)
        >>> np.allclose(model.transform(X[:3]), model.scores[:3])
        True
        """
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
        """Compute the rows that have these scores. The call is local: it does not communicate.

        Parameters
        ----------
        scores : array_like of shape (rows, k)
            Scores as `transform` gives them.

        Returns
        -------
        ndarray of shape (rows, n)
            The rows, in the units of the input.

        Raises
        ------
        InputError
            If the scores do not have k columns, if the result was made with ``replicate=False`` or
            ``unit_scores=True``, or if a step of your own cannot be undone.

        Examples
        --------
        >>> import numpy as np
        >>> import distsvd
        >>> X = np.random.default_rng(0).standard_normal((50, 6))
        >>> model = distsvd.pca(X, 6)
        >>> np.allclose(model.inverse_transform(model.scores), X)
        True
        """
        scores = np.asarray(scores)
        Vh = self._whole_components()
        if scores.shape[-1:] != (len(Vh),):
            raise InputError(f"scores need {len(Vh)} columns, but their shape is {scores.shape}")
        return self._solution.preparation.rows_from(self._solution.scoring.products_of(scores), Vh)


def load_result(path: Path, *, steps: Sequence[AnyStep] | None = None) -> Result:
    """Open a saved result.

    The call is local, and needs no MPI. The calling process sees the whole result, but U is mapped
    from its file and not read into memory.

    Parameters
    ----------
    path : path
        A directory that `Result.save` or the command line wrote, in this or an earlier release.
    steps : sequence of steps, default=None
        Any steps of your own that prepared the matrix, with the same settings and in the same
        order. A result holds no code, so it cannot project or reconstruct without them. Built-in
        steps among them are passed over.

    Returns
    -------
    Result or PCAResult
        A `PCAResult` if `pca` made it.

    Raises
    ------
    InputError
        If the directory holds no result or a damaged one, or if `steps` differs from what the
        result records.

    Examples
    --------
    >>> import numpy as np
    >>> import distsvd
    >>> A = np.diag([4.0, 3.0, 2.0, 1.0])
    >>> distsvd.svd(A, 2).save("out")
    >>> distsvd.load_result("out").s.round(6)
    array([4., 3.])
    """
    solution = saved_solution(path, Group.alone(), verify=False)
    if steps is not None:
        solution.contents.own_steps = own_steps_for(vars(solution.report), steps)
    return (PCAResult if solution.report.analysis == "pca" else Result)(solution)


former_names.install()  # by now, every module that a pickled result names has been imported
