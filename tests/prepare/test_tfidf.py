"""TF-IDF as scikit-learn and Signac have it."""

import cells
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer
from support import command, command_json, lapack, write

import distsvd

pytestmark = pytest.mark.mpi


def weighted(kind, fitted, X):
    if kind == "text":
        return TfidfTransformer().fit(fitted).transform(X).toarray()
    frequencies = X / np.maximum(X.sum(axis=1, keepdims=True), 1)
    return np.log1p(1e4 * frequencies * len(fitted) / np.maximum(fitted.sum(axis=0), 1))


def save(path, X):
    """A sparse file stores a zero too, which is no occurrence of its term."""
    if path.suffix == ".npy":
        write(np.save, path, X)
        return
    stored = sparse.csr_array(np.where(X == 0, np.eye(*X.shape), X))
    stored.data[:] = X[stored.nonzero()]
    write(sparse.save_npz, path, stored)


@pytest.mark.parametrize("kind", ["text", "atac"])
@pytest.mark.parametrize("name, flags", [("a.npz", ""), ("a.npy", ""), ("a.npy", "--memory 2M")])
def test_old_and_new_rows_are_weighted_alike(folder, kind, name, flags):
    X = cells.counts()  # with an empty row and an empty column
    new = cells.counts(9, seed=1)
    new[0, 7] = 5  # in that column
    save(folder / name, X)
    save(folder / f"new_{name}", new)
    out = folder / "out"
    report = command_json("svd", folder / name, "--tfidf", kind, "-k", 4, "-o", out, *flags.split())
    np.testing.assert_allclose(report["singular_values"], lapack(weighted(kind, X, X))[:4], 1e-6)
    assert any(note.startswith("1 row(s) have no counts") for note in report["notes"])

    command_json("project", out, folder / f"new_{name}", "--rows", "-o", folder / "new.csv")
    expected = weighted(kind, X, new) @ np.load(out / "Vh.npy").T
    np.testing.assert_allclose(pd.read_csv(folder / "new.csv", index_col=0), expected, atol=1e-9)


@pytest.mark.parametrize("kind", ["text", "atac"])
def test_all_the_triplets_give_the_counts_back(folder, kind):
    X = cells.counts(30, 12)
    save(folder / "a.npz", X)
    command_json("svd", folder / "a.npz", "--tfidf", kind, "-k", 12, "-o", folder / "out")
    np.testing.assert_allclose(distsvd.load_result(folder / "out").reconstruct(), X, atol=1e-7)


@pytest.mark.parametrize("kind", ["text", "atac"])
def test_new_rows_are_weighted_over_the_kept_features_alone(folder, kind):
    save(folder / "a.npz", cells.counts())
    flags = ["--tfidf", kind, "--variable-features", 20, "-k", 3, "--tol", 1e-10]
    command_json("pca", folder / "a.npz", *flags, "-o", folder / "out")
    model = distsvd.load_result(folder / "out")
    np.testing.assert_allclose(model.transform(cells.counts()), model.scores, atol=1e-7)


@pytest.mark.parametrize("value, message", [(-1, "negative entries"), (np.nan, "row 60, column 3")])
def test_what_is_no_count_is_refused(folder, value, message):
    X = cells.counts()
    X[60, 3] = value
    save(folder / "a.npy", X)
    status, _, error = command("svd", folder / "a.npy", "--tfidf", "text", "-k", 2)
    assert status == 2 and message in error, error
