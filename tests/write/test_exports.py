import csv
import os

import fields
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ROOT, command, factors, gaussian, split, write

import distsvd

pytestmark = pytest.mark.mpi


def table(path):
    with open(path, newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    return header, [row[0] for row in rows], np.array([row[1:] for row in rows], float)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_csv_holds_every_digit_of_the_scores(folder, dtype):
    result = distsvd.svd(split(gaussian(30, 5, dtype)), 2)
    result.export(folder / "x.CSV")
    (header, labels, values), (U, s, _) = table(folder / "x.CSV"), factors(result)
    assert header == ["row", "mode1", "mode2"] and labels == [str(i) for i in range(30)]
    assert np.array_equal(values.astype(dtype), U * s)


def test_labels_stay_text_and_an_input_is_never_replaced(folder):
    text = 'name,a,b\n"Zürich, HB",1,2\nBern,3,7\n"a ""b""",4,5\n'
    write((folder / "in.csv").write_text, text, "utf-8")
    args = "pca", folder / "in.csv", "-k", 1, "--export"
    for name, hint in (("in.csv", "is an input"), ("out.doc", "must end in")):
        status, _, err = command(*args, folder / name)
        assert status == 2 and hint in err and os.listdir(folder) == ["in.csv"]
    assert command(*args, folder / "out.csv")[0] == 0
    assert table(folder / "out.csv")[:2] == (["row", "PC1"], ["Zürich, HB", "Bern", 'a "b"'])


def test_a_spreadsheet_takes_no_label_as_a_formula(folder):
    labels = ["=1+1", "+a", "-b", "@c", "d=e"]
    result = distsvd.svd(distsvd.scatter(pd.DataFrame(gaussian(5, 2), labels)), 1)
    result.export(folder / "x.csv")
    result.export(folder / "x.parquet")
    assert table(folder / "x.csv")[1] == ["'=1+1", "'+a", "'-b", "'@c", "d=e"]
    saved = pd.read_parquet(folder / "x.parquet")
    assert list(saved.row) == labels
    np.testing.assert_array_equal(saved.mode1, table(folder / "x.csv")[2][:, 0])


def test_netcdf_has_the_fields_own_coordinates_and_is_written_in_runs(folder, monkeypatch):
    write(fields.save, folder / "f.nc", "noleap", u=fields.field(), v=fields.field(seed=1))
    A = distsvd.load(folder / "f.nc", variable=["u", "v"], snapshot_axis="time")
    (result := distsvd.svd(A, 3, center="rows")).save(folder / "out")
    monkeypatch.setattr("distsvd.write.exports.split_array._LEAST_TILE", 21)
    assert command("export", folder / "out", folder / "x.nc")[0] == 0
    saved, given = xr.load_dataset(folder / "x.nc"), xr.load_dataset(folder / "f.nc")
    assert all(saved[name].equals(given[name]) for name in given.coords)
    U, s, Vh = factors(result)
    np.testing.assert_array_equal(saved.modes_v.values.reshape(3, -1).T, U[20:])
    np.testing.assert_array_equal(saved.pcs, Vh.T * s)


def test_a_result_of_the_first_release_is_exported(folder):
    old = distsvd.load_result(saved := ROOT / "tests/fixtures/result-1")
    assert command("export", saved, folder / "x.nc", folder / "x.parquet")[0] == 0
    np.testing.assert_array_equal(xr.load_dataset(folder / "x.nc").modes.T, old.U)
    np.testing.assert_array_equal(pd.read_parquet(folder / "x.parquet").iloc[:, 1:], old.U * old.s)


def test_a_label_that_is_a_negative_number_stays_a_number(folder):
    frame = pd.DataFrame(gaussian(4, 2), ["-60", "-1.5e-3", "-1+2", "-"])
    distsvd.svd(distsvd.scatter(frame), 1).export(folder / "x.csv")
    assert table(folder / "x.csv")[1] == ["-60", "-1.5e-3", "'-1+2", "'-"]


@pytest.mark.parametrize(
    "units, given, drawn",
    [
        ("m", [0, 1000, 2000], [0, 1000, 2000]),
        ("", [0, 1000, 2000], [0, 1000, 2000]),
        ("degrees_east", [170, -180, -170], [170, 180, 190]),
    ],
)
def test_only_a_longitude_in_degrees_is_unwrapped(folder, units, given, drawn):
    from distsvd import plots

    places = {"lat": [0.0, 10.0], "lon": ("lon", given, {"units": units} if units else {})}
    field = xr.DataArray(gaussian(4, 6).reshape(4, 2, 3), places, ("time", "lat", "lon"), "t")
    write(field.to_netcdf, folder / "f.nc")
    distsvd.svd(distsvd.load(folder / "f.nc", snapshot_axis="time"), 1).save(folder / "r")
    mesh = plots.modes(distsvd.load_result(folder / "r")).axes[0].collections[0]
    edges = mesh.get_coordinates()[0, :, 0]
    np.testing.assert_allclose((edges[1:] + edges[:-1]) / 2, drawn)
