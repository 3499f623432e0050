"""DataFrames and DataArrays, in and out."""

import fields
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from fields import as_matrix, assert_parallel, coslat, field, prepared
from support import gaussian, lapack, my_rows, stacked, world, write

import distsvd
from distsvd.read.objects import data_array

pytestmark = pytest.mark.mpi
NUMBERS = gaussian(12, 3)
NAMES = [f"s{i}" for i in range(12)]


def table():
    return pd.DataFrame(NUMBERS, columns=["a", "b", "c"]).assign(name=NAMES, kind=["x", "y"] * 6)


@pytest.mark.parametrize("way", ["scatter", "own rows", "load", "polars"])
def test_a_mixed_frame_keeps_its_labels(way):
    given = pl.DataFrame(table().to_dict("list")) if way == "polars" else table().set_index("name")
    if way == "own rows":
        A = distsvd.RowMatrix(given[my_rows(12)])
    else:
        A = distsvd.load(given) if way == "load" else distsvd.scatter(given)
    result = distsvd.pca(A, 2)
    assert result.column_labels == ["a", "b", "c"]
    if (scores := result.to_frame()) is None:
        assert world().rank
        return
    U, s, _ = np.linalg.svd(NUMBERS - NUMBERS.mean(axis=0))
    assert_parallel(scores.to_numpy(), U[:, :2] * s[:2])
    assert list(scores.index) == NAMES and list(scores) == ["PC1", "PC2"]
    np.testing.assert_allclose(result.transform(given[["c", "b", "a"]]), scores)


def test_a_lazy_array_is_read_a_share_at_a_time(folder, monkeypatch):
    write(fields.save, folder / "f.nc", "360_day", t=(t := field()))
    sizes, read = [], data_array._Lazy.__getitem__

    def counted(self, box):
        sizes.append((part := read(self, box)).size)
        return part

    monkeypatch.setattr(data_array._Lazy, "__getitem__", counted)
    with xr.open_dataset(folder / "f.nc") as file:
        result = distsvd.svd(file.t, 2, anomalies="month", weights="coslat")
        read_by_each = world().collect(sum(sizes))
        assert sum(read_by_each) == t.size
        assert max(read_by_each) <= 1.2 * t.size / world().size
        sea = ~np.isnan(as_matrix(t)[:, 0])
        A = np.sqrt(coslat()[sea, None]) * prepared(as_matrix(t)[sea], True)
        np.testing.assert_allclose(result.s, lapack(A)[:2])
        np.testing.assert_allclose(result.project(file.t), result.s[:, None] * result.Vh, atol=1e-5)
        U, eofs = stacked(result.U), result.to_xarray()
        if world().rank == 0:
            assert eofs.modes.dims == ("mode", "y", "x") and eofs.time.equals(file.time)
            np.testing.assert_array_equal(eofs.modes.values.reshape(2, -1).T, U)


def test_the_callers_array_is_not_modified():
    given = xr.DataArray(field(), dims=("step", "y", "x"))
    result = distsvd.svd(distsvd.scatter(given, snapshot_axis="step"), 2, detrend=True)
    A = as_matrix(field())
    np.testing.assert_allclose(result.s, lapack(prepared(A[~np.isnan(A[:, 0])], trend=True))[:2])
    np.testing.assert_array_equal(given, field())
