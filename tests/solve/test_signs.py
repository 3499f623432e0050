"""`positive_at` and `negative_at`."""

import climate
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from climate import decomposed, monthly, refusal, run
from support import factors, gaussian, split, write

import distsvd

CENTRED = ["--center", "rows", "-k", 8]  # so many that no test passes by chance


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("place", "lat", "lon"),
    [
        ("lat=33,lon=-55", 30, 300),
        ("longitude=355,latitude=-58", -60, 0),
        ("lat=28,lon=64", 30, 90),  # the nearest point is land
    ],
)
def test_the_modes_turn_with_their_coefficients(folder, place, lat, lon):
    free = decomposed(monthly(), folder, *CENTRED)
    found = decomposed(monthly(), folder, *CENTRED, "--negative-at", place)
    turns = -np.sign(free.modes.sel(lat=lat, lon=lon, drop=True))
    for name in ("modes", "pcs", "pcs_standardized", "regression", "correlation"):
        xr.testing.assert_allclose(found[name], free[name] * turns)
    notes = " ".join(distsvd.load_result(folder / "eofs").report.notes)
    assert ("signs were set at lat=30,lon=90" in notes) == (lon == 90)


def test_distance_is_along_great_circles(folder):
    places = {"lat": ("station", [80.0, 70, 0]), "lon": ("station", [60.0, 0, 0])}
    data = xr.DataArray(gaussian(20, 3), places, ("time", "station"), name="t")
    found = decomposed(data, folder, "-k", 3, "--positive-at", "lat=83,lon=0")
    assert (found.modes[:, 0] > 0).all()


@pytest.mark.mpi
def test_a_level_and_a_variable(folder):
    levels = xr.DataArray([850, 500], dims="level", name="level")
    u, v = (xr.concat([monthly(seed=s), monthly(seed=s + 1)], levels) for s in (0, 2))
    words = ["--variable", "u,v", *CENTRED, "--positive-at"]
    found = decomposed(
        xr.Dataset({"u": u, "v": v}), folder, *words, "lat=0,lon=120,level=510,variable=v"
    )
    assert (found.modes_v.sel(lat=0, lon=120, level=500) > 0).all()
    start = ["svd", folder / "field.nc", "--snapshot-axis", "time", *words]
    assert "Add level=VALUE" in refusal(*start, "lat=0,lon=120")
    assert "no variable is 'w'" in refusal(*start, "lat=0,lon=120,level=500,variable=w")


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("place", "message"),
    [
        ("lat=-60,lon=30", "lat=-60 lies outside"),
        ("lat=60,lon=-150", "lon=-150 lies outside"),
        ("lat=north,lon=30", "must be a number"),
        ("x=1,y=2", "It has lat, lon"),
        ("Iceland", "has the label 'Iceland'"),
    ],
)
def test_a_bad_place_is_refused_before_the_solve(folder, monkeypatch, place, message):
    monkeypatch.delattr("distsvd.solve.decompose._solve")
    path = climate.save(monthly(2)[:, :3, :4], folder / "field.nc")
    words = ["--snapshot-axis", "time", "-k", 1, "--positive-at", place]
    assert message in refusal("svd", path, *words)


@pytest.mark.mpi
def test_pca_by_a_label_and_its_projection(folder):
    table = pd.DataFrame(gaussian(30, 9), [f"s{i}" for i in range(30)], list("abcdefghi"))
    path = folder / "table.csv"
    write(table.to_csv, path, index_label="id")
    run("pca", path, "-k", 8, "--positive-at", "s21", "-o", folder / "rows")
    run("project", folder / "rows", path, "-o", folder / "scores.npy")
    assert (np.load(folder / "rows" / "scores.npy")[21] > 0).all()
    assert (np.load(folder / "scores.npy")[21] > 0).all()
    run("pca", path, "-k", 8, "--negative-at", "h", "-o", folder / "columns")
    assert (np.load(folder / "columns" / "Vh.npy")[:, 7] < 0).all()


@pytest.mark.mpi
def test_complex_modes_become_real_there():
    A = gaussian(20, 5, complex)
    U, s, Vh = factors(distsvd.svd(split(A), 5, negative_at={"row": 17}))
    np.testing.assert_allclose(U[17], -abs(U[17]), atol=1e-14)
    np.testing.assert_allclose(U * s @ Vh, A, atol=1e-10)


def test_a_point_that_never_changes_sets_no_sign(folder):
    decomposed(monthly(), folder, *CENTRED, "--positive-at", "lat=-60,lon=120")
    assert "sets no sign" in distsvd.load_result(folder / "eofs").report.notes[-1]
