"""Seeded problems that are hard for an iterative solver, with their singular values known.

Each matrix is built around its spectrum, so none needs a dense reference.
"""

from dataclasses import dataclass

import h5py
import numpy as np
import scipy.fft
from scipy import sparse
from support import split, write

import distsvd


def _save_by_rows(path, A):
    """In HDF5, since an .npz file is always read into memory."""
    path.unlink(missing_ok=True)  # an earlier matrix may still hold it open
    with h5py.File(path, "w") as file:
        group = file.create_group("X")
        group.attrs.update({"encoding-type": "csr_matrix", "shape": A.shape})
        group.update({"data": A.data, "indices": A.indices, "indptr": A.indptr})


def stored(whole, kind, folder):
    """A matrix split unevenly over the processes, or read in panels from a file in `folder`."""
    if kind != "disk":
        return split(whole, kind)
    if sparse.issparse(whole):
        write(_save_by_rows, path := folder / "a.h5", sparse.csr_array(whole))
    else:
        write(np.save, path := folder / "a.npy", whole)
    return distsvd.load(path, memory="200M")


def _few_values(rng, r, k):
    """Exhausts the Krylov space in a few steps. The largest value comes once."""
    levels = np.sort(rng.choice(np.arange(1.0, 30), rng.integers(2, 9), replace=False))[::-1]
    return np.append(levels[0], rng.choice(levels[1:], r - 1)) ** rng.choice([0.5, 1])


def _clusters(rng, r, k):
    size = rng.integers(2, 40)
    return (1 + 10 ** rng.uniform(-12, -2) * rng.random(r)) / (1 + np.arange(r) // size) ** 0.5


def _gap_at_k(rng, r, k):
    s = np.arange(1.0, r + 1) ** -rng.uniform(0.2, 1)
    s[k:] *= s[k - 1] / s[k] * (1 - rng.choice([0, 1e-9, 1e-6, 1e-5, 1e-3, 0.5, 0.9999]))
    return s


def _one_repeated(rng, r, k):
    s, first = np.arange(1.0, r + 1) ** -rng.uniform(0.2, 1), rng.integers(k)
    s[first : first + rng.integers(2, 70)] = s[first]
    return s


def _above_a_plateau(rng, r, k):
    s = np.where(np.arange(r) < rng.uniform(0.3, 1.5) * r, 1, rng.uniform(0, 0.9, r))
    lifted = rng.integers(1, k + 2)
    s[:lifted] += 10 ** rng.uniform(-5, 0, lifted)
    return s


def _spikes(rng, r, k):
    s = _few_values(rng, r, k) if rng.random() < 0.5 else 1 / np.arange(1.0, r + 1)
    s[: rng.integers(1, 4)] *= 10 ** rng.uniform(1, 10)
    return s


SPECTRA = {
    "few values": _few_values,
    "multiplicity": lambda rng, r, k: 1 / (1 + np.arange(r) // rng.integers(2, 60)),
    "one repeated": _one_repeated,
    "clusters": _clusters,
    "gap at k": _gap_at_k,
    "plateau": _above_a_plateau,
    "spikes": _spikes,
    "low rank": lambda rng, r, k: rng.integers(1, 4, r) * (np.arange(r) < rng.integers(2 * k)),
    "graded": lambda rng, r, k: rng.uniform(0.1, 0.9) ** np.arange(r),
    "slow": lambda rng, r, k: np.arange(1.0, r + 1) ** -rng.uniform(0.1, 1),
    "flat": lambda rng, r, k: np.linspace(1, rng.uniform(0, 0.7), r),
}


def rotations(rng, n):
    """A sparse orthogonal matrix: plane rotations of random pairs."""
    angles, (i, j) = rng.uniform(0, 7, n // 2), rng.permutation(n)[: n - n % 2].reshape(2, -1)
    diagonal = np.ones(n)
    diagonal[i] = diagonal[j] = np.cos(angles)
    turn = sparse.coo_array((np.sin(angles), (i, j)), shape=(n, n))
    return sparse.diags_array(diagonal) + turn - turn.T


def _diagonal(rng, s):
    m, n = len(s) + rng.choice([0, 0, 7, len(s), 3 * len(s)]), len(s) + rng.choice([0, 0, 7])
    return sparse.diags_array(np.pad(s, (0, min(m, n) - len(s))), shape=(m, n)), s


def _rotated(rng, s):
    A = _diagonal(rng, s)[0]
    for _ in range(rng.integers(1, 3)):
        A = rotations(rng, A.shape[0]) @ A @ rotations(rng, A.shape[1])
    return A, s


def _symmetric(rng, s):
    Q = rotations(rng, len(s)) @ rotations(rng, len(s))
    signs = rng.choice([1, rng.choice([1, -1])], len(s)) * rng.choice([1, -1])
    A = Q @ sparse.diags_array(s * signs) @ Q.T
    return (A + A.T) / 2, s


def _full(rng, s):
    s = s[: rng.choice([100, 200, 400])]
    A = rotations(rng, len(s)) @ np.diag(s)
    A = np.pad(A, ((0, rng.choice([0, 300, 2500])), (0, 0)))
    return scipy.fft.dctn(rng.permutation(rng.permutation(A), axis=1), norm="ortho"), s


def _one_hot(rng, s):
    counts = np.maximum(np.round(s / (s.max() or 1) * rng.integers(3, 12)), 1).astype(int)
    columns = np.repeat(np.arange(len(s)), counts)
    ones = (np.ones(len(columns)), (np.arange(len(columns)), columns))
    return sparse.coo_array(ones), np.sqrt(counts)


def _block_diagonal(rng, s):
    kinds = [rng.standard_normal(rng.integers(1, 6, 2)) for _ in range(rng.integers(1, 6))]
    counts = rng.choice([1, 3, 9, 30, 150], len(kinds))
    counts[0] = 150
    blocks = [sparse.kron(sparse.eye_array(c), B) for c, B in zip(counts, kinds, strict=True)]
    values = [np.linalg.svd(B, compute_uv=False) for B in kinds]
    return sparse.block_diag(blocks), np.concatenate(list(map(np.repeat, values, counts)))


def _kronecker(rng, s):
    A, s = _rotated(rng, s[: len(s) // 4])
    B = rng.standard_normal((4, 4))
    B = np.linalg.qr(B)[0] if rng.random() < 0.5 else B
    return sparse.kron(A, B), np.outer(s, np.linalg.svd(B, compute_uv=False)).ravel()


def _bipartite(rng, s):
    B, s = _rotated(rng, s[: len(s) // 2])
    return sparse.block_array([[None, B], [B.T, None]]), np.repeat(s, 2)


def _component(rng):
    """A clique, star, cycle or path, and its eigenvalues."""
    n, shape = rng.integers(3, 12), rng.integers(4)
    i, j = np.indices((n, n))
    A = [i != j, (i == 0) != (j == 0), np.isin(abs(i - j), (1, n - 1)), abs(i - j) == 1][shape]
    return A.astype(float), np.abs(np.linalg.eigvalsh(A.astype(float)))


def _disconnected(rng, s):
    parts = [(*_component(rng), count) for count in (60, *rng.choice([1, 2, 5, 12, 40], 5))]
    A = sparse.block_diag([sparse.kron(sparse.eye_array(count), B) for B, _, count in parts])
    return A, np.concatenate([np.repeat(values, count) for _, values, count in parts])


def _mesh(rng, s):
    sides = [rng.integers(7, 12)] * 3 if rng.random() < 0.5 else rng.choice([20, 20, 33], 2)
    centre, A, values = rng.choice([0, 2]), sparse.csr_array((1, 1)), np.zeros(1)
    for n in sides:
        line = sparse.diags_array([-1.0, centre, -1.0], offsets=[-1, 0, 1], shape=(n, n))
        waves = centre - 2 * np.cos(np.arange(1, n + 1) * np.pi / (n + 1))
        A, values = sparse.kronsum(A, line), np.add.outer(values, waves).ravel()
    return A, np.abs(values)


STRUCTURES = {
    "diagonal": _diagonal,
    "rotated": _rotated,
    "symmetric": _symmetric,
    "full": _full,
    "one-hot": _one_hot,
    "block-diagonal": _block_diagonal,
    "Kronecker": _kronecker,
    "bipartite": _bipartite,
    "disconnected": _disconnected,
    "mesh": _mesh,
}


@dataclass
class Problem:
    about: str
    given: object  # what the solver gets: an array or a CSR matrix
    prepared: object  # the same in double precision, less the means that are to be removed
    truth: np.ndarray
    kind: str  # dense, sparse, operator or disk
    options: dict
    guess: str | None  # the name of the way to spoil a start
    counts_as_large: bool = False  # the solver is told that its products are expensive


def shuffled(rng, A, dtype):
    """Permuted and given phases, on both sides alike if it is square, which keeps symmetry."""
    sides = []
    for n in A.shape:
        phases = np.exp(7j * rng.random(n)) if dtype.kind == "c" else np.ones(n)
        sides.append(sparse.csr_array((phases, (np.arange(n), rng.permutation(n)))))
    A = sides[0] @ A @ sides[A.shape[0] != A.shape[1] or rng.random() < 0.3].conj().T
    return A


def _with_offsets(rng, A, s, dtype):
    """Columns with huge means beside [A; −A], whose means are zero. One may vary, exactly."""
    A, eps = sparse.csr_array(A), float(np.finfo(dtype).eps)
    A = sparse.vstack([A, sparse.csr_array((A.shape[0] % 2, A.shape[1]))])
    m, size = 2 * A.shape[0], s.max() or 1
    means = 2.0 ** np.round(np.log2(size * eps ** -rng.uniform(0.1, 1.3, rng.integers(1, 4))))
    spread = np.zeros((m, len(means)))
    step = 2.0 ** np.round(np.log2(size / np.sqrt(m) * rng.uniform(0.1, 3)))
    spread[:, 0] = (-1.0) ** np.arange(m) * step * (step >= eps * means[0])
    both = sparse.vstack([A, -A])
    given, prepared = (sparse.hstack([both, extra]) for extra in (spread + means, spread))
    return given, prepared, np.append(np.sqrt(2) * s, np.linalg.norm(spread))


def size_or_target(rng, truth, k, dtype, targets):
    """k, or a target that about k triplets meet."""
    tails = np.sqrt(np.cumsum(truth[::-1] ** 2)[::-1]) / (np.linalg.norm(truth) or 1)
    error = tails[k] + rng.choice([0, 0.5, 0.5]) * (tails[k - 1] - tails[k])
    if rng.random() > targets or not 300 * np.finfo(dtype).eps < error < 1:
        return {"k": k}
    return {"max_error": error} if error < 0.1 or rng.random() < 0.5 else {"energy": 1 - error**2}


def _turned_over(rng, s):
    """The hard end of a spectrum at the bottom, on or just above zero; or a few tiny values."""
    s, way = np.sort(s), rng.integers(4)
    if way == 1:
        count = rng.integers(1, 12)
        s = 0.3 * (s.max() or 1) + s
        s[:count] *= rng.choice([0, 1], count, p=[0.3, 0.7]) * 10 ** rng.uniform(-13, -3, count)
    return s if way < 2 else 1 - s / (s.max() or 1) + rng.choice([0, 1e-9, 1e-3, 0.05, 1])


def _ask_smallest(rng, options, values, k):
    """Lanczos is asked for by name only where no polynomial of a huge degree is needed."""
    options |= {"k": k, "which": "smallest"}
    low = values[::-1]
    is_clear = (low[low > 1e-15 * values[0]][:1] > values[0] / 100).all() and low[k - 1] == 0
    if (is_clear or low[min(k + 12, len(low) - 1)] > values[0] / 100) and rng.random() < 0.7:
        options["method"] = "lanczos"
    elif options.get("method") == "lanczos":
        del options["method"]


def _ask_auto(rng, options, values, k, shape):
    """The noise is left to be found unless hundreds of values would be above it."""
    options["k"] = "auto"
    if (values > np.sqrt(2) * np.median(values)).sum() > 100 or rng.random() < 0.25:
        above = values[k] * rng.choice([1 + 1e-3, 1.3, 30]) + 1e-3 * values[k - 1] or 1
        options["noise"] = above / threshold_factor(shape)


def threshold_factor(shape):
    """Gavish and Donoho's threshold for noise of deviation 1."""
    b = min(shape) / max(shape)
    return np.sqrt(max(shape) * (2 * b + 2 + 8 * b / (b + 1 + np.sqrt(b * b + 14 * b + 1))))


# From right vectors that are good, the likeliest first, and noise of the same shape.
GUESSES = {
    "right": lambda V, noise: V,
    "near": lambda V, noise: V + 1e-3 * noise,
    "lacks the best": lambda V, noise: V[:, 1:],
    "lacks all but the worst": lambda V, noise: V[:, -1],
    "one vector, repeated": lambda V, noise: 1e200 * V[:, [-1] * 9].astype(noise.dtype),
    "zeros": lambda V, noise: 0 * V,
    "noise": lambda V, noise: noise,
}
FEATURES = ("smallest", "auto", "start")


def _ask(rng, feature, is_low, options, values, k, shape):
    """Add the feature's options. For a start, returns the kind of guess."""
    if is_low:
        _ask_smallest(rng, options, values, k)
    if feature == "auto":
        _ask_auto(rng, options, values, k, shape)
    if feature != "start":
        return None
    if options.get("method") in ("gram", "exact"):
        options["method"] = "auto" if is_low else "lanczos"
    return str(rng.choice([*GUESSES, "lacks the best"]))


def draw(seed, feature=None):
    """A problem for the largest values, or for one of `FEATURES`."""
    rng = np.random.default_rng([seed, 13 + FEATURES.index(feature) if feature else 12])
    is_low = feature == "smallest" or (feature == "start" and seed % 4 == 0)
    dtype = np.dtype(rng.choice(["f8", "f8", "f8", "f4", "f4", "c16", "c8"]))
    k = int(rng.choice([1, 2, 3, 5, 6, 9, 13, 20, 33]))
    spectrum = rng.choice([*SPECTRA, "few values", "few values"])
    structure = rng.choice([*STRUCTURES, "diagonal", "full", "full"])
    sizes = [240, 240, 400] if is_low else [240, 600, 2400 if feature == "auto" else 1500]
    s = SPECTRA[spectrum](rng, int(rng.choice(sizes)), k).astype(float)
    s = _turned_over(rng, s) if is_low else s
    A, s = STRUCTURES[structure](rng, np.sort(s)[::-1])
    given = prepared = shuffled(rng, A, dtype).astype(dtype)
    options = {"seed": int(rng.integers(1000))}
    if structure != "full" and rng.random() < 0.15:
        given, prepared, s = _with_offsets(rng, given, s, dtype)
        options["center"] = "columns"
    if rng.random() < 0.3:
        given, prepared = given.T, prepared.T
        options |= {"center": "rows"} if "center" in options else {}
    truth = np.sort(np.pad(s, (0, 40)))[::-1]
    options |= {"tol": rng.choice([1e-2, 1e-3, 1e-4, 1e-10, 1e-15])} if rng.random() < 0.45 else {}

    is_small = given.shape[0] * given.shape[1] < 1_500_000
    dense = structure == "full" or (is_small and rng.random() < 0.15)
    if sparse.issparse(given):
        given = given.toarray() if dense else sparse.csr_array(given)
    kind = rng.choice(["dense" if dense else "sparse", "operator", "disk"], p=[0.8, 0.1, 0.1])
    if not is_low and feature != "auto":
        options |= size_or_target(rng, truth, k, dtype, 0.4 if kind == "operator" else 0.12)
    if dense and min(given.shape) <= 400 and (given.shape[1] <= 600 or kind == "dense"):
        options["method"] = str(rng.choice(["auto", "auto", "lanczos", "gram", "gram", "exact"]))
    truth = np.pad(truth, (0, min(given.shape)))[: min(given.shape)] if feature else truth
    guess = _ask(rng, feature, is_low, options, truth, k, given.shape)
    if options.get("method") == "exact":
        options.pop("tol", None)
    about = f"seed {seed}: {spectrum}, {structure}, {given.shape} {dtype} {kind}, {options}"
    about += f", guess: {guess}" * bool(guess)
    prepared = prepared.astype(np.promote_types(dtype, float))
    return Problem(about, given.astype(dtype), prepared, truth, str(kind), options, guess)
