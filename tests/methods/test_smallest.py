"""which="smallest" against LAPACK and known spectra."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hostile import stored
from mpi4py import MPI
from scipy import sparse
from support import (
    command,
    departure,
    factors,
    gaussian,
    lapack,
    residuals,
    routes,
    split,
    with_spectrum,
    write,
)

import distsvd
from distsvd.linalg import kernels
from distsvd.methods import auto, fallbacks
from distsvd.methods.convergence.check import check_convergence
from distsvd.methods.convergence.criterion import StoppingCriterion
from distsvd.methods.direct import smallest as direct_smallest
from distsvd.methods.factors import Candidate
from distsvd.methods.iterative import filter_design
from distsvd.methods.run import Run
from distsvd.prepare.pipeline import Pipeline

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(120)]


def assert_smallest(A, result, U=None):
    assert result.report.converged and result.report.which == "smallest"
    eps, truth, (whole, s, Vh) = np.finfo(result.s.dtype).eps, lapack(A), factors(result)
    U = whole if U is None else U
    allowed = (1e-4 if eps > 1e-10 else 1e-6) * truth[-len(s) :] + 110 * eps * truth[0]
    assert np.all(np.abs(s - truth[-len(s) :]) <= allowed)
    assert np.all((found := residuals(A, U, s, Vh)) <= allowed)
    assert max(departure(U), departure(Vh.conj().T)) < 200 * eps
    assert np.allclose(result.report.residuals, found / truth[0], rtol=0.05, atol=20 * eps)
    assert result.report.spectral_error == pytest.approx(truth[0], rel=0.05)


@pytest.mark.parametrize(
    "kind, method, shape, dtype",
    [
        ("dense", "lanczos", (200, 150), "f8"),
        ("sparse", "lanczos", (150, 200), "c16"),
        ("operator", "lanczos", (150, 150), "f4"),
        ("disk", "lanczos", (150, 150), "f8"),
        ("dense", "gram", (60, 90), "c8"),
        ("sparse", "auto", (90, 60), "f8"),
        ("operator", "gram", (60, 90), "f8"),
        ("disk", "exact", (3000, 40), "c16"),
    ],
)
@pytest.mark.parametrize("low", [[0.3, 0.2, 0.1], [1e-10, 0, 0]], ids=["clear", "zeros"])
def test_values_and_both_vectors(folder, kind, method, shape, dtype, low):
    A = with_spectrum(*shape, np.append(np.linspace(1, 0.5, min(shape) - 3), low), dtype)
    assert_smallest(A, distsvd.svd(stored(A, kind, folder), 4, which="smallest", method=method))


@pytest.mark.skipif(kernels.path() == "blas", reason="single precision needs the kernels")
@pytest.mark.parametrize("kind, low", [("dense", 0.2), ("sparse", 0.2), ("sparse", 1e-5)])
def test_a_loose_tolerance_begins_in_single_precision(kind, low):
    A = with_spectrum(200, 150, np.append(np.linspace(1, 0.3, 149), low))
    with routes() as taken:
        result = distsvd.svd(split(A, kind), 2, which="smallest", method="lanczos", tol=1e-2)
    assert result.report.converged and np.allclose(result.s, [0.3, low], rtol=1e-2, atol=0)
    assert np.all(residuals(A, *factors(result)) <= 1e-2 * result.s)
    assert "single precision" in taken
    assert ("back to double precision" in taken) == (low < 0.1)


def test_more_zeros_than_the_block_is_wide():
    A = sparse.diags_array(np.append(np.linspace(1, 2, 300), np.zeros(9)), format="csr")
    with routes() as taken:
        result = distsvd.svd(split(A), 10, which="smallest", method="lanczos", block=2)
    assert_smallest(A, result)
    assert "smallest: widening" in taken


def test_k_inside_a_cluster_that_squaring_merges():
    A = with_spectrum(160, 150, np.append(np.linspace(1, 0.5, 144), 10.0 ** -np.arange(8, 14)))
    assert_smallest(A, distsvd.svd(split(A), 2, which="smallest", method="lanczos"))


@pytest.mark.parametrize("wrong", ["top", "cut"])
def test_a_filter_that_was_fitted_wrongly_is_dropped(monkeypatch, wrong):
    """No drawn problem misjudges the spectrum so, which is why the first filter is spoilt here."""
    fitted, spoilt = filter_design.sharper_low_pass, []

    def spoil(B, old, *facts, **counts):
        new = fitted(B, old, *facts, **counts)
        if new and not spoilt:
            spoilt.append(
                new := replace(new, **{"top": {"top": 0.9}, "cut": {"cutoff": 1e-3}}[wrong])
            )
        return new

    monkeypatch.setattr(filter_design, "sharper_low_pass", spoil)
    s = np.linspace(1, 0.1, 900)
    with routes() as taken:
        result = distsvd.svd(
            split(sparse.diags_array(s, format="csr")), 2, which="smallest", method="lanczos"
        )
    assert result.report.converged and np.allclose(result.s, s[-2:], rtol=1e-6, atol=0)
    assert "smallest: filter dropped" in taken


def test_a_tall_matrix_on_disk_is_not_copied(folder):
    A = with_spectrum(60_000, 30, 0.4 ** np.arange(30))
    write(np.save, folder / "a.npy", A)
    result = distsvd.svd(distsvd.load(folder / "a.npy", memory=A.nbytes // 2), 1, which="smallest")
    assert_smallest(A, result)
    assert (result.report.method, result.report.passes) == ("exact", 3)


@pytest.mark.parametrize("method", ["auto", "gram", "lanczos"])
@pytest.mark.parametrize("n", [20, 60])
def test_weightless_rows_add_no_zeros(method, n):
    A, weights = gaussian(80, n), (np.arange(80) % 2).astype(float)
    A[:, 0] *= n > 40  # the tall one has a true zero, whose left vector must avoid those rows
    result = distsvd.svd(split(A), 3, which="smallest", weights=weights, method=method)
    assert_smallest(A[1::2], result, factors(result)[0][1::2])


@pytest.mark.parametrize("low", [0.1, 1e-9])
@pytest.mark.parametrize("picked, stop_reason", [([1, 0], "converged"), ([2, 0], "passed_over")])
def test_the_check_notices_a_smaller_value(low, picked, stop_reason):
    s = np.concatenate([low * np.array([1, 2, 3]), np.linspace(0.5, 1, 100)])
    A = Pipeline(split(sparse.diags_array(s, format="csr"))._matrix, {})
    V = np.eye(len(s))[:, picked]
    left, right = (V[A.rows.mine].copy(), s[picked]), V[A.cols.mine].copy()
    candidate = Candidate(right, right[:, :0], np.zeros(0), left, largest=1)
    assert (
        check_convergence(A, candidate, StoppingCriterion(2, smallest=True), Run(A, 0)).stop_reason
        == stop_reason
    )


def test_a_starved_run_says_so_and_resumes(folder):
    A = with_spectrum(200, 300, np.linspace(1, 0.1, 200))
    options = {"method": "lanczos", "checkpoint": folder / "c", "checkpoint_every": 0}
    with pytest.warns(distsvd.ConvergenceWarning, match="method='exact'"):
        report = distsvd.svd(split(A), 2, which="smallest", max_passes=12, **options).report
    assert (report.converged, report.stop_reason) == (False, "max_passes") and report.passes <= 12
    with pytest.raises(distsvd.InputError, match="does not match"):
        distsvd.svd(split(A), 2, **options)
    result = distsvd.svd(split(A), 2, which="smallest", **options | {"checkpoint_every": 600})
    assert result.report.resumed_passes
    assert_smallest(A, result)


def test_the_command_line(folder):
    write(np.save, folder / "a.npy", np.diag([5.0, 1, 3, 2]))
    status, out, _ = command("svd", folder / "a.npy", "-k2", "--which=smallest", "-o", folder / "o")
    assert status == 0 and "the smallest k = 2" in out
    assert np.allclose(distsvd.load_result(folder / "o").s, [2, 1])


@pytest.mark.parametrize(
    "options, message",
    [
        ({"k": 2, "which": "SM"}, "'largest', 'smallest'"),
        ({"k": "auto"}, "give `k`"),
        ({"energy": 0.5}, "give `k`"),
        ({"k": 2, "method": "rsvd"}, "only the largest"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(distsvd.InputError, match=message):
        distsvd.svd(split(np.eye(6)), **{"which": "smallest"} | options)


def test_a_checkpoint_from_after_the_trial_is_resumed(folder, monkeypatch):
    """The trial, whose passes are spent, must not take the state of the last route and drop it."""
    monkeypatch.setattr(auto, "trial_passes", lambda B, block: 10)
    monkeypatch.setattr(direct_smallest, "by_gram", lambda *args: None)
    monkeypatch.setattr(fallbacks, "_qr_fits", lambda task: False)
    A = split(sparse.diags_array(np.linspace(1, 0.1, 900), format="csr"))
    options = {"which": "smallest", "checkpoint": folder, "checkpoint_every": 0}
    with pytest.warns(distsvd.ConvergenceWarning):
        distsvd.svd(A, 2, max_passes=40, **options)
    with routes() as taken:
        report = distsvd.svd(A, 2, **options).report
    assert report.converged and report.resumed_passes > 30
    assert "smallest: iteration abandoned" not in taken


def test_a_budget_too_small_for_any_route_names_that_of_the_sure_one(folder):
    """Lanczos would fit a smaller budget than TSQR, and never converge."""
    s = np.logspace(0, -10, 100)
    write(np.save, folder / "a.npy", with_spectrum(20_000, 100, s))
    with pytest.raises(distsvd.InputError, match="ill-conditioned") as refusal:
        distsvd.svd(distsvd.load(folder / "a.npy", MPI.COMM_SELF, memory="4M"), 5, which="smallest")
    budget = re.search(r"With (\d+M) for each", str(refusal.value))[1]
    rows = distsvd.load(folder / "a.npy", MPI.COMM_SELF, memory=budget)
    result = distsvd.svd(rows, 5, which="smallest", max_passes=100)
    np.testing.assert_allclose(result.s, s[-5:], rtol=1e-4)
