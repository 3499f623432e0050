"""The singular values that a command of the manual should give, by NumPy and pandas."""

from pathlib import Path

import cells
import cohorts
import fields
import h5py
import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import detrend
from support import lapack

from manual import guides, inputs

# The options that change the matrix, as argparse names them.
PREPARATION = ["anomalies", "detrend", "center", "weights", "scale", "clip", "maf"]
PREPARATION += ["normalize_total", "log1p", "variable_features", "columns", "drop_columns"]


def singular_values(source, options):
    """All of them, for the input `source` and the parsed options, as a dictionary."""
    for of_a_guide in guides.functions("singular_values"):
        if (values := of_a_guide(source, options)) is not None:
            return values
    if source.endswith(".bed"):
        return lapack(_genotypes(options))
    if source.endswith("/"):
        genes = inputs.counts()[:, :-2]  # the last two features are antibodies
        recipe = {name: options.get(name) for name in cells.RECIPE}
        if recipe["normalize_total"] not in (None, "median"):
            recipe["normalize_total"] = float(recipe["normalize_total"])
        if recipe["variable_features"] is not None:
            recipe["variable_features"] = int(recipe["variable_features"])
        return lapack(cells.prepared(genes, **recipe))
    return lapack(_prepared(matrix(source, options), options))


def _genotypes(options):
    G = inputs.calls()[:, inputs.CHROMOSOMES != "X"]
    p = cohorts.frequencies(G)
    return cohorts.standardised(G, p)[:, np.minimum(p, 1 - p) >= (options.get("maf") or 0)]


def _names(option):
    return (option if isinstance(option, str) else ",".join(option)).split(",")


def matrix(source, options):
    """As it is read, with NaN for land and gaps."""
    if source.endswith(".npy"):
        return np.load(source)
    if source == "step_*.csv":
        variables = _names(options["columns"] or "u,v,p")
        return fields.as_matrix(*(inputs.velocities()[name] for name in variables))
    if source.endswith(".csv"):
        table = pd.read_csv(source, index_col="id")
        if options.get("columns"):
            first, last = _names(options["columns"])[0].split(":")
            table = table.loc[:, first:last]
        if options.get("drop_columns"):
            table = table.drop(columns=_names(options["drop_columns"]))
        return table.to_numpy(float)
    variables = _names(options.get("variable") or "sst")
    if source.endswith(".h5"):
        return fields.as_matrix(*(inputs.velocities()[name] for name in variables))
    data = xr.concat([xr.load_dataset(path) for path in sorted(Path().glob(source))], "time")
    return fields.as_matrix(*(data[name].values for name in variables))


def _weights(name, rows):
    name = str(name)
    path, _, variable = name.partition(":")
    if name == "coslat":
        values = fields.coslat()
    elif name.endswith(".npy"):
        values = np.load(name)
    elif path.endswith(".nc"):
        values = xr.load_dataarray(path).values
    elif path.endswith(".csv"):
        values = pd.read_csv(path)[variable].to_numpy()
    else:
        with h5py.File(path) as file:
            values = file[variable][...]
    return np.tile(values.ravel(), rows // values.size)


def _prepared(A, options):
    weights = _weights(options["weights"], len(A)) if options.get("weights") else np.ones(len(A))
    gaps = np.isnan(A)
    left_out = gaps.any(axis=1) if options.get("missing") == "drop" else gaps.all(axis=1)
    A, weights = A[~left_out], weights[~left_out]
    if options.get("anomalies"):
        dates = xr.load_dataset(sorted(Path().glob("sst*.nc"))[0]).time.dt
        seasons = np.arange(A.shape[1]) % 12 if options["anomalies"] == "month" else dates.dayofyear
        A = A - pd.DataFrame(A.T).groupby(np.asarray(seasons)).transform("mean").to_numpy().T
    if options.get("detrend"):
        A = detrend(A)
    if options["command"] == "pca":
        A = A - np.nanmean(A, axis=0)
    elif options.get("center") == "rows":
        A = A - np.nanmean(A, axis=1, keepdims=True)
    if options.get("scale"):
        A = A / np.nanstd(A, axis=0, ddof=1)
    return np.nan_to_num(A) * np.sqrt(weights)[:, None]
