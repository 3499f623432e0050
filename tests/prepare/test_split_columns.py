"""Wide sparse matrices, whose columns' statistics are split over the processes."""

from unittest import mock

import numpy as np
import pytest
from footprint import counted, needs_linux
from scipy import sparse
from support import assert_promise, command, my_rows, split, stacked, world, write

import distsvd
from distsvd import steps
from distsvd.matrix import columns
from distsvd.prepare.pipeline import Pipeline

pytestmark = pytest.mark.mpi


@pytest.fixture
def splits(monkeypatch):
    """Lets a small matrix be split, and counts how often one is."""
    monkeypatch.setattr(columns, "FEWEST_TO_SPLIT", 1)
    made = mock.create_autospec(columns.SplitColumns.__init__)
    made.side_effect = columns.SplitColumns.__init__
    monkeypatch.setattr(columns.SplitColumns, "__init__", made)
    return made


def counts(m=36, n=400, seed=0, large=3.0):
    """Most columns are empty. Column 7 is constant, and 300 is full about a mean of `large`."""
    rng = np.random.default_rng(seed)
    A = rng.integers(1, 9, (m, n)) * (rng.random((m, n)) < 0.01) * 1.0
    A[:, 7] = 0.1
    A[:, 300] = large + rng.integers(0, 3, m)
    A[: m // 6, 50] = 5  # only the first process has it
    return A


def scaled(A, like):
    deviations = np.where(np.ptp(like, axis=0) > 0, like.std(axis=0, ddof=1), np.inf)
    return (A - like.mean(axis=0)) / deviations


def centred(A, like):
    return A - like.mean(axis=0)


def clipped(A, like):
    return np.clip(scaled(A, like), -2, 2)


def tfidf(A, like):
    weighted = A * (np.log((1 + len(like)) / (1 + np.count_nonzero(like, axis=0))) + 1)
    return weighted / np.linalg.norm(weighted, axis=1, keepdims=True)


def logged(A, like):
    return np.log1p(A * 100 / A.sum(axis=1, keepdims=True))


def filled(A, like):
    return np.where(np.isnan(A), np.nanmean(like, axis=0), A)


def prepared(A, like, stages):
    for stage in stages:
        A, like = stage(A, like), stage(like, like)
    return A


CASES = {
    "centre": ({}, [centred]),
    "large mean": ({}, [centred]),
    "scale": ({"scale": True}, [scaled]),
    "clip": ({"scale": True, "clip": 2}, [clipped, centred]),
    "tfidf": ({"steps": [steps.TfIdf("text")]}, [tfidf, centred]),
    "counts": (
        {"normalize_total": 100, "log1p": True, "scale": True, "clip": 2},
        [logged, clipped, centred],
    ),
    "gaps": ({"missing": "mean"}, [filled, centred]),
}


@pytest.mark.parametrize("case", CASES)
def test_pca_and_new_rows_match_numpy(case, splits):
    options, stages = CASES[case]
    large = 1e9 if case == "large mean" else 3.0
    A, new = counts(large=large), counts(m=12, seed=1, large=large)
    if case == "gaps":
        A[[2, 30], [300, 11]] = new[5, 300] = np.nan
    model = distsvd.pca(split(A, "sparse"), 3, tol=1e-9, **options)
    assert splits.call_count == int(world().size > 1)
    B = prepared(A, A, stages)
    np.testing.assert_allclose(model.s, np.linalg.svd(B, compute_uv=False)[:3], rtol=1e-7)
    assert model.report.frobenius_norm == pytest.approx(np.linalg.norm(B), rel=1e-7)
    if case != "large mean":
        assert_promise(B, model)
    if case == "scale":
        np.testing.assert_allclose(model.mean, A.mean(axis=0), rtol=1e-14)
        assert model.mean[7] == 0.1
        constant = np.count_nonzero(np.ptp(A, axis=0) == 0)
        assert f"{constant} constant column(s)" in model.report.notes[0]
    scores = stacked(model.project(split(new, "sparse")))
    assert splits.call_count == 3 * int(world().size > 1)
    expected = prepared(new, A, stages) @ model.Vh.T
    np.testing.assert_allclose(scores, expected, atol=1e-6 if large > 3 else 1e-11)


def test_weighted_complex_rows(splits):
    A = counts() * np.exp(1j * np.arange(400))
    weights = np.linspace(0.1, 0.7, len(A))
    rows = split(A, "sparse")
    result = distsvd.svd(rows, 3, center="columns", weights=weights, replicate=False, tol=1e-10)
    B = centred(A, A) * np.sqrt(weights)[:, None]
    U, s, Vh = np.linalg.svd(B, full_matrices=False)
    np.testing.assert_allclose(result.s, s[:3])
    assert result.report.frobenius_norm == pytest.approx(np.linalg.norm(B))
    np.testing.assert_allclose(result.mean, A.mean(axis=0), atol=1e-14)
    expected = U[:, :3] * s[:3] @ Vh[:3] / np.sqrt(weights)[:, None] + A.mean(axis=0)
    np.testing.assert_allclose(stacked(result.reconstruct()), expected, atol=1e-7)


def test_each_process_saves_its_part(folder, splits):
    A = counts()
    write(sparse.save_npz, folder / "a.npz", sparse.csr_array(A))
    out = folder / "out"
    assert command("pca", folder / "a.npz", "--scale", "--clip", 2, "-k", 2, "-o", out)[0] == 0
    assert splits.call_count == int(world().size > 1)
    deviations = np.where(np.ptp(A, axis=0) > 0, A.std(axis=0, ddof=1), 0)
    np.testing.assert_allclose(np.load(out / "scale.npy"), np.where(deviations, deviations, 1))
    bounds = A.mean(axis=0) + np.outer([-2, 2], deviations)
    np.testing.assert_allclose(np.load(out / "bounds.npy"), bounds, atol=1e-14)
    means = np.clip(A, *bounds).mean(axis=0)
    np.testing.assert_allclose(np.load(out / "mean.npy"), means, atol=1e-14)
    assert command("project", out, folder / "a.npz", "-o", folder / "again.npy")[0] == 0
    scores = np.load(out / "scores.npy")
    np.testing.assert_allclose(np.load(folder / "again.npy"), scores, atol=1e-4)


def test_a_narrow_or_crowded_matrix_is_not_split(splits, monkeypatch):
    distsvd.pca(split(counts() + 1, "sparse", slice(12)), 2)
    monkeypatch.setattr(columns, "FEWEST_TO_SPLIT", 401)
    distsvd.pca(split(counts(), "sparse"), 2)
    assert not splits.called


@needs_linux
@pytest.mark.parametrize("options", [{"center": "columns", "scale": True}, {"tfidf": "text"}])
def test_the_bytes_for_a_column_fall_with_the_processes(options):
    if world().size == 1:
        pytest.skip("compares several processes with one")
    m, n = 600, 2**19
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(m), 5), rng.integers(n, size=5 * m)
    A = sparse.csr_array((np.ones(5 * m), places), (m, n))

    def allocated():
        source = distsvd.RowMatrix(A[my_rows(m)])._matrix
        with counted(memory=True) as found:
            Pipeline(source, options)
        return max(world().collect(found.allocated))

    with mock.patch.object(columns, "FEWEST_TO_SPLIT", n + 1):
        whole = allocated()
    assert allocated() < 1.3 * whole / world().size
