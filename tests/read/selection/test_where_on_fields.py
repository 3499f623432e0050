"""Conditions on the coordinates of fields, against xarray and NumPy."""

import numpy as np
import pytest
from support import command, command_json, gaussian, lapack, stacked, write

import distsvd

xr = pytest.importorskip("xarray")
pytestmark = [pytest.mark.mpi, pytest.mark.timeout(120)]
BOX = ["lat=25:80", "lon=-70:40"]


def field(seed=0, calendar="standard"):
    time = xr.date_range("1978-01-01", periods=48, freq="MS", calendar=calendar, use_cftime=True)
    coordinates = {
        "time": time,
        "level": [850, 500],
        "latitude": ("latitude", np.arange(90.0, -91, -20), {"units": "degrees_north"}),
        "lon": np.arange(0, 360, 20, dtype=np.float32),
    }
    values = gaussian(48, 360, seed=seed).reshape(48, 2, 10, 18)
    return xr.DataArray(values, coordinates, tuple(coordinates), "z")


def in_box(z):
    z = z.assign_coords(lon=(z.lon + 180) % 360 - 180).sortby("lon")
    return z.sel(latitude=slice(80, 25), lon=slice(-70, 40))


def matrix(z):
    return z.values.reshape(len(z.time), -1).T


def entries(A):
    """Of a matrix in memory or on disk, with NaN for the rows that are masked."""
    store = A._matrix.store
    rows = [panel.dense().copy() for _, panel in store.panels()]
    local = np.concatenate([np.zeros((0, A.shape[1])), *rows])
    return stacked(np.where(store.present(slice(None))[:, None], local, np.nan))


@pytest.mark.parametrize("memory", [None, "40K"])
@pytest.mark.parametrize("form", ["nc", "classic", "zarr", "files", "object"])
def test_a_box_a_level_and_a_period(folder, form, memory):
    z = field()
    given = {"object": z, "files": str(folder / "*.nc"), "zarr": folder / "z.zarr"}.get(form)
    if form == "files":
        for year, part in z.groupby("time.year"):
            write(part.to_netcdf, folder / f"{year}.nc")
    elif form == "zarr":
        write(z.to_zarr, given, encoding={"z": {"chunks": (7, 1, 4, 5)}}, consolidated=False)
    elif form != "object":
        given = folder / "z.nc"
        write(z.to_netcdf, given, format="NETCDF3_CLASSIC" if form == "classic" else "NETCDF4")
    where = [*BOX, "level=500", "time=1979-06:1980"]
    A = distsvd.load(given, snapshot_axis="time", where=where, memory=memory)
    expected = in_box(z).sel(level=[500], time=slice("1979-06", "1980"))
    np.testing.assert_array_equal(entries(A), matrix(expected))
    assert np.ptp(A._matrix.group.collect(len(A.rows))) <= 1


def test_the_export_the_weights_and_the_report_follow_the_box(folder):
    z = field()
    areas = xr.DataArray(1 + gaussian(10, 18) ** 2, z[0, 0].drop_vars(["time", "level"]).coords)
    write(xr.Dataset({"u": z, "v": 2 * field(1)}).to_netcdf, folder / "uv.nc")
    write(np.save, folder / "areas.npy", areas.values)
    flags = [flag for condition in BOX for flag in ("--where", condition)]
    flags += ["--variable", "u,v", "--snapshot-axis", "time", "--weights", folder / "areas.npy"]
    report = command_json("svd", folder / "uv.nc", *flags, "-k", 3, "--export", folder / "o.nc")
    weighted = [in_box(x * np.sqrt(areas)) for x in (z, 2 * field(1))]
    expected = lapack(np.vstack([*map(matrix, weighted)]))[:3]
    np.testing.assert_allclose(report["singular_values"], expected, rtol=1e-6)
    assert "lat=25:80 keeps 216 of 720 rows" in report["read"]
    assert report["where"][1] == {"condition": BOX[1], "side": "row", "kept": 72, "dropped": 144}
    with xr.open_dataset(folder / "o.nc") as out:
        assert out.lon.values.tolist() == [-60, -40, -20, 0, 20, 40]
        assert out.latitude.values.tolist() == [70, 50, 30]
        assert out.modes_v.shape == (3, 2, 3, 6)


@pytest.mark.parametrize("calendar", ["standard", "360_day", "noleap"])
@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ("time=1979:1980", slice(12, 36)),
        ("time=1980:1979", slice(12, 36)),
        ("time=1979-02", slice(13, 14)),
        ("time>1979", slice(24, 48)),
        ("time<=1979-03", slice(0, 15)),
        ("time<1979-03", slice(0, 14)),
        ("time=:1978", slice(0, 12)),
        ("time!=1978,1981", slice(12, 36)),
        ("time=1979-01-01T00:01:1979-04-01T00:00:00", slice(13, 16)),
    ],
)
def test_dates_run_to_the_end_of_their_last_unit(calendar, condition, kept):
    z = field(calendar=calendar)
    np.testing.assert_array_equal(entries(distsvd.load(z, where=condition)), matrix(z[kept]))


@pytest.mark.parametrize(
    ("longitudes", "condition", "expected"),
    [
        (np.arange(0, 360, 60), "lon=-70:70", [-60, 0, 60]),
        (np.arange(-180.0, 180, 60), "lon=120:270", [120, 180, 240]),
        (np.arange(-180.0, 180, 60), "lon=110:-110", [120, 180, 240]),
        (np.arange(300.0, -1, -60), "lon=-70:70", [-60, 0, 60]),
        (np.arange(0.0, 360, 60), "lon=-179:180", [-120, -60, 0, 60, 120, 180]),
        (np.arange(0.0, 360, 60), "lon=-60", [-60]),
        (np.float32([0, 0.1, 0.2, 0.3, 359.8, 359.9]), "lon=-0.1:0.2", [-0.1, 0, 0.1, 0.2]),
        (np.arange(6) * 0.1, "lon=0.1:0.3", [0.1, 0.2, 0.3]),
    ],
)
def test_longitudes_run_east_in_the_numbers_given(longitudes, condition, expected):
    z = xr.DataArray(gaussian(4, 12).reshape(4, 2, 6), {"lon": longitudes}, ("t", "y", "lon"))
    A = distsvd.load(z, snapshot_axis="t", where=condition)
    found = A._matrix.origin.rows.grids[0].along("lon").values
    np.testing.assert_allclose(found, expected, atol=1e-4)
    places = [np.abs((longitudes - lon + 180) % 360 - 180).argmin() for lon in expected]
    np.testing.assert_array_equal(entries(A), z.values[:, :, places].reshape(4, -1).T)


@pytest.mark.parametrize("memory", [None, "20K"])
def test_a_curved_grid_keeps_its_bounding_box_and_masks_the_rest(folder, memory):
    j, i = np.mgrid[:9, :12]
    lat = 10.0 * j + i - 40
    lon = (30.0 * i + 2 * j) % 360
    places = {"nav_lat": (("y", "x"), lat), "nav_lon": (("y", "x"), lon)}
    z = xr.DataArray(gaussian(20, 108).reshape(20, 9, 12), places, ("t", "y", "x"), "z")
    write(z.to_netcdf, folder / "z.nc")
    options = {"snapshot_axis": "t", "where": ["lat=-15:15", "lon=-65:45"], "memory": memory}
    inside = (abs(lat) <= 15) & ((lon <= 45) | (lon >= 295))
    A = distsvd.load(folder / "z.nc", **options)
    box = np.ix_(np.flatnonzero(inside.any(axis=1)), [10, 11, 0, 1])
    expected = np.where(inside, z.values, np.nan)[:, *box]
    np.testing.assert_array_equal(entries(A), expected.reshape(20, -1).T)
    flipped = distsvd.load(folder / "z.nc", transpose=True, **options)
    np.testing.assert_array_equal(entries(flipped), expected[:, inside[box]])


@pytest.mark.parametrize("memory", [None, "40K"])
def test_land_is_no_gap_of_a_snapshot(folder, memory):
    z = field()[:, 0].copy()
    z[:, :4] = np.nan
    z[3, 5] = np.nan
    z[7:9, 8, 2] = np.nan
    write(z.to_netcdf, folder / "z.nc")
    where = ["column.missing<0.1", "row.missing=0"]
    A = distsvd.load(folder / "z.nc", snapshot_axis="time", where=where, memory=memory)
    expected = np.delete(matrix(z), 3, axis=1)
    expected[np.isnan(expected).any(axis=1)] = np.nan
    np.testing.assert_array_equal(entries(A), expected)


@pytest.mark.parametrize("memory", [None, "40K"])
def test_a_loaded_field_is_cut_again_and_knows_its_surroundings(folder, memory):
    z = field()
    write(z.to_netcdf, folder / "z.nc")
    A = distsvd.load(folder / "z.nc", snapshot_axis="time", where=BOX[0], memory=memory)
    before = entries(A)
    B = distsvd.api.row_matrix.distributed(A, where=[BOX[1], "level=850", "time=1980"])
    kept = z.sel(level=[850], time="1980")
    np.testing.assert_array_equal(entries(distsvd.RowMatrix(B)), matrix(in_box(kept)))
    np.testing.assert_array_equal(entries(distsvd.RowMatrix(B.origin.whole())), matrix(kept))
    np.testing.assert_array_equal(entries(A), before)


def test_project_cuts_the_same_box_and_keeps_every_new_time(folder):
    z = field()
    write(z.to_netcdf, folder / "z.nc")
    flags = [flag for condition in (*BOX, "time=1978:1979") for flag in ("--where", condition)]
    out = folder / "out"
    command_json("svd", folder / "z.nc", "--snapshot-axis", "time", *flags, "-k", 3, "-o", out)
    result = distsvd.load_result(out)
    expected = np.load(out / "U.npy").T @ matrix(in_box(z))
    write(in_box(z).to_netcdf, folder / "box.nc")
    cases = [("z.nc", [], expected), ("box.nc", [], expected)]
    cases += [("z.nc", ["--where", "time>=1981", "--where", BOX[0]], expected[:, 36:])]
    for name, more, coefficients in cases:
        command_json("project", out, folder / name, *more, "-o", folder / "c.npy", "--overwrite")
        np.testing.assert_allclose(np.load(folder / "c.npy"), coefficients, atol=1e-10)
    np.testing.assert_allclose(result.project(distsvd.load(z)), expected, atol=1e-10)
    command_json("reconstruct", out, "-o", folder / "back.npy")
    assert np.load(folder / "back.npy").size == 36 * 24


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("level=499", "keeps none of the 360 rows. There are 500, 850."),
        ("time=2020", "1978-01-01 to 1981-12-01"),
        ("depth=5", "The rows have level, latitude, lon. The columns have time."),
        ("time=1979-13", "Write them as in 1979"),
        ("lat=north", "compares numbers with 'north'"),
        ("lat", "a shell takes a bare < or >"),
        ("row.nonzero", "a shell takes a bare < or >"),
        ("lat=>5", "no known operator"),
        ("lon>-70", "Give both ends"),
        ("lat=", "is not complete"),
        ("__import__('os').getpid()>0", "which is not known"),
    ],
)
def test_a_condition_that_cannot_be_met_says_what_there_is(folder, condition, words):
    write(field().to_netcdf, folder / "z.nc")
    status, _, err = command("info", folder / "z.nc", "--snapshot-axis", 0, "--where", condition)
    assert status == 2
    assert words in err


def test_info_shows_the_selected_shape(folder):
    write(field().to_netcdf, folder / "z.nc")
    about = command_json("info", folder / "z.nc", "--snapshot-axis", 0, "--where", "level=500")
    assert (about["shape"], about["row_shape"]) == ([180, 48], [1, 10, 18])
