"""The pressure and the temperature of the guide to EOFs, and what xarray makes of them."""

import climate
import numpy as np
import xarray as xr

NEW = 12  # snapshots of the other run, which are the first of the old
STEPS = ("season", "anomalies", "center", "detrend", "missing", "weights")
STEPS += ("remove_global_mean", "standardize")


def _record(line=""):
    field = climate.monthly(27)
    field["time"] = xr.date_range("1978-01-01", periods=field.time.size, freq="MS")
    if "--missing" in line:
        field[[35, 120], 1, 1] = np.nan
    return field


WRITERS = {
    "slp.mon.mean.nc": lambda name, line: _record(line).rename("slp").to_netcdf(name),
    "sst.mnmean.nc": lambda name, line: _record().to_netcdf(name),
    "run.mnmean.nc": lambda name, line: _record()[:NEW].to_netcdf(name),
}


def _check_eofs(source, options):
    field = xr.load_dataarray(source)
    ranges = dict(condition.split("=") for condition in options["where"])
    if "time" in ranges:
        field = field.sel(time=slice(*ranges["time"].split(":")))
    if "month" in ranges:
        field = field.sel(time=field.time.dt.season == ranges["month"])
    if ranges["lon"].startswith("-"):
        field = field.assign_coords(lon=(field.lon + 180) % 360 - 180).sortby("lon")
    south, north = map(float, ranges["lat"].split(":"))
    box = {"lat": slice(north, south), "lon": slice(*map(float, ranges["lon"].split(":")))}
    steps = {name: options[name] for name in STEPS}
    found = xr.load_dataset(options["export"][0])
    climate.assert_matches(found, climate.eofs([field], steps, 3, box))


def check(source, options, printed):
    command = options["command"]
    if command == "svd" and source in WRITERS:
        _check_eofs(source, options)
    elif command == "info" and source in WRITERS:
        assert "84×324" in printed
    elif command == "project" and source == "pdo":
        old, new = map(xr.load_dataset, ["pdo.nc", options["output"]])
        np.testing.assert_allclose(new.pcs_standardized, old.pcs_standardized[:NEW], atol=1e-5)
    elif command == "plot" and source == "nao":
        with open(options["output"], "rb") as picture:
            assert picture.read(4) == b"\x89PNG"
    else:
        return False
    return True
