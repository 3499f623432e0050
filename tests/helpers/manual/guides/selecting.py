"""Inputs and reference values for docs/selecting.md."""

import re
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse


def pressure(first_year):
    coordinates = {
        "time": pd.date_range(f"{first_year}-01-01", periods=40, freq="YS"),
        "lat": np.arange(80.0, -81, -20),
        "lon": np.arange(0.0, 360, 20),
    }
    values = 1000 + np.random.default_rng(first_year).standard_normal((40, 9, 18))
    return xr.DataArray(values, coordinates, tuple(coordinates), "slp")


def atlantic(field):
    """Points by times, and the points' weights."""
    field = field.assign_coords(lon=(field.lon + 180) % 360 - 180).sortby("lon")
    box = field.sel(lat=slice(80, 25), lon=slice(-70, 40))
    weights = np.repeat(np.cos(np.radians(box.lat.values)), len(box.lon))
    return box.values.reshape(len(box.time), -1).T, weights[:, None]


def tissues():
    rng = np.random.default_rng(0)
    rates = np.outer(rng.uniform(0.3, 2, 90), np.geomspace(4, 0.005, 900))
    genes = [f"MT-{j}" if j < 7 else f"G{j}" for j in range(900)]
    obs = pd.DataFrame({"tissue": np.resize(["lung", "liver", "gut"], 90)}, [*map(str, range(90))])
    return anndata.AnnData(
        sparse.csr_matrix(rng.poisson(rates) * 1.0), obs, pd.DataFrame(index=genes)
    )


def trial():
    rng = np.random.default_rng(0)
    index = pd.Index([f"p{i}" for i in range(50)], name="id")
    table = pd.DataFrame(rng.normal(size=(50, 6)).round(3), index, [*"abcdef"])
    return table.assign(age=rng.integers(20, 80, 50))


WRITERS = {
    "pressure.nc": lambda name, line: pressure(1970).to_netcdf(name),
    "scenario.nc": lambda name, line: pressure(2030).to_netcdf(name),
    "tissues.h5ad": lambda name, line: tissues().write_h5ad(name),
    "trial.csv": lambda name, line: trial().to_csv(name),
    "withdrawn.txt": lambda name, line: Path(name).write_text("p1\np2\np3\n"),
}


def prepared(source):
    if source == "pressure.nc":
        X, weights = atlantic(pressure(1970).sel(time=slice("1979", "2003")))
        return (X - X.mean(axis=1, keepdims=True)) * np.sqrt(weights)
    if source == "trial.csv":
        X = trial().drop(["p1", "p2", "p3"]).query("age < 60").drop(columns="age").to_numpy()
    else:
        cells = tissues()
        X = cells[cells.obs.tissue != "gut"].X.toarray()
        X = X[(X > 0).sum(axis=1) >= 200]
        X = X[:, (X > 0).sum(axis=0) >= 3]
        X = X[X[:, :7].sum(axis=1) / X.sum(axis=1) < 0.05]
    return X - X.mean(axis=0)


def check(source, options, printed):
    if source == "atlantic":
        X, weights = atlantic(pressure(2030).sel(time=slice("2050", None)))
        anomalies = X - np.load("atlantic/mean.npy").reshape(-1, 1)
        expected = (anomalies * weights).T @ np.load("atlantic/U.npy")
        np.testing.assert_allclose(xr.load_dataset(options["output"]).pcs, expected, atol=1e-9)
        return True
    if source not in WRITERS:
        return False
    found = [*map(float, re.findall(r"^ *\d+ +(\d\S*) +\d\S*%", printed, re.MULTILINE))]
    expected = np.linalg.svd(prepared(source), compute_uv=False)[: options["k"]]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    counts = re.findall(r"keeps (\d+) of (\d+)", printed)
    assert len(counts) == len(options["where"])
    assert all(kept != before for kept, before in counts), "a condition did nothing"
    return True
