"""The benchmark matrices, each with its k and its true leading singular values.

They are made once and cached. The two graphs are read from the folder in DISTSVD_TEST_DATA.
"""

import os
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

CACHE = Path(
    os.environ.get("DISTSVD_BENCHMARK_CACHE", Path(tempfile.gettempdir(), "distsvd-bench"))
)
ACCURACY = 1e-6
K = {"tall": 20, "square": 50, "counts": 50, "github": 50, "lastfm": 50}
GRAPHS = {"github": "graphs/git_edges.csv", "lastfm": "graphs/lastfm_asia_edges.csv"}


def _dense(m, n, rank):
    rng, s = np.random.default_rng(0), np.arange(1, rank + 1) ** -0.5
    bases = []
    for side in (m, n):
        G = rng.standard_normal((side, rank))
        if side > 2 * rank:  # well conditioned, so Cholesky QR is exact enough
            bases.append(G @ np.linalg.inv(np.linalg.cholesky(G.T @ G)).T)
        else:
            bases.append(np.linalg.qr(G)[0])
    return bases[0] @ (bases[1] * s).T, s


def _counts(m=100_000, n=20_000, per_row=170, clusters=80):
    """Like gene or word counts: Zipf's law over the columns, and a signature for each cluster."""
    rng = np.random.default_rng(0)
    common = rng.permutation(1 / (np.arange(n) + 10.0) ** 0.8)
    membership, columns = rng.integers(clusters, size=m), np.empty((m, per_row), np.int32)
    for cluster in range(clusters):
        use, rows = common * rng.lognormal(0, 1, n), membership == cluster
        columns[rows] = rng.choice(n, (rows.sum(), per_row), p=use / use.sum())
    A = sparse.csr_matrix(
        (np.ones(columns.size), columns.ravel(), np.arange(m + 1) * per_row), (m, n)
    )
    A.sum_duplicates()
    return A


def _graph(name):
    edges = np.loadtxt(
        Path(os.environ["DISTSVD_TEST_DATA"], GRAPHS[name]), int, delimiter=",", skiprows=1
    )
    A = sparse.csr_matrix((np.ones(len(edges)), edges.T), shape=(edges.max() + 1,) * 2)
    return A + A.T


def available(name):
    return name not in GRAPHS or "DISTSVD_TEST_DATA" in os.environ


def prepare(name):
    from scipy.sparse.linalg import svds

    if (CACHE / f"{name}-s.npy").exists():
        return
    CACHE.mkdir(parents=True, exist_ok=True)
    if name in ("tall", "square"):
        A, s = _dense(100_000, 1000, 1000) if name == "tall" else _dense(10_000, 8500, 3000)
        np.save(CACHE / f"{name}.npy", A)
    else:
        A = _counts() if name == "counts" else _graph(name)
        s = np.sort(svds(A, K[name] + 5, tol=0, return_singular_vectors=False))[::-1]
        sparse.save_npz(CACHE / f"{name}.npz", A, compressed=False)
    np.save(CACHE / f"{name}-s.npy", s[: K[name]])


def truth(name):
    return np.load(CACHE / f"{name}-s.npy")


def rows(name, process=0, processes=1):
    """One process's rows, in memory. Sparse rows are balanced by non-zeros for every contender."""
    if (CACHE / f"{name}.npy").exists():
        A = np.load(CACHE / f"{name}.npy", mmap_mode="r")
        start, stop = (len(A) * p // processes for p in (process, process + 1))
        count, offset = (stop - start) * A.shape[1], A.offset + start * A.strides[0]
        return np.fromfile(A.filename, A.dtype, count, offset=offset).reshape(-1, A.shape[1])
    A = sparse.load_npz(CACHE / f"{name}.npz")
    cuts = [*np.searchsorted(A.indptr, A.nnz * np.arange(processes) // processes), A.shape[0]]
    return A[cuts[process] : cuts[process + 1]]
