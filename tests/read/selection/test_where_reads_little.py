"""Selecting a tenth of a file reads about a tenth of it, by the kernel's count of bytes."""

import os

import numpy as np
import pytest
from scipy import sparse
from support import gaussian

import distsvd
from distsvd.read.binary.scattered import fill_picked
from distsvd.read.selection.conditions import parse
from distsvd.read.selection.entries import Entries, passes

pytestmark = pytest.mark.skipif(not os.path.exists("/proc/self/io"), reason="needs Linux's counts")
X = gaussian(2000, 1000).astype(np.float32)


def bytes_read():
    with open("/proc/self/io") as counts:
        return int(counts.readline().split()[1])


def share_read(path, expected, **options):
    """Beyond what opening the input takes."""
    distsvd.load(path, **options)  # which imports what it needs
    before = bytes_read()
    distsvd.read.inputs.open_input(path, distsvd.read.request.Request(**options | {"where": None}))
    opening = bytes_read() - before
    before = bytes_read()
    rows = distsvd.load(path, **options).local
    share = (bytes_read() - before - opening) / X.nbytes
    np.testing.assert_array_equal(rows.toarray() if sparse.issparse(rows) else rows, expected)
    return share


def test_runs_of_rows_and_of_columns_of_npy(tmp_path):
    np.save(tmp_path / "X.npy", X)
    two_runs = np.r_[100:200, 1500:1600]
    assert 0.09 < share_read(tmp_path / "X.npy", X[two_runs], where="row=100:199,1500:1599") < 0.12
    assert 0.09 < share_read(tmp_path / "X.npy", X[:, :100], where="column<100") < 0.12
    np.savetxt(tmp_path / "tenth.txt", np.arange(0, 2000, 10), "%d")
    assert share_read(tmp_path / "X.npy", X[::10], where=f"row=@{tmp_path}/tenth.txt") < 0.12


@pytest.mark.parametrize("form", ["nc", "zarr"])
def test_a_box_and_a_period_of_a_chunked_field(tmp_path, form):
    xr = pytest.importorskip("xarray")
    places = {"time": np.arange(200), "lat": np.arange(-50.0, 50), "lon": np.arange(100) * 3.6}
    z = xr.DataArray(X.reshape(200, 100, 100), places, tuple(places), "z")
    path = tmp_path / f"z.{form}"
    if form == "nc":
        z.to_netcdf(path, encoding={"z": {"chunksizes": (20, 25, 10)}})
    else:
        z.to_zarr(path, encoding={"z": {"chunks": (20, 25, 10)}}, consolidated=False)
    box = z.values[:, :50][:, :, np.r_[90:100, :10]].reshape(200, -1).T
    # NetCDF's library reads some megabytes whenever it opens a file.
    fixed = share_read(path, [[X[0, 0]]], snapshot_axis=0, where=["time=0", "lat=-50", "lon=0"])
    assert (
        0.08 < share_read(path, box, snapshot_axis=0, where=["lat<0", "lon=-36:35"]) - fixed < 0.12
    )
    period = z.values[40:60].reshape(20, -1).T
    assert 0.08 < share_read(path, period, snapshot_axis=0, where="time=40:59") - fixed < 0.12


def test_files_of_other_snapshots_are_not_read(tmp_path):
    snapshots = X.reshape(20, -1)
    for t, snapshot in enumerate(snapshots):
        np.save(tmp_path / f"t{t}.npy", snapshot)
    share = share_read(str(tmp_path / "*.npy"), snapshots[[3, 17]].T, where="column=t3.npy,t17.npy")
    assert 0.09 < share < 0.12


def test_some_cells_of_h5ad(tmp_path):
    anndata = pytest.importorskip("anndata")
    cells = anndata.AnnData(sparse.csr_matrix(X))
    cells.obs["donor"] = np.arange(2000) // 100 % 10
    cells.write_h5ad(tmp_path / "X.h5ad")
    share = share_read(tmp_path / "X.h5ad", X[cells.obs.donor == 4], where="donor=4")
    assert 0.09 < share / 2 < 0.15  # each entry has an index of its own size


def test_row_groups_and_columns_of_parquet(tmp_path):
    pd = pytest.importorskip("pandas")
    table = X.reshape(-1, 20)
    path = tmp_path / "X.parquet"
    frame = pd.DataFrame(table, columns=[f"g{j}" for j in range(20)])
    frame.to_parquet(path, row_group_size=5000, use_dictionary=False)
    kept = np.r_[5000:10000, 80000:85000]
    assert 0.09 < share_read(path, table[kept], where="row=5000:9999,80000:84999") < 0.15
    assert 0.09 < share_read(path, table[:, [3, 9]], where="column=g3,g9") < 0.15


def test_conditions_on_entries_share_passes_and_read_the_file_once(tmp_path, monkeypatch):
    where = ["row.sum>0", "row.nonzero>1", "column.sum>0", "column.missing<1", "row.sum>20"]
    assert [len(run) for run in passes([*map(parse, where)])] == [4, 1]
    made = []
    for_pass = Entries.for_pass
    monkeypatch.setattr(Entries, "for_pass", lambda self: made.append(1) or for_pass(self))
    np.save(tmp_path / "X.npy", X)
    kept = X[X.sum(axis=1, dtype=float) > 0]
    kept = kept[:, kept.sum(axis=0, dtype=float) > 0]
    kept = kept[kept.sum(axis=1, dtype=float) > 20]
    assert 0.99 < share_read(tmp_path / "X.npy", kept, where=where) < 1.05
    assert len(made) == 2 * 2  # it was loaded twice


@pytest.mark.parametrize("chunks", [None, (3, 4, 50)])
def test_any_indices_of_an_array_are_read_rightly(chunks):
    rng = np.random.default_rng(0)
    data = X.reshape(20, 100, 1000)
    for _ in range(20):
        indices = [np.flatnonzero(rng.random(n) < rng.uniform(0.05, 1.2)) for n in data.shape]
        indices[2] = np.roll(indices[2], rng.integers(2) * 5)[:: rng.choice([1, -1])]
        view = np.empty([*map(len, indices)])
        fill_picked(view, data, indices, chunks, None)
        np.testing.assert_array_equal(view, data[np.ix_(*indices)])
