"""Small count matrices, their files, and scanpy's recipe in plain NumPy and pandas."""

import gzip

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

RECIPE = {"normalize_total": 1e4, "log1p": True, "variable_features": 25, "scale": True, "clip": 2}
FLAGS = "--normalize-total 1e4 --log1p --variable-features 25 --scale --clip 2"


def counts(m=70, n=60, seed=0):
    """With an empty cell, a gene that is never seen, and one that is seen almost always."""
    rng = np.random.default_rng(seed)
    rates = rng.lognormal(-1, 1, n) * rng.lognormal(0, 1, (3, n))[np.arange(m) % 3]
    rates[:, 1] = 300
    X = rng.poisson(rates).astype(float)
    X[4], X[:, 7] = 0, 0
    return X


def variable(Y, count):
    mean, variance = Y.mean(axis=0), Y.var(axis=0, ddof=1)
    mean[mean == 0] = 1e-12
    dispersion = pd.Series(np.log(np.where(variance > 0, variance, np.nan) / mean))
    bins = dispersion.groupby(pd.cut(np.log1p(mean), 20), observed=True)
    z = (dispersion - bins.transform("mean")) / bins.transform("std")
    z[(bins.transform("count") == 1) & dispersion.notna()] = 1
    return (z >= z.nlargest(count).min()).to_numpy()


def prepared(X, normalize_total=None, log1p=False, variable_features=None, scale=False, clip=None):
    """The centred matrix, with zeros for the features that are left out."""
    totals = X.sum(axis=1, keepdims=True)
    if normalize_total:
        target = np.median(totals[totals > 0]) if normalize_total == "median" else normalize_total
        X = X * target / np.maximum(totals, 1)
    X = X * variable(X, variable_features) if variable_features else X
    X = np.log1p(X) if log1p else X
    if scale:
        deviation = X.std(axis=0, ddof=1)
        X = (X - X.mean(axis=0)) / np.where(deviation > 0, deviation, 1)
    X = X.clip(-clip, clip) if clip else X
    return X - X.mean(axis=0)


def names(X):
    """Barcodes; and ids, symbols (of which three are the same) and types."""
    m, n = X.shape
    symbols = ["twin" if j in (2, 5, 9) else f"G{j}" for j in range(n)]
    kinds = ["Gene Expression"] * (n - 2) + ["Antibody Capture"] * 2
    return [f"AC{i}-1" for i in range(m)], [f"ENS{j}" for j in range(n)], symbols, kinds


def save_folder(folder, X, version=3, order="cells", prefix=""):
    folder.mkdir()
    (barcodes, *features), entries = names(X), sparse.coo_array(X)
    lines = [
        f"{j + 1} {i + 1} {v:.0f}"
        for i, j, v in zip(entries.row, entries.col, entries.data, strict=True)
    ]
    lines = lines if order == "cells" else np.random.default_rng(0).permutation(lines).tolist()
    banner = "%%MatrixMarket matrix coordinate integer general"
    files = {
        "matrix.mtx": [banner, f"{X.shape[1]} {X.shape[0]} {len(lines)}", *lines],
        "barcodes.tsv": barcodes,
        ("genes.tsv", "features.tsv")[version - 2]: map(
            "\t".join, zip(*features[:version], strict=True)
        ),
    }
    for name, content in files.items():
        path = folder / (prefix + name + ".gz" * (version == 3))
        with (gzip.open if version == 3 else open)(path, "wt") as file:
            file.write("\n".join(content) + "\n")


def save_h5(path, X):
    (barcodes, *features), csr = names(X), sparse.csr_array(X.astype("i4"))
    arrays = {
        "data": csr.data,
        "indices": csr.indices,
        "indptr": csr.indptr,
        "shape": X.shape[::-1],
    }
    texts = dict(
        zip(("features/id", "features/name", "features/feature_type"), features, strict=True)
    )
    with h5py.File(path, "w") as file:
        for name, values in (arrays | texts | {"barcodes": barcodes}).items():
            file[f"matrix/{name}"] = values if name in arrays else np.array(values, "S")
