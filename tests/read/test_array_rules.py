"""Each binary format's own rules: what is missing, what is linked, and what is the matrix."""

import json
import os
import shutil
import zipfile

import h5py
import netCDF4
import numpy as np
import pytest
import safetensors.numpy
import scipy.io
import xarray as xr
import zarr
from scipy import sparse
from support import gaussian, stacked, write

import distsvd

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore:Consolidated metadata")]

MATRIX = gaussian(11, 6)
FIELD = np.round(100 * gaussian(4, 36)).reshape(4, 6, 6)
SPARSE = sparse.csr_array(MATRIX * (MATRIX > 0))


def loaded(path, **options):
    return stacked(distsvd.load(path, **options).local)


def refused(path, words, **options):
    with pytest.raises(distsvd.InputError, match=words) as caught:
        distsvd.svd(distsvd.load(path, **options), 1)
    assert "damaged" not in str(caught.value)


def origin(path, **options):
    return distsvd.load(path, **options)._matrix.origin


def netcdf(path, array, format="NETCDF3_CLASSIC", **attributes):
    with netCDF4.Dataset(path, "w", format=format, auto_complex=array.dtype.kind == "c") as file:
        axes = [
            file.createDimension(n, size).name for n, size in zip("tyx", array.shape, strict=True)
        ]
        variable = file.createVariable("u", array.dtype, axes)
        variable[:] = array
        for key, value in attributes.items():
            variable.setncattr(key, value)


def with_land(dtype, mark):
    """The stored field, and its snapshots as they are held in memory: with zeros for land."""
    stored, columns = FIELD.astype(dtype), FIELD.reshape(4, -1).T.copy()
    stored[:, 0], columns[:6] = mark, 0
    return stored, columns


@pytest.mark.parametrize(
    "dtype, mark, attributes",
    [
        ("i2", -32767, {}),
        ("i4", -2147483647, {}),
        ("f4", -999, {"valid_range": np.float32([-500, 500])}),
        ("i2", 999, {"valid_max": np.int16(500)}),
        ("f8", -999, {"valid_min": -500.0, "missing_value": "none"}),
        ("f4", 1e20, {"missing_value": 1e20}),
        ("f4", -999, {"missing_value": "-999"}),
    ],
)
def test_what_netcdf_calls_missing(folder, dtype, mark, attributes):
    stored, columns = with_land(dtype, mark)
    write(netcdf, folder / "a.nc", stored, **attributes)
    assert np.array_equal(loaded(folder / "a.nc", snapshot_axis=0), columns)
    said = "; ".join(origin(folder / "a.nc", snapshot_axis=0).said)
    assert "variable u (t, y, x)" in said and "taken as missing" in said


def test_a_valid_range_in_either_units_or_in_neither(folder):
    stored, columns = with_land("i2", -9999)
    packing, truth = {"scale_factor": 0.5, "add_offset": 1000.0}, columns * 0.5 + 1000
    truth[:6] = 0
    for bounds in (np.int16([-500, 500]), [-500.0, 500.0], [750.0, 1250.0]):
        write(netcdf, folder / "a.nc", stored, valid_range=bounds, **packing)
        assert np.array_equal(loaded(folder / "a.nc", snapshot_axis=0), truth)
    write(netcdf, folder / "a.nc", FIELD, valid_range=[1000.0, 2000.0])
    assert np.array_equal(loaded(folder / "a.nc", snapshot_axis=0), FIELD.reshape(4, -1).T)
    assert "valid_range is ignored" in origin(folder / "a.nc", snapshot_axis=0).notes[0]
    write(netcdf, folder / "a.nc", FIELD, valid_max=FIELD.max() - 1)
    refused(folder / "a.nc", "missing value .* outside its valid_range", snapshot_axis=0)


def test_netcdf_bytes_and_complex_numbers(folder):
    bytes_ = (FIELD % 256).astype("u1")
    bytes_[0, 0, :2] = 255, 129  # the default fills, unsigned and signed
    write(netcdf, folder / "a.nc", bytes_, "NETCDF4")
    write(
        netcdf, folder / "b.nc", bytes_.view("i1"), _Unsigned="true", valid_range=np.int8([0, -1])
    )
    write(netcdf, folder / "c.nc", waves := FIELD + 1j * FIELD[::-1], "NETCDF4")
    write(netcdf, folder / "d.nc", waves)
    for name, truth in zip("abcd", (bytes_, bytes_, waves, waves), strict=True):
        assert np.array_equal(
            loaded(folder / f"{name}.nc", snapshot_axis=0), truth.reshape(4, -1).T
        )


def year(number):
    coordinates = {"time": 4 * number + np.arange(4), "lat": np.arange(6) / 10, "lon": np.arange(6)}
    return xr.DataArray(FIELD + number, coordinates, ("time", "lat", "lon"), "u").to_dataset()


@pytest.mark.parametrize("save", [xr.Dataset.to_netcdf, xr.Dataset.to_zarr])
@pytest.mark.parametrize(
    "change, words",
    [
        (lambda d: d.assign_coords(lat=d.lat.astype("f4")).rename(lon="longitude"), None),
        (lambda d: d.sortby("lat", ascending=False), "opposite ways along the coordinate lat"),
        (lambda d: d.assign_coords(lon=d.lon + 0.5), "coordinate lon, .* 0.0 and 0.5"),
        (lambda d: d.transpose("time", "lon", "lat"), "order their dimensions differently"),
    ],
)
def test_stacked_files_share_one_grid(folder, save, change, words):
    write(save, year(0), folder / "year0")
    write(save, change(year(1)), folder / "year1")
    if words:
        refused(folder, f"year0 and year1 .*{words}", snapshot_axis=0)
    else:
        truth = np.concatenate([FIELD, FIELD + 1]).reshape(8, -1).T
        assert np.array_equal(loaded(folder, snapshot_axis=0), truth)
        assert np.array_equal(loaded(folder, stack="snapshots")[:, 1], FIELD.ravel() + 1)


@pytest.mark.parametrize("save", [xr.Dataset.to_netcdf, xr.Dataset.to_zarr])
def test_stacked_files_share_one_curved_grid(folder, save):
    y, x = np.mgrid[:6, :6]
    curved = {"lat": (("y", "x"), y + x / 9), "lon": (("y", "x"), x - y / 9)}
    field = xr.Dataset({"u": (("time", "y", "x"), FIELD)}, curved)
    for name, part in [("a0", field), ("a1", field), ("b", field.isel(x=slice(None, None, -1)))]:
        write(save, part, folder / name)
    assert distsvd.load(folder / "a*", snapshot_axis=0).shape == (36, 8)
    refused(folder, "a0 and b .* the coordinate", snapshot_axis=0)


def hdf5(path, fill):
    with h5py.File(path, "w") as file:
        fill(file)


def test_filters_that_a_library_lacks(folder):
    def unknown(file):
        options = {"compression": 400, "allow_unknown_filter": True, "chunks": (2, 2)}
        file.create_dataset("u", (2, 2), "f8", **options).id.write_direct_chunk((0, 0), b"abc")

    write(hdf5, folder / "a.h5", unknown)
    refused(folder / "a.h5", "HDF5 filter 400")
    write(
        hdf5, folder / "a.nc", lambda f: f.create_dataset("u", data=np.eye(40), compression="lzf")
    )
    assert np.array_equal(loaded(folder / "a.nc"), np.eye(40))


def test_hdf5_types(folder):
    def fill(file):
        file["named"] = np.dtype("f4")
        narrow = h5py.h5t.STD_I16LE.copy()
        narrow.set_precision(12)
        h5py.h5d.create(file.id, b"u", narrow, h5py.h5s.create_simple((6, 6)))
        file["u"][...] = FIELD[0]

    write(hdf5, folder / "a.h5", fill)
    assert np.array_equal(loaded(folder / "a.h5"), FIELD[0])
    records = np.zeros(5, [("r", "f8"), ("theta", "f8")])
    write(hdf5, folder / "b.h5", lambda f: f.update(table=records, t=np.arange(5)))
    write(np.save, folder / "b.npy", records)
    write(np.savez, folder / "b.npz", table=records, t=np.arange(5))
    for name in ("b.h5", "b.npy", "b.npz"):
        refused(folder / name, "records with the fields r, theta")


def test_a_pandas_table_is_not_read_in_part(folder):
    blocks = {"df/block0_values": MATRIX, "df/block1_values": np.ones((11, 1), int)}
    write(hdf5, folder / "a.h5", lambda f: f.update(blocks))
    refused(folder / "a.h5", "pandas table.* to_parquet")
    assert np.array_equal(loaded(folder / "a.h5", variable="df/block0_values"), MATRIX)


@pytest.mark.parametrize("chunks", [None, (2, 2)])
def test_hdf5_links(folder, chunks):
    write(hdf5, folder / "b.h5", lambda f: f.create_dataset("data", data=MATRIX, chunks=chunks))
    link = h5py.ExternalLink("b.h5", "/data")
    write(hdf5, folder / "a.h5", lambda f: f.update(data=0 * MATRIX, run=link))
    assert np.array_equal(loaded(folder / "a.h5", variable="run"), MATRIX)
    write(os.remove, folder / "b.h5")
    refused(folder / "a.h5", "broken link to b.h5", variable="run")


def test_hdf5_parts_in_other_files(folder):
    def virtual(file):
        layout = h5py.VirtualLayout((22, 6), "f8")
        for i in range(2):
            layout[11 * i : 11 * i + 11] = h5py.VirtualSource(f"part{i}.h5", "u", (11, 6))
        file.create_virtual_dataset("u", layout)

    for i in range(2):
        write(hdf5, folder / f"part{i}.h5", lambda f, i=i: f.update(u=MATRIX + i))
    write(hdf5, folder / "a.h5", virtual)
    assert np.array_equal(loaded(folder / "a.h5"), np.vstack([MATRIX, MATRIX + 1]))
    write(hdf5, folder / "part1.h5", lambda f: f.update(renamed=MATRIX))
    refused(folder / "a.h5", "virtual dataset, and its source u in part1.h5")
    write(os.remove, folder / "part0.h5")
    refused(folder / "a.h5", "part0.h5 is absent")
    raw = [(str(folder / "raw"), 0, MATRIX.nbytes)]
    write(hdf5, folder / "b.h5", lambda f: f.create_dataset("u", data=MATRIX, external=raw))
    assert np.array_equal(loaded(folder / "b.h5"), MATRIX)
    write(os.truncate, folder / "raw", 100)
    refused(folder / "b.h5", "external file .*raw, which is absent or cut short")


def test_matlab_structs(folder):
    path = folder / "a.mat"
    problem = {"name": "x", "A": SPARSE, "b": np.ones((11, 2)), "aux": {"coord": MATRIX}}
    write(scipy.io.savemat, path, {"Problem": problem}, do_compression=True)
    assert np.array_equal(loaded(path), SPARSE.toarray())
    assert "variable Problem.A, one of 3 arrays" in origin(path).said
    assert np.array_equal(loaded(path, variable="Problem.aux.coord"), MATRIX)
    write(scipy.io.savemat, path, {"t": np.arange(6), "flow": {"U": MATRIX.astype("f4"), "Re": 9}})
    assert loaded(path).dtype == "f4" and np.array_equal(loaded(path), MATRIX.astype("f4"))
    write(scipy.io.savemat, path, {"X": MATRIX, "mesh": {"nodes": np.eye(3)}})
    assert np.array_equal(loaded(path), MATRIX) and "mesh" in origin(path).said[-1]
    assert np.array_equal(loaded(path, variable="mesh/nodes"), np.eye(3))
    write(scipy.io.savemat, path, {"t": np.arange(6), "runs": np.array([MATRIX, 1], object)})
    refused(path, "runs is a MATLAB cell array")


def test_the_suitesparse_layout_in_matlab_73(folder):
    def save():
        with h5py.File(folder / "a.mat", "w", userblock_size=512) as file:
            csc, node = SPARSE.tocsc(), file.create_group("Problem/A")
            node.attrs["MATLAB_sparse"] = 11
            node.update(data=csc.data, ir=csc.indices.astype("u8"), jc=csc.indptr.astype("u8"))
            file["Problem/b"] = MATRIX.T
        with open(folder / "a.mat", "r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file")

    write(save)
    assert np.array_equal(loaded(folder / "a.mat"), SPARSE.toarray())
    assert np.array_equal(loaded(folder / "a.mat", variable="Problem.b"), MATRIX)


def anndata(path, X, version):
    root = zarr.open_group(path, mode="w", zarr_format=version)
    for frame, size in zip(("obs", "var"), MATRIX.shape, strict=True):
        names = root.create_array(f"{frame}/_index", shape=(size,), dtype=str)
        names[:] = [f"{frame}{i}" for i in range(size)]
    root["obsm/X_umap"] = np.ones((11, 2))
    if sparse.issparse(X):
        node = root.create_group("X")
        node.attrs.update({"encoding-type": f"{X.format}_matrix", "shape": X.shape})
        node["data"], node["indices"], node["indptr"] = X.data, X.indices, X.indptr
    elif X is not None:
        root["X"] = X


@pytest.mark.parametrize("X, version", [(SPARSE, 2), (SPARSE.tocsc(), 3), (SPARSE.toarray(), 3)])
def test_anndata_in_zarr_zipped_or_not(folder, X, version):
    write(anndata, folder / "a.zarr", X, version)
    write(shutil.make_archive, folder / "bare", "zip", folder / "a.zarr")
    write(shutil.make_archive, folder / "folder", "zip", folder, "a.zarr")
    for name in ("a.zarr", "bare.zip", "folder.zip"):
        A = distsvd.load(folder / name)
        assert np.array_equal(stacked(A.local), SPARSE.toarray())
        assert A._matrix.origin.rows.labels == [f"obs{i}" for i in A.rows]


def test_anndata_without_x_and_members_that_cannot_be_opened(folder):
    def pickled():
        described = json.loads((folder / "a.zarr/obsm/X_umap/.zarray").read_text())
        (folder / "a.zarr/notes").mkdir()
        described |= {"dtype": "|O", "filters": [{"id": "pickle", "protocol": 5}]}
        (folder / "a.zarr/notes/.zarray").write_text(json.dumps(described))

    write(anndata, folder / "a.zarr", None, 2)
    write(pickled)
    refused(folder / "a.zarr", "AnnData without X.* obsm/X_umap")
    refused(folder / "a.zarr", "pickle|codec", variable="notes")
    assert loaded(folder / "a.zarr", variable="obsm/X_umap").shape == (11, 2)


def test_safetensors(folder):
    def by_hand(kind, content):
        entry = {"dtype": kind, "shape": [11, 6], "data_offsets": [0, len(content)]}
        header = json.dumps({"w": entry}).encode()
        (folder / "b").write_bytes(len(header).to_bytes(8, "little") + header + content)

    single = MATRIX.astype("f4")
    write(safetensors.numpy.save_file, {"bias": np.ones(6), "weight": single}, folder / "a")
    assert np.array_equal(loaded(folder / "a"), single)
    write(by_hand, "BF16", (single.view("u4") >> 16).astype("<u2").tobytes())
    assert np.array_equal(loaded(folder / "b"), (single.view("u4") & 0xFFFF0000).view("f4"))
    write(by_hand, "F8_E4M3", bytes(66))
    refused(folder / "b", "w is of the type F8_E4M3")


def test_zip_files_of_other_things(folder):
    def archive(member):
        with zipfile.ZipFile(folder / "a", "w") as file:
            file.writestr(member, "1")

    for member, words in [("model/data.pkl", "never loaded.* safetensors"), ("a.csv", "Unzip")]:
        write(archive, member)
        refused(folder / "a", words)
