"""The products of two-bit rows, on every path, against NumPy on the unpacked entries."""

import os
from collections import Counter
from unittest import mock

import numpy as np
import pytest

from distsvd.linalg import kernels, packed

EXAMPLES = int(os.environ.get("DISTSVD_EXAMPLES", 60))
PATHS = [name for name, size in kernels.PATHS.items() if size <= packed._AVAILABLE_BYTES]
ROWS = {
    "mixed": [0.25, 0.25, 0.25, 0.25],
    "missing": [0, 1, 0, 0],
    "monomorphic": [0, 0, 0, 1],
    "rare": [0, 0.01, 0.01, 0.98],
}


def hostile(seed):
    """Sizes around every edge of the kernel, rows of one code, skipped rows and dirty padding."""
    rng = np.random.default_rng(seed)
    m = rng.choice([0, 1, 2, 3, 4, 5, 15, 16, 17, 23, 24, 25, 33, 64, 65, 70])
    n = rng.choice([1, 2, 3, 4, 5, 7, 31, 32, 33, 127, 128, 129, 131, 256, 257, 515, 1025])
    m, n = {0: (4096 + m, 9), 1: (m % 6 + 1, 33000 + n)}.get(seed % 15, (m, n))
    stored = m + rng.integers(4)
    chances = np.cumsum(list(ROWS.values()), axis=1)[rng.integers(len(ROWS), size=stored)]
    codes = (rng.random((stored, n + -n % 4, 1)) >= chances[:, None, :3]).sum(axis=2)
    codes[:, n:] = rng.integers(4, size=(stored, -n % 4))
    index = np.sort(rng.permutation(stored)[:m])
    values = rng.standard_normal((m, 4)) * 10.0 ** rng.integers(-3, 4, (m, 1))
    stored = sum(codes[:, i::4] << 2 * i for i in range(4)).astype(np.uint8)
    return rng, packed.Packed(stored, index, values, int(n)), codes[index, :n]


@pytest.fixture(params=PATHS)
def calls(request, monkeypatch):
    """Takes one path, on three threads' shares, and counts which compiled products run."""
    monkeypatch.setattr(kernels, "vector_bytes", kernels.PATHS[request.param])
    monkeypatch.setattr(packed, "threads", lambda: 3)
    monkeypatch.setattr(packed, "_THREAD_WORK", 40000)
    assert packed.path() == request.param
    seen = Counter()
    if request.param == "blas":
        yield
        return
    multiply = packed._compiled.multiply

    def counted(codes, index, values, Y, X, back, vector):
        seen[vector, back, Y.itemsize, Y.shape[1] * Y.itemsize] += 1
        multiply(codes, index, values, Y, X, back, vector)

    with mock.patch.object(packed._compiled, "multiply", counted):
        yield
    assert len(seen) == 8 and {key[0] for key in seen} == {kernels.vector_bytes}, seen


def test_hostile_rows(calls):
    for seed in range(max(EXAMPLES, 60)):
        rng, A, codes = hostile(seed)
        (m, n), dtype = A.shape, np.dtype(rng.choice(["f4", "f8"]))
        D = np.take_along_axis(A.values, codes, axis=1)
        assert np.array_equal(packed.unpack(A, dtype), D.astype(dtype))
        among = rng.random(n) < rng.choice([0, 0.5, 1])
        counts = [(codes[:, among] == code).sum(axis=1) for code in range(4)]
        assert np.array_equal(packed.count(A, among), np.transpose(counts))

        width = rng.choice([1, 3, 4, 5, 8, 9, 16, 17])
        X, Y = (
            rng.standard_normal((side, width)).astype(dtype, order=rng.choice(["C", "F"]))
            for side in (n, m)
        )
        weights, eps = rng.random(m).astype(dtype), 40 * np.finfo(dtype).eps
        size = np.abs(A.values).max(axis=1, keepdims=True)
        bound = size * np.abs(X).sum(axis=0) + np.abs(Y)
        expected = (Y + D @ X) * weights[:, None]
        Z = packed.sweep(A, X, found := Y.copy(), weights, True)
        assert Z.dtype == dtype and (np.abs(found - expected) <= eps * bound).all(), seed
        for Z, left, limit in (  # noqa: B020
            (Z, expected, bound),
            (packed.sweep(A, X, None, None, True), D @ X, bound),
            (packed.sweep(A, None, Y, None, True), Y, np.abs(Y)),
        ):
            assert (np.abs(Z - D.T @ left) <= eps * (size * limit).sum(axis=0)).all(), seed


@pytest.mark.parametrize("path", PATHS)
def test_keeping_some_columns(path, monkeypatch):
    monkeypatch.setattr(kernels, "vector_bytes", kernels.PATHS[path])
    for seed in range(EXAMPLES):
        rng, A, codes = hostile(seed)
        kept = rng.random(A.columns) < rng.choice([0.02, 0.5, 0.97, 1])
        kept[rng.integers(A.columns)] = True
        expected = np.pad(codes[:, kept], ((0, 0), (0, -kept.sum() % 4)))
        out = np.full((len(codes), expected.shape[1] // 4), 255, np.uint8)
        packed.keep_columns(A.codes[A.used], kept, out)
        assert np.array_equal(out, sum(expected[:, i::4] << 2 * i for i in range(4))), seed


@pytest.mark.skipif(PATHS == ["blas"], reason="needs the compiled kernel")
@pytest.mark.parametrize(
    "wrong", [{"used": np.array([2])}, {"used": np.array([-1])}, {"columns": 500}]
)
def test_the_kernel_refuses_what_lies_outside_the_codes(wrong, monkeypatch):
    monkeypatch.setattr(kernels, "vector_bytes", 16)
    A = packed.Packed(np.zeros((2, 3), np.uint8), np.array([1]), np.ones((1, 4)), 10)._replace(
        **wrong
    )
    with pytest.raises(ValueError, match="do not fit"):
        packed.sweep(A, np.ones((A.columns, 2)), None, None, True)
    with pytest.raises(ValueError, match="do not fit"):
        packed.unpack(A, np.dtype(float))
