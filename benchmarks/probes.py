"""Single measurements, each in a fresh job. The other benchmarks start this script."""

import json
import re
import sys
from pathlib import Path

import harness
import numpy as np
import workloads
from contenders import CONTENDERS, communicator, timed
from scipy import sparse

import distsvd
from distsvd.linalg import kernels
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout


def machine(comm):
    square = np.ones((2000, 2000))
    A = np.ones((50_000, 1000))
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return {
        "processor": model[1] if model else "Unknown processor",
        "kernels": kernels.path(),
        "gemm": comm.size * 2 * 2000**3 / timed(comm, lambda: square @ square, 5)[0],
        "bandwidth": comm.size * A.nbytes / timed(comm, lambda: np.vdot(A, A), 9)[0],
    }


def solve(comm, workload, repeats=3, fraction=1, analysis="svd", **options):
    before = harness.resident()
    rows = workloads.rows(workload, comm.rank, round(comm.size / fraction))
    analyse, k = getattr(distsvd, analysis), workloads.recipe(workload)[0]
    first = analyse(distsvd.RowMatrix(rows), k, **options).report
    peak = harness.resident() - before
    seconds = timed(comm, lambda: analyse(distsvd.RowMatrix(rows), k, **options), repeats)[0]
    return {
        "seconds": seconds,
        "passes": first.passes,
        "peak": peak,
        "share": rows.data.nbytes,
        "s": first.singular_values,
    }


def gemms(comm, workload):
    """The six products of `rsvd` at its defaults, by BLAS in the better memory order."""
    A = workloads.rows(workload, comm.rank, comm.size)
    X = np.ones((A.shape[1], workloads.recipe(workload)[0] + 10))
    forward = min(timed(comm, product, 3)[0] for product in (lambda: A @ X, lambda: X.T @ A.T))
    Y = A @ X
    return {"seconds": 3 * (forward + timed(comm, lambda: Y.T @ A, 3)[0])}


def qr(comm, name):
    A = np.random.default_rng(comm.rank).random((1_000_000 // comm.size, 128))
    if name in ("Dask", "Heat"):
        run = CONTENDERS[name](A, comm)
        return {"seconds": timed(comm, lambda: run(0, qr=True), 1)[0]}
    action = (
        (lambda: np.linalg.qr(A)) if name == "NumPy" else lambda: distsvd.tsqr(distsvd.RowMatrix(A))
    )
    return {"seconds": timed(comm, action, 1 if name == "NumPy" else 2)[0]}


def from_file(comm, path, k=0, memory=None, **options):
    before = harness.resident()

    def action():
        A = distsvd.load(path, memory=memory)
        return distsvd.svd(A, k, **options).report if k else None

    seconds, report = timed(comm, action, 1)
    peak = max(comm.allgather(harness.resident() - before))
    return {"seconds": seconds, "peak": peak} | (
        {"s": report.singular_values, "solve": report.seconds} if k else {}
    )


def peer_from_file(comm, name, path, k=0):
    def action():
        if name == "pandas":
            import pandas

            return pandas.read_csv(path, header=None).shape
        A = np.load(path, mmap_mode="r")
        if name == "Dask":
            import dask.array as da

            A = da.from_array(A, chunks=(len(A) // 256, -1), name=False)
            return da.compute(*da.linalg.svd_compressed(A, k, n_power_iter=2, seed=0))[1]
        return _incremental(A, k)

    seconds, s = timed(comm, action, 1)
    return {"seconds": seconds, "s": list(map(float, s))}


def _incremental(A, k):
    """On a twentieth of the rows, since its time is proportional to them."""
    from sklearn.decomposition import IncrementalPCA

    model = IncrementalPCA(k)
    for start in range(0, len(A) // 20, 5 * A.shape[1]):  # its default batch
        model.partial_fit(A[start : start + 5 * A.shape[1]])
    return model.singular_values_


def sklearn_pca(comm, tol):
    from sklearn.decomposition import PCA

    A = workloads.rows("counts")
    seconds, model = timed(comm, lambda: PCA(50, tol=tol, random_state=0).fit(A), 1)
    return {"seconds": seconds, "s": model.singular_values_.tolist()}


def network(comm):
    """Seconds per counted collective, and per counted byte, from a tiny and a large block."""
    group, fits = Group.of(comm), []
    for n in (comm.size, 500_000):
        layout, block = Layout.even(group, n), np.zeros((n, 4))

        def exchange(layout=layout, block=block):
            return layout.allgather(group.reduce_scatter(block, layout.offsets))

        before = np.array([group.traffic.collectives, group.traffic.bytes_sent])
        seconds = timed(comm, exchange, 30)[0]
        fits.append(
            [*([group.traffic.collectives, group.traffic.bytes_sent] - before) / 30, seconds]
        )
    fits = np.array(fits)
    return np.linalg.solve(fits[:, :2], fits[:, 2]).tolist()


def traffic(comm, kind, n, m=0, repeats=1):
    """Counts and memory for a dense m×n or a banded n×n matrix with ten values that stand out."""
    before, m = harness.resident(), m or n
    start, stop = (m * p // comm.size for p in (comm.rank, comm.rank + 1))
    if kind == "dense":
        rows = np.random.default_rng(comm.rank).random((stop - start, n))
        options = {"method": "rsvd", "assess": False}
    else:
        i = np.arange(start, stop)
        bands = np.where(i[:, None] % (n // 10) == 5, [0.1, 3, 0.1], 0.1) * (1 + i[:, None] / n)
        columns = np.clip(i[:, None] + [-1, 0, 1], 0, n - 1)
        rows = sparse.csr_array(
            (bands.ravel(), columns.ravel(), 3 * np.arange(len(i) + 1)), shape=(len(i), n)
        )
        options = {"method": "lanczos", "block": 4}
    A = distsvd.RowMatrix(rows)
    reports = [distsvd.svd(A, 10, replicate=False, **options).report for _ in range(repeats)]
    fields = min(reports, key=lambda report: report.seconds).to_dict()
    return fields | {"peak": max(comm.allgather(harness.resident() - before))}


if __name__ == "__main__":
    arguments = json.loads(sys.argv[1])
    world = communicator(arguments.pop("parallel", True))
    found = globals()[arguments.pop("probe")](world, **arguments)
    if world.rank == 0:
        print(json.dumps(found))
