"""Area-weighted EOFs of a NetCDF field with a land mask."""

import netCDF4
import numpy as np
from common import arguments, comm, everywhere, panels, picture, save, say

import distsvd


def write_ocean(path):
    """Twenty years of months: seasons, a tropical oscillation, a trend and noise, around land."""
    rng, t = np.random.default_rng(0), np.arange(240)[:, None, None]
    lat, lon = np.meshgrid(np.linspace(-80, 80, 81), np.arange(0, 360, 2.0), indexing="ij")
    field = 273 + 28 * np.cos(np.radians(lat)) + 3 * np.sin(np.radians(lat)) * np.cos(t * np.pi / 6)
    field += 2.5 * np.exp(-((lat / 12) ** 2) - ((lon - 220) / 50) ** 2) * np.sin(t / 7.3)
    field += t / 240 * np.exp(-(((lat - 50) / 20) ** 2)) + rng.normal(0, 0.2, field.shape)
    land = np.sin(np.radians(2 * lon + lat)) + 0.7 * np.cos(np.radians(3 * lat - 40)) > 1.1
    with netCDF4.Dataset(path, "w") as file:
        axes = [
            file.createDimension(*pair).name
            for pair in zip(("time", "latitude", "longitude"), field.shape, strict=True)
        ]
        file.createVariable("latitude", "f8", axes[1:2])[:] = lat[:, 0]
        file.createVariable("sst", "f4", axes, fill_value=1e20)[:] = np.where(land, 1e20, field)


args = arguments(__doc__, field="NetCDF: (time, latitude, longitude)", variable="its name")
path = args.field or args.figures / "ocean.nc"
if not args.field and comm.rank == 0:
    args.figures.mkdir(parents=True, exist_ok=True)
    write_ocean(path)
comm.Barrier()

A = distsvd.load(path, variable=args.variable, snapshot_axis=0)
latitude = everywhere(distsvd.load(path, variable="latitude").local)[:, 0]
area = np.repeat(np.cos(np.radians(latitude)), A.shape[0] // len(latitude))
result = distsvd.svd(A, 3, center="rows", weights=area)
say(f"{result.report.masked_rows} land cells; 3 EOFs hold {result.report.energy:.1%}")

axes = panels(2, 3, 3.4, 2)
for (top, bottom), eof, value, series in zip(
    axes.T, everywhere(result.U).T, result.s, result.Vh, strict=True
):
    limit, title = np.nanmax(np.abs(eof)), f"{(value / result.report.frobenius_norm) ** 2:.1%}"
    colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "origin": "lower"}
    picture(top, eof.reshape(result.report.row_shape), title, **colours)
    top.set_facecolor("0.5")
    bottom.plot(series, linewidth=0.8)
    bottom.set_xlabel("time step")
save(axes, args.figures / "eof.png")
