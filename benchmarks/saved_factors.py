"""Measuring saved factors against the matrix's file, in float64 and without distsvd."""

import operator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

PANEL_ENTRIES = 4_000_000


def open_matrix(path):
    return np.load(path, mmap_mode="r") if path.suffix == ".npy" else sparse.load_npz(path)


def measure(A, k, folder):
    """The values in descending order, and the factors' error.

    The error is the largest of ‖Av − σu‖/σ, ‖Aᵀu − σv‖/σ and the entries of UᵀU − I and VᵀV − I.
    """
    U = np.load(folder / "U.npy", mmap_mode="r")
    s = np.load(folder / "s.npy").astype(float)
    V = np.ascontiguousarray(np.load(folder / "Vh.npy").T, float)
    m, n = A.shape
    if (U.shape, s.shape, V.shape) != ((m, k), (k,), (n, k)):
        return np.zeros(k), np.inf

    left_squares = np.zeros(k)
    right_residuals = -V * s
    overlaps = np.zeros((k, k))
    height = m if sparse.issparse(A) else max(PANEL_ENTRIES // n, 1)
    for start in range(0, m, height):
        panel = A if height == m else A[start : start + height]
        panel = panel.astype(float, copy=False)
        left = np.ascontiguousarray(U[start : start + height], float)
        with ThreadPoolExecutor(1) as beside:  # SciPy's sparse products use one core each
            adjoint_product = beside.submit(operator.matmul, panel.T, left)
            left_squares += np.square(panel @ V - left * s).sum(axis=0)
        right_residuals += adjoint_product.result()
        overlaps += left.T @ left
    errors = [
        np.sqrt(left_squares) / np.abs(s),
        np.linalg.norm(right_residuals, axis=0) / np.abs(s),
        np.abs(overlaps - np.eye(k)),
        np.abs(V.T @ V - np.eye(k)),
    ]
    return np.sort(s)[::-1], float(np.max([error.max() for error in errors]))
