"""Each process writes its own rows of an export, and process 0 does little more than the others."""

import errno
import os
from pathlib import Path
from unittest import mock

import meshes
import meshio
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from footprint import counted, needs_linux
from support import command, factors, gaussian, split, world, write

import distsvd
from distsvd._base import log
from distsvd.labels.mesh import Mesh
from distsvd.parallel.funnel import funnel
from distsvd.write.exports import netcdf, parquet, split_array, zarr_chunks
from distsvd.write.files import seals, shared_files

pytestmark = pytest.mark.mpi
K = 16


def labelled(m, n=K + 2):
    frame = pd.DataFrame(gaussian(m, n), [f"cell{i}" for i in range(m)])
    return distsvd.scatter(frame)


@pytest.fixture(scope="module")
def results():
    return [distsvd.pca(labelled(m), K) for m in (3000, 12_000)]


@pytest.fixture
def small_buffers(monkeypatch):
    monkeypatch.setattr(split_array, "_LEAST_TILE", 2**10)
    monkeypatch.setattr(zarr_chunks, "_LEAST_ENTRIES", 2**12)
    monkeypatch.setattr(parquet, "_LEAST_GROUP", 2**12)
    monkeypatch.setattr(shared_files, "_TEXT_IN_MEMORY", 2**16)


def bytes_written():
    return int(Path("/proc/self/io").read_text().split()[3])


@needs_linux
@pytest.mark.parametrize("suffix", [".nc", ".h5ad", ".zarr", ".csv", ".parquet"])
def test_the_cost_of_process_0(group, folder, results, small_buffers, suffix):
    small, large = results
    small.export(folder / f"first{suffix}")
    with counted() as few:
        small.export(folder / f"small{suffix}")
    before = bytes_written()
    with counted() as many:
        large.export(folder / f"large{suffix}")
    written = group.collect(bytes_written() - before)
    assert many.collectives <= few.collectives + 6  # a delivery takes more if a parcel is long

    # What the others send is the most that process 0 can have received.
    sent = sum(group.collect(many.bytes_sent)[1:])
    messages = sum(group.collect(many.messages)[1:])
    scores = 12_000 * K * 8
    if suffix == ".parquet":
        assert sent < 1.2 * scores
    else:
        assert sent < 0.3 * scores * (group.size - 1) or group.size == 1
        assert min(written) > 0.5 * scores / group.size
    assert messages <= 2 * 12_000 / 64 + 30 * (group.size - 1)  # two for each 64 labels
    if suffix in (".zarr", ".csv"):
        assert written[0] < 1.5 * np.mean(written)


@needs_linux
@pytest.mark.parametrize("dtype", ["f8", "c16"])
def test_process_0_does_not_fill_a_netcdf_file_first(group, folder, dtype):
    result = distsvd.svd(distsvd.scatter(gaussian(30_000, 5, dtype)), 4)
    before = bytes_written()
    result.export(folder / "x.nc")
    share = (folder / "x.nc").stat().st_size / group.size
    assert bytes_written() - before < share + 2**19


@needs_linux
@pytest.mark.parametrize("suffix", [".h5ad", ".zarr", ".parquet"])
def test_no_process_holds_all_the_labels_or_scores(folder, results, small_buffers, suffix):
    suffix = suffix.replace(".zarr", ".h5ad.zarr")
    results[0].export(folder / f"first{suffix}")
    with counted(memory=True) as found:
        results[1].export(folder / f"x{suffix}")
    # Besides its buffers, a process reads a megabyte at a time for the seal.
    assert found.allocated < 1.2 * 2**20 + 12_000 * K * 8 / 2 / world().size


def test_a_text_export_is_not_read_back_for_its_seal(folder, results, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(seals.checksums, "of_file")
        results[0].export(folder / "x.csv")
    assert seals.state_of(folder / "x.csv") is not seals.Seal.BROKEN
    assert list(pd.read_csv(folder / "x.csv").row) == [f"cell{i}" for i in range(3000)]


def test_all_processes_check_the_seal_of_a_large_file(folder, results, monkeypatch):
    monkeypatch.setattr(seals, "_WORTH_SHARING", 0)
    path = folder / "x.h5ad"
    results[0].export(path)
    results[0].export(path)

    def change_a_byte():
        content = bytearray(path.read_bytes())
        content[-1000] ^= 1
        path.write_bytes(content)

    write(change_a_byte)
    with pytest.raises(distsvd.InputError, match="has been changed"):
        results[0].export(path)


def test_parquet_has_every_row_in_order_and_gaps_as_nulls(folder, small_buffers):
    A = gaussian(5000, 3, "f4")
    A[[7, 4999], 1] = np.nan
    result = distsvd.pca(split(A), 2, missing="drop")
    result.export(folder / "x.parquet")
    found = pd.read_parquet(folder / "x.parquet", dtype_backend="pyarrow")
    U, s, _ = factors(result)
    assert list(found.row) == list(range(5000)) and list(found.row[found.PC1.isna()]) == [7, 4999]
    np.testing.assert_array_equal(pd.read_parquet(folder / "x.parquet").iloc[:, 1:], U * s)


def test_h5py_finds_the_offsets_if_the_netcdf_library_cannot(folder, monkeypatch):
    monkeypatch.setattr(netcdf, "_own_hdf5", lambda: None)
    result = distsvd.svd(split(gaussian(50, 4)), 2)
    result.export(folder / "x.nc")
    np.testing.assert_array_equal(xr.load_dataset(folder / "x.nc").modes.T, factors(result)[0])


def test_large_coordinates_and_awkward_names_are_written_in_place(folder):
    """NetCDF composes accents, and hides a variable that has the name of a dimension."""
    values = gaussian(3, 9000).reshape(3, 90, 100)
    lat = (("y", "x"), gaussian(90, 100, seed=1))
    field = xr.DataArray(values, {"late\u0301": lat}, ("time", "y", "x"), name="x")
    distsvd.svd(distsvd.scatter(field, snapshot_axis="time"), 3).save(folder / "out")
    assert command("reconstruct", folder / "out", "-o", folder / "x.nc")[0] == 0
    found = xr.load_dataset(folder / "x.nc")
    np.testing.assert_allclose(found["x"].values, values, atol=1e-12)
    np.testing.assert_array_equal(found["lat\u00e9"].values, lat[1])


@pytest.mark.parametrize("suffix", [".nc", ".h5ad", ".csv"])
def test_a_full_disk_on_one_process_leaves_the_old_file(
    group, folder, results, monkeypatch, suffix
):
    path = folder / f"x{suffix}"
    results[0].export(path)
    old = path.read_bytes()

    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    if group.rank == group.size - 1:
        monkeypatch.setattr(os, "pwrite", full)
    with pytest.raises(OSError, match=r"could not write .*: No space"):
        results[1].export(path)
    group.barrier()
    assert path.read_bytes() == old and os.listdir(folder) == [path.name]


@pytest.mark.parametrize("fails", ["nowhere", "making", "taking"])
def test_pieces_reach_process_0_in_order_or_all_raise(group, fails):
    last = group.size - 1
    taken = []

    def pieces():
        for i in range(0 if 0 < group.rank < last else 40):
            if fails == "making" and (group.rank, i) == (last, 3):
                raise distsvd.InputError("no more")
            yield group.rank, i, bytes(100_000)  # too long to be sent before it is received

    def take(piece):
        if fails == "taking" and piece[:2] == (last, 3):
            raise distsvd.InputError("no more")
        taken.append(piece[:2])

    if fails != "nowhere":
        with pytest.raises(distsvd.InputError, match="no more"):
            funnel(group, pieces(), take)
        return
    with counted() as found:
        funnel(group, pieces(), take)
    assert found.collectives <= 2
    expected = [(p, i) for p in sorted({0, last}) for i in range(40)]
    assert taken == ([] if group.rank else expected)


@pytest.mark.parametrize("change", ["is no longer there", "has changed"])
def test_a_mesh_that_is_lost_meanwhile_does_not_lose_the_result(group, folder, change):
    files = [folder / f"step_{i}.vtu" for i in range(3)]
    for file, p in zip(files, meshes.flow()[1], strict=False):
        cells = [("hexahedron", meshes.HEXAHEDRA)]
        write(meshio.Mesh(meshes.VERTICES, cells, {}, {"p": [p]}).write, file)
    result = distsvd.svd(distsvd.load(files), 2)
    write(files[0].unlink if change == "is no longer there" else lambda: files[0].write_text("x"))
    with mock.patch.object(log, "warning") as warning:
        result.save(folder / "out")
    assert group.rank or f"{files[0]} {change}" in warning.call_args.args[1]
    np.testing.assert_allclose(np.load(folder / "out/positions.npy"), meshes.CENTRES)
    assert not (folder / "out/mesh.npz").exists()


@pytest.mark.parametrize("shape", [(2, 2), (4, 1, 5), (3, 4, 5)])
def test_the_processes_share_out_the_cells_of_a_grid(folder, shape):
    dims = ("z", "y", "x")[-len(shape) :]
    places = {dim: np.arange(side) ** 2.0 for dim, side in zip(dims, shape, strict=True)}
    values = gaussian(3, np.prod(shape)).reshape(3, *shape)
    field = xr.DataArray(values, places, ("time", *dims))
    distsvd.svd(distsvd.scatter(field, snapshot_axis="time"), 1).export(folder / "x.vtu")
    found = meshio.read(folder / "x.vtu")
    expected = Mesh.structured(found.points, np.arange(np.prod(shape)).reshape(shape))
    np.testing.assert_array_equal(found.cells[0].data.ravel(), expected.cells.items)
    np.testing.assert_array_equal(found.points[:, 0], np.resize(places["x"], np.prod(shape)))
