import itertools

import numpy as np
import pytest
from scipy import sparse
from support import TYPES, gaussian

from distsvd.linalg import kernels
from distsvd.parallel import cores


def forms(A):
    yield A
    yield np.asfortranarray(A)
    yield np.repeat(A[::-1], 2, axis=1)[::-1, ::2]
    csr = sparse.csr_array(np.vstack([A[:1], A]))
    for index in (np.int32, np.int64):
        arrays = csr.data, csr.indices.astype(index), csr.indptr.astype(index)
        yield kernels.Compressed(*arrays, csr.shape).run(1, csr.shape[0])


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("path", kernels.PATHS)
def test_every_path_matches_numpy(monkeypatch, path, dtype):
    if kernels.PATHS[path] > kernels.AVAILABLE_BYTES:
        pytest.skip(f"this build or processor has no {path} kernels")
    monkeypatch.setattr(kernels, "vector_bytes", kernels.PATHS[path])
    shapes, widths = [(1, 1), (53, 301), (1100, 7)], [1, 2, 3, 4, 8, 13, 24, 32, 50, 70]
    for (m, n), width in itertools.product(shapes, widths):
        A = gaussian(m, n, dtype) * (gaussian(m, n, seed=1) > 0)
        X, start, w = gaussian(n, width, dtype), gaussian(m, width, dtype), np.abs(A[:, 0]) + 1
        AX, Ah = (start + A @ X) * w[:, None], A.conj().T
        for form in forms(A):
            Y = start.copy()
            pairs = [(kernels.sweep(form, X, Y, w, back=True), Ah @ AX), (Y, AX)]
            pairs.append((kernels.sweep(form, X, None, back=True), Ah @ (A @ X)))
            pairs.append((kernels.sweep(form, None, start, back=True), Ah @ start))
            for found, truth in pairs:
                assert found.dtype == dtype
                assert np.abs(found - truth).max() <= 60 * np.finfo(dtype).eps * np.abs(truth).max()


@pytest.mark.parametrize("width", [16, 24, 40])
def test_a_right_block_beyond_the_cache(width):
    A, X = gaussian(30, 17_000), gaussian(17_000, width)
    Y = np.zeros((30, width))
    kernels.sweep(A, X, Y)
    assert np.allclose(Y, A @ X)
    assert np.allclose(kernels.sweep(A, X, None, back=True), A.T @ (A @ X))


def test_threads_and_long_sums(monkeypatch):
    monkeypatch.setattr(cores, "allowed_threads", lambda node: 3)
    A, X = np.abs(gaussian(400_000, 6, np.float32)), np.ones((6, 8), np.float32)
    truth = A.T.astype(float) @ (A.astype(float) @ X)
    with cores.limited_threads(None):
        for form in forms(A):
            assert np.allclose(kernels.sweep(form, X, None, back=True), truth, rtol=2e-5)
