"""Seurat's rule, scanpy's cutoffs, and features that are chosen in batches."""

import anndata
import cells
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import command, command_json, lapack, split, write

import distsvd
from distsvd.prepare.loess import loess

M, N = 150, 400
BATCHES = np.array(["b", "a", "c"])[np.arange(M) * 7 % 11 % 3]  # interleaved


def counts():
    """With outliers that are clipped, and genes that one batch alone expresses."""
    X = cells.counts(M, N)
    X[10, 20:40] = 400
    X[BATCHES != "a", 50:60] = 0
    return X


def standardised_variances(X):
    mean, variance = X.mean(axis=0), X.var(axis=0, ddof=1)
    varies = variance > 0
    deviation = np.full(X.shape[1], np.inf)
    fit = loess(np.log10(mean[varies]), np.log10(variance[varies]), 0.3)
    deviation[varies] = np.sqrt(10**fit)
    Z = np.minimum((X - mean) / deviation, np.sqrt(len(X)))
    return (Z**2).sum(axis=0) / (len(X) - 1)


def z_scores(Y, batch):
    """A batch's bins leave out the genes that it does not express, which get zeros."""
    Y = pd.DataFrame(Y).loc[:, Y.any(axis=0)] if batch else pd.DataFrame(Y)
    dispersion = np.log(Y.var() / Y.mean())
    bins = dispersion.groupby(pd.cut(np.log1p(Y.mean()), 20), observed=True)
    z = ((dispersion - bins.transform("mean")) / bins.transform("std")).fillna(1).where(Y.any(), 0)
    return z.reindex(range(N), fill_value=0).to_numpy()


def expected_features(X, count, flavor, batch):
    Y = 1e3 * X / np.maximum(X.sum(axis=1, keepdims=True), 1)
    parts = [name == BATCHES for name in "abc"] if batch else [slice(None)]
    if flavor == "vst":
        scores = pd.DataFrame([standardised_variances(X[rows]) for rows in parts]).round(10)
        ranks = scores.rank(axis=1, ascending=False, method="first")
        ranks = ranks.where(ranks <= count)
        table = pd.DataFrame({"votes": -ranks.count(), "then": ranks.median()})
    else:
        z = pd.DataFrame([z_scores(Y[rows], batch) for rows in parts])
        if count == "auto":
            level = np.mean([np.log1p(Y[rows].mean(axis=0)) for rows in parts], axis=0)
            return (level > 0.0125) & (level < 3) & (z.mean().to_numpy() > 0.5)
        chosen = z.rank(axis=1, ascending=False, method="min") <= count
        table = pd.DataFrame({"votes": -chosen.sum(), "then": -z.mean()})
    return np.isin(np.arange(N), table.sort_values(["votes", "then"]).index[:count])


def save(path, X, batches=BATCHES):
    obs = pd.DataFrame({"donor": pd.Categorical(batches)}, [f"c{i}" for i in range(M)])
    write(lambda: anndata.AnnData(X, obs).write_h5ad(path))


@pytest.mark.mpi
@pytest.mark.parametrize(
    "count, flavor, batch, kind",
    [
        (60, "vst", None, "sparse"),
        (60, "vst", "donor", "disk"),
        (60, "vst", "donor", "dense"),
        (60, "seurat", "donor", "sparse"),
        ("auto", "seurat", None, "dense"),
        ("auto", "seurat", "donor", "disk"),
    ],
)
def test_the_features_follow_the_rule(folder, count, flavor, batch, kind):
    X = counts()
    save(folder / "a.h5ad", X if kind == "dense" else sparse.csr_matrix(X))
    flags = ["--variable-features", count, "--flavor", flavor, "--normalize-total", 1e3, "--log1p"]
    flags += ["--batch", batch] if batch else []
    flags += ["--memory", "3M"] if kind == "disk" else []
    report = command_json("pca", folder / "a.h5ad", *flags, "-k", 3, "-o", folder / "out")
    kept = expected_features(X, count, flavor, batch)
    np.testing.assert_array_equal(np.load(folder / "out/features.npy"), kept)
    assert report["variable_features"] == kept.sum()
    expected = lapack(cells.prepared(X, 1e3, log1p=True)[:, kept])[:3]
    np.testing.assert_allclose(report["singular_values"], expected, rtol=1e-6)

    command_json("project", folder / "out", folder / "a.h5ad", "-o", folder / "new.npy")
    scores = np.load(folder / "out/scores.npy")
    np.testing.assert_allclose(np.load(folder / "new.npy"), scores, atol=1e-4)


def test_loess_has_the_values_of_netlibs():
    """The numbers are from scikit-misc 0.5.3, which wraps the code that R runs."""
    x = np.log10(np.floor(np.arange(1, 301) ** 1.7 / 40) + 1)  # with ties
    y = x + np.sin(3 * x) + np.cos(np.arange(300.0) ** 2) / 5
    expected = [0.086570433113, 1.445932093988, 0.628784762321, 2.124450776413, 3.531725689651]
    np.testing.assert_allclose(loess(x, y, 0.3)[[0, 20, 77, 150, 299]], expected, rtol=1e-9)


@pytest.mark.parametrize("x", [[1.0], [1, 1, 1], [1, 2], [0] * 50 + [1] * 40 + [2, 3, 5]])
def test_loess_reproduces_a_parabola_from_too_few_distinct_points(x):
    x = np.array(x, float)
    np.testing.assert_allclose(loess(x, 1 + x**2, 0.3), 1 + x**2, atol=1e-9)


@pytest.mark.mpi
def test_doubtful_input_gets_a_note(folder):
    batches = np.array([None, None, "alone", *BATCHES[3:]])
    save(folder / "a.h5ad", counts() / 2, batches)
    flags = ["--variable-features", "50", "--flavor", "vst", "--batch", "donor", "-k", "2"]
    notes = "\n".join(command_json("pca", folder / "a.h5ad", *flags)["notes"])
    assert "--flavor vst models the variance of raw counts" in notes
    assert "3 row(s) have no 'donor' or are alone" in notes


@pytest.mark.mpi
def test_options_that_cannot_work_are_refused(folder):
    save(folder / "a.h5ad", counts(), np.arange(M))
    for flags, message in {
        "--flavor vst": "need --variable-features too",
        "--variable-features auto --flavor vst": "has no cutoffs",
        "--variable-features many": "or 'auto'",
        "--variable-features 9 --batch sample": "They have: donor",
        "--variable-features 9 --batch donor": "makes no batches",
        "--variable-features auto --normalize-total 1e-3": "give a number of features",
    }.items():
        status, _, error = command("pca", folder / "a.h5ad", "-k", 2, *flags.split())
        assert status == 2 and message in error, error


@pytest.mark.mpi
def test_the_error_of_a_result_is_measured_on_the_features_that_passed_the_cutoffs():
    X = counts()
    A = split(X, "sparse")
    model = distsvd.pca(A, 3, normalize_total=1e3, variable_features="auto")
    Z = cells.prepared(X, 1e3)[:, expected_features(X, "auto", "seurat", None)]
    assert distsvd.estimate_error(A, model).frobenius == pytest.approx(
        np.linalg.norm(lapack(Z)[3:])
    )
