import sys
import types

import numpy as np
import pytest
import xarray as xr
from support import gaussian

import distsvd
from distsvd import plots
from distsvd.plots import geography

GLOBE = {"lat": np.arange(80.0, -81, -20), "lon": np.arange(0.0, 360, 20)}


def eofs_of(places, dims, shape, land=None):
    values = 3 * gaussian(12, np.prod(shape)).reshape(12, *shape)
    if land is not None:
        values[:, land] = np.nan
    years = np.arange("2000", "2012", dtype="datetime64[Y]").astype("datetime64[s]")
    field = xr.DataArray(values, places | {"time": years}, ("time", *dims), "slp", {"units": "hPa"})
    return distsvd.svd(field, 2, snapshot_axis="time", center="rows"), values


def test_a_map_has_degrees_grey_land_and_nothing_cut_off():
    land = np.zeros((9, 18), bool)
    land[2:4, 5:9] = True
    figure = plots.modes(eofs_of(GLOBE, GLOBE, land.shape, land)[0], 1, slice={"lat": (0, 80)})
    figure.draw_without_rendering()
    (axes,) = figure.axes
    assert axes.get_ylim() == (0, 80)
    assert axes.get_aspect() == pytest.approx(1 / np.cos(np.radians(40)))
    assert {"0°", "60°E", "180°", "60°W"} <= {label.get_text() for label in axes.get_xticklabels()}
    np.testing.assert_array_equal(~axes.collections[1].get_array().mask, land)
    used = figure.get_tightbbox()
    assert (used.min >= 0).all() and (used.max <= figure.get_size_inches()).all()


def test_a_range_of_longitudes_may_cross_the_seam_of_the_grid():
    places = {"lat": [0.0, 10], "lon": GLOBE["lon"]}
    result, _ = eofs_of(places, places, (2, 18))
    axes = plots.modes(result, 1, slice={"lon": (-60, 40)}).axes[0]
    edges = axes.collections[0].get_coordinates()[0, :, 0]
    centres = (edges[1:] + edges[:-1]) / 2
    assert axes.get_xlim() == (-60, 40) and (np.diff(centres) == 20).all()
    drawn = axes.collections[0].get_array()[0]
    np.testing.assert_array_equal(drawn, result.U[(centres % 360 // 20).astype(int), 0])


def test_a_level_or_a_section_is_chosen_by_its_coordinate():
    places = {"level": [1000.0, 850, 500], "lat": [0.0, 10], "lon": [0.0, 10, 20, 30]}
    result, _ = eofs_of(places, places, (3, 2, 4))
    mode = result.U[:, 0].reshape(3, 2, 4)
    axes = plots.modes(result, 1, slice={"level": 510}).axes[0]
    assert axes.get_title().endswith("level = 500")
    np.testing.assert_array_equal(axes.collections[0].get_array(), mode[2])
    axes = plots.modes(result, 1, slice={"lon": 10}).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.yaxis_inverted()) == ("lat", "level", True)
    np.testing.assert_array_equal(axes.collections[0].get_array(), mode[:, :, 1])


def test_a_grid_around_the_pole_is_seen_from_above():
    y, x = np.mgrid[-25:25:6j, -25:25:6j]
    angles = {"lat": 90 - np.hypot(x, y), "lon": np.degrees(np.arctan2(x, -y))}
    places = {name: (("j", "i"), values) for name, values in angles.items()}
    axes = plots.modes(eofs_of(places, "ji", (6, 6))[0], 1).axes[0]
    corners = axes.collections[0].get_coordinates()
    np.testing.assert_allclose(corners[1:, 1:] - 5, np.stack([x, y], -1), atol=1e-9)


def test_stations_across_the_date_line_stay_together():
    places = {"lat": ("site", [-20.0, -10, -15]), "lon": ("site", [170.0, -170, 178])}
    axes = plots.modes(eofs_of(places, ["site"], (3,))[0], 1).axes[0]
    assert list(axes.collections[0].get_offsets()[:, 0]) == [170, 190, 178]


@pytest.mark.parametrize("is_on_disk", [False, True])
def test_coastlines_are_drawn_only_from_a_file_that_is_there(tmp_path, monkeypatch, is_on_disk):
    """The stand-in for Cartopy has no way to download."""
    coast = types.SimpleNamespace(coords=[(-30, 0), (-20, 10)])
    reader = types.SimpleNamespace(geometries=lambda: [coast])
    modules = {
        "cartopy": types.SimpleNamespace(config={"data_dir": tmp_path}),
        "cartopy.io.shapereader": types.SimpleNamespace(Reader=lambda path: reader),
    }
    for name, module in modules.items():
        monkeypatch.setitem(sys.modules, name, module)
    monkeypatch.setattr(geography, "coastlines", geography.coastlines.__wrapped__)
    if is_on_disk:
        (folder := tmp_path / "shapefiles/natural_earth/physical").mkdir(parents=True)
        (folder / "ne_110m_coastline.shp").touch()
    axes = plots.modes(eofs_of(GLOBE, GLOBE, (9, 18))[0], 1).axes[0]
    starts = [line[0, 0] for drawn in axes.collections[1:] for line in drawn.get_segments()]
    assert starts == ([-30, 330] if is_on_disk else [])


def test_the_variance_has_norths_bars():
    result, values = eofs_of(GLOBE, GLOBE, (9, 18))
    squares = np.linalg.svd((values - values.mean(axis=0)).reshape(12, -1), compute_uv=False) ** 2
    shares = 100 * squares[:2] / squares.sum()
    ends = np.array(plots.variance(result).axes[0].collections[0].get_segments())[:, :, 1]
    np.testing.assert_allclose(ends, np.outer(shares, 1 + np.sqrt(2 / 12) * np.array([-1, 1])))


@pytest.mark.parametrize("correlation", [False, True])
def test_the_regression_map_has_its_standardised_index_beneath(correlation):
    places = {"lat": [0.0, 10], "lon": [0.0, 10, 20]}
    result, values = eofs_of(places, places, (2, 3))
    above, beneath = plots.regression(result, components=[2], correlation=correlation).axes
    index = result.Vh[1] / result.Vh[1].std(ddof=1)
    np.testing.assert_allclose([bar.get_height() for bar in beneath.patches], index)
    expected = (np.corrcoef if correlation else np.cov)(index, values.reshape(12, 6).T)[0, 1:]
    drawn = above.collections[0]
    np.testing.assert_allclose(drawn.get_array().ravel(), expected, atol=1e-6)
    label = "correlation" if correlation else "hPa per standard deviation"
    assert drawn.colorbar.ax.get_ylabel() == label
    assert drawn.norm.vmin == -drawn.norm.vmax and (drawn.norm.vmax == 1) == correlation
