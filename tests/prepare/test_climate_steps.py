"""Seasons, the global mean and standardizing, with the maps that are exported after them."""

import climate
import numpy as np
import pytest
import xarray as xr
from climate import decomposed, flags, monthly, refusal, run
from support import split

import distsvd
from distsvd.steps import RemoveGlobalMean, Season, Standardize

MONTHLY = {"anomalies": "month", "weights": "coslat"}
RECIPES = {
    "raw": {},
    "raw, weighted, standardized": {"weights": "coslat", "standardize": "points"},
    "monthly": MONTHLY,
    "winters": {"season": "DJF", "center": "rows", "weights": "coslat"},
    "global": MONTHLY | {"remove_global_mean": True},
    "global, raw": {"remove_global_mean": True},
    "points": {"center": "rows", "standardize": "points"},
    "all": MONTHLY
    | {"season": "DJF", "remove_global_mean": True, "detrend": True, "standardize": "points"},
    "gaps filled": MONTHLY
    | {"remove_global_mean": True, "missing": "mean", "standardize": "points"},
    "gaps filled, centred": {"center": "rows", "missing": "mean", "standardize": "points"},
    "gaps dropped": {"season": "DJF", "center": "rows", "missing": "drop"},
}
ON_DISK = ["--memory", "1M"]


@pytest.mark.mpi
@pytest.mark.parametrize("name", RECIPES)
def test_the_export_matches_xarray_and_projecting_repeats_it(folder, name):
    steps = RECIPES[name]
    field = monthly(8, gaps="missing" in steps)
    found = decomposed(field, folder, "-k", 2, "--tol", 1e-9, *flags(steps))
    climate.assert_matches(found, climate.eofs([field], steps, 2))
    assert found.regression.units == "degC"
    assert ("units" in found.pcs.attrs) == ("standardize" not in steps)
    if steps.get("missing") == "mean" and "remove_global_mean" in steps:
        return  # a gap is filled at zero there, and at its row's mean here

    run("project", folder / "eofs", folder / "field.nc", "-o", folder / "new.nc")
    new = climate.load(folder / "new.nc")
    xr.testing.assert_allclose(new.pcs_standardized, found.pcs_standardized, atol=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("dtype", [np.float32, complex])
@pytest.mark.parametrize("name", ["all", "gaps filled", "raw"])
def test_other_types_on_disk(folder, name, dtype):
    steps = RECIPES[name]
    field = monthly(8, dtype=dtype, gaps="missing" in steps)
    found = decomposed(field, folder, "-k", 2, *flags(steps), *ON_DISK)
    assert distsvd.load_result(folder / "eofs").report.out_of_core
    assert (
        found.regression.dtype == found.correlation.dtype == found.pcs_standardized.dtype == dtype
    )
    climate.assert_matches(found, climate.eofs([field], steps, 2), atol=1e-4)


@pytest.mark.mpi
@pytest.mark.parametrize("standardize", ["points", "variables"])
def test_each_variable_has_its_own_mean_deviation_and_units(folder, standardize):
    u = monthly()
    v = (1e4 * monthly(seed=1)).assign_attrs(units="Pa")
    steps = MONTHLY | {"remove_global_mean": True, "standardize": standardize}
    both = xr.Dataset({"u": u, "v": v})
    found = decomposed(both, folder, "--variable", "u,v", "-k", 3, *flags(steps))
    climate.assert_matches(found, climate.eofs([u, v], steps, 3), ("_u", "_v"))
    assert (found.regression_u.units, found.regression_v.units) == ("degC", "Pa")


@pytest.mark.mpi
@pytest.mark.parametrize(("name", "k"), [("all", 3), ("points", 59)])
def test_reconstructing_undoes_the_steps(folder, name, k):
    field = monthly(6 if name == "all" else 5)
    decomposed(field, folder, "-k", k, *flags(RECIPES[name]))
    run("reconstruct", folder / "eofs", "-o", folder / "back.nc")
    expected = climate.winters(field) if name == "all" else field
    np.testing.assert_allclose(climate.load(folder / "back.nc").sst, expected, atol=1e-5)


@pytest.mark.mpi
def test_new_snapshots_lose_their_global_anomaly_from_the_saved_climatology(folder):
    old = monthly()
    new = monthly(1, seed=3)[2:7] + 2
    found = decomposed(old, folder, "-k", 3, *flags(RECIPES["global"]))
    run("project", folder / "eofs", climate.save(new, folder / "new.nc"), "-o", folder / "pcs.nc")
    weights = climate.coslat(old)
    anomalies = new.groupby("time.month") - old.groupby("time.month").mean()
    anomalies -= anomalies.weighted(weights).mean(climate.SPACE)
    expected = (anomalies * weights * found.modes).sum(climate.SPACE)
    projected = climate.load(folder / "pcs.nc")
    np.testing.assert_allclose(projected.pcs, expected, atol=1e-8)
    standardized = expected / found.pcs.std("time", ddof=1)
    np.testing.assert_allclose(projected.pcs_standardized, standardized, atol=1e-8)


@pytest.mark.mpi
def test_a_season_with_a_missing_snapshot_keeps_its_place(folder):
    field = monthly(8)
    field[37] = np.nan
    steps = {"season": "DJF", "center": "rows", "remove_global_mean": True}
    found = decomposed(field, folder, "-k", 2, *flags(steps))
    assert found.time.dt.year[found.pcs.isnull().any("mode")].values.tolist() == [2003]
    others = climate.winters(field).dropna("time", how="all")
    expected = climate.eofs([others], steps | {"season": None}, 2)
    climate.assert_matches(found.dropna("time", subset=["pcs"]), expected)


@pytest.mark.mpi
def test_seasonal_means_that_exceed_the_budget_are_taken_at_every_pass(folder, monkeypatch):
    monkeypatch.setattr("distsvd.solve.seasons._SHARE", 0)
    field = monthly(8)
    field[np.arange(0, 96, 12), 1, 5] = np.nan  # ice in every January
    steps = RECIPES["winters"]
    found = decomposed(field, folder, "-k", 2, *flags(steps), *ON_DISK)
    climate.assert_matches(found, climate.eofs([field], steps, 2))
    assert found.modes[:, 1, 5].isnull().all()


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_standardizing_a_plain_matrix_and_new_rows(kind):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(30, 12)) * (rng.random((30, 12)) < 0.6) * rng.uniform(1, 1e3, (30, 1))
    Z = (A - A.mean(axis=1, keepdims=True)) / A.std(axis=1, ddof=1, keepdims=True)
    result = distsvd.svd(split(A, kind), 3, center="rows", steps=[Standardize("points")], tol=1e-10)
    np.testing.assert_allclose(result.s, np.linalg.svd(Z, compute_uv=False)[:3])
    np.testing.assert_allclose(result.report.frobenius_norm, np.linalg.norm(Z))
    scores = result.project(split(A, kind), rows=True)
    np.testing.assert_allclose(scores, result.U * result.s, atol=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["global", "all", "gaps filled"])
def test_the_global_mean_is_taken_before_a_box_is_cut(folder, name):
    steps = RECIPES[name]
    field = monthly(8, gaps="missing" in steps)[:, :, ::-1].assign_coords(lon=monthly().lon)
    where = ["--where", "lat=-30:30", "--where", "lon=0:120", "--where", "time=2000:2006"]
    found = decomposed(field, folder, "-k", 2, "--tol", 1e-9, *where, *flags(steps), *ON_DISK)
    box = {"lat": slice(30, -30), "lon": slice(0, 120)}
    climate.assert_matches(found, climate.eofs([field[:84]], steps, 2, box))

    new = climate.save(field[:84], folder / "new.nc")
    run("project", folder / "eofs", new, "-o", folder / "pcs.nc")
    np.testing.assert_allclose(climate.load(folder / "pcs.nc").pcs, found.pcs, atol=1e-6)
    only_box = climate.save(field.sel(box), folder / "box.nc")
    assert "Give the whole field" in refusal("project", folder / "eofs", only_box)


def test_the_objects_on_a_data_array_in_another_calendar():
    field = monthly(8, calendar="noleap")
    steps = [Season("DJF"), RemoveGlobalMean(), Standardize("points")]
    result = distsvd.svd(field, 2, **MONTHLY, detrend=True, steps=steps)
    found = result.to_xarray()
    climate.assert_matches(found, climate.eofs([field], RECIPES["all"], 2))
    assert found.time.dt.year.values.tolist() == list(range(2001, 2008))
    np.testing.assert_allclose(result.project(field).T, found.pcs, atol=1e-8)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["svd", "--season", "J"], "could be Jan or Jun or Jul"),
        (["svd", "--season", "DFJ"], "months in a row"),
        (["svd", "--season", "DJF", "--transpose"], "dates lie along the rows"),
        (["svd", "--standardize", "points", "--transpose"], "needs the points as rows"),
        (["pca", "--season", "DJF"], "come from svd"),
        (["pca", "--standardize", "points"], "use pca with --scale"),
        (["pca", "--remove-global-mean"], "is for the svd of a field"),
    ],
)
def test_refusals(folder, words, message):
    path = climate.save(monthly(3).fillna(0), folder / "field.nc")
    assert message in refusal(words[0], path, "--snapshot-axis", "time", "-k", 1, *words[1:])
