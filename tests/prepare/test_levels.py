"""Steps that treat each variable as a whole say so when it has several levels."""

import climate
import numpy as np
import pytest
import xarray

import distsvd
from distsvd import steps


def with_levels():
    field = climate.monthly(years=2)
    levels = xarray.DataArray([1.0, 5.0, 9.0], {"level": [850, 500, 200]})
    return (field * levels).transpose("time", "level", ...).rename("u")


@pytest.mark.parametrize("step", [steps.RemoveGlobalMean(), steps.Standardize("variables")])
@pytest.mark.parametrize("levels, is_noted", [("850,200", True), ("850", False)])
def test_levels_that_are_pooled_get_a_note(step, levels, is_noted):
    result = distsvd.svd(with_levels(), 2, where=f"level={levels}", center="rows", steps=[step])
    assert any("along level" in note for note in result.report.notes) == is_noted


def test_the_global_mean_is_that_of_the_chosen_levels():
    field = with_levels()
    where = ["level=850,200", "lat>0"]
    result = distsvd.svd(field, 2, where=where, steps=[steps.RemoveGlobalMean()])
    chosen = field.sel(level=[850, 200])
    left = (chosen - chosen.mean(["level", "lat", "lon"])).isel(lat=field.lat > 0)
    expected = np.linalg.svdvals(left.fillna(0).values.reshape(len(left), -1))
    np.testing.assert_allclose(result.s, expected[:2])
