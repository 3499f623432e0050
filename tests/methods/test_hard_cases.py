"""Inputs on which SVD libraries have returned wrong digits without a word."""

import warnings

import hostile
import numpy as np
import pytest
from scipy import sparse
from support import (
    KINDS,
    assert_promise,
    departure,
    factors,
    gaussian,
    lapack,
    split,
    with_spectrum,
)

import distsvd
from distsvd.methods import METHODS
from distsvd.methods.chebyshev import ChebyshevFilter
from distsvd.methods.iterative import filter_design

pytestmark = pytest.mark.mpi
ADAPTIVE = ["auto", "lanczos", "gram", "exact"]


@pytest.mark.parametrize("method", ADAPTIVE)
def test_values_down_to_1e_12(method):
    s = np.geomspace(1, 1e-12, 50)
    A = with_spectrum(2000, 50, s)
    result = distsvd.svd(split(A), 40, method=method)
    assert np.all(np.abs(result.s - s[:40]) <= np.maximum(1e-14, 1e-6 * s[:40]))
    assert_promise(A, result)


@pytest.mark.parametrize("method", ["rsvd", "sor", "lu-power"])
@pytest.mark.parametrize("power", [0, 1, 8])
def test_power_steps_never_lose_small_values(method, power):
    s = np.geomspace(1, 1e-12, 50)
    result = distsvd.svd(split(with_spectrum(2000, 50, s)), 40, method=method, power=power)
    assert np.all(np.abs(result.s - s[:40]) <= np.maximum(1e-14, 1e-6 * s[:40]))


def test_a_flat_spectrum_converges_or_says_so():
    A = with_spectrum(1000, 500, np.linspace(500, 250, 500))
    assert_promise(A, distsvd.svd(split(A), 50, method="lanczos"))
    for limit in (1, 2, 3, 9):
        with pytest.warns(distsvd.ConvergenceWarning, match="max_passes"):
            result = distsvd.svd(split(A), 50, method="lanczos", max_passes=limit)
        report = result.report
        assert (report.converged, report.stop_reason, report.k) == (False, "max_passes", 50)
        assert report.passes <= limit and max(report.residuals) > 1e-6


@pytest.mark.parametrize("kind", ["dense", "sparse"])
@pytest.mark.parametrize("spread", [0, 1e-9, 1e-6, 1e-4])
def test_all_30_copies_of_a_repeated_value(kind, spread):
    s = np.concatenate([[9, 8], 5 + spread * np.linspace(1, 0, 30), 4 / np.arange(1, 469) ** 0.5])
    A = with_spectrum(520, 500, s) if kind == "dense" else np.diag(s)
    assert_promise(A, distsvd.svd(split(A, kind), 40, method="lanczos"))


def test_a_lone_value_above_a_flat_spectrum():
    s = np.ones(40_000)
    s[123] += 1e-4
    result = distsvd.svd(split(sparse.diags_array(s, format="csr")), 2)
    assert np.allclose(result.s, [1 + 1e-4, 1], rtol=1e-7)


def test_a_mesh_with_its_repeats():
    line = sparse.diags_array([np.ones(29), np.ones(29)], offsets=[1, -1])
    waves = 2 * np.cos(np.arange(1, 31) * np.pi / 31)
    truth = np.sort(np.abs(waves[:, None] + waves).ravel())[::-1]
    result = distsvd.svd(split(sparse.csr_array(sparse.kronsum(line, line))), 20)
    assert result.report.converged and np.allclose(result.s, truth[:20], rtol=1e-8)


def test_a_filter_whose_cutoff_is_too_high_is_abandoned(monkeypatch):
    monkeypatch.setattr(filter_design, "first_filter", lambda *args: ChebyshevFilter(3, 0.3))
    A = np.diag(np.arange(1, 601) ** -0.5)
    assert_promise(A, distsvd.svd(split(A, "sparse"), 12))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_zero_matrix(method, kind):
    result = distsvd.svd(split(np.zeros((90, 80)), kind), 3, method=method)
    U, s, Vh = factors(result)
    assert not s.any() and result.report.relative_error == 0
    assert max(departure(U), departure(Vh.T)) < 1e-14


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(3, 5), (1, 9), (9, 1), (1, 1), (12, 7)])
def test_the_full_svd(method, shape):
    A = gaussian(*shape, complex)
    U, s, Vh = factors(distsvd.svd(split(A), min(shape), method=method))
    assert np.allclose(s, lapack(A), atol=1e-10) and np.allclose(U * s @ Vh, A, atol=1e-10)


@pytest.mark.parametrize("k", [0, -1, 6, 2.5, "3", True])
def test_impossible_k(k):
    with pytest.raises(
        distsvd.InputError, match="integer or 'auto'" if k == "3" else "from 1 to 5"
    ):
        distsvd.svd(split(np.ones((7, 5))), k)


@pytest.mark.parametrize("shape", [(0, 4), (4, 0)])
def test_an_empty_matrix(shape):
    with pytest.raises(distsvd.InputError, match="empty"):
        distsvd.svd(split(np.ones(shape)), 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "dtype, size", [("f8", 1e-160), ("f8", 1e160), ("c16", 1e300), ("f4", 1e-25), ("f4", 1e25)]
)
def test_extreme_scales(method, dtype, size):
    A = with_spectrum(90, 70, 0.5 ** np.arange(70), dtype)
    for kind, center in (("dense", None), ("sparse", "columns"), ("operator", "rows")):
        plain, scaled = (
            distsvd.svd(split((A * factor).astype(dtype), kind), 3, method=method, center=center)
            for factor in (1, size)
        )
        assert np.allclose(scaled.s.astype(float) / size, plain.s, rtol=1e-4)
        assert scaled.report.relative_error == pytest.approx(plain.report.relative_error, rel=1e-2)


@pytest.mark.parametrize("value", [np.nan, -np.inf])
@pytest.mark.parametrize("kind", ["dense", "sparse"])
@pytest.mark.parametrize(
    "options", [{}, {"method": "tsr"}, {"center": "rows"}, {"center": "columns"}]
)
def test_one_bad_entry_on_the_last_process(value, kind, options):
    A = gaussian(50, 9)
    A[48, 6] = value
    with pytest.raises(distsvd.InputError, match="row 48, column 6"):
        distsvd.svd(split(A, kind), 2, **options)


def test_an_operator_that_returns_nan():
    with pytest.raises(distsvd.InputError, match="NaN"):
        distsvd.svd(split(np.diag([1, 2, np.nan]), "operator"), 1)


@pytest.mark.parametrize(
    "given, kept", [("i1", "f8"), ("u8", "f8"), ("?", "f8"), ("f2", "f4"), (">f4", "f4")]
)
def test_types(given, kept):
    A = (np.abs(gaussian(30, 8)) * 40 // 20).astype(given)
    result = distsvd.svd(split(A), 3)
    assert result.U.dtype == result.s.dtype == kept
    assert_promise(A.astype(float), result)


@pytest.mark.parametrize("dtype", [float, complex])
def test_signs_do_not_depend_on_method_or_seed(dtype):
    A = with_spectrum(120, 90, 0.5 ** np.arange(90), dtype)
    U, _, Vh = factors(distsvd.svd(split(A), 4, method="exact"))
    leading = Vh[range(4), (np.abs(Vh) >= 0.999 * np.abs(Vh).max(1, keepdims=True)).argmax(1)]
    assert np.allclose(leading, np.abs(leading))
    for seed, method in enumerate(["lanczos", "gram", "rsvd", "sor", "block-krylov"]):
        other = factors(distsvd.svd(split(A), 4, method=method, seed=seed))
        assert np.allclose(other[0], U, atol=1e-5) and np.allclose(other[2], Vh, atol=1e-5)


@pytest.mark.parametrize("dtype, tol", [("f8", 1e-15), ("f4", 1e-7)])
def test_a_tolerance_below_rounding_through_many_restarts(dtype, tol):
    A = gaussian(400, 300, dtype)
    assert_promise(A, distsvd.svd(split(A), 6, method="lanczos", tol=tol), tol)


@pytest.mark.parametrize("method", METHODS)
def test_a_complex_matrix_has_lapacks_values(method):
    A = gaussian(60, 40, complex)
    U, s, Vh = factors(distsvd.svd(split(A), 40, method=method))
    assert np.allclose(s, lapack(A), atol=1e-9) and np.allclose(U * s @ Vh, A, atol=1e-9)


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("transpose", [False, True])
def test_one_hot_rows(dtype, transpose):
    columns = np.repeat(np.arange(1001), [6, *np.repeat([5, 4, 3, 2, 1], 200)])
    A = sparse.coo_array((np.ones(3006, dtype), (np.arange(3006), columns)))
    result = distsvd.svd(split((A.T if transpose else A).tocsr()), 5)
    assert result.report.converged and np.allclose(result.s**2, [6, 5, 5, 5, 5])


@pytest.mark.parametrize("distinct", range(3, 9))
def test_shuffled_diagonals_with_few_values(distinct):
    rng = np.random.default_rng(distinct)
    for k in range(2, 10):
        levels = np.sort(rng.uniform(1, 10, distinct))[::-1]
        s = np.repeat(levels, [1, *rng.integers(50, 401, distinct - 1)])
        result = distsvd.svd(split(sparse.diags_array(rng.permutation(s), format="csr")), k)
        assert result.report.converged and np.allclose(result.s, s[:k], rtol=1e-6)
        assert result.report.passes < 200


@pytest.mark.parametrize("method", ADAPTIVE)
@pytest.mark.parametrize("target", [1e-4, 1e-6, 1e-9])
def test_a_target_near_single_precision_is_met_or_said_to_be_missed(method, target):
    A = with_spectrum(2000, 1000 if method == "auto" else 300, 0.8 ** np.arange(300), "f4")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore", ResourceWarning)  # of whatever the collector finds
        warnings.simplefilter("always", distsvd.ConvergenceWarning)
        result = distsvd.svd(split(A), max_error=target, method=method)
    (U, s, Vh), report = factors(result), result.report
    error = np.linalg.norm(A - U.astype(float) * s @ Vh) / np.linalg.norm(A)
    assert report.relative_error == pytest.approx(error, rel=1e-3) and error < max(target, 3e-6)
    assert report.converged == (error <= target) == (not caught) and report.k < 100
    assert report.converged or f"relative error is {error:.2g}" in str(caught[0].message)


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("dtype", ["f4", "c8"])
def test_long_sums_of_like_terms_in_single_precision(transpose, dtype):
    columns = np.minimum(np.random.default_rng(0).geometric(0.5, 300_000), 3000) * 100
    ones = np.ones(len(columns), dtype), (np.arange(len(columns)), columns)
    A = sparse.coo_array(ones, shape=(len(columns), 3000))
    result = distsvd.svd(split((A.T if transpose else A).tocsr()), 3, tol=1e-6)
    truth = np.sqrt(np.sort(np.bincount(columns))[:-4:-1])
    assert result.report.converged and np.allclose(result.s, truth, rtol=1e-5)


@pytest.mark.parametrize("size", [{"max_error": 1e-10}, {"energy": 1}])
def test_an_operator_of_low_rank_gives_its_rank(size):
    A = gaussian(700, 20) @ gaussian(20, 400, seed=1)
    assert distsvd.svd(split(A, "operator"), **size).report.k == 20


def test_too_few_passes_for_the_copies_of_a_value_are_called_that():
    A = split(sparse.diags_array(np.repeat([2.0, 1], 300), format="csr"))
    with pytest.warns(distsvd.ConvergenceWarning, match="values may be missing"):
        distsvd.svd(A, 12, max_passes=5)


@pytest.mark.parametrize("seed", [53, 743, 1194, 1232, 2135, 2444, 3999, 11848])
def test_repeated_values_at_rounding_level_take_few_passes(seed):
    problem = hostile.draw(seed)
    result = distsvd.svd(split(problem.given, problem.kind), **problem.options)
    assert result.report.converged and result.report.passes < 150
    assert result.report.assessment_passes < 150
    eps = np.finfo(result.s.dtype).eps
    assert np.abs(result.s - problem.truth[: len(result.s)]).max() < 100 * eps * result.s[0]
