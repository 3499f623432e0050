"""Small PLINK filesets, and what PLINK 2's formulas make of their calls, in NumPy."""

import numpy as np
from support import write


def calls(samples=61, variants=150, seed=0):
    """Copies of the first allele in four populations, with NaN for a missing call.

    Variant 1 is monomorphic, variant 2 is never called, and sample 3 has no calls.
    """
    rng = np.random.default_rng(seed)
    p = rng.beta(1, 2, (4, variants)) * rng.choice([0.05, 1, 1], variants)
    G = rng.binomial(2, p[rng.integers(4, size=samples)]).astype(float)
    G[:, 1:2] = 2
    G[rng.random(G.shape) < 0.05] = G[:, 2:3] = G[3:4] = np.nan
    return G


def bed_bytes(G, padding=0):
    codes = np.select([G == 2, G == 1, G == 0], [0, 2, 3], 1).T
    codes = np.pad(codes, ((0, 0), (0, -len(G) % 4)), constant_values=padding)
    return b"\x6c\x1b\x01" + sum(codes[:, i::4] << 2 * i for i in range(4)).astype("u1").tobytes()


def save(stem, G, *, ids=None, chromosomes="1", alleles=("A", "G"), children=(), padding=0):
    """Collective. Returns the path of the .bed."""
    m, n = G.shape
    ids, chromosomes = ids or [f"rs{j}" for j in range(n)], np.broadcast_to(chromosomes, n)
    alleles = np.broadcast_to(alleles, (n, 2))
    fam = [f"f{i // 2} s{i} {'s0' if i in children else 0} 0 1 -9\n" for i in range(m)]
    bim = [
        f"{chromosomes[j]}\t{ids[j]}\t0\t{j + 1}\t{a}\t{b}\n" for j, (a, b) in enumerate(alleles)
    ]
    write(stem.with_suffix(".fam").write_text, "".join(fam))
    write(stem.with_suffix(".bim").write_text, "".join(bim))
    write(stem.with_suffix(".bed").write_bytes, bed_bytes(G, padding))
    return stem.with_suffix(".bed")


def frequencies(G, children=()):
    founders = np.ma.masked_invalid(np.delete(G, list(children), axis=0))
    return np.ma.filled(founders.mean(axis=0) / 2, 0.5)


def standardised(G, p):
    deviation = np.sqrt(2 * p * (1 - p))
    return np.nan_to_num((G - 2 * p) / np.where(deviation > 0, deviation, np.inf))


def read_eigenvec(path):
    """The header, the ids, the vectors and the values."""
    header, *rows = (line.split("\t") for line in path.read_text().splitlines())
    beside = path.with_suffix(".eigenval")
    values = np.loadtxt(beside, ndmin=1) if beside.exists() else None
    return header, [row[:2] for row in rows], np.array([row[2:] for row in rows], float), values


def linked_calls(samples=80, variants=700, seed=0, missing=0.05):
    """As `calls`, where most haplotypes carry on from one variant to the next."""
    rng = np.random.default_rng(seed)
    draws = rng.random((variants, 2, samples))
    for j in range(1, variants):
        draws[j] = np.where(rng.random((2, samples)) < 0.9, draws[j - 1], draws[j])
    p = rng.uniform(0.1, 0.6, (variants, 1, 1)) + 0.1 * (np.arange(samples) % 3)
    G = (draws < p).sum(axis=1).T.astype(float)
    G[rng.random(G.shape) < missing] = np.nan
    return G


def squared_correlations(G):
    """Of all pairs of variants: the larger of r² over shared calls and with gaps at the mean."""
    called = 1.0 * ~np.isnan(G)
    X = np.nan_to_num(G)
    n, sums, squares = called.T @ called, X.T @ called, (X * X).T @ called
    spreads = n * squares - sums**2
    centred = (X - X.sum(axis=0) / np.maximum(called.sum(axis=0), 1)) * called
    products = centred.T @ centred
    with np.errstate(invalid="ignore", divide="ignore"):
        pairwise = (n * (X.T @ X) - sums * sums.T) ** 2 / (spreads * spreads.T)
        imputed = products**2 / np.outer(products.diagonal(), products.diagonal())
    return np.nan_to_num(np.fmax(pairwise, imputed))


def assert_pruned(G, kept, chromosomes, window, limit):
    """No two kept neighbours are correlated, and each variant that went had a reason to."""
    places = np.arange(G.shape[1])
    chromosomes = np.broadcast_to(chromosomes, len(places))
    distances = np.abs(places[:, None] - places)
    are_near = (distances > 0) & (distances <= window) & (chromosomes[:, None] == chromosomes)
    worst = np.where(are_near, squared_correlations(G), -1)[:, kept].max(axis=1, initial=-1)
    varies = np.sum([(copies == G).any(axis=0) for copies in range(3)], axis=0) > 1
    assert varies[kept].all() and (worst[kept] <= limit + 1e-20).all()
    assert (worst[~kept & varies] >= limit * (1 - 1e-9)).all()
