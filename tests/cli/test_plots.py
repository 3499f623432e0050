import fields
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import gaussian

import distsvd
from distsvd import plots


@pytest.fixture
def eofs(tmp_path):
    fields.save(tmp_path / "f.nc", "360_day", u=fields.field(), v=fields.field(seed=1))
    A = distsvd.load(tmp_path / "f.nc", variable="u,v", snapshot_axis="time")
    return distsvd.svd(A, 2, center="rows")


def test_each_variable_has_a_map_in_its_own_coordinates(eofs):
    panels = [axes for axes in plots.modes(eofs).axes if axes.get_title()]
    assert [axes.get_title()[-1] for axes in panels] == list("uvuv")
    assert panels[0].get_ylim() == (-67.5, 75) and panels[0].get_xlim() == (347.5, 372.5)
    drawn = panels[1].collections[0].get_array().filled(np.nan)
    np.testing.assert_array_equal(drawn.ravel(), eofs.U[20:, 0])


def test_north_is_up_when_the_longitude_comes_first():
    lines = {"lon": np.arange(5.0), "lat": [40.0, 30, 20, 10]}
    given = xr.DataArray(gaussian(6, 20).reshape(6, 5, 4), lines, ("t", "lon", "lat"))
    axes = plots.modes(distsvd.svd(given, 1, snapshot_axis="t")).axes[0]
    assert axes.get_ylim() == (5, 45) and axes.yaxis.get_major_formatter()(20) == "20°N"


def test_coefficients_follow_the_calendar_and_values_have_norths_bars(eofs):
    times, values = plots.coefficients(eofs).axes[1].lines[-1].get_data()
    np.testing.assert_allclose(times, 2000 + (14 + 30 * np.arange(36)) / 360)
    np.testing.assert_allclose(values, eofs.s[1] * eofs.Vh[1])
    ends = np.array(plots.spectrum(eofs).axes[0].collections[0].get_segments())[:, :, 1]
    np.testing.assert_allclose(ends**2, np.outer(eofs.s**2, 1 + np.sqrt(2 / 36) * np.r_[-1, 1]))


def test_letters_that_no_font_has_are_named(monkeypatch):
    said = []
    monkeypatch.setattr("distsvd.plots.canvas._installed", list)
    monkeypatch.setattr(
        "distsvd.plots.canvas.log.warning", lambda text, letters: said.append(letters)
    )
    plots.scores(distsvd.pca(pd.DataFrame(gaussian(3, 2), ["Zürich", "Київ", "東"]), 2))
    assert said == ["東"]
