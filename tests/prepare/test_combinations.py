"""Random combinations of the options of the analyses, from a file to `project`, against NumPy."""

import os

import cells
import fields
import numpy as np
import pytest
from scipy import sparse
from scipy.signal import detrend
from support import command_json, lapack, write

import distsvd

pytestmark = pytest.mark.mpi

SEEDS = range(*map(int, os.environ.get("DISTSVD_COMBINATIONS", "0:6").split(":")))
K = 3


class Draw:
    """Chooses options, and keeps their flags."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.flags = []

    def __call__(self, flag, *values, chance=0.4):
        """The value that the flag was given; True for a switch; None if it was left out."""
        if self.rng.random() >= chance:
            return None
        value = values[self.rng.integers(len(values))] if values else True
        self.flags.append(flag if value is True else f"{flag}={value}")
        return value


def scaled_scores(draw, scores):
    """A function that scales scores as the options drawn here do."""
    deviations = scores.std(axis=0, ddof=1) if draw("--whiten") else 1
    has_unit_length = draw("--unit-scores")

    def scaled(rows):
        rows = rows / deviations
        if not has_unit_length:
            return rows
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        return rows / np.where(lengths > 1e-9, lengths, np.inf)

    return scaled


def assert_same(found, expected, flags):
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max(), err_msg=flags)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_field(seed, folder):
    draw = Draw(seed)
    variables = {name: fields.field(96, seed + i) * (1 + i) for i, name in enumerate("uv")}
    write(fields.save, folder / "f.nc", **variables)
    names = draw("--variable", "u", "u,v", chance=1).split(",")
    A = fields.as_matrix(*(variables[name] for name in names))
    variable = np.repeat(np.arange(len(names)), 20)
    latitude = np.tile(np.repeat(fields.LATITUDES, 5), len(names))
    weights = fields.coslat(len(names)) if draw("--weights", "coslat") else np.ones(len(A))
    is_sea = ~np.isnan(A[:, 0])
    A, variable, latitude, weights = (a[is_sea] for a in (A, variable, latitude, weights))

    period = draw("--where", "time=2001:2006")
    if period:
        A = A[:, 12:84]
    season = draw("--season", "DJF", "JJA")
    if season:
        starts = range(11 if season == "DJF" else 5, A.shape[1] - 2, 12)
        A = np.column_stack([A[:, start : start + 3].mean(axis=1) for start in starts])
    elif draw("--anomalies", "month"):
        A = fields.prepared(A, anomalies=True)
    if draw("--remove-global-mean"):
        for own in (variable == v for v in range(len(names))):
            A[own] -= np.average(A[own], axis=0, weights=weights[own])
    if draw("--where", "y=-50:40"):
        A, variable, weights = (a[latitude <= 40] for a in (A, variable, weights))
    if draw("--detrend"):
        A = detrend(A)
    if draw("--center", "rows", chance=0.8):
        A = A - A.mean(axis=1, keepdims=True)
    variances = A.var(axis=1, ddof=1)
    if standardize := draw("--standardize", "points", "variables"):
        if standardize == "variables":
            variances = np.array([variances[variable == v].mean() for v in variable])
        A = A / np.sqrt(variances)[:, None]
    _, s, Vh = np.linalg.svd(A * np.sqrt(weights)[:, None], full_matrices=False)
    scaled = scaled_scores(draw, A @ Vh[:K].T)
    sign = draw("--negative-at", "y=-45,x=10") if len(names) == 1 else None
    memory = ["--memory=20M"] if draw("--memory", "20M") else []

    options = "--snapshot-axis=time", "-k", K, "--tol=1e-10", *draw.flags
    command_json("svd", folder / "f.nc", *options, "-o", folder / "out")
    result = distsvd.load_result(folder / "out")
    flags = " ".join(draw.flags)
    assert_same(result.s, s[:K], flags)
    scores = result.scores[~np.isnan(result.U[:, 0])]
    assert_same(scores, scaled(A @ result.Vh.T), flags)
    assert not sign or (scores[-1] < 0).all()

    again = [f"--where={period}"] if period else []
    command_json(
        "project", folder / "out", folder / "f.nc", *again, *memory, "-o", folder / "c.npy"
    )
    assert_same(np.load(folder / "c.npy"), result.s[:, None] * result.Vh, flags)


def tfidf(A, old, kind):
    if kind == "text":
        weighted = A * (np.log((1 + len(old)) / (1 + (old != 0).sum(axis=0))) + 1)
        lengths = np.linalg.norm(weighted, axis=1, keepdims=True)
        return weighted / np.where(lengths > 0, lengths, 1)
    totals = A.sum(axis=1, keepdims=True)
    peaks = old.sum(axis=0)
    return np.log1p(
        1e4 * A / np.where(totals > 0, totals, 1) * len(old) / np.where(peaks, peaks, 1)
    )


def saved(stem, rows, is_sparse):
    file = stem.with_suffix(".npz" if is_sparse else ".npy")
    if is_sparse:
        write(sparse.save_npz, file, sparse.csr_array(rows))
    else:
        write(np.save, file, rows)
    return file


@pytest.mark.parametrize("seed", SEEDS)
def test_counts(seed, folder):
    draw = Draw(seed)
    everything = cells.counts(90, 60, seed)
    A, new = everything[:70], everything[70:]
    is_sparse = draw.rng.random() < 0.6
    files = [saved(folder / "old", A, is_sparse), saved(folder / "new", new, is_sparse)]

    if draw("--where", "row.nonzero>=20"):
        A = A[(A != 0).sum(axis=1) >= 20]
    if draw("--where", "column.sum>15"):
        A, new = (rows[:, A.sum(axis=0) > 15] for rows in (A, new))
    m = len(A)
    B = np.vstack([A, new])  # whose first m rows are those that the steps learn from
    if total := draw("--normalize-total", 100, "median"):
        totals = B.sum(axis=1, keepdims=True)
        target = np.median(totals[:m][totals[:m] > 0]) if total == "median" else total
        B = B * target / np.maximum(totals, 1)
    kept = np.ones(B.shape[1], bool)
    if draw("--variable-features", 20):
        kept = cells.variable(B[:m], 20)
    B = B[:, kept]
    if draw("--log1p"):
        B = np.log1p(B)
    if kind := draw("--tfidf", "text", "atac"):
        B = tfidf(B, B[:m], kind)
    analysis = "pca" if draw.rng.random() < 0.6 else "svd"
    if analysis == "pca" and draw("--scale"):
        deviations = B[:m].std(axis=0, ddof=1)
        is_varied = deviations > 0
        B = (B - B[:m].mean(axis=0)) / np.where(is_varied, deviations, 1)
        if draw("--clip", 2):
            B = B.clip(-2, 2)
    if analysis == "pca" or draw("--center", "columns"):
        B = B - B[:m].mean(axis=0)
    elif draw("--center", "rows"):
        B = B - B.mean(axis=1, keepdims=True)
    V = np.linalg.svd(B[:m], full_matrices=False)[2][:K].T
    scaled = scaled_scores(draw, B[:m] @ V)
    memory = ["--memory=20M"] if draw("--memory", "20M") else []

    command_json(analysis, files[0], "-k", K, "--tol=1e-10", *draw.flags, "-o", folder / "out")
    command_json(
        "project", folder / "out", files[1], "--rows", *memory, "-o", folder / "new_scores.npy"
    )
    result = distsvd.load_result(folder / "out")
    flags = " ".join([analysis, files[0].name, *draw.flags])
    if any("tie for the last place" in note for note in result.report.notes):
        pytest.skip("in the reference, rounding breaks a tie among the features")
    assert_same(result.s, lapack(B[:m])[:K], flags)
    scores = scaled(B @ result.Vh[:, kept].T)
    assert_same(result.scores, scores[:m], flags)
    assert_same(np.load(folder / "new_scores.npy"), scores[m:], flags)
