"""Whitened scores and scores of length 1, new rows for an svd, and least squares for gaps."""

import numpy as np
import pandas as pd
import pytest
from support import command_json, gaussian, split, stacked, with_spectrum, world, write

import distsvd

pytestmark = pytest.mark.mpi

X = gaussian(60, 12) * np.arange(1, 13) + 3
NEW = gaussian(9, 12, seed=1) * np.arange(1, 13)


def unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@pytest.mark.parametrize("analysis", ["svd", "pca"])
@pytest.mark.parametrize("flags", [["--whiten"], ["--unit-scores"], ["--whiten", "--unit-scores"]])
def test_every_output_has_the_scaled_scores(analysis, flags, folder):
    write(np.save, folder / "x.npy", X)
    write(np.save, folder / "new.npy", NEW)
    exports = [f"--export={folder}/scores.{suffix}" for suffix in ("csv", "parquet")]
    command_json(analysis, folder / "x.npy", "-k", 4, *flags, "-o", folder / "out", *exports)
    command_json("project", folder / "out", folder / "new.npy", "--rows", "-o", folder / "new.csv")

    result = distsvd.load_result(folder / "out")
    mean = X.mean(axis=0) if analysis == "pca" else 0
    old, new = (X - mean) @ result.Vh.T, (NEW - mean) @ result.Vh.T
    if "--whiten" in flags:
        deviations = old.std(axis=0, ddof=1)
        old, new = old / deviations, new / deviations
    if "--unit-scores" in flags:
        old, new = unit(old), unit(new)
    table = pd.read_csv(folder / "scores.csv", index_col=0)
    for found in (
        table,
        pd.read_parquet(folder / "scores.parquet").iloc[:, 1:],
        np.load(folder / "out/scores.npy"),
        result.scores,
        result.to_frame(),
        result.to_anndata().obsm["X_pca"],
        result.to_xarray()["scores"].transpose(..., "mode"),
    ):
        assert np.allclose(found, old, atol=1e-5)
    projected = pd.read_csv(folder / "new.csv", index_col=0)
    assert np.allclose(projected, new) and list(projected) == list(table)
    assert np.allclose(stacked(result.project(split(NEW), rows=True)), new)


def test_whitening_is_undone_and_unit_length_cannot_be():
    model = distsvd.pca(split(X), 12, whiten=True, scale=True)
    assert np.allclose(np.cov(stacked(model.scores).T), np.eye(12))
    assert np.allclose(model.inverse_transform(model.transform(NEW)), NEW)
    model = distsvd.pca(split(X), 12, unit_scores=True)
    assert np.allclose(stacked(model.reconstruct()), X)
    with pytest.raises(distsvd.InputError, match="cannot be turned back"):
        model.inverse_transform(model.transform(NEW))


@pytest.mark.parametrize("method", ["exact", "lanczos", "gram"])
@pytest.mark.parametrize("dtype, size", [("f8", 1e-170), ("f8", 1), ("f4", 1e25), ("c16", 1)])
def test_zero_rows_and_zero_values_give_zeros(method, dtype, size):
    A = with_spectrum(40, 20, np.array([3, 2, 1.0]) * size, dtype)
    A[[0, 1, 30]] = 0
    result = distsvd.svd(split(A), 5, whiten=True, unit_scores=True, method=method)
    scores = stacked(result.scores)
    assert scores.dtype == dtype and not scores[:, 3:].any() and not scores[[0, 1, 30]].any()
    assert np.allclose(np.linalg.norm(np.delete(scores, [0, 1, 30], axis=0), axis=1), 1)
    assert "2 column(s) of scores do not vary, and whiten to zero" in result.report.notes
    assert np.allclose(stacked(result.project(split(A), rows=True)), scores, atol=1e-3)


def test_rows_that_were_left_out_count_in_no_deviation():
    A = X.copy()
    A[[2, 50], 3] = np.nan
    scores = stacked(distsvd.pca(split(A), 3, whiten=True, missing="drop").scores)
    assert np.isnan(scores[[2, 50]]).all()
    assert np.allclose(np.nanstd(scores, axis=0, ddof=1), 1)


@pytest.mark.parametrize("kind", ["dense", "sparse"])
@pytest.mark.parametrize(
    "options",
    [
        {"center": "rows"},
        {"center": "rows", "missing": "mean"},
        {"center": "columns", "weights": np.arange(1.0, 61)},
        {"detrend": True},
        {"normalize_total": "median", "log1p": True},
    ],
    ids=lambda options: "-".join(options),
)
def test_the_old_rows_of_an_svd_project_on_their_scores(options, kind):
    A = np.round(np.abs(X)) * (gaussian(60, 12, seed=2) > -0.5)
    if "missing" in options:
        A[7, 2] = np.nan
    result = distsvd.svd(split(A, kind), 3, tol=1e-10, **options)
    found = stacked(result.project(split(A[:20], kind), rows=True))
    assert np.allclose(found, stacked(result.scores)[:20])


def least_squares(vectors, x):
    observed = ~np.isnan(x)
    solution = np.linalg.lstsq(vectors[observed], x[observed], rcond=None)[0]
    left = x[observed] - vectors[observed] @ solution
    return solution, np.linalg.norm(left) / np.linalg.norm(x[observed])


@pytest.mark.parametrize("kind, dtype", [("dense", float), ("sparse", float), ("dense", complex)])
def test_rows_with_gaps_get_least_squares_scores(kind, dtype):
    old = gaussian(60, 12, dtype) * np.arange(1, 13) + 3
    new = gaussian(9, 12, dtype, seed=1)
    new[0, 3] = new[4, :8] = new[8, 2:] = np.nan  # one gap, many, and too many
    model = distsvd.pca(split(old), 3, scale=True, whiten=True)
    with pytest.warns(distsvd.ReadWarning, match=r"1 row\(s\) have too few observed entries"):
        found = stacked(model.project(split(new, kind), missing="fit"))
    prepared = (new - old.mean(axis=0)) / old.std(axis=0, ddof=1)
    expected = [least_squares(model.Vh.T, row)[0] for row in prepared[:8]]
    assert np.allclose(found[:8], expected / np.sqrt(model.explained_variance))
    assert np.isnan(found[8]).all()

    new[0, 0] = np.inf
    with pytest.raises(distsvd.InputError, match="infinite value in row 0"):
        model.project(split(new, kind), missing="fit")


@pytest.mark.parametrize("dtype", [float, complex])
def test_columns_with_gaps_get_least_squares_coefficients(dtype):
    old = gaussian(60, 12, dtype) + 3
    weights = np.linspace(0.5, 2, 60)
    new = gaussian(60, 5, dtype, seed=1)
    new[3, 0] = new[10:55, 2] = new[2:, 4] = np.nan
    result = distsvd.svd(split(old), 3, center="rows", weights=weights)
    with pytest.warns(distsvd.ReadWarning, match=r"1 column\(s\) have too few"):
        found = result.project(split(new), missing="fit")
        errors = result.projection_errors(split(new), missing="fit")
    root = np.sqrt(weights)[:, None]
    prepared = (new - old.mean(axis=1, keepdims=True)) * root
    for j in range(4):
        coefficients, error = least_squares(stacked(result.U) * root, prepared[:, j])
        assert np.allclose(found[:, j], coefficients) and errors[j] == pytest.approx(error)
    assert np.isnan(found[:, 4]).all() and np.isnan(errors[4])


@pytest.mark.parametrize("memory", [(), ("--memory", "20M")])
def test_a_table_with_empty_cells_is_fitted(folder, memory):
    names = [f"q{j}" for j in range(12)]
    new = NEW.copy()
    new[1, :5] = np.nan
    write(pd.DataFrame(X, columns=names).to_csv, folder / "old.csv", index=False)
    write(pd.DataFrame(new, columns=names).iloc[:, ::-1].to_csv, folder / "new.csv", index=False)
    command_json("pca", folder / "old.csv", "-k", 3, "-o", folder / "model")
    words = "project", folder / "model", folder / "new.csv", "--missing", "fit", *memory
    command_json(*words, "-o", folder / "scores.npy")
    model = distsvd.load_result(folder / "model")
    expected = [least_squares(model.Vh.T, row)[0] for row in new - X.mean(axis=0)]
    assert np.allclose(np.load(folder / "scores.npy"), expected)
    if world().size == 1:
        assert np.allclose(model.project(pd.DataFrame(new, columns=names), missing="fit"), expected)


def test_new_rows_may_have_the_columns_that_a_condition_dropped():
    A = X * (np.arange(12) % 4 > 0)
    model = distsvd.pca(split(A), 3, where="column.nonzero>0")
    kept = np.arange(12) % 4 > 0
    expected = (NEW - A.mean(axis=0))[:, kept] @ model.Vh.T
    for new in (NEW, NEW[:, kept]):
        assert np.allclose(model.transform(new), expected)
        assert np.allclose(stacked(model.project(split(new))), expected)
