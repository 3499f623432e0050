"""The matrices of the headline benchmark, as files: dense ones in .npy, sparse ones in .npz.

`python benchmarks/large_workloads.py [NAME ...]` makes them ahead of time, in the folder that
DISTSVD_BENCHMARK_CACHE names.
"""

import math
import sys
from dataclasses import dataclass, replace

import numpy as np
import workloads
from scipy import fft, sparse

CACHE = workloads.CACHE / "large"  # some of the smaller workloads have the same names
PANEL_ENTRIES = 1_000_000  # a panel of this many numbers stays in the processor's cache
SMALL_PRIMES = 2 * 3 * 5 * 7 * 11 * 13


@dataclass(frozen=True)
class Dense:
    """Independent Gaussian rows whose covariance has the eigenvalues i^(-2·decay), for i ≤ rank."""

    rows: int
    columns: int
    k: int
    decay: float
    rank: int
    dtype: str = "float64"
    seed: int = 0
    spikes: int = 0  # so many of the leading deviations are 30 times larger

    suffix = ".npy"
    symmetric = False

    def __str__(self):
        rank = f" of rank {self.rank:,}" if self.rank < min(self.rows, self.columns) else ""
        return f"{self.dtype} {self.rows:,}×{self.columns:,}{rank}, p = {self.decay}"

    def shrunk(self, factor):
        rows, columns = (max(int(n / factor**0.5), 4 * self.k) for n in (self.rows, self.columns))
        return replace(self, rows=rows, columns=columns, rank=min(self.rank, rows, columns))

    def write(self, file):
        """Mix the columns by a cosine transform, so that no singular vector lies along an axis."""
        rng = np.random.default_rng(self.seed)
        deviations = (np.arange(1, self.rank + 1) ** -self.decay).astype(self.dtype)
        deviations[: self.spikes] *= 30
        frequencies = rng.permutation(self.columns)[: self.rank]
        signs = rng.choice([-1, 1], self.columns).astype(self.dtype)
        header = {
            "descr": np.dtype(self.dtype).str,
            "fortran_order": False,
            "shape": (self.rows, self.columns),
        }
        np.lib.format.write_array_header_1_0(file, header)
        height = max(PANEL_ENTRIES // self.columns, 1)
        for start in range(0, self.rows, height):
            count = min(height, self.rows - start)
            panel = np.zeros((count, self.columns), self.dtype)
            panel[:, frequencies] = rng.standard_normal((count, self.rank), self.dtype) * deviations
            mixed(panel, signs).tofile(file)


def mixed(panel, signs):
    """The rows after an orthogonal transformation, which overwrites them.

    A length with a large prime factor is several times slower to transform. Two overlapping
    transforms whose length is a power of two then take the place of one.
    """
    columns = panel.shape[1]
    if math.gcd(columns, SMALL_PRIMES ** columns.bit_length()) == columns:
        return fft.idct(panel, norm="ortho", overwrite_x=True) * signs
    length = 2 ** (columns.bit_length() - 1)
    for part in (panel[:, :length], panel[:, -length:]):
        part[:] = fft.idct(part, norm="ortho")
        panel *= signs
    return panel


@dataclass(frozen=True)
class Ratings:
    """Ratings from 1 to 5, with Zipf's law over the users (rows) and the items (columns)."""

    rows: int
    columns: int
    k: int
    entries: int
    row_skew: float = 0.6
    column_skew: float = 0.8
    dtype: str = "float64"
    seed: int = 0

    suffix = ".npz"
    symmetric = False

    def __str__(self):
        return (
            f"sparse {self.dtype} {self.rows:,}×{self.columns:,}, {self.entries / 1e6:.3g} million "
            f"ratings, skews {self.row_skew} and {self.column_skew}"
        )

    def shrunk(self, factor):
        rows, columns = (int(n / factor**0.5) for n in (self.rows, self.columns))
        return replace(self, rows=rows, columns=columns, entries=int(self.entries / factor))

    def write(self, file):
        rng = np.random.default_rng(self.seed)
        users = zipf_sampler(rng, self.rows, self.row_skew, offset=100)
        items = zipf_sampler(rng, self.columns, self.column_skew, offset=20)
        shape = (self.rows, self.columns)
        A = pattern(shape, self.entries, lambda count: users(count) * self.columns + items(count))

        # Each of 30 groups of users has its own opinion of each of 30 genres.
        opinions = rng.integers(2, 5, (30, 30), np.int8)
        groups = rng.integers(0, 30, self.rows, np.int8)
        genres = rng.integers(0, 30, self.columns, np.int8)
        ratings = opinions[np.repeat(groups, np.diff(A.indptr)), genres[A.indices]]
        ratings += rng.integers(-1, 2, A.nnz, np.int8)
        A.data = ratings.astype(self.dtype)
        sparse.save_npz(file, A, compressed=False)


@dataclass(frozen=True)
class Graph:
    """Chung and Lu's graph, with degrees in a power law of this exponent and the nodes shuffled."""

    nodes: int
    k: int
    entries: int
    symmetric: bool
    exponent: float = 2.5
    dtype: str = "float64"
    seed: int = 0

    suffix = ".npz"

    def __str__(self):
        kind = "symmetric" if self.symmetric else "directed"
        return (
            f"{kind} {self.dtype} graph, {self.nodes:,} nodes, {self.entries / 1e6:.3g} million "
            f"ones, exponent {self.exponent}"
        )

    def shrunk(self, factor):
        return replace(self, nodes=int(self.nodes / factor), entries=int(self.entries / factor))

    def write(self, file):
        rng = np.random.default_rng(self.seed)
        skew = 1 / (self.exponent - 1)
        sources = zipf_sampler(rng, self.nodes, skew, offset=5)
        targets = zipf_sampler(rng, self.nodes, skew, offset=5)

        def edges(count):
            if not self.symmetric:
                return sources(count) * self.nodes + targets(count)
            one = sources(count // 2)
            other = sources(count // 2)
            return np.concatenate([one * self.nodes + other, other * self.nodes + one])

        A = pattern((self.nodes, self.nodes), self.entries, edges)
        A.data = A.data.astype(self.dtype)
        sparse.save_npz(file, A, compressed=False)


def zipf_sampler(rng, size, skew, offset):
    """A function that draws indices, the i-th commonest in proportion to (i + offset)^(-skew)."""
    shuffled = rng.permutation(size)
    power = 1 - skew

    def draw(count):
        # The inverse of the continuous law's distribution function needs no search in a table.
        uniform = rng.uniform(offset**power, (size + offset) ** power, count)
        places = (uniform ** (1 / power) - offset).astype(np.int64)
        return shuffled.take(places, mode="clip")

    return draw


def pattern(shape, entries, draw):
    """A CSR matrix of `entries` ones, to 2%, at the flat positions that `draw(count)` returns."""
    positions = np.empty(0, np.int64)
    while len(positions) < 0.98 * entries:
        panels = -(-(entries - len(positions)) // PANEL_ENTRIES)
        count = (entries - len(positions)) // panels
        positions = np.concatenate([positions, *(draw(count) for _ in range(panels))])
        positions.sort()
        positions = positions[np.append(True, positions[1:] != positions[:-1])]
    pointers = np.searchsorted(positions, np.arange(shape[0] + 1) * shape[1]).astype(np.int32)
    positions %= shape[1]
    ones = np.ones(len(positions), np.int8)
    return sparse.csr_matrix((ones, positions.astype(np.int32), pointers), shape)


WORKLOADS = {
    "tall": Dense(250_000, 1000, k=20, decay=0.5, rank=1000),
    "square": Dense(18_000, 13_000, k=50, decay=0.5, rank=2500),
    "snapshots": Dense(1_000_000, 250, k=10, decay=0.8, rank=250),
    "embeddings": Dense(600_000, 768, k=32, decay=0.5, rank=768, dtype="float32"),
    "ratings": Ratings(400_000, 40_000, k=50, entries=60_000_000),
    "social": Graph(2_000_000, k=20, entries=40_000_000, symmetric=True),
    "directed": Graph(2_000_000, k=20, entries=30_000_000, symmetric=False),
}


def drawn(seed):
    """Ten workloads of random shape, spectrum, precision and k, as large as those above.

    Dense files have 1 to 2.5 GB, and sparse ones 0.3 to 0.7 GB.
    Every kind comes once, and the other three are of kinds drawn at random.
    """
    rng = np.random.default_rng(seed)
    kinds = ["tall", "wide", "square", "tall ratings", "wide ratings", "symmetric", "directed"]
    kinds += rng.choice(kinds, 3, replace=False).tolist()
    return {f"drawn-{seed}-{i}": _draw(rng, kind) for i, kind in enumerate(kinds)}


def _draw(rng, kind):
    def between(low, high):
        return int(np.exp(rng.uniform(np.log(low), np.log(high))))

    def two_digits(low, high):
        return round(float(rng.uniform(low, high)), 2)

    dtype = "float32" if rng.random() < 1 / 3 else "float64"
    common = {"k": between(5, 64), "dtype": dtype, "seed": int(rng.integers(2**31))}
    itemsize = np.dtype(dtype).itemsize

    if kind in ("tall", "wide", "square"):
        entries = between(1e9, 2.5e9) // itemsize
        short = (
            int((entries / rng.uniform(1, 2)) ** 0.5) if kind == "square" else between(150, 3000)
        )
        rows, columns = entries // short, short
        if kind == "wide":
            rows, columns = columns, rows
        return Dense(rows, columns, decay=two_digits(0.3, 1), rank=min(short, 3000), **common)

    # A sparse entry takes a value and a 32-bit index, and far longer to multiply than a dense one.
    entries = between(3e8, 7e8) // (itemsize + 4)
    if kind.endswith("ratings"):
        rows, columns = entries // between(50, 300), between(20_000, 80_000)
        if kind == "wide ratings":
            rows, columns = columns, rows
        skews = {"row_skew": two_digits(0.3, 0.8), "column_skew": two_digits(0.5, 0.9)}
        return Ratings(rows, columns, entries=entries, **skews, **common)
    return Graph(
        entries // between(15, 60),
        entries=entries,
        symmetric=kind == "symmetric",
        exponent=two_digits(2.2, 3),
        **common,
    )


def prepare(name, workload):
    """The path of the workload's file, which is made if the cache lacks it."""
    path = CACHE / f"{name}{workload.suffix}"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part")
        with unfinished.open("wb") as file:
            workload.write(file)
        unfinished.rename(path)
    return path


if __name__ == "__main__":
    for name in sys.argv[1:] or WORKLOADS:
        print(prepare(name, WORKLOADS[name]), flush=True)
