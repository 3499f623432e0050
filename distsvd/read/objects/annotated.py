"""AnnData objects, in memory or backed by a file."""

import zlib
from functools import partial
from typing import Any

import numpy as np

from distsvd._base import Array, Block, DType, InputError, issparse
from distsvd.labels.annotations import Annotation
from distsvd.labels.axis import Axis
from distsvd.matrix.rows import working_type
from distsvd.read.binary.anndata_tables import note_choice_of_genes
from distsvd.read.binary.variables import Catalogue, say_variable
from distsvd.read.objects.series import annotation_of
from distsvd.read.request import Request
from distsvd.read.sources.base import Source
from distsvd.read.sources.csr import ByColumns, CompressedSource
from distsvd.read.sources.parsed import Rearranged
from distsvd.read.tenx_features import named_as_fitted


class _Sliced(Rearranged):
    """Anything that gives runs of its rows: an array, a CSR matrix, a dataset or a Dask array."""

    lends_entries = True

    def __init__(self, X: Any) -> None:
        if issparse(X):
            X = X.tocsr()
        self.X = X
        self.shape = (int(X.shape[0]), int(X.shape[1]))
        self.dtype = working_type(X.dtype)
        self.nonzeros = X.nnz if issparse(X) else None

    def row_nonzeros(self, start: int, stop: int) -> Array | None:
        return np.diff(self.X.indptr[start : stop + 1]) if issparse(self.X) else None

    def view(self, dtype: DType) -> Array | None:
        return self.X if isinstance(self.X, np.ndarray) and self.X.dtype == dtype else None

    def read(self, start: int, stop: int, dtype: DType) -> Block:
        is_whole = (start, stop) == (0, self.shape[0])
        rows = self.X if is_whole and self.nonzeros else self.X[start:stop]  # a slice of CSR copies
        if hasattr(rows, "compute"):
            rows = rows.compute()
        return rows.astype(dtype, copy=False)


def _annotations(frame: Any) -> dict[str, Annotation]:
    return {str(name): annotation_of(column) for name, column in frame.items()}


def _axis(frame: Any) -> Axis:
    return Axis([*map(str, frame.index)], annotations=partial(_annotations, frame))


def is_lazy(item: Any) -> bool:
    return bool(item.isbacked)


def files(item: Any) -> list[str]:
    return [str(item.filename)] if item.isbacked else []


def identity(item: Any) -> object:
    return item.shape, files(item), zlib.crc32("\n".join(map(str, item.obs_names)).encode())


def _source(X: Any, request: Request) -> Source:
    if not hasattr(X, "group"):  # which only a sparse matrix that is backed by a file has
        return _Sliced(X)
    arrays = (X.group[part] for part in ("indptr", "indices", "data"))
    by_rows = X.format == "csr"
    shape = X.shape if by_rows else X.shape[::-1]
    source = CompressedSource("the AnnData", request.group, shape, *arrays)
    return source if by_rows else ByColumns(source, request.group)


def read(item: Any, request: Request) -> Source:
    layers = [name for name in item.layers if name is not None]
    shapes = dict.fromkeys(["X", *(f"layers/{name}" for name in layers)], item.shape)
    if item.raw is not None:
        shapes["raw/X"] = item.raw.shape
    name = Catalogue(shapes).choose("the AnnData", request, "X")
    say_variable(request, name)
    owner = item.raw if name == "raw/X" else item
    X = item.layers[name.removeprefix("layers/")] if name.startswith("layers/") else owner.X
    if X is None:
        raise InputError("the AnnData has no X. Name a layer: load(adata, variable='layers/...').")
    if not all(owner.var.get("highly_variable", ())):
        note_choice_of_genes(owner.var, request)
    source = _source(X, request)
    source.rows = _axis(item.obs)
    source.columns = named_as_fitted(_axis(owner.var), request)
    return source
