"""The routes of large matrices: the sketch, Davidson's method, mixed precision, Lanczos on A."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse
from support import assert_promise, factors, gaussian, routes, split, with_spectrum, write

import distsvd
from distsvd.linalg import coarse_gram, kernels
from distsvd.matrix.sketch import sketch_gram
from distsvd.methods.convergence.check import check_convergence
from distsvd.methods.convergence.criterion import StoppingCriterion
from distsvd.methods.convergence.missed_values import MissedValueTest
from distsvd.methods.factors import Candidate
from distsvd.methods.iterative import tuning
from distsvd.methods.run import Run
from distsvd.parallel.signals import stop_request
from distsvd.prepare.pipeline import Pipeline
from distsvd.write import checkpoints

pytestmark = pytest.mark.mpi
needs_kernels = pytest.mark.skipif(kernels.path() == "blas", reason="float32 needs the kernels")


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(tuning, "LARGE_PRODUCT", 0)


def decaying(m, n, dtype=float):
    return with_spectrum(m, n, np.arange(1.0, min(m, n) + 1) ** -0.5, dtype)


def graph(n=3000):
    rng = np.random.default_rng(0)
    weights = np.arange(1.0, n + 1) ** -0.7
    ends = rng.choice(n, (2, 4 * n), p=weights / weights.sum())
    A = sparse.coo_array((np.ones(4 * n), tuple(ends)), shape=(n, n))
    return sparse.csr_array((A + A.T) > 0, dtype=float)


def prepared(rows):
    return Pipeline(rows._matrix, {})


@pytest.mark.parametrize("shape", [(5000, 30), (30, 5000), (600, 30)])
@pytest.mark.parametrize("dtype, order", [("f8", "C"), ("f4", "F"), ("c16", "C")])
def test_the_sketch_is_unbiased_and_the_same_for_any_split(shape, dtype, order):
    A, of_rows = np.asarray(gaussian(*shape, dtype), order=order), shape[0] < shape[1]
    whole, parts = prepared(distsvd.RowMatrix(A, MPI.COMM_SELF)), prepared(split(A))
    sketches = [sketch_gram(parts, 4, seed, of_rows=of_rows) for seed in range(25)]
    truth = A @ A.conj().T if of_rows else A.conj().T @ A
    size = np.linalg.norm(truth)
    assert np.linalg.norm(sketches[0] - sketch_gram(whole, 4, 0, of_rows=of_rows)) < 1e-6 * size
    error_of_one = np.linalg.norm(sketches[0] - truth)
    assert 0.01 * size < error_of_one < 0.6 * size
    assert np.linalg.norm(np.mean(sketches, axis=0) - truth) < 0.3 * error_of_one


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("on_disk", [False, True])
def test_the_sketch_is_of_the_prepared_matrix(folder, wide, on_disk):
    """A sketch of anything else would need many more passes."""
    A = decaying(20_000, 120) + 0.001
    A = A.T.copy() if wide else A
    weights = np.random.default_rng(0).uniform(0.5, 2, len(A))
    write(np.save, folder / "a.npy", A)
    rows = distsvd.load(folder / "a.npy", memory="120M") if on_disk else split(A)
    model = distsvd.pca(rows, 5, scale=True, weights=weights, method="davidson")
    B = (A - A.mean(axis=0)) / A.std(axis=0, ddof=1) * np.sqrt(weights)[:, None]
    assert np.allclose(model.s, np.linalg.svd(B, compute_uv=False)[:5], rtol=1e-9)
    assert model.report.method == "davidson"
    assert model.report.passes <= (15 if wide else 8)


@needs_kernels
@pytest.mark.slow
@pytest.mark.parametrize("may_use_bytes", [True, False])
def test_a_tall_matrix_takes_at_most_eight_passes_in_all(group, monkeypatch, may_use_bytes):
    """The proportions of the benchmark `tall`, which has twice the rows and columns."""
    if not may_use_bytes:
        monkeypatch.setattr(coarse_gram, "is_available", lambda dtype: False)
    m, n = 125_000, 500
    mixing = np.linalg.qr(gaussian(n, n))[0] * np.arange(1.0, n + 1)[:, None] ** -0.5
    start, stop = (m // 1000 * rank // group.size for rank in (group.rank, group.rank + 1))
    rows = np.vstack([gaussian(1000, n, seed=seed) @ mixing for seed in range(start, stop)])
    report = distsvd.svd(distsvd.RowMatrix(rows), 20, method="davidson").report
    assert report.converged and report.method == "davidson"
    assert report.passes + report.validation_passes + report.assessment_passes <= 8


@pytest.mark.parametrize("problem", ["tall", "wide", "graph"])
def test_the_result_does_not_depend_on_the_split(large, problem):
    A = {"tall": decaying(9000, 100), "wide": decaying(100, 9000), "graph": graph()}[problem]
    options = {"method": "lanczos" if problem == "graph" else "davidson", "tol": 1e-9}
    with routes() as taken:
        parts = distsvd.svd(split(A), 6, **options)
    whole = distsvd.svd(distsvd.RowMatrix(A, MPI.COMM_SELF), 6, **options)
    assert ("Hermitian" if problem == "graph" else "preconditioned") in taken
    assert parts.report.passes == whole.report.passes
    assert all(np.allclose(a, b, atol=1e-11) for a, b in zip(factors(parts), whole, strict=True))


@pytest.mark.parametrize("options", [{"center": "columns"}, {"weights": np.arange(1.0, 3001)}])
def test_a_preparation_that_breaks_symmetry_is_noticed(large, options):
    with routes() as taken:
        assert distsvd.svd(split(graph()), 4, **options).report.converged
    assert "Hermitian" not in taken


@pytest.mark.parametrize("picked, passes", [([0, 1, 2], True), ([0, 1, 3], False)])
@pytest.mark.parametrize("early_picks", [[0, 1, 2], [0, 1, 3], [3, 4, 5]])
def test_the_early_test_cannot_hide_a_value(picked, passes, early_picks):
    """Whatever vectors and values it was given, and whichever triplets come in the end."""
    s = np.arange(1.0, 61) ** -0.5
    A = prepared(split(np.diag(s)))
    run, order = Run(A, 0), [*early_picks, *np.setdiff1d(np.arange(60), early_picks)]
    test = MissedValueTest.beside_iteration(A, np.eye(60)[A.cols.mine][:, order], s**2, 3, run)
    claimed = np.append(s[early_picks], s[early_picks[-1] + 1])
    test.advance_beside_iteration(A.normal(test.direction)[1], claimed)
    candidate = Candidate.alone(np.eye(60)[A.cols.mine][:, picked].copy())
    candidate.early_test = test
    with routes() as taken:
        assert check_convergence(A, candidate, StoppingCriterion(3), run).converged == passes
    was_used = "missed values excluded beside the iteration" in taken
    assert was_used == (passes and early_picks == picked)


@needs_kernels
@pytest.mark.parametrize(
    "problem, method, route",
    [
        ("tall", "davidson", "preconditioned, in single precision"),
        ("wide", "davidson", "preconditioned, in single precision"),
        ("tall", "lanczos", "single precision"),
        ("graph", "auto", "Hermitian"),
    ],
)
def test_a_checkpoint_keeps_single_precision(large, folder, monkeypatch, problem, method, route):
    A = {"tall": decaying(9000, 300), "wide": decaying(100, 9000), "graph": graph(1500)}[problem]
    monkeypatch.setattr(coarse_gram, "is_available", lambda dtype: False)  # which needs one step
    truth = distsvd.svd(split(A), 6, method=method)
    original, offers = checkpoints.CheckpointDirectory.offer, []

    def stop_at_the_second(self, make_state):
        offers.append(1)
        stop_request.pending = len(offers) == 2
        original(self, make_state)

    monkeypatch.setattr(checkpoints.CheckpointDirectory, "offer", stop_at_the_second)
    with pytest.raises(distsvd.Interrupted):
        distsvd.svd(split(A), 6, method=method, checkpoint=folder)
    with routes() as taken:
        resumed = distsvd.svd(split(A), 6, method=method, checkpoint=folder)
    assert route in taken and any("single precision" in name for name in taken)
    assert resumed.report.resumed_passes >= 2
    assert resumed.report.passes <= truth.report.passes + 2
    assert_promise(A.toarray() if sparse.issparse(A) else A, resumed)


@pytest.mark.parametrize("method", ["auto", "gram", "davidson"])
@pytest.mark.parametrize("center", ["rows", "columns"])
@pytest.mark.parametrize("shape", [(3000, 80), (80, 3000)])
def test_means_that_are_taken_from_the_entries(large, shape, center, method):
    A = decaying(*shape) + 10
    result = distsvd.svd(split(A), 5, center=center, method=method)
    assert_promise(A - A.mean(axis=1 if center == "rows" else 0, keepdims=True), result)
