"""Counts of cells, and other sparse matrices in compressed rows or columns."""

import functools
import gzip

import numpy as np
from scipy import sparse

from read_once import Case

CELLS, GENES = 3000, 4000


@functools.cache
def counts():
    """Later cells are fuller, so that fair shares are uneven. The entries compress badly."""
    rng = np.random.default_rng(0)
    is_entry = rng.random((CELLS, GENES), "f4") < np.linspace(0.02, 0.16, CELLS)[:, None]
    matrix = sparse.csr_array(is_entry, dtype="f4")
    matrix.data = rng.integers(1, 2**20, matrix.nnz).astype("f4")
    return matrix


def names(kind, count):
    return [f"{kind}-{number * 7919 % 10**7:07d}" for number in range(count)]


def annotated(matrix):
    import anndata
    import pandas as pd

    m = matrix.shape[0]
    about = {"kind": pd.Categorical(np.arange(m) % 3), "depth": np.arange(m)}
    obs = pd.DataFrame(about, index=pd.Index(names("cell", m), dtype=object))
    var = pd.DataFrame(index=pd.Index(names("gene", GENES), dtype=object))
    return anndata.AnnData(matrix, obs=obs, var=var)


def h5ad(folder, compression=None):
    annotated(counts()).write_h5ad(folder / "cells.h5ad", compression=compression)
    return Case(folder / "cells.h5ad", counts())


def h5ad_selected(folder):
    case = h5ad(folder, "gzip")
    kept = np.flatnonzero(np.arange(CELLS) % 3 != 1)
    return Case(case.path, counts()[kept], {"where": "kind=0,2"})


def h5ad_by_columns(folder):
    annotated(counts().tocsc()).write_h5ad(folder / "cells.h5ad", compression="gzip")
    return Case(folder / "cells.h5ad", counts(), memory=None)


def h5ad_samples(folder):
    paths = [folder / f"sample{i}.h5ad" for i in range(2)]
    for path in paths:
        annotated(counts()).write_h5ad(path, compression="gzip")
    return Case(paths, sparse.vstack([counts()] * 2), {"stack": "rows"})


def anndata_zarr(folder):
    annotated(counts()).write_zarr(folder / "cells.zarr")
    return Case(folder / "cells.zarr", counts())


def tenx_h5(folder):
    """In Cell Ranger's chunks."""
    import h5py

    matrix = counts()
    arrays = {
        "data": matrix.data.astype("i4"),
        "indices": matrix.indices.astype("i8"),
        "indptr": matrix.indptr.astype("i8"),
        "barcodes": np.array(names("cell", CELLS), "S"),
        "features/id": np.array(names("id", GENES), "S"),
        "features/name": np.array(names("gene", GENES), "S"),
    }
    with h5py.File(folder / "counts.h5", "w") as file:
        file["matrix/shape"] = [GENES, CELLS]
        for name, values in arrays.items():
            chunks = (min(len(values), 80000),)
            file.create_dataset(f"matrix/{name}", data=values, chunks=chunks, compression=1)
    return Case(folder / "counts.h5", matrix, {"format": "10x"})


def tenx_folder(folder):
    matrix = counts()[::4]
    entries = matrix.tocoo()
    lines = map("{} {} {:.0f}".format, entries.col + 1, entries.row + 1, entries.data)
    head = "%%MatrixMarket matrix coordinate integer general"
    texts = {
        "matrix.mtx": [head, f"{GENES} {matrix.shape[0]} {matrix.nnz}", *lines],
        "barcodes.tsv": names("cell", matrix.shape[0]),
        "features.tsv": [f"{name}\t{name}\tGene Expression" for name in names("gene", GENES)],
    }
    for name, text in texts.items():
        (folder / f"{name}.gz").write_bytes(gzip.compress("\n".join([*text, ""]).encode(), 1))
    return Case(folder, matrix)


def npz(folder, kind, compressed=True):
    matrix = counts()[::4]
    sparse.save_npz(folder / "counts.npz", matrix.asformat(kind), compressed)
    return Case(folder / "counts.npz", matrix, memory=None)


def mat(folder):
    import scipy.io

    matrix = counts()[::2].astype(float)
    scipy.io.savemat(folder / "counts.mat", {"A": matrix})
    return Case(folder / "counts.mat", matrix, memory=None)


CASES = {
    "h5ad": h5ad,
    "h5ad_gzip": functools.partial(h5ad, compression="gzip"),
    "h5ad_selected": h5ad_selected,
    "h5ad_by_columns": h5ad_by_columns,
    "h5ad_samples": h5ad_samples,
    "anndata_zarr": anndata_zarr,
    "tenx_h5": tenx_h5,
    "tenx_folder": tenx_folder,
    "sparse_npz_csr": functools.partial(npz, kind="csr"),
    "sparse_npz_csc": functools.partial(npz, kind="csc"),
    "sparse_npz_coo": functools.partial(npz, kind="coo"),
    "sparse_npz_stored": functools.partial(npz, kind="csr", compressed=False),
    "sparse_mat": mat,
}
