"""Maps of a narrow band, such as the tropics, keep their size."""

import numpy as np
import pytest
import xarray

import distsvd
from distsvd import plots


@pytest.mark.parametrize("latitudes", [[-15, 0, 15], [-5, 0, 5]])
@pytest.mark.parametrize("count", [1, 3])
def test_regression_on_a_band_fills_the_figure(latitudes, count):
    field = xarray.DataArray(
        np.random.default_rng(0).normal(size=(12, 3, 72)),
        {"time": np.arange(12), "lat": latitudes, "lon": np.arange(0, 360, 5)},
        attrs={"units": "W/m^2"},
    )
    result = distsvd.svd(field, 3, snapshot_axis="time", center="rows")
    figure = plots.regression(result, count)
    figure.draw_without_rendering()
    a_map, an_index = (axes.get_window_extent() for axes in figure.axes[:2])
    assert a_map.width > 0.5 * figure.bbox.width / count
    assert an_index.height > 0.7 * figure.dpi
