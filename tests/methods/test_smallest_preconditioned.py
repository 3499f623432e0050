"""The smallest values by a sketch and LOBPCG, and the test for missed values under congruence."""

import numpy as np
import pytest
from hostile import stored
from scipy import sparse
from support import factors, gaussian, lapack, residuals, routes, split, stacked, with_spectrum

import distsvd
from distsvd.linalg.space import Space
from distsvd.methods import fallbacks
from distsvd.methods.convergence.check import check_convergence
from distsvd.methods.convergence.congruence import ApproximateSpectrum
from distsvd.methods.convergence.criterion import StoppingCriterion
from distsvd.methods.factors import Candidate
from distsvd.methods.iterative import smallest_costs, smallest_lobpcg
from distsvd.methods.run import Run
from distsvd.parallel.group import Group
from distsvd.prepare.pipeline import Pipeline

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(120)]

GRADED = np.logspace(0, -10, 80)
NAMED = {"which": "smallest", "method": "davidson"}


def assert_right(A, result, truth, method="davidson"):
    U, s, Vh = factors(result)
    allowed = np.maximum(1e-6 * s, 110 * np.finfo(float).eps * truth[0])
    assert (result.report.converged, result.report.method) == (True, method)
    assert np.all(np.abs(s - truth[-len(s) :]) <= allowed)
    assert np.all(residuals(A, U, s, Vh) <= allowed)
    assert result.report.spectral_error == pytest.approx(truth[0], rel=0.05)


@pytest.mark.parametrize(
    "kind, shape, dtype",
    [("dense", (900, 80), "f8"), ("sparse", (80, 900), "c16"), ("disk", (900, 80), "c16")],
)
@pytest.mark.parametrize("zeros", [0, 2])
def test_the_passes_do_not_grow_with_the_condition_number(folder, kind, shape, dtype, zeros):
    s = np.append(GRADED[: 80 - zeros], np.zeros(zeros))
    A = with_spectrum(*shape, s, dtype)
    result = distsvd.svd(stored(A, kind, folder), 3, **NAMED)
    assert_right(A, result, s)
    sweeps = 2 if shape[0] < shape[1] else 1
    assert result.report.passes <= 25 * sweeps
    assert result.report.assessment_passes <= 8 * sweeps


@pytest.mark.parametrize("kind", ["dense", "sparse"])
@pytest.mark.parametrize("is_wide", [False, True])
def test_the_sketch_is_that_of_the_prepared_matrix_however_it_is_split(monkeypatch, kind, is_wide):
    """The reference is one process's sketch of entries that NumPy has prepared."""
    sketched, spectra = smallest_lobpcg.sketched_spectrum, []

    def recorded(*args):
        spectra.append(sketched(*args))
        return spectra[-1]

    monkeypatch.setattr(smallest_lobpcg, "sketched_spectrum", recorded)
    A = gaussian(40, 300) if is_wide else gaussian(300, 40)
    A = (A + 0.5) * np.linspace(1, 3, A.shape[1])
    weights = np.linspace(0.2, 1, len(A))
    prepared = np.sqrt(weights)[:, None] * (A - A.mean(axis=1, keepdims=True))
    distsvd.svd(split(A, kind), 1, center="rows", weights=weights, **NAMED)
    distsvd.svd(distsvd.RowMatrix(prepared, Group.alone()), 1, **NAMED)
    found, reference = (spectrum.values for spectrum in spectra)
    assert np.allclose(found, reference, rtol=1e-10, atol=1e-12)
    assert np.allclose(found, lapack(prepared)[::-1], rtol=0.4, atol=1e-12)


def long_and_sparse(m=12_000, n=500):
    """One entry in each row, so that the columns are orthogonal. Their lengths are graded."""
    s = np.logspace(0, -10, n)
    columns = np.arange(m) % n
    return sparse.csr_array((s[columns] * (n / m) ** 0.5, (np.arange(m), columns))), s


def test_auto_takes_it_after_the_gram_matrix_where_tsqr_costs_more():
    A, s = long_and_sparse()
    assert_right(A, distsvd.svd(split(A), 2, which="smallest"), s)
    small = with_spectrum(900, 80, GRADED)
    assert_right(small, distsvd.svd(split(small), 2, which="smallest"), GRADED, "exact")


def test_it_answers_in_memory_that_tsqr_exceeds(group):
    A, s = long_and_sparse(4_800 * max(group.size, 2), 96)  # the budget is for each process
    with pytest.raises(distsvd.InputError, match="memory budget"):
        distsvd.svd(split(A.T), 1, which="smallest", method="exact", memory="9M")
    assert_right(A.T, distsvd.svd(split(A.T), 1, which="smallest", memory="9M"), s)


def test_a_useless_sketch_is_abandoned_for_tsqr(monkeypatch):
    def useless(side, size, run):
        return ApproximateSpectrum(side.B.cols, np.ones(80), np.eye(80)[side.B.cols.mine])

    monkeypatch.setattr(smallest_lobpcg, "sketched_spectrum", useless)
    monkeypatch.setattr(smallest_costs, "plan", lambda *args, **_: smallest_costs.Plan(320, 50))
    A = with_spectrum(900, 80, GRADED)
    with routes() as taken:
        result = distsvd.svd(split(A), 2, which="smallest")
    assert_right(A, result, GRADED, "exact")
    assert "smallest: sketch abandoned" in taken
    assert result.report.passes < 50


@pytest.mark.parametrize("shape", [(900, 80), (80, 900)])
@pytest.mark.parametrize("method", ["davidson", "auto"])
def test_a_starved_run_says_so_and_resumes(folder, monkeypatch, shape, method):
    monkeypatch.setattr(fallbacks, "_qr_fits", lambda task: False)
    A = with_spectrum(*shape, GRADED)
    options = {"which": "smallest", "method": method}
    whole = distsvd.svd(split(A), 2, **options)
    options |= {"checkpoint": folder / "c", "checkpoint_every": 0}
    with pytest.warns(distsvd.ConvergenceWarning):
        starved = distsvd.svd(split(A), 2, max_passes=14, **options).report
    assert starved.stop_reason == "max_passes" and starved.passes <= 14
    result = distsvd.svd(split(A), 2, **options | {"checkpoint_every": 600})
    assert_right(A, result, GRADED)
    assert result.report.resumed_passes > 8
    assert abs(result.report.passes - whole.report.passes) <= 2
    assert np.allclose(stacked(result.U), stacked(whole.U), atol=1e-3)


@pytest.mark.parametrize("estimate", ["right", "hides the value", "flat", "reversed"])
@pytest.mark.parametrize("picked, stop_reason", [([1, 0], "converged"), ([2, 0], "passed_over")])
def test_no_estimate_of_the_spectrum_hides_a_smaller_value(estimate, picked, stop_reason):
    s = np.append(1e-4 * np.array([1, 2, 2.01]), np.linspace(0.5, 1, 60))
    values = {
        "right": s,
        "hides the value": np.where(np.arange(63) == 1, 1, s),
        "flat": np.ones(63),
        "reversed": s[::-1],
    }[estimate]
    A = Pipeline(split(sparse.diags_array(s, format="csr"))._matrix, {})
    identity = np.eye(63)
    left = identity[A.rows.mine, picked].copy(), s[picked]
    right = identity[A.cols.mine, picked].copy()
    spectrum = ApproximateSpectrum(Space(A.cols, float), values, identity[A.cols.mine])
    candidate = Candidate(right, right[:, :0], np.zeros(0), left, largest=1, spectrum=spectrum)
    criterion = StoppingCriterion(2, smallest=True, max_passes=1000)
    found = check_convergence(A, candidate, criterion, Run(A, 0))
    if estimate == "reversed":  # so poor that the test may run out of steps, but never mistaken
        assert found.stop_reason in (stop_reason, "max_passes")
    else:
        assert found.stop_reason == stop_reason
