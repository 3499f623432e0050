"""The Gram matrix of entries that are rounded to 8 bits, and the passes that it saves."""

import numpy as np
import pytest
from mpi4py import MPI
from support import assert_promise, gaussian, routes, split, with_spectrum

import distsvd
from distsvd.linalg import coarse_gram
from distsvd.matrix import sketch
from distsvd.matrix.prepared import Prepared
from distsvd.matrix.sketch import rounded_gram
from distsvd.parallel.signals import stop_request
from distsvd.prepare.pipeline import Pipeline
from distsvd.write import checkpoints

pytestmark = pytest.mark.mpi
needs_vnni = pytest.mark.skipif(
    not coarse_gram.is_available(float), reason="needs the compiled kernels and AVX-512 VNNI"
)


def rounded(rows, **options):
    return rounded_gram(Pipeline(rows._matrix, options))


@needs_vnni
@pytest.mark.parametrize("shape", [(5000, 30), (513, 97), (1024, 48), (7, 5), (600, 1)])
@pytest.mark.parametrize("dtype, order, size", [("f8", "C", 1e3), ("f4", "F", 1e-3)])
def test_it_is_that_of_the_rounded_entries_for_any_split(shape, dtype, order, size):
    A = np.asarray(gaussian(*shape, dtype) * size, order=order)
    A[:, 1::7] = 0
    A[::300] *= 20
    B = A.astype(float)
    for start in range(0, len(B), coarse_gram.PANEL_ROWS):
        panel = B[start : start + coarse_gram.PANEL_ROWS]
        steps = np.abs(panel).max(axis=0).clip(min=1e-300) / 127
        panel[:] = np.round(panel / steps) * steps
    G, variance = rounded(split(A))
    whole = rounded(distsvd.RowMatrix(A, MPI.COMM_SELF))[0]
    assert np.abs(G - whole).max() <= 1e-6 * G.max()
    assert np.abs(G - B.T @ B).max() <= 1e-4 * G.max()  # float32 may round a tie the other way
    if len(A) > 500:
        assert variance == pytest.approx(np.mean((A - B) ** 2), rel=0.2)


@needs_vnni
@pytest.mark.parametrize("shape", [(30, 5000), (97, 513), (48, 1024), (5, 7), (1, 600)])
@pytest.mark.parametrize("dtype, order, size", [("f8", "C", 1e3), ("f4", "F", 1e-3)])
def test_that_of_the_rows_is_that_of_the_transpose(monkeypatch, shape, dtype, order, size):
    monkeypatch.setattr(sketch, "_EXCHANGED_BYTES", 2**15)  # so that there are several rounds
    A = np.asarray(gaussian(*shape, dtype) * size, order=order)
    A[1::7] = 0
    A[:, ::300] *= 20
    G, variance = rounded_gram(Pipeline(split(A)._matrix, {}), of_rows=True)
    expected, expected_variance = rounded(distsvd.RowMatrix(A.T, MPI.COMM_SELF))
    assert np.abs(G - expected).max() <= 1e-4 * G.max()
    assert variance == pytest.approx(expected_variance, rel=1e-4)


@needs_vnni
def test_that_of_the_rows_is_of_the_prepared_matrix():
    A = gaussian(20, 3000) + 5
    B = (A - A.mean(axis=0)) / A.std(axis=0, ddof=1)
    prepared = Pipeline(split(A)._matrix, {"center": "columns", "scale": True})
    G = rounded_gram(prepared, of_rows=True)[0]
    assert np.abs(G - B @ B.T).max() < 2e-3 * A.shape[1]


@needs_vnni
def test_a_wide_matrix_takes_as_few_passes_as_a_tall_one():
    A = with_spectrum(30_000, 100, np.arange(1.0, 101) ** -0.8)
    tall = distsvd.svd(split(A), 5, method="davidson")
    transposed = np.ascontiguousarray(A.T)
    wide = distsvd.svd(split(transposed), 5, method="davidson")
    assert_promise(transposed, wide)
    assert wide.report.passes <= tall.report.passes


@needs_vnni
def test_it_is_of_the_prepared_matrix():
    A = gaussian(3000, 20) + 5
    B = (A - A.mean(axis=0)) / A.std(axis=0, ddof=1)
    G = rounded(split(A), center="columns", scale=True)[0]
    assert np.abs(G - B.T @ B).max() < 2e-3 * len(A)


@needs_vnni
def test_entries_too_small_to_invert_count_as_zero():
    A = gaussian(600, 4, "f4")
    A[:, 2] *= np.float32(1e-42)
    G = rounded(split(A))[0]
    assert np.isfinite(G).all() and not G[2].any()


@pytest.mark.parametrize("in_bytes", [pytest.param(True, marks=needs_vnni), False])
def test_later_passes_are_fewer_or_narrower(monkeypatch, in_bytes):
    monkeypatch.setattr(coarse_gram, "is_available", lambda dtype: in_bytes)
    original, widths = Prepared.normal, []

    def counting(self, X, **options):
        widths.append(X.shape[1])
        return original(self, X, **options)

    monkeypatch.setattr(Prepared, "normal", counting)
    A = with_spectrum(30_000, 150, np.arange(1.0, 151) ** -0.5)
    with routes() as taken:
        result = distsvd.svd(split(A), 30, method="davidson")
    assert_promise(A, result)
    assert ("sketch in 8 bits" in taken) == in_bytes
    iteration = widths[: result.report.passes - 2]  # without the sketch and the check
    if in_bytes:
        assert len(iteration) <= 2
    else:
        assert len(iteration) > 2 and iteration[-1] < iteration[0]


@needs_vnni
@pytest.mark.parametrize("same_processor", [True, False])
def test_a_checkpoint_resumes_with_either_sketch(folder, monkeypatch, same_processor):
    A = with_spectrum(9000, 100, np.arange(1.0, 101) ** -0.5)
    options = {"method": "davidson", "tol": 1e-11, "checkpoint": folder}
    original = checkpoints.CheckpointDirectory.offer

    def stop_at_once(self, make_state):
        stop_request.pending = True
        original(self, make_state)

    with monkeypatch.context() as patch, pytest.raises(distsvd.Interrupted):
        patch.setattr(checkpoints.CheckpointDirectory, "offer", stop_at_once)
        distsvd.svd(split(A), 6, **options)
    monkeypatch.setattr(coarse_gram, "is_available", lambda dtype: same_processor)
    resumed = distsvd.svd(split(A), 6, **options)
    assert resumed.report.resumed_passes == 2
    assert resumed.report.method == "davidson" or not same_processor
    assert_promise(A, resumed)
