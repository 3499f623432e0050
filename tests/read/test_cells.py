"""10x's files and AnnData, from counts to the file that scanpy opens."""

import anndata
import cells
import numpy as np
import pandas as pd
import pytest
from cells import FLAGS, RECIPE, counts, prepared
from fields import assert_parallel
from scipy import sparse
from support import command, command_json, lapack, stacked, world, write

import distsvd

pytestmark = pytest.mark.mpi
X = counts()


def annotated(matrix=None):
    obs = pd.DataFrame(index=[f"c{i}" for i in range(len(X))])
    obs["kind"] = pd.Categorical(["b", "a", None, "b", "ü"] * 14, ["ü", "b", "a"], ordered=True)
    obs["depth"], obs["good"] = X.sum(axis=1), X[:, 0] > 0
    obs["batch"] = pd.array([1, None] * 35, "Int64")
    var = pd.DataFrame({"length": np.arange(X.shape[1])}, [f"g{j}" for j in range(X.shape[1])])
    return anndata.AnnData(sparse.csr_matrix(X) if matrix is None else matrix, obs, var)


def assert_embedding(found, whole):
    U, s, Vh = np.linalg.svd(Z := prepared(whole, **RECIPE))
    assert_parallel(found.obsm["X_pca"], U[:, :3] * s[:3], 1e-5)
    assert_parallel(found.varm["PCs"], Vh[:3].T, 1e-5)
    np.testing.assert_array_equal(found.var["highly_variable"], Z.any(axis=0))
    np.testing.assert_allclose(found.uns["pca"]["variance"], s[:3] ** 2 / (len(Z) - 1))


@pytest.mark.parametrize("version, order", [(2, "cells"), (3, "cells"), (2, "any"), (3, "any")])
@pytest.mark.parametrize("memory", [None, "5M"])
def test_a_folder_has_cells_as_rows(folder, monkeypatch, version, order, memory):
    monkeypatch.setattr("distsvd.read.text.file.CHUNK", 1500)
    write(cells.save_folder, folder / "10x", X, version, order, "GSM1_" * (order == "any"))
    A = distsvd.load(folder / "10x", memory=memory)
    result, genes = distsvd.pca(A, 3, **RECIPE), X[:, : 58 if version == 3 else 60]
    assert result.report.out_of_core == bool(memory)
    result.export(folder / "x.h5ad")
    assert_embedding(found := anndata.read_h5ad(folder / "x.h5ad"), genes)
    assert list(found.var_names[[2, 5, 9]]) == ["twin", "twin-1", "twin-2"]
    assert list(found.obs_names) == cells.names(X)[0] and found.var.gene_ids.iloc[5] == "ENS5"


def test_an_option_for_counts_turns_the_files_that_have_genes_as_rows(folder):
    write(cells.save_h5, h5 := folder / "x.h5", X)
    write(cells.save_folder, folder / "10x", X, 2)
    for path, genes in ((h5, X[:, :58]), (folder / "10x/matrix.mtx", X)):
        plain = command_json("pca", path, "-k", 2)
        assert plain["shape"] == [60, 70] and "a row for each gene" in plain["notes"][0]
        transposed = command_json("pca", path, "-k", 2, "--log1p")
        np.testing.assert_allclose(
            transposed["singular_values"], lapack(prepared(genes, log1p=True))[:2]
        )
        assert command_json("pca", path, "-k", 2, "--log1p", "--transpose")["shape"] == [70, 60]
        with pytest.raises(distsvd.InputError, match="needs cells as rows"):
            distsvd.pca(distsvd.load(path), 2, log1p=True)
    proteins = distsvd.load(h5, format="10x", variable="Antibody Capture")
    np.testing.assert_array_equal(stacked(proteins.local), X[:, 58:])


@pytest.mark.parametrize("name, text", [("barcodes.tsv", "a\nb\n"), ("genes.tsv", "a\tb\n")])
def test_lists_that_do_not_fit_are_named(folder, name, text):
    write(cells.save_folder, folder / "10x", X, 2)
    write((folder / "10x" / name).write_text, text)
    status, _, err = command("pca", folder / "10x", "-k", 2)
    assert status == 2 and f"{name} lists" in err
    write((folder / "10x" / name).unlink)
    assert name in command("pca", folder / "10x", "-k", 2)[2]


@pytest.mark.parametrize("name", ["x.h5ad", "x.zarr"])
def test_annotations_reach_the_export_even_if_the_input_is_gone(folder, name):
    given = annotated()
    write(given.write_h5ad if name == "x.h5ad" else given.write_zarr, folder / name)
    assert command("pca", folder / name, *FLAGS.split(), "-k", 3, "-o", folder / "out")[0] == 0
    write((folder / name).rename, folder / "gone")
    assert command("export", folder / "out", folder / "y.h5ad")[0] == 0
    assert_embedding(found := anndata.read_h5ad(folder / "y.h5ad"), X)
    pd.testing.assert_frame_equal(found.obs, given.obs)
    added = ["highly_variable", "means", "dispersions", "dispersions_norm"]
    pd.testing.assert_frame_equal(found.var.drop(columns=added), given.var)


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("backed", [False, True])
def test_an_object(folder, form, backed):
    given = annotated(form(X))
    if backed:
        write(given.write_h5ad, folder / "x.h5ad")
        given = anndata.read_h5ad(folder / "x.h5ad", backed="r")
    result = distsvd.pca(given if backed else distsvd.scatter(given), 3, memory="5M", **RECIPE)
    assert result.report.out_of_core == (backed and form is not sparse.csc_matrix)
    same, fresh = result.to_anndata(given), result.to_anndata()
    if world().rank == 0:
        assert same is given and fresh.X is None
        assert_embedding(same, X)
        pd.testing.assert_frame_equal(fresh.obs, given.obs)
    with pytest.raises(distsvd.InputError, match="same order"):
        result.to_anndata(annotated()[::-1])


def test_a_kind_of_feature_is_chosen_in_every_stacked_file(folder):
    paths = [folder / "a.h5", folder / "b.h5", folder / "c.h5"]
    for path in paths:
        write(cells.save_h5, path, X)
    proteins = distsvd.load(paths, format="10x", variable="Antibody Capture", stack="rows")
    np.testing.assert_array_equal(stacked(proteins.local), np.tile(X[:, 58:], (3, 1)))
