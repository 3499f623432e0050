"""Long, ill-conditioned matrices, for the preconditioned route to the smallest values."""

import hostile
import hostile_large
import numpy as np
from scipy import sparse


def _graded(rng, n):
    return np.logspace(0, -rng.uniform(3, 18), n)


def _with_bottom(rng, n, bottom):
    top = np.logspace(0, -rng.uniform(0.3, 5), n - len(bottom))
    return np.append(top, bottom)


def _cluster(rng, n):
    width = rng.choice([0, 1e-9, 1e-5, 1e-2, 0.5])
    return _with_bottom(rng, n, 10 ** -rng.uniform(6, 13) * (1 + width * rng.random(n // 5)))


def _pairs(rng, n):
    return np.repeat(_graded(rng, n // 4), 4) * (1 + rng.choice([0, 1e-7, 1e-3]) * rng.random(n))


SPECTRA = {
    "graded": _graded,
    "power law": lambda rng, n: np.arange(1.0, n + 1) ** -rng.uniform(1, 6),
    "zeros": lambda rng, n: _with_bottom(rng, n, np.zeros(rng.choice([1, 2, 7, 40]))),
    "a few tiny": lambda rng, n: _with_bottom(rng, n, 10 ** -rng.uniform(6, 17, rng.integers(12))),
    "cluster": _cluster,
    "repeated": _pairs,
}


def _dense(rng, s):
    U, about = hostile_large.left_vectors(rng, int(rng.choice([400, 1600])), len(s))
    V = np.linalg.qr(rng.standard_normal((len(s), len(s))))[0]
    return U * s @ (V if rng.random() < 0.8 else np.eye(len(s))), about


def _sparse(rng, s):
    """A few rows hold everything, and the others are empty; or each is spread over eight."""
    m, n = 1600, len(s)
    if rng.random() < 0.5:
        A, about = sparse.diags_array(s, shape=(m, n)), "coherent sparse rows"
    else:
        A = sparse.vstack([sparse.diags_array(s / 8**0.5)] * 8)
        about = "repeated sparse rows"
    return hostile.rotations(rng, A.shape[0]) @ A @ hostile.rotations(rng, n), about


def _disguised(rng, A, options):
    """What is given, and the same once prepared. Weights are powers of four, so nothing rounds."""
    way = rng.choice(["plain", "plain", "centred", "weighted"])
    if way == "weighted":
        roots = 2.0 ** rng.integers(-6, 7, A.shape[0])
        options["weights"] = roots**2
        return sparse.diags_array(1 / roots) @ A, A
    if way == "centred" and not sparse.issparse(A):
        options["center"] = "columns"
        A = np.vstack([A, -A]) / 2**0.5
        return A + rng.standard_normal(A.shape[1]) / A.size**0.5, A
    return A, A


def draw(seed):
    rng = np.random.default_rng([seed, 22])
    dtype = np.dtype(rng.choice(["f8"] * 5 + ["f4", "c16", "c16", "c8"]))
    k = int(rng.choice([1, 2, 3, 5, 9, 13]))
    spectrum = rng.choice([*SPECTRA, "graded"])
    s = np.sort(SPECTRA[spectrum](rng, int(rng.choice([96, 128]))))[::-1]
    A, structure = (_dense if rng.random() < 0.65 else _sparse)(rng, s)
    if dtype.kind == "c":
        A = A @ sparse.diags_array(np.exp(7j * rng.random(len(s))))
    options = {"seed": int(rng.integers(1000)), "k": k, "which": "smallest", "method": "davidson"}
    if rng.random() < 0.3:
        options["tol"] = float(rng.choice([1e-2, 1e-4, 1e-10, 1e-15]))
    given, prepared = _disguised(rng, A, options)
    if "weights" not in options and rng.random() < 0.35:
        given, prepared = given.T, prepared.T
        options |= {"center": "rows"} if "center" in options else {}
    if sparse.issparse(given):
        given, prepared = sparse.csr_array(given, dtype=dtype), sparse.csr_array(prepared)
    else:
        given = np.array(given, dtype, order=rng.choice(["C", "C", "F"]))
    kind = "disk" if rng.random() < 0.12 else "sparse" if sparse.issparse(given) else "dense"
    shown = {name: value for name, value in options.items() if name != "weights"}
    about = f"seed {seed}: {spectrum}, {structure}, {given.shape} {dtype} {kind}, {shown}"
    return hostile.Problem(about, given, prepared, s, kind, options, None)
