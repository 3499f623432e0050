"""An .h5ad that holds the normalised counts, and what else scanpy goes on with."""

import anndata
import cells
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import command, split, write

import distsvd
import distsvd.steps

pytestmark = pytest.mark.mpi
FLAGS = [*cells.FLAGS.split(), "-k", 3]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr("distsvd.write.exports.h5ad_data._PIECE_BYTES", 2000)


def logged(X):
    return np.log1p(1e4 * X / np.maximum(X.sum(axis=1, keepdims=True), 1))


def succeeds(*words):
    status, _, error = command(*words)
    assert status == 0, error


def assert_holds(path, X):
    found = anndata.read_h5ad(path)
    assert found.X.format == "csr" and found.X.nnz == np.count_nonzero(X)
    np.testing.assert_allclose(found.X.toarray(), logged(X))
    found.X.eliminate_zeros()  # as scanpy's markers do, which needs indices and indptr of one type
    assert found.uns["log1p"] == {}
    return found


@pytest.mark.parametrize("kind", ["sparse", "dense"])
@pytest.mark.parametrize("flags", [[], ["--memory", "3M"]])
def test_it_holds_every_gene_normalised_and_not_scaled(folder, kind, flags):
    X = cells.counts()
    given = anndata.AnnData(sparse.csr_matrix(X) if kind == "sparse" else X)
    write(given.write_h5ad, folder / "a.h5ad")
    outputs = ["-o", folder / "out", "--export", folder / "x.h5ad", "--export", folder / "x.csv"]
    succeeds("pca", folder / "a.h5ad", *FLAGS, *outputs, "--with-data", *flags)
    succeeds("export", folder / "out", folder / "y.h5ad", "--with-data", *flags)
    for name in ("x.h5ad", "y.h5ad"):
        found = assert_holds(folder / name, X)
        assert found.var.highly_variable.sum() == 25 and found.uns["hvg"] == {"flavor": "seurat"}
        np.testing.assert_allclose(
            found.var.means, np.log1p(np.expm1(logged(X)).mean(0)), atol=1e-9
        )


def test_an_input_that_has_moved_or_changed_is_named(folder):
    X = cells.counts()
    write(np.save, folder / "a.npy", X)
    succeeds("pca", folder / "a.npy", *FLAGS, "-o", folder / "out")
    write((folder / "a.npy").rename, folder / "moved.npy")
    write(np.save, folder / "doubled.npy", 2 * X)
    write(np.save, folder / "short.npy", X[1:])
    export = ["export", folder / "out", folder / "x.h5ad", "--with-data"]
    for words, message in (
        (export, "a.npy is not there"),
        ([*export, "--input", folder / "doubled.npy"], "has changed"),
        ([*export, "--input", folder / "short.npy"], "is 69×60"),
        (["export", folder / "out", folder / "x.csv", "--with-data"], "is for an .h5ad"),
    ):
        status, _, error = command(*words)
        assert status == 2 and message in error, error
    succeeds(*export, "--input", folder / "moved.npy")
    assert_holds(folder / "x.h5ad", X)


def test_planted_markers_stand_out_in_the_groups_of_the_scores(folder):
    rng = np.random.default_rng(0)
    is_marked = np.arange(80) % 2 == 0
    rates = np.tile(rng.lognormal(0, 1, 200), (80, 1))
    rates[is_marked, :5] += 30
    write(np.save, folder / "a.npy", rng.poisson(rates))
    flags = ["--normalize-total", "median", "--log1p", "-k", "2", "--with-data"]
    succeeds("pca", folder / "a.npy", *flags, "--export", folder / "x.h5ad")
    found = anndata.read_h5ad(folder / "x.h5ad")
    side = found.obsm["X_pca"][:, 0] > 0
    apart = found[side].X.toarray().mean(axis=0) - found[~side].X.toarray().mean(axis=0)
    assert set(np.argsort(-np.abs(apart))[:5]) == set(range(5))


def test_a_matrix_from_memory_is_given_again(folder):
    A = split(cells.counts(), "sparse")
    model = distsvd.pca(A, 3, **cells.RECIPE)
    with pytest.raises(distsvd.InputError, match="pass the matrix itself"):
        model.export(folder / "x.h5ad", with_data=True)
    model.export(folder / "x.h5ad", with_data=A)
    assert_holds(folder / "x.h5ad", cells.counts())


class Doubled(distsvd.steps.Step):
    def transform(self, block, learned):
        return 2 * block


def test_counts_that_a_step_of_the_users_has_changed_are_refused(folder):
    A = split(cells.counts())
    model = distsvd.pca(A, 3, steps=[Doubled(), distsvd.steps.Log1p()])
    with pytest.raises(distsvd.InputError, match="step of your own comes before"):
        model.export(folder / "x.h5ad", with_data=A)


SAVERS = {
    "": cells.save_folder,
    ".h5": cells.save_h5,
    ".h5ad": lambda path, X: anndata.AnnData(sparse.csr_matrix(X)).write_h5ad(path),
    ".npy": np.save,
    ".npz": lambda path, X: sparse.save_npz(path, sparse.csr_array(X)),
    ".csv": lambda path, X: pd.DataFrame(X).add_prefix("G").to_csv(path, index=False),
    ".parquet": lambda path, X: pd.DataFrame(X).add_prefix("G").to_parquet(path),
}


@pytest.mark.parametrize("suffix", SAVERS)
def test_stacked_files_are_samples_and_can_be_filtered(folder, suffix):
    X = cells.counts()
    paths = [folder / f"control{suffix}", folder / f"treated{suffix}"]
    for path, part in zip(paths, (X[:30], X[30:]), strict=True):
        write(SAVERS[suffix], path, part)
    flags = ["--stack", "rows", "--batch", "sample", *FLAGS]
    flags += ["--where", "row.sum>0", "--where", "column.nonzero>=3"]
    succeeds("pca", *paths, *flags, "-o", folder / "out")
    succeeds("export", folder / "out", folder / "x.h5ad", "--with-data")
    X = np.delete(X[:, :-2] if suffix in ("", ".h5") else X, 4, axis=0)  # without the antibodies
    found = assert_holds(folder / "x.h5ad", X[:, np.count_nonzero(X, axis=0) >= 3])
    assert found.obs["sample"].tolist() == ["control"] * 29 + ["treated"] * 40
    assert found.var.highly_variable_nbatches.max() == 2
