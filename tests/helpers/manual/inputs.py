"""The files that the manual names, made so that each of its options has work to do.

New data for `project` are the first samples or snapshots of the old, whose scores are known.
"""

import re
from pathlib import Path

import cells
import cohorts
import fields
import h5py
import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from manual import guides

NEW = 12  # samples or snapshots in the new data
MESH = (9, 7)
LONGITUDES = np.arange(0.0, 25, 5)  # ascending, as xarray's plots need
CHROMOSOMES = np.repeat(["1", "2", "X"], [70, 60, 20])


def counts():
    """Enough genes for 2,000 to be a choice, and enough cells for one to be 10 deviations out."""
    return cells.counts(200, 2600)


def calls():
    """With rare variants, missing calls, and the last variants on chromosome X."""
    return cohorts.calls(variants=len(CHROMOSOMES))


def velocities():
    rng = np.random.default_rng(0)
    return {name: 1 + rng.standard_normal((40, *MESH)) for name in "uvp"}


def cell_sizes(shape):
    return np.random.default_rng(1).uniform(0.5, 2, shape)


def survey():
    rng = np.random.default_rng(0)
    answers = rng.normal(size=(80, 3)) @ rng.normal(size=(3, 30)) + rng.normal(3, 0.5, (80, 30))
    answers.flat[rng.choice(answers.size, 25, replace=False)] = np.nan
    index = pd.Index([f"person{i}" for i in range(80)], name="id")
    table = pd.DataFrame(answers.round(2), index, [f"q{j}" for j in range(1, 31)])
    return table.assign(age=rng.integers(18, 80, 80), sex=rng.integers(1, 3, 80))


def _save_field(name, **options):
    fields.save(name, **options)
    with netCDF4.Dataset(name, "a") as file:
        file["x"][:] = LONGITUDES


def _ocean(name, line):
    """Land, seasons and a trend; and gaps or more variables, if the command is for those."""
    variables = {"sst": fields.field(gaps=6 if "--missing" in line else 0)}
    if "u,v" in line:
        variables |= {"u": fields.field(seed=1), "v": fields.field(seed=2)}
    _save_field(name, **variables)
    if "--ignore-valid-range" in line:
        with netCDF4.Dataset(name, "a") as file:
            file["sst"].valid_range = [279.0, 281.0]  # most values lie outside


def _years(name, line):
    for year, values in enumerate(np.split(fields.field(), 3)):
        _save_field(f"sst_{2000 + year}.nc", first=12 * year, sst=values)


def _areas(name, line):
    coordinates = {"y": fields.LATITUDES, "x": LONGITUDES}
    areas = xr.DataArray(cell_sizes((4, 5)), coordinates, name="area")
    if name.endswith(".npy"):
        np.save(name, areas.values)
    else:
        areas.to_netcdf(name)


def _save_h5(name, arrays, snapshots=slice(None)):
    with h5py.File(name, "w") as file:
        for variable, values in arrays.items():
            file[variable] = values[snapshots]


def _steps(name, line):
    for step in range(40):
        _save_h5(f"step_{step}.h5", velocities(), step)


def _text_steps(name, line):
    for step in range(40):
        columns = {name: values[step].ravel() for name, values in velocities().items()}
        pd.DataFrame(columns).to_csv(f"step_{step}.csv", index=False)


def _volumes_table(name, line):
    pd.DataFrame({"volume": cell_sizes(MESH).ravel(), "x": 1.5}).to_csv(name, index=False)


def _cohort(stem, samples=slice(None), variants=slice(None)):
    ids = [f"rs{j}" for j in range(len(CHROMOSOMES))][variants]
    cohorts.save(Path(stem), calls()[samples, variants], ids=ids, chromosomes=CHROMOSOMES[variants])


def _chromosomes(name, line):
    _cohort("chr1", variants=slice(70))
    _cohort("chr2", variants=slice(70, 130))
    _cohort("chrX", variants=slice(130, None))


def _new_rows(name, line):
    pd.read_csv("survey.csv", index_col="id").iloc[:NEW, ::-1].to_csv(name)


# For each name, a function of that name and of the command in which it stands.
WRITERS = {
    "sst.nc": _ocean,
    "sst_*.nc": _years,
    "model.nc": lambda name, line: _save_field(name, sst=fields.field()[:NEW]),
    "area.npy": _areas,
    "areacello.nc": _areas,
    "grid.nc": _areas,
    "cells.csv": _volumes_table,
    "step_*.csv": _text_steps,
    "run.h5": lambda name, line: _save_h5(name, velocities()),
    "other_run.h5": lambda name, line: _save_h5(name, velocities(), slice(NEW)),
    "step_*.h5": _steps,
    "volumes.npy": lambda name, line: np.save(name, cell_sizes(MESH)),
    "mesh.h5": lambda name, line: _save_h5(name, {"volume": cell_sizes(MESH), "x": np.ones(MESH)}),
    "survey.csv": lambda name, line: survey().to_csv(name),
    "new.csv": _new_rows,
    "counts/": lambda name, line: cells.save_folder(Path(name), counts()),
    "filtered_feature_bc_matrix/": lambda name, line: cells.save_folder(Path(name), counts()),
    "control/": lambda name, line: cells.save_folder(Path(name), counts()[:90]),
    "treated/": lambda name, line: cells.save_folder(Path(name), counts()[90:]),
    "other/": lambda name, line: cells.save_folder(Path(name), counts()[:NEW]),
    "cohort.bed": lambda name, line: _cohort("cohort"),
    "chr*.bed": _chromosomes,
    "newcomers.bed": lambda name, line: _cohort("newcomers", samples=slice(NEW)),
}


def provide(text):
    """Write into the current folder each file that the text names and that is not there yet."""
    writers = WRITERS | guides.table("WRITERS")
    for name in re.findall(r"[\w*./][\w*./-]*", text):
        if name in writers and not list(Path().glob(name)):
            writers[name](name, text)
