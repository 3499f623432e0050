"""Hostile problems with awkward columns and a preparation, which NumPy repeats in long double."""

import hostile
import numpy as np
from scipy import sparse


def _add_awkward_columns(rng, A):
    m, size = len(A), np.abs(A).max() or 1
    makers = {
        "constant": lambda: np.full(m, rng.choice([0, 0.1, 1.7e9])),
        "repeated": lambda: A[:, rng.integers(A.shape[1])],
        "large mean": lambda: size * (10 ** rng.uniform(1, 6) + rng.standard_normal(m)),
        "dominant": lambda: size * 10 ** rng.uniform(2, 7) * rng.standard_normal(m),
        "tiny": lambda: size * 1e-9 * rng.standard_normal(m),
        "indicator": lambda: rng.random(m) < rng.choice([0.01, 0.5, 0.99]),
    }
    names = rng.choice(list(makers), rng.integers(1, 5))
    return np.column_stack([A, *(makers[name]() for name in names)]), sorted(map(str, names))


def _with_gaps(rng, A):
    """Every fifth row of the last columns, and a few entries anywhere. No line is all gaps."""
    gaps = rng.random(A.shape) < 0.002
    gaps[::5, -3:] = True
    gaps[1:4] = gaps[:, :3] = False
    return np.where(gaps, np.nan, A)


def _centred(A, axis):
    """Shifted by an observed entry first, so that a constant line becomes exactly zero."""
    A = A - np.take(A, [1], axis)
    return A - np.nanmean(A, axis, keepdims=True)


def _reference(given, options):
    A = given.astype(np.longdouble)
    if "center" in options:
        A = _centred(A, 0 if options["center"] == "columns" else 1)
    if options.get("scale"):
        deviations = np.nanstd(A, axis=0, ddof=1)
        A = A / np.where(deviations > 0, deviations, 1)
    A = np.nan_to_num(A)
    if "weights" in options:
        A = A * np.sqrt(options["weights"].astype(np.longdouble))[:, None]
    return A.astype(float)


def _draw_options(rng, m, kind):
    options = {"seed": int(rng.integers(1000))}
    center = rng.choice(["none", "rows", "columns", "columns", "columns"])
    if center != "none":
        options["center"] = str(center)
    if center == "columns" and rng.random() < 0.5:
        options["scale"] = True
    if center != "none" and kind != "operator" and rng.random() < 0.4:
        options["missing"] = "mean"
    if rng.random() < 0.4:
        options["weights"] = rng.choice([1, 10, 0.3, 1e-3], m)
    if rng.random() < 0.3:
        options["tol"] = float(rng.choice([1e-2, 1e-4, 1e-9]))
    if rng.random() < 0.6:
        options["method"] = "lanczos"
    return options


def draw(seed):
    rng = np.random.default_rng([seed, 20])
    dtype = np.dtype(rng.choice(["f8", "f8", "f4"]))
    k = int(rng.choice([1, 2, 3, 5, 9, 13]))
    spectrum = rng.choice(list(hostile.SPECTRA))
    structure = rng.choice(["diagonal", "rotated", "one-hot", "bipartite", "Kronecker"])
    s = hostile.SPECTRA[spectrum](rng, int(rng.choice([60, 160])), k).astype(float)
    A = hostile.STRUCTURES[structure](rng, np.sort(s)[::-1])[0].toarray()
    A[np.abs(A) < 1e-20] = 0  # whose squares single precision cannot hold
    given, columns = _add_awkward_columns(rng, A)
    kind = str(rng.choice(["dense", "sparse", "disk", "operator"], p=[0.2, 0.5, 0.2, 0.1]))
    options = _draw_options(rng, len(given), kind)
    if kind == "operator":  # whose columns' deviations are known only to the rounding of products
        options.pop("scale", None)
    if "missing" in options:
        given = _with_gaps(rng, given)
    given = given.astype(dtype)
    prepared = _reference(given, options)
    truth = np.pad(np.linalg.svd(prepared, compute_uv=False), (0, 40))
    options |= hostile.size_or_target(rng, truth, k, dtype, 0.15)
    if kind == "sparse" or (kind == "disk" and rng.random() < 0.6):
        given = sparse.csr_array(given)
    shown = {name: "..." if name == "weights" else value for name, value in options.items()}
    about = (
        f"seed {seed}: {spectrum}, {structure}, {columns}, {given.shape} {dtype} {kind}, {shown}"
    )
    is_large = rng.random() < 0.3
    about += ", as if large" if is_large else ""
    return hostile.Problem(
        about, given, prepared, truth, kind, options, None, counts_as_large=is_large
    )
