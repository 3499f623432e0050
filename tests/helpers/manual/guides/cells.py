"""The inputs of docs/cells.md, and what its commands should find."""

import functools
from pathlib import Path

import anndata
import cells
import numpy as np
import pandas as pd
import scipy.io
from scipy import sparse
from support import lapack

import distsvd

GENES = 3600
MITOCHONDRIAL = slice(10, 14)
NEW = 12
FIRST_DONOR = 110


@functools.cache
def pbmc():
    """Each condition of the guide has something to drop."""
    X = cells.counts(200, GENES)  # with an empty cell and a gene that is never seen
    X[[20, 21], MITOCHONDRIAL] = 500
    X[30, 20:] += 1
    return X


def passes_control():
    """The kept cells, and the counts of the kept genes in all cells."""
    X = pbmc()[:, :-2]  # the last two features are antibodies
    is_cell = np.count_nonzero(X, axis=1) >= 200
    mitochondrial = X[:, MITOCHONDRIAL].sum(axis=1)
    X = X[:, np.count_nonzero(X[is_cell], axis=0) >= 3]
    is_cell &= (np.count_nonzero(X, axis=1) < 2500) & (mitochondrial < 0.05 * X.sum(axis=1))
    assert not is_cell[[4, 20, 21, 30]].any()
    return is_cell, X


def _save_folder(name, X):
    cells.save_folder(Path(name), X, version=2)
    symbols = [f"G{j}" for j in range(X.shape[1])]
    symbols[MITOCHONDRIAL] = [f"MT-{symbol}" for symbol in symbols[MITOCHONDRIAL]]
    Path(name, "genes.tsv").write_text("".join(f"ENS{s}\t{s}\n" for s in symbols))


def _save_peaks(name, line):
    folder = Path(name)
    folder.mkdir()
    X = cells.counts(90, 700)
    scipy.io.mmwrite(folder / "matrix.mtx", sparse.coo_array(X.T.astype(int)))
    (folder / "barcodes.tsv").write_text("".join(f"AC{i}-1\n" for i in range(len(X))))
    (folder / "peaks.bed").write_text("".join(f"chr1\t{j}00\t{j}50\n" for j in range(1, 701)))


def _save_types(name, line):
    Path(name).write_text("".join(f"AC{i}-1 type{i % 3}\n" for i in range(len(pbmc()))))


WRITERS = {
    "pbmc/": lambda name, line: _save_folder(name, pbmc()[:, :-2]),
    "more_cells/": lambda name, line: _save_folder(name, pbmc()[passes_control()[0]][:NEW, :-2]),
    "donor1.h5": lambda name, line: cells.save_h5(name, pbmc()[:FIRST_DONOR]),
    "donor2.h5": lambda name, line: cells.save_h5(name, pbmc()[FIRST_DONOR:]),
    "filtered_peak_bc_matrix/": _save_peaks,
    "types.txt": _save_types,
}


def _prepared(source, result):
    if source == "pbmc/":
        is_cell, X = passes_control()
        return cells.prepared(X[is_cell], 1e4, True, 2000, scale=True, clip=10)
    if source == "donor1.h5":  # tests/prepare/test_variable_features.py checks the choice itself
        kept = result.Vh.any(axis=0)
        assert kept.sum() == 2000
        return cells.prepared(np.delete(pbmc()[:, :-2], 4, axis=0), "median", log1p=True)[:, kept]
    X = cells.counts(90, 700)
    X = X[X.sum(axis=1) >= 500]
    X = X[:, np.count_nonzero(X, axis=0) >= 10]
    return np.log1p(1e4 * X / X.sum(axis=1, keepdims=True) * len(X) / X.sum(axis=0))


def check(source, options, printed):
    if source in ("pbmc/", "donor1.h5", "filtered_peak_bc_matrix/"):
        result = distsvd.load_result(options["output"])
        np.testing.assert_allclose(
            result.s, lapack(_prepared(source, result))[: len(result.s)], 1e-6
        )
        return True
    if source not in ("pbmc_pca", "donors", "lsi"):
        return False
    if options["command"] == "plot":
        assert Path(options["output"]).read_bytes().startswith(b"\x89PNG")
    elif options["command"] == "export":
        first, later = (anndata.read_h5ad(name).X for name in ("cells.h5ad", "later.h5ad"))
        assert first.nnz and (first != later).nnz == 0
    else:
        scores = distsvd.load_result(source).scores[:NEW]
        np.testing.assert_allclose(pd.read_csv(options["output"], index_col=0), scores, atol=1e-3)
    return True
