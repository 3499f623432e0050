"""A small global field in xarray, and its EOFs by xarray and LAPACK alone."""

from types import SimpleNamespace

import numpy as np
import xarray as xr
from support import command, world, write

SPACE = ("lat", "lon")


def monthly(years=6, seed=0, dtype=float, gaps=False, calendar="standard"):
    """With land, a yearly cycle, a warming, three patterns and a point that never changes."""
    rng = np.random.default_rng(seed)
    n = 12 * years
    shape = (n, 7, 12)
    t = np.arange(n)[:, None, None]
    patterns = rng.normal(size=(3, *shape[1:])) * [[[3]], [[2]], [[1.2]]]
    values = 15 + np.tensordot(rng.normal(size=(n, 3)), patterns, 1) + 0.3 * rng.normal(size=shape)
    values += 4 * np.cos(2 * np.pi * t / 12) * rng.normal(size=shape[1:]) + 3 * t / n
    values *= rng.uniform(0.5, 2, shape[1:])
    if np.dtype(dtype).kind == "c":
        values = values + 1j * np.roll(values, 5, axis=0)
    values[:, 5, 4] = -1.8
    values[:, 2:4, 2] = np.nan
    if gaps:
        values[[0, 13, 40], 1, 1] = values[[7, 24], 4, 6] = np.nan
    time = xr.date_range(
        "2000-01-01", periods=n, freq="MS", calendar=calendar, use_cftime=calendar != "standard"
    )
    coordinates = {"time": time, "lat": np.linspace(90, -90, 7), "lon": np.arange(0.0, 360, 30)}
    return xr.DataArray(values.astype(dtype), coordinates, name="sst", attrs={"units": "degC"})


def coslat(field):
    return np.cos(np.radians(field.lat)).where(abs(field.lat) < 90, 0)


def winters(field, season="DJF"):
    """Of DJF or NDJFMA, from whole years. A gap in a month is a gap in its winter."""
    windows = field.rolling(time=len(season), center=True).construct("month")
    middles = np.flatnonzero(field.time.dt.month == {"DJF": 1, "NDJFMA": 2}[season])
    return windows.mean("month", skipna=False).isel(time=middles[1:])


def anomalies(field, steps):
    """The field as `steps`, which are svd's keywords, leave it before standardizing."""
    field = field.astype(np.promote_types(field.dtype, float))
    if steps.get("season"):
        field = winters(field, steps["season"])
    if steps.get("anomalies"):
        by_season = field.groupby(f"time.{steps['anomalies']}")
        field = by_season - by_season.mean()
    elif steps.get("center") == "rows" or steps.get("detrend"):
        field = field - field.mean("time")
    if steps.get("remove_global_mean"):
        weights = coslat(field) if steps.get("weights") else xr.ones_like(field.lat)
        field = field - field.weighted(weights).mean(SPACE)
    if steps.get("detrend"):
        t = xr.DataArray(np.arange(field.time.size) - (field.time.size - 1) / 2, dims="time")
        field = field - t * (field * t).sum("time") / (t * t).sum()
    if steps.get("missing") == "drop":
        field = field.where(field.notnull().all("time"))
    if steps.get("center") == "rows":
        field = field - field.mean("time")
    return field.transpose("time", *SPACE)


def eofs(variables, steps, k, box=None):
    """The singular values, the standardised PCs, and each variable's maps."""
    fields = [anomalies(field, steps).sel(box or {}) for field in variables]
    blocks = []
    for number, field in enumerate(fields):
        deviation = field.std("time", ddof=1)
        if steps.get("standardize") == "variables":
            deviation = np.sqrt((deviation**2).mean())
        fields[number] = field = field.fillna(field.mean("time"))
        if steps.get("standardize"):
            field = field / deviation.where(deviation > 1e-10)
        if steps.get("weights"):
            field = field * np.sqrt(coslat(field))
        blocks.append(field.fillna(0).values.reshape(field.time.size, -1).T)
    _, s, Vh = np.linalg.svd(np.vstack(blocks), full_matrices=False)
    pcs = Vh[:k].conj().T / Vh[:k].std(axis=1, ddof=1)
    regression = []
    correlation = []
    for field in fields:
        about_mean = field.values - field.values.mean(axis=0)
        covariance = np.tensordot(pcs.T, about_mean, 1) / (len(pcs) - 1)
        deviation = field.values.std(axis=0, ddof=1)
        regression.append(covariance)
        correlation.append(covariance * (1 / np.where(deviation > 1e-10, deviation, np.nan)))
    return SimpleNamespace(
        s=s[:k],
        fractions=s[:k] ** 2 / (s**2).sum(),
        pcs=pcs,
        regression=regression,
        correlation=correlation,
    )


def save(data, path):
    write(data.to_netcdf, path, **({"auto_complex": True} if _is_complex(data) else {}))
    return path


def _is_complex(data):
    return isinstance(data, xr.DataArray) and data.dtype.kind == "c"


def load(path):
    """On every process."""
    return world().on_root(lambda: xr.load_dataset(path, auto_complex=True))


def flags(steps):
    words = []
    for name, value in steps.items():
        words += ["--" + name.replace("_", "-"), *([] if value is True else [value])]
    return words


def run(*words):
    """What the command printed."""
    status, out, err = command(*words)
    assert status == 0, err
    return out + err


def refusal(*words):
    status, _, err = command(*words)
    assert status == 2, err
    return err


def decomposed(data, folder, *words):
    """The export of an svd, whose result is saved in `folder / "eofs"`."""
    path = save(data, folder / "field.nc")
    outputs = ["-o", folder / "eofs", "--export", folder / "eofs.nc", "--overwrite"]
    run("svd", path, "--snapshot-axis", "time", *outputs, *words)
    return load(folder / "eofs.nc")


def assert_matches(found, expected, suffixes=("",), atol=1e-5):
    """Up to each mode's sign."""
    pcs = found.pcs_standardized.values
    phases = np.sum(expected.pcs.conj() * pcs, axis=0)
    phases /= abs(phases)
    np.testing.assert_allclose(found.singular_values, expected.s, rtol=atol)
    np.testing.assert_allclose(found.variance_fraction, expected.fractions, rtol=atol)
    np.testing.assert_allclose(pcs, expected.pcs * phases, atol=10 * atol)
    for name in ("regression", "correlation"):
        for suffix, values in zip(suffixes, getattr(expected, name), strict=True):
            size = np.nanmax(abs(values))
            turned = values * phases[:, None, None]
            np.testing.assert_allclose(found[name + suffix], turned, atol=10 * atol * size)
