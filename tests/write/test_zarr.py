"""Zarr stores hold what the NetCDF and .h5ad exports do, and replace nothing of the user's."""

import errno
import os

import anndata
import cells
import fields
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse
from support import command, factors, gaussian, split, world, write

import distsvd
from distsvd.write.exports import split_array, zarr_chunks

pytestmark = pytest.mark.mpi


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    """So that even these arrays have many chunks, which straddle the processes and the edges."""
    monkeypatch.setattr(zarr_chunks, "_LEAST_ENTRIES", 50)
    monkeypatch.setattr(zarr_chunks, "_LEAST_WIDTH", 7)
    monkeypatch.setattr(split_array, "_LEAST_TILE", 100)


def succeeds(*words):
    status, _, error = command(*words)
    assert status == 0, error


def opened(path):
    """The store, which must be the same as the NetCDF file of the same name."""
    with xr.open_zarr(path, consolidated=True, chunks=None) as store:
        found = store.load()
    xr.testing.assert_identical(found, xr.load_dataset(path.with_suffix(".nc"), auto_complex=True))
    return found


def test_a_field_its_projection_and_its_reconstruction_open_in_xarray(folder):
    u, v = fields.field(n=12), fields.field(n=12, seed=1)
    write(fields.save, folder / "f.nc", "noleap", u=u, v=v)
    flags = ["--variable", "u,v", "--snapshot-axis", "time", "--center", "rows", "-k", 11]
    succeeds("svd", folder / "f.nc", *flags, "-o", folder / "out", "--export", folder / "x.zarr")
    succeeds("export", folder / "out", folder / "x.nc")
    for suffix in (".nc", ".zarr"):
        succeeds("project", folder / "out", folder / "f.nc", "-o", folder / f"pcs{suffix}")
        succeeds("reconstruct", folder / "out", "-o", folder / f"again{suffix}")
    saved = distsvd.load_result(folder / "out")
    found = opened(folder / "x.zarr")
    np.testing.assert_array_equal(found.modes_v.values.reshape(11, -1).T, saved.U[20:])
    np.testing.assert_allclose(opened(folder / "pcs.zarr").pcs, found.pcs, atol=1e-8)
    xr.testing.assert_allclose(opened(folder / "again.zarr"), xr.load_dataset(folder / "f.nc"))


@pytest.mark.parametrize("dtype", ["f4", "c16"])
def test_a_plain_matrix_with_an_empty_block_opens_in_xarray(folder, dtype):
    result = distsvd.svd(split(gaussian(101, 12, dtype)), 9)
    result.export(folder / "x.zarr")
    result.export(folder / "x.nc")
    found = opened(folder / "x.zarr").modes
    assert found.dtype == dtype and np.array_equal(found.T, factors(result)[0])


DAYS = [f"2001-03-{day:02}" for day in range(1, 24)]


@pytest.mark.parametrize(
    "labels, are_dates",
    [
        ([f"Zürich {i}" for i in range(23)], False),
        (DAYS, True),
        ([*DAYS[:-1], "2001-04-01T06:00"], True),
        ([*DAYS[:-1], "later"], False),
    ],
)
def test_labels_are_dates_only_if_those_of_every_process_are(folder, labels, are_dates):
    result = distsvd.pca(distsvd.scatter(pd.DataFrame(gaussian(23, 3), labels, list("abc"))), 2)
    result.export(folder / "x.zarr")
    result.export(folder / "x.nc")
    found = opened(folder / "x.zarr")
    expected = np.array(labels, "datetime64[ns]" if are_dates else object)
    assert np.array_equal(found.row, expected) and list(found.column) == list("abc")


def annotated(X):
    m, n = X.shape
    late = np.arange(m) > m - 5
    obs = {
        "type": pd.Categorical(np.where(late, None, np.array(["T", "B"])[np.arange(m) % 2])),
        "stage": pd.Categorical(np.arange(m) % 3, ordered=True),
        "age": pd.array(np.where(late, None, np.arange(m)), "Int64"),
        "alive": pd.array(np.where(late, None, np.arange(m) % 3 == 0), "boolean"),
        "depth": X.sum(axis=1).astype("f4"),
        "note": [f"nötig {i}" * (i % 4) + str(i) for i in range(m)],
    }
    obs = pd.DataFrame(obs, [f"cell{i}" for i in range(m)])
    var = pd.DataFrame({"is_mito": np.arange(n) < 3}, [f"gene{j}" for j in range(n)])
    return anndata.AnnData(sparse.csr_matrix(X), obs, var)


@pytest.mark.parametrize("flags", [[], [*cells.FLAGS.split(), "--with-data"]])
def test_cells_open_in_anndata(folder, flags):
    given = annotated(cells.counts())
    write(given.write_h5ad, folder / "a.h5ad")
    outputs = ["--export", folder / "x.zarr", "--export", folder / "x.h5ad", "-o", folder / "out"]
    succeeds("pca", folder / "a.h5ad", "-k", 9, *flags, *outputs)
    succeeds("export", folder / "out", folder / "y.zarr", *flags[-1:])
    file = anndata.read_h5ad(folder / "x.h5ad")
    saved = distsvd.load_result(folder / "out")
    pd.testing.assert_frame_equal(file.obs, given.obs)
    np.testing.assert_array_equal(file.obsm["X_pca"], saved.U * saved.s)
    np.testing.assert_array_equal(file.varm["PCs"], saved.Vh.T)
    for name in ("x.zarr", "y.zarr"):
        store = anndata.read_zarr(folder / name)
        pd.testing.assert_frame_equal(store.obs, file.obs)
        pd.testing.assert_frame_equal(store.var, file.var)
        for part in ("obsm", "varm", "uns"):
            np.testing.assert_equal(dict(getattr(store, part)), dict(getattr(file, part)))
        if flags:
            assert store.X.nnz == given.X.nnz and (store.X != file.X).nnz == 0
        else:
            assert store.X is None


def test_odd_annotations_stay_inside_the_store(folder):
    given = anndata.AnnData(cells.counts(9, 8))
    given.obs = pd.DataFrame(dict.fromkeys(["..", ".zattrs", "a/b", "a_b"], 1), given.obs_names)
    given.obs["gaps"] = pd.array([*"abcdefgh", None], "string")
    distsvd.pca(distsvd.scatter(given), 2).export(folder / "x.zarr")
    obs = anndata.read_zarr(folder / "x.zarr").obs
    assert list(obs) == ["_..", "_.zattrs", "a_b", "a_b_", "gaps"]
    assert list(obs.gaps[:8]) == list("abcdefgh") and pd.isna(obs.gaps.iloc[8])


def test_the_name_can_choose_the_layout(folder):
    write(np.save, folder / "a.npy", cells.counts(9, 8))
    succeeds("pca", folder / "a.npy", "-k", 2, "--export", folder / "x.h5ad.zarr")
    assert anndata.read_zarr(folder / "x.h5ad.zarr").obsm["X_pca"].shape == (9, 2)
    outputs = ["--export", folder / "x.nc.zarr", "--export", folder / "x.zarr"]
    succeeds("pca", folder / "a.npy", "--log1p", "-k", 2, *outputs, "-o", folder / "out")
    assert anndata.read_zarr(folder / "x.zarr").shape == (9, 8)
    with xr.open_zarr(folder / "x.nc.zarr", chunks=None) as store:
        assert store.modes.shape == (2, 9)
    status, _, error = command("reconstruct", folder / "out", "-o", folder / "y.h5ad.zarr")
    assert status == 2 and "is for xarray" in error


def contents(folder):
    found = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    world().barrier()
    return found


def test_only_an_export_is_replaced_and_only_when_asked(folder):
    result = distsvd.svd(split(gaussian(30, 5)), 3)
    result.export(folder / "x.zarr")

    def make_others():
        with xr.open_zarr(folder / "x.zarr", chunks=None) as store:
            store.to_zarr(folder / "copy.zarr", zarr_format=2)
        (folder / "plain.zarr").mkdir()
        for name in ("plain.zarr/notes.txt", "x.zarr/notes.txt", "file.zarr"):
            (folder / name).write_text("mine")

    write(make_others)
    before = contents(folder)
    with pytest.raises(distsvd.InputError, match="already holds"):
        result.export(folder / "x.zarr")
    for name in ("copy.zarr", "plain.zarr", "file.zarr"):
        with pytest.raises(distsvd.InputError, match="will not be replaced"):
            result.export(folder / name, overwrite=True)
    again = distsvd.svd(distsvd.load(folder / "x.zarr", variable="modes"), 1)
    for name, message in (("x.zarr", "is an input"), ("x.zarr/y.zarr", "inside the input")):
        with pytest.raises(distsvd.InputError, match=message):
            again.export(folder / name, overwrite=True)
    assert contents(folder) == before

    distsvd.svd(split(gaussian(8, 5)), 2).export(folder / "x.zarr", overwrite=True)
    with xr.open_zarr(folder / "x.zarr", chunks=None) as store:
        assert store.modes.shape == (2, 8)
    assert sorted(os.listdir(folder / "x.zarr/modes")) == [".zarray", ".zattrs", "0.0"]
    assert (folder / "x.zarr/notes.txt").read_text() == "mine"


def test_a_full_disk_on_one_process_leaves_the_old_store(group, folder, monkeypatch):
    result = distsvd.svd(split(gaussian(300, 5)), 3)
    result.export(folder / "x.zarr")
    before = contents(folder)
    write_chunk = zarr_chunks.write_chunk

    def failing(array, index, values):
        if array.name == "modes" and group.rank == group.size - 1:
            raise OSError(errno.ENOSPC, "No space left on device")
        write_chunk(array, index, values)

    monkeypatch.setattr(zarr_chunks, "write_chunk", failing)
    with pytest.raises(OSError, match=r"could not write .*x\.zarr: No space"):
        result.export(folder / "x.zarr", overwrite=True)
    group.barrier()
    assert contents(folder) == before and os.listdir(folder) == ["x.zarr"]


def test_an_export_names_every_step_and_has_the_laplacians_eigenvalues(folder):
    ring = np.roll(np.eye(12), 1, axis=0) + np.roll(np.eye(12), -1, axis=0)
    write(sparse.save_npz, folder / "ring.npz", sparse.csr_array(ring))
    options = "--laplacian", "-k", 3, "--export", folder / "a.zarr"
    assert command("svd", folder / "ring.npz", *options)[0] == 0
    with xr.open_zarr(folder / "a.zarr", chunks=None) as found:
        assert found.attrs["preparation"] == "laplacian=True"
        expected = 1 - np.cos(2 * np.pi * np.array([0, 1, 1]) / 12)
        np.testing.assert_allclose(found.laplacian_eigenvalues, expected, atol=1e-9)
