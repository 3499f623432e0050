"""Standardised PCs and their maps, where the result is not the usual svd of a field."""

import climate
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from climate import decomposed, monthly, run
from support import ROOT, gaussian, write

import distsvd


def assert_maps_are_those_of(field, found):
    np.testing.assert_allclose(found.pcs_standardized, found.pcs / found.pcs.std("time", ddof=1))
    for name, statistic in (("regression", xr.cov), ("correlation", xr.corr)):
        expected = statistic(found.pcs_standardized, field, "time").transpose(*found[name].dims)
        np.testing.assert_allclose(found[name], expected, atol=1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize("words", [["pca"], ["pca", "--scale"], ["svd"]], ids=" ".join)
def test_a_field_along_the_columns(folder, words):
    field = monthly()[:, :2]
    path = climate.save(field, folder / "field.nc")
    reading = [path, "--snapshot-axis", "time", "--transpose"]
    run(*words, *reading, "-k", 3, "--tol", 1e-10, "-o", folder / "eofs")
    run("export", folder / "eofs", folder / "eofs.nc")
    found = climate.load(folder / "eofs.nc")
    assert_maps_are_those_of(field, found)
    assert found.regression.units == "degC"


@pytest.mark.mpi
def test_snapshots_that_lost_their_mean_over_space(folder):
    field = monthly()
    found = decomposed(field, folder, "--center", "columns", "-k", 3, "--tol", 1e-10)
    assert_maps_are_those_of(field - field.mean(climate.SPACE), found)


def test_a_mode_beyond_the_rank_has_no_standardized_pc(folder):
    found = decomposed(monthly(1)[:4], folder, "--center", "rows", "-k", 4)
    assert found.pcs_standardized.notnull().all("time").values.tolist() == [True] * 3 + [False]
    assert found.regression[3].isnull().all()


def test_a_result_of_an_earlier_release_has_all_but_the_correlation():
    result = distsvd.load_result(ROOT / "tests/fixtures/result-1-field")
    found = result.to_xarray()
    root = np.sqrt(result.report.shape[1] - 1)
    np.testing.assert_allclose(found.pcs_standardized, result.Vh.T * root, rtol=1e-5)
    np.testing.assert_allclose(found.regression, found.modes * found.singular_values / root, 1e-5)
    assert "correlation" not in found


@pytest.mark.mpi
def test_a_mesh_keeps_its_positions_and_sets_signs_by_them(folder):
    points = gaussian(40, 2, seed=99)
    for step in range(10):
        table = pd.DataFrame(np.c_[points, gaussian(40, 2, seed=step)], columns=list("xyuv"))
        write(table.to_csv, folder / f"step_{step}.csv", index=False)
    reading = [folder / "step_*.csv", "--stack", "snapshots", "--columns", "u,v"]
    reading += ["--coordinates", "x,y", "--center", "rows", "-k", 8]
    run("svd", *reading, "--positive-at", "x=0.5,y=-0.3,variable=v", "--export", folder / "pod.nc")
    found = climate.load(folder / "pod.nc")
    np.testing.assert_allclose(np.c_[found.x, found.y], points)
    nearest = np.hypot(*(points - [0.5, -0.3]).T).argmin()
    assert (found.regression_v[:, nearest] > 0).all()
    assert "x=50 lies outside" in climate.refusal("svd", *reading, "--positive-at", "x=50,y=0")
