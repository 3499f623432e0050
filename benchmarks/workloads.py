"""The benchmark matrices, each with its k and its true leading singular values.

They are made once and cached. The two real graphs are read from the folder in DISTSVD_TEST_DATA.
"""

import os
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

CACHE = Path(
    os.environ.get("DISTSVD_BENCHMARK_CACHE", Path(tempfile.gettempdir(), "distsvd-bench"))
)


def dense(m, n, rank=None, dtype="f8", decay=0.5):
    rng, s = np.random.default_rng(0), np.arange(1, (rank or min(m, n)) + 1) ** -decay
    bases = []
    for side in (m, n):
        G = rng.standard_normal((side, len(s)))
        if side > 2 * len(s):  # well conditioned, so Cholesky QR is exact enough
            bases.append(G @ np.linalg.inv(np.linalg.cholesky(G.T @ G)).T)
        else:
            bases.append(np.linalg.qr(G)[0])
    return (bases[0] @ (bases[1] * s).T).astype(dtype), s


def _ones(rows, columns, shape):
    return sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape)


def counts(m, n, per_row, clusters, skew=0.8, offset=10.0):
    """Like gene or word counts: Zipf's law over the columns, and a signature for each cluster."""
    rng = np.random.default_rng(0)
    common = rng.permutation(1 / (np.arange(n) + offset) ** skew)
    membership, columns = rng.integers(clusters, size=m), np.empty((m, per_row), np.int32)
    for cluster in range(clusters):
        use, rows = common * rng.lognormal(0, clusters > 1, n), membership == cluster
        columns[rows] = rng.choice(n, (rows.sum(), per_row), p=use / use.sum())
    return _ones(np.repeat(np.arange(m), per_row), columns.ravel(), (m, n)), None


def power_law(nodes, degree, symmetric, exponent=2.5):
    """Chung and Lu's graph, with the nodes shuffled."""
    rng, ends = np.random.default_rng(0), []
    weights = (np.arange(nodes) + 5.0) ** (-1 / (exponent - 1))
    for _ in range(2):
        order = ends[0][1] if symmetric and ends else rng.permutation(nodes)
        picks = rng.choice(nodes, nodes * degree // (1 + symmetric), p=weights / weights.sum())
        ends.append((order[picks], order))
    A = _ones(ends[0][0], ends[1][0], (nodes, nodes))
    return ((A + A.T if symmetric else A) > 0).astype(float), None


def mesh(*sides):
    A, values = sparse.csr_matrix((1, 1)), np.zeros(1)
    for n in sides:
        A = sparse.kronsum(A, sparse.diags([-1.0, 2, -1], [-1, 0, 1], (n, n)), "csr")
        values = np.add.outer(values, 2 - 2 * np.cos(np.arange(1, n + 1) * np.pi / (n + 1)))
    return A, np.sort(values.ravel())[::-1]


def graph(name):
    path = Path(os.environ["DISTSVD_TEST_DATA"], "graphs", name)
    edges = np.loadtxt(path, int, delimiter=",", skiprows=1)
    A = _ones(*edges.T, (edges.max() + 1,) * 2)
    return A + A.T, None


WORKLOADS = {
    "tall": (20, dense, 100_000, 1000),
    "square": (50, dense, 10_000, 8500, 3000),
    "narrow": (10, dense, 1_000_000, 100),
    "single": (64, dense, 150_000, 768, None, "f4"),
    "wide": (20, dense, 1000, 100_000),
    "many": (400, dense, 12_000, 4000),
    "small": (10, dense, 2000, 500),
    "counts": (50, counts, 100_000, 20_000, 170, 80),
    "documents": (200, counts, 30_000, 60_000, 100, 1, 1.0, 1.0),
    "github": (50, graph, "git_edges.csv"),
    "lastfm": (50, graph, "lastfm_asia_edges.csv"),
    "social": (32, power_law, 150_000, 15, True),
    "directed": (20, power_law, 400_000, 8, False),
    "mesh": (10, mesh, 230, 190),
}


def recipe(name):
    """k, the function that makes the matrix, and its arguments."""
    return WORKLOADS[name]


def available(name):
    return recipe(name)[1] is not graph or "DISTSVD_TEST_DATA" in os.environ


def prepare(name):
    from scipy.sparse.linalg import svds

    if (CACHE / f"{name}-s.npy").exists():
        return
    CACHE.mkdir(parents=True, exist_ok=True)
    k, make, *arguments = recipe(name)
    A, s = make(*arguments)
    if s is None:
        s = np.sort(svds(A, k + 5, tol=1e-6, return_singular_vectors=False))[::-1]
    if sparse.issparse(A):
        sparse.save_npz(CACHE / f"{name}.npz", A, compressed=False)
    else:
        np.save(CACHE / f"{name}.npy", A)
    np.save(CACHE / f"{name}-s.npy", s[:k])


def truth(name):
    return np.load(CACHE / f"{name}-s.npy")


def accuracy(name):
    """The residual and the error that each triplet is allowed, relative to its value."""
    return 1e-4 if "f4" in recipe(name) else 1e-6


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
