"""EOFs of a 1 GB NetCDF field, from file to file, against xarray with eofs and with xeofs."""

import argparse
import subprocess
import sys

import harness
import netCDF4
import numpy as np
import whole_jobs
import workloads

K, LATITUDES, LONGITUDES = 10, np.linspace(-90, 90, 721), np.arange(0, 360, 0.25)
LIMIT = 60  # seconds for a peer
ANOMALIES = """
import numpy as np, xarray as xr
sst = xr.open_dataset(sys.argv[1], chunks=CHUNKS).sst
sst = (sst.groupby("time.month") - sst.groupby("time.month").mean()).drop_vars("month")
k = int(sys.argv[3])
"""
XEOFS = """
import xeofs
model = xeofs.single.EOF(n_modes=k, use_coslat=True, random_state=0).fit(sst, dim="time")
found = model.components(), model.scores(), model.explained_variance_ratio()
"""
PEERS = {
    "xarray and eofs": """
from eofs.xarray import Eof
roots = np.sqrt(np.cos(np.radians(sst.lat.values)).clip(0))[:, None].astype("f4")
model = Eof(sst, weights=roots, center=False)
found = model.eofs(neofs=k), model.pcs(npcs=k), model.varianceFraction(k)
""",
    "xarray and xeofs": XEOFS,
    "xarray, Dask and xeofs": XEOFS,
}
EXPORT = """
names = "modes", "pcs", "variance_fraction"
xr.Dataset({n: v.drop_attrs() for n, v in zip(names, found)}).to_netcdf(sys.argv[2])
"""


def generate(path, months):
    """Seasons, 60 waves of falling strength with red time series, and noise, around land."""
    rng, (y, x) = np.random.default_rng(0), np.radians(np.meshgrid(LATITUDES, LONGITUDES))
    y, x = y.T.ravel(), x.T.ravel()
    land = np.sin(2 * x + y) + 0.7 * np.cos(3 * y - 0.7) > 0.55
    waves = np.empty((60, len(x)), "f4")
    for i, wave in enumerate(waves):
        wave[:] = np.cos((i % 8 + 1) * x + rng.uniform(0, 6)) * np.cos((i // 8 + 1) * y + i)
    series = rng.standard_normal((months, 60)) / np.sqrt(np.arange(1, 61))
    for t in range(1, months):
        series[t] += 0.7 * series[t - 1]
    climate, swing = (273 + 28 * np.cos(y)).astype("f4"), (5 * np.sin(y)).astype("f4")
    lines = {"time": 15 + 30.4375 * np.arange(months), "lat": LATITUDES, "lon": LONGITUDES}
    units = {"time": "days since 1940-01-01", "lat": "degrees_north", "lon": "degrees_east"}
    with netCDF4.Dataset(path, "w") as file:
        file.set_fill_off()
        for name, values in lines.items():
            file.createDimension(name, len(values))
            (line := file.createVariable(name, "f8", (name,)))[:], line.units = values, units[name]
        sst = file.createVariable("sst", "f4", tuple(lines), fill_value=1e20)
        sst.set_auto_mask(False)
        for t in range(months):
            field = series[t].astype("f4") @ waves + rng.random(len(x), "f4") + climate
            field += np.float32(np.cos(t * np.pi / 6)) * swing
            field[land] = 1e20
            sst[t] = field.reshape(sst.shape[1:])


def true_fractions(path):
    with netCDF4.Dataset(path) as file:
        (sst := file["sst"]).set_auto_mask(False)
        gram = np.zeros((len(sst), len(sst)))
        for j, latitude in enumerate(LATITUDES):
            band = sst[:, j]
            years = band[:, band[0] < 1e19].astype(float).reshape(len(sst) // 12, 12, -1)
            band = (years - years.mean(axis=0)).reshape(len(sst), -1)
            gram += np.cos(np.radians(latitude)) * (band @ band.T)
    return np.linalg.eigvalsh(gram)[::-1][:K] / np.trace(gram)


def rows(months, peer_python):
    workloads.CACHE.mkdir(exist_ok=True)
    path, out = workloads.CACHE / f"sst-{months}.nc", workloads.CACHE / "eofs.nc"
    if not (saved := path.with_suffix(".npy")).exists():
        generate(path, months)
        np.save(saved, true_fractions(path))
    flags = f"--variable sst --snapshot-axis time --anomalies month --weights coslat -k {K}"
    ours = "svd", path, *flags.split(), "--export", out
    jobs = {
        "distsvd": lambda: whole_jobs.distsvd(*ours),
        "distsvd `--memory 300M`": lambda: whole_jobs.distsvd(*ours, "--memory", "300M"),
    }
    for name, code in PEERS.items():
        chunks = {"time": -1, "lat": 24} if "Dask" in name else None
        code = f"CHUNKS = {chunks}" + ANOMALIES + code + EXPORT
        jobs[name] = lambda code=code: whole_jobs.python(
            code, path, out, K, limit=LIMIT, interpreter=peer_python
        )
    first = None
    for name, job in jobs.items():
        whole_jobs.cached(path)
        try:
            run = job()
        except subprocess.TimeoutExpired:
            yield [name, f"over {LIMIT}", "", ""]
            continue
        except subprocess.CalledProcessError as failure:
            if "MemoryError" not in failure.stderr:
                raise
            yield [name, "did not finish", f"over {whole_jobs.MEMORY_LIMIT / 1e9:.0f}", ""]
            continue
        with netCDF4.Dataset(out) as file:
            error = np.abs(file["variance_fraction"][:] / np.load(saved) - 1).max()
        yield [name, *run.cells(first := first or run), f"{error:.0e}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, nargs="+", default=[20])
    parser.add_argument("--peer-python", default=sys.executable, help="that has eofs and xeofs")
    parser.add_argument("--write", action="store_true", help="update docs/field-benchmarks.md")
    args = parser.parse_args()
    lines = [["Years", "", "Seconds", "Peak memory, GB", "Error"]]
    for years in args.years:
        for line in rows(12 * years, args.peer_python):
            print(line, flush=True)
            lines.append([str(years), *line])
    harness.publish("field-benchmarks.md", "eofs", harness.table(lines), args.write)
