"""No false claim and no stall, on every route. DISTSVD_PROBLEMS=0:20000 is the long mode."""

import logging
import os
import warnings
from collections import Counter

import hostile
import hostile_large
import hostile_preparation
import hostile_smallest
import numpy as np
import pytest
from scipy import sparse
from support import departure, gaussian, residuals, stacked

import distsvd
from distsvd.linalg import coarse_gram, kernels
from distsvd.matrix import wide
from distsvd.methods.iterative import tuning
from distsvd.solve.threshold import marchenko_pastur_median

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(20_000)]

ROUTES = {
    "filter",
    "filter dropped",
    "transposed",
    "restart",
    "widening",
    "bidiagonalisation",
    "more triplets",
}
ROUTES |= {"means taken from the entries", "gram", "exact", "disk", "operator"}
ROUTES |= {
    "symmetric",
    "single precision",
    "sharper filter",
    "Gram matrix",
    "single-precision Gram matrix",
}
ROUTES |= {"Gram matrix of the rows", "single-precision Gram matrix of the rows"}
KINDS = {"dense", "sparse", "operator", "disk"}
LOW = {"Lanczos", "filter", "refinement", "widening", "more triplets", "QR"}
LOW = {f"smallest: {name}" for name in (*LOW, "Gram matrix", "iteration abandoned")}
LOW |= {"single precision", "back to double precision", "QR by panels"}
MEDIAN = {"computed", "without squaring", "estimated", "estimated from both sides"}
WARM = {"warm start", "transposed", "single precision", "smallest: Lanczos"}
FEATURE_ROUTES = {
    "smallest": ([*range(30), 68, 76, 114, 274, 285, 377], {*KINDS, *LOW}),
    "auto": (
        [*range(30), 36, 59, 196, 205, 231, 454],
        {*KINDS, "noise given", *(f"median {how}" for how in MEDIAN)},
    ),
    "start": ([*range(30), 51, 52, 80, 81, 84, 235], {*KINDS, *WARM}),
}
KERNELS = [name for name, size in kernels.PATHS.items() if size <= kernels.AVAILABLE_BYTES]
LARGE_ROUTES = {"preconditioned", "preconditioned, in single precision", "transposed", "disk"}
LARGE_ROUTES |= {"missed values excluded beside the iteration", "single-precision Gram matrix"}
LARGE_ROUTES |= {"Hermitian", "start on heavy rows", "single precision", "back to double precision"}
LARGE_ROUTES |= {"power step in double precision", "finished in double precision"}
LARGE_ROUTES |= {"basis in double precision", "products by panels of columns"}
if coarse_gram.is_available(float):
    LARGE_ROUTES |= {"sketch in 8 bits", "sketch of the columns in 8 bits"}
# Few problems do, and rounding decides which. These seeds did with every compiled kernel.
TAKE_A_POWER_STEP = [262, 340, 357, 358, 388, 492, 519, 607, 651]
LARGE = tuning.LARGE_PRODUCT
WIDE_SIZES = {name: getattr(wide, name) for name in ("_LEAST_BLOCK_BYTES", "_SUMMED_BYTES")}
# Passes in all. The slowest spectra here are flat, and take about a third of the first.
STALL, STALL_ON_FEW_VALUES = 5000, 1000


def most_passes(truth, k, is_low):
    """At the low end a polynomial's degree must grow as σ₁ over the values above those wanted."""
    if len(np.unique(truth.round(9))) <= 10:
        return STALL_ON_FEW_VALUES
    spread = truth[0] / max(truth[max(len(truth) - k - 13, 0)], truth[0] / 100)
    return max(STALL, 200 * spread * is_low)


def fault(problem, result):
    """What is wrong with the result, if anything."""
    report, options, A = result.report, problem.options, problem.prepared
    eps = float(np.finfo(result.s.dtype).eps)
    U, s, truth = stacked(result.U), result.s.astype(float), problem.truth
    if "weights" in options:
        U = U * np.sqrt(options["weights"])[:, None]
    if not report.converged:
        excused = problem.kind == "operator" and report.stop_reason == "means"
        return None if excused else f"gave up ({report.stop_reason})"
    if report.out_of_core != (problem.kind == "disk"):
        return "not stored as intended"
    is_low = options.get("which") == "smallest"
    if report.passes + report.assessment_passes > most_passes(truth, len(s), is_low):
        return f"stalled ({report.passes} + {report.assessment_passes} passes)"
    wanted = truth[-len(s) :] if is_low else np.pad(truth, (0, len(s)))[: len(s)]
    allowed = options.get("tol", 1e-4 if eps > 1e-10 else 1e-6) * wanted + 120 * eps * truth[0]
    if not np.all(np.abs(s - wanted) <= 1.01 * allowed):
        return f"false claim: values off by {np.max(np.abs(s - wanted) / allowed):.3g} tolerances"
    precise = A.astype(np.result_type(A.dtype, np.longdouble)) if sparse.issparse(A) else A
    if not np.all(residuals(precise, U, s, result.Vh) <= 1.01 * allowed):
        return "false claim: residuals"
    if max(departure(U), departure(result.Vh.conj().T)) > 500 * eps:
        return "false claim: not orthonormal"
    if options.get("k") == "auto":
        return threshold_fault(problem, report, eps)
    if "k" not in options:
        target = options.get("max_error") or np.sqrt(1 - options["energy"] + 32 * eps)
        whole = A.toarray() if sparse.issparse(A) else A
        error = np.linalg.norm(whole - (U * s) @ result.Vh) / np.linalg.norm(whole)
        if error > target * (1 + 100 * eps + 1e-9):
            return f"false claim: error {error / target:.9g} times the target"
    return None


def threshold_fault(problem, report, eps):
    truth, level, options = problem.truth, report.threshold, problem.options
    slack = options.get("tol", 1e-4 if eps > 1e-10 else 1e-6) * level + 120 * eps * truth[0]
    if not (truth > level + slack).sum() <= report.k <= max((truth > level - slack).sum(), 1):
        return f"false claim: k = {report.k} with {(truth > level).sum()} above the threshold"
    factor = hostile.threshold_factor(report.shape)
    if "noise" in options:
        low = high = factor * options["noise"]
    else:
        median = marchenko_pastur_median(len(truth) / max(report.shape)) * max(report.shape)
        spread = 0.03 * report.threshold_is_estimate
        low, high = np.quantile(truth, [0.5 - spread, 0.5 + spread]) * factor / np.sqrt(median)
        low, high = low * (1 - spread), high * (1 + spread)
    if not 0.999 * low - 120 * eps * truth[0] <= level <= 1.001 * high + 3000 * eps * truth[0]:
        return f"threshold {level:.6g} outside {low:.6g} to {high:.6g}"
    return None


def solve(problem, folder):
    A, options = hostile.stored(problem.given, problem.kind, folder), problem.options
    if problem.guess:
        more = {"k": options["k"] + 2} if "k" in options else {}
        V = distsvd.svd(A, **options | more).Vh.conj().T
        V = V[:, ::-1] if options.get("which") == "smallest" else V
        V = V if V.shape[1] > 1 else np.hstack([V, V])
        noise = gaussian(*V.shape, np.promote_types(V.dtype, float)) / np.sqrt(len(V))
        options = options | {"start": hostile.GUESSES[problem.guess](V, noise)}
    return distsvd.pca(A, **options) if "scale" in options else distsvd.svd(A, **options)


def draw(seed, feature):
    if feature == "ill-conditioned":
        return hostile_smallest.draw(seed)
    if feature == "large":
        return hostile_large.draw(seed)
    return hostile_preparation.draw(seed) if feature == "prepared" else hostile.draw(seed, feature)


@pytest.fixture
def routes_of(group, folder, monkeypatch, caplog, capsys):
    """Solves the problems of some seeds, fails on any fault, and counts the routes taken."""
    monkeypatch.setattr(logging.getLogger("distsvd"), "handlers", [caplog.handler])
    monkeypatch.setattr(logging.getLogger("distsvd"), "propagate", False)
    caplog.set_level(logging.DEBUG, "distsvd")

    def run(seeds, feature=None):
        routes, faults = Counter(), []
        for seed in seeds:
            problem, width = (
                draw(seed, feature),
                list(kernels.PATHS.values())[seed % len(kernels.PATHS)],
            )
            monkeypatch.setattr(kernels, "vector_bytes", min(width, kernels.AVAILABLE_BYTES))
            monkeypatch.setattr(tuning, "LARGE_PRODUCT", 0 if problem.counts_as_large else LARGE)
            for name, size in WIDE_SIZES.items():
                monkeypatch.setattr(wide, name, 0 if problem.counts_as_large else size)
            caplog.clear()
            with warnings.catch_warnings(action="ignore", category=distsvd.ConvergenceWarning):
                result = solve(problem, folder)
            taken = {line[7:] for line in caplog.messages if line.startswith("route: ")}
            routes.update({*taken, result.report.method, result.report.kernels, problem.kind})
            if found := fault(problem, result):
                faults.append(f"{found}, {problem.about}")
        with capsys.disabled():
            what = f"{len(seeds)} hostile problems{f' ({feature})' * bool(feature)}"
            group.on_root(print, f"\n{what} on {group.size} process(es): {dict(routes)}")
        assert not faults, "\n".join([f"{len(faults)} faults", *faults])
        return routes

    return run


def long_mode():
    span = os.environ.get("DISTSVD_PROBLEMS")
    return span and range(*map(int, span.split(":")))


@pytest.mark.slow
def test_no_false_claim_and_no_stall(group, routes_of):
    first, count = {1: (0, 400), 2: (400, 80)}.get(group.size, (200 * group.size, 40))
    routes = routes_of(seeds := long_mode() or range(first, first + count))
    if len(seeds) >= 400:
        assert {name for name in (*ROUTES, *KERNELS) if routes[name] < len(seeds) / 100} == set()


@pytest.mark.slow
@pytest.mark.parametrize("feature", hostile.FEATURES)
def test_the_smallest_values_an_automatic_k_and_a_start(group, routes_of, feature):
    """One process takes seeds that reach every route between them; more take a few others."""
    covering, expected = FEATURE_ROUTES[feature]
    few = covering if group.size == 1 else range(10 * group.size, 10 * group.size + 2)
    routes = routes_of(seeds := long_mode() or few, feature)
    if seeds is covering or len(seeds) >= 4000:
        assert {name for name in expected if not routes[name]} == set()


@pytest.mark.slow
def test_awkward_columns_with_gaps_weights_and_scales(group, routes_of):
    first, count = (0, 150) if group.size == 1 else (100 * group.size, 25)
    routes = routes_of(seeds := long_mode() or range(first, first + count), "prepared")
    if len(seeds) >= 150:
        assert {name for name in (*KINDS, "dominant values deflated") if not routes[name]} == set()


@pytest.mark.slow
def test_the_routes_of_large_matrices(group, routes_of):
    first, count = (0, 200) if group.size == 1 else (100 * group.size, 30)
    seeds = long_mode() or [*range(first, first + count), *TAKE_A_POWER_STEP]
    routes = routes_of(seeds, "large")
    if len(seeds) >= 200:
        assert {name for name in LARGE_ROUTES if not routes[name]} == set()


@pytest.mark.slow
def test_the_preconditioned_route_to_the_smallest_values(group, routes_of):
    first, count = (0, 40) if group.size == 1 else (100 * group.size, 8)
    routes = routes_of(seeds := long_mode() or range(first, first + count), "ill-conditioned")
    assert routes["smallest: preconditioned"] == len(seeds)
    assert routes["davidson"] >= 0.85 * len(seeds)  # the others were handed on
