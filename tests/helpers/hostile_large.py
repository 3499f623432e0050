"""Hostile problems for the routes of large matrices, at a size that tests can afford."""

import hostile
import numpy as np
from scipy import sparse


def left_vectors(rng, m, n):
    """Orthonormal columns, whose rows are what a sketch finds hard."""
    kind = rng.choice(["even", "heavy-tailed", "sorted", "few", "periodic", "repeated"])
    G = rng.standard_normal((m, n))
    if kind in ("heavy-tailed", "sorted"):
        sizes = np.abs(rng.standard_cauchy(m))
        G *= (np.sort(sizes) if kind == "sorted" else sizes)[:, None]
    if kind == "few":
        G *= 1e-3
        G[np.arange(n) + rng.integers(m - n), np.arange(n)] = 1
    if kind == "periodic":  # heavy rows that fall into one row of the sketch
        G[::127] *= 300
    if kind == "repeated":
        G = np.repeat(G[: m // 4], 4, axis=0)
    return np.linalg.qr(G)[0], f"{kind} rows"


def _dense(rng, s):
    s = s[: rng.choice([100, 160])]
    U, about = left_vectors(rng, int(rng.choice([2000, 6000])), len(s))
    V = np.linalg.qr(rng.standard_normal((len(s), len(s))))[0]
    return U * s @ (V if rng.random() < 0.8 else np.eye(len(s))), s, about


def _graph(rng, s):
    """Hubs with many leaves, some of them twins, beside a clique that no hub reaches."""
    n = 500
    weights = np.arange(1.0, n + 1) ** -rng.uniform(0.5, 1.2)
    ends = rng.choice(n, (2, 3 * n), p=weights / weights.sum())
    B = sparse.coo_array((np.ones(3 * n), tuple(ends)), shape=(n, n)).toarray()
    B = np.minimum(B + B.T, rng.choice([1, np.inf]))
    clique = 1 - np.eye(rng.integers(3, 30))
    parts = [B] * rng.choice([1, 1, 2, 3]) + [clique]
    values = np.concatenate([np.linalg.eigvalsh(part) for part in parts])
    return sparse.block_diag(list(map(sparse.csr_array, parts))), np.abs(values), "graph"


def _sparse(rng, s):
    name = rng.choice(["symmetric", "bipartite", "mesh", "disconnected", "rotated", "Kronecker"])
    return *hostile.STRUCTURES[name](rng, s), name


def draw(seed):
    rng = np.random.default_rng([seed, 21])
    dtype = np.dtype(rng.choice(["f8"] * 6 + ["f4", "f4", "c16", "c8"]))
    k = int(rng.choice([1, 2, 5, 9, 13, 20]))
    spectrum = rng.choice([*hostile.SPECTRA, "slow", "slow", "slow", "gap at k"])
    s = np.sort(hostile.SPECTRA[spectrum](rng, 600, k).astype(float))[::-1]
    make = rng.choice([_dense, _graph, _sparse], p=[0.55, 0.1, 0.35])
    A, s, structure = make(rng, s)
    options = {"seed": int(rng.integers(1000)), "k": k}
    if rng.random() < 0.3:
        options["tol"] = float(rng.choice([1e-2, 1e-4, 1e-7, 1e-10]))
    if make is _dense:
        if dtype.kind == "c":
            A = A * np.exp(7j * rng.random(A.shape[1]))
        A = np.array(A.T if rng.random() < 0.3 else A, dtype, order=rng.choice(["C", "C", "F"]))
        options["method"] = str(rng.choice(["davidson"] * 4 + ["auto", "gram", "lanczos"]))
    else:
        A = sparse.csr_array(hostile.shuffled(rng, A, dtype).astype(dtype))
    kind = "disk" if rng.random() < 0.1 else "dense" if make is _dense else "sparse"
    if kind == "disk" and options.get("method") == "gram":  # which may not fit the budget
        options["method"] = "auto"
    truth = np.sort(np.pad(s, (0, 40)))[::-1]
    about = f"seed {seed}: {spectrum}, {structure}, {A.shape} {dtype} {kind}, {options}"
    prepared = A.astype(np.promote_types(dtype, float))
    return hostile.Problem(about, A, prepared, truth, kind, options, None, counts_as_large=True)
