"""The figures beside the main race. Each compares runs made one after another on the same cores."""

import argparse
import subprocess
import sys
from functools import partial
from pathlib import Path

import harness
import numpy as np
import whole_jobs
import workloads
from harness import ratio
from peers import attempt

SUBSPACE = ("scikit-learn", "fbpca", "Dask", "Heat")  # the peers with a randomized SVD
MB = 1e6
ROUNDS = 2


def probe(what, contender="distsvd", processes=None, cores=harness.CORES, **arguments):
    arguments |= {"probe": what, "parallel": harness.is_parallel(contender)}
    return harness.start("probes.py", arguments, contender, processes, cores)


def generated(name, m, n):
    path = workloads.CACHE / name
    if not path.exists():
        line = ["generate", "polynomial", "--shape", m, n, "--rank", 200, "-o", path, "--quiet"]
        subprocess.run(
            ["mpiexec", "-n", "2", sys.executable, "-m", "distsvd", *map(str, line)], check=True
        )
    return str(path)


def cached(path):
    return str(whole_jobs.cached(Path(path)))


def off_by(s, truth):
    return float(np.abs(np.array(s) / truth - 1).max())


def in_turns(*runs):
    """Take the runs in turns, ROUNDS times. For each, a dictionary of its figures by round."""
    rounds = [[run() for run in runs] for _ in range(ROUNDS)]
    for failed in (found for turn in rounds for found in turn if "failure" in found):
        raise RuntimeError(failed["failure"])
    return [
        {key: np.array([found[key] for found in results]) for key in results[0]}
        for results in zip(*rounds, strict=True)
    ]


def rsvd():
    names, setting = list(filter(harness.installed, SUBSPACE)), [{"oversample": 10, "power": 2}]
    for workload in ("tall", "square"):
        runs = in_turns(
            partial(probe, "solve", workload=workload, method="rsvd", assess=False),
            partial(probe, "gemms", workload=workload),
            *(partial(attempt, name, workload, setting) for name in names),
        )
        ours, bare, *others = (run["seconds"] for run in runs)
        peers = (f"{name} {ratio(t, ours)}" for name, t in zip(names, others, strict=True))
        yield (
            f"`rsvd` on `{workload}`, p = 10, q = 2, unassessed",
            f"{np.median(ours):.2f} s, {ratio(ours, bare, 2)} its bare GEMMs; ahead of {', '.join(peers)}",
        )


def tsqr():
    ours = probe("qr", name="distsvd")["seconds"]
    names = [name for name in ("NumPy", "Dask", "Heat") if harness.installed(name)]
    peers = (f"{name} {probe('qr', name, name=name)['seconds'] / ours:.1f}×" for name in names)
    yield "`tsqr` of 1,000,000×128, Q formed", f"{ours:.2f} s; ahead of {', '.join(peers)}"


def cores():
    tall = partial(probe, "solve", workload="tall", repeats=2)
    two, one, threaded, eight, tenth = in_turns(
        tall,
        partial(tall, processes=1, cores=1),
        partial(tall, processes=1),
        partial(tall, processes=8),
        partial(tall, fraction=0.1),
    )
    faster = ratio(one["seconds"], two["seconds"], 2)
    yield "`tall`: two processes on two cores against one on one", f"{faster} faster"
    for name, run in (("one process with two threads", threaded), ("eight processes", eight)):
        slower = ratio(run["seconds"], two["seconds"], 2)
        yield f"`tall`: {name} on two cores", f"{slower} the time of two processes"
    for graph in ("social", "directed"):
        solve = partial(probe, "solve", workload=graph, repeats=1)
        pair = in_turns(partial(solve, processes=1, cores=1), solve)
        faster = ratio(*(run["seconds"] for run in pair), 2)
        yield f"`{graph}`: two processes against one on one core", f"{faster} faster"
    slower = ratio(two["seconds"], tenth["seconds"])
    peak = two["peak"].max()
    memory = peak / tenth["peak"].max()
    yield "Ten times the rows", f"{slower} the time, {memory:.1f}× the memory"
    yield "`tall`: peak memory of a process", f"{peak / two['share'][0]:.2f}× its share of A"


def as_hdf5(path):
    import h5py

    target, A = path.replace(".npy", ".h5"), np.load(path, mmap_mode="r")
    with h5py.File(target, "a") as file:
        if "A" not in file:
            stored = file.create_dataset("A", A.shape, A.dtype, chunks=(250, A.shape[1]))
            for start in range(0, len(A), 10_000):
                stored[start : start + 10_000] = A[start : start + 10_000]
    return target


def files():
    path = generated("2GB.npy", 250_000, 1000)
    shares = [
        probe("from_file", processes=4, path=p, k=10)["peak"] / 5e8 for p in (path, as_hdf5(path))
    ]
    yield (
        "2 GB file on four processes, read and decomposed",
        f"peak {shares[0]:.2f}× a share for `.npy`, {shares[1]:.2f}× for HDF5",
    )
    table = workloads.CACHE / "500MB.csv"
    if not table.exists():
        np.savetxt(table, np.random.default_rng(0).standard_normal((10_000, 100)), "%.7f", ",")
        table.write_bytes(table.read_bytes() * 48)
    ours = probe("from_file", path=str(table))["seconds"]
    theirs = probe("peer_from_file", "pandas", name="pandas", path=str(table))["seconds"]
    yield "Loading a 500 MB CSV", f"{ours:.1f} s; ahead of `pandas.read_csv` {theirs / ours:.1f}×"


def pca():
    ours = probe("solve", workload="counts", analysis="pca", repeats=1)
    theirs = probe("sklearn_pca", "scikit-learn", tol=1e-3)  # which ARPACK's caller squares
    if off_by(theirs["s"], ours["s"]) > 1e-6:
        raise RuntimeError("the two PCAs differ")
    lead = theirs["seconds"] / ours["seconds"]
    yield (
        "PCA of `counts` to residuals of 1e-6",
        f"{ours['seconds']:.2f} s; ahead of scikit-learn's `PCA` {lead:.1f}×",
    )


def out_of_core():
    path, truth = generated("4GB.npy", 500_000, 1000), np.arange(1, 21) ** -0.5

    def against_memory(name, file):
        run = partial(probe, "from_file", path=file, k=20)
        found, inside = in_turns(partial(run, memory="300M"), run)
        whole, solve = (ratio(found[key], inside[key], 2) for key in ("seconds", "solve"))
        return f"4 GB {name} with `--memory 300M`, k = 20", (
            f"{np.median(found['seconds']):.1f} s, {whole} the run in memory, {solve} its solve alone; "
            f"peak {found['peak'].max() / MB:.0f} MB; values within {off_by(found['s'], inside['s']):.0e}"
        )

    auto = probe("from_file", path=cached(path), k=20, memory="300M")
    against_dask = ""
    if harness.installed("Dask"):
        dask = probe("peer_from_file", "Dask", name="Dask", path=path, k=20)
        against_dask = (
            ", and of Dask's `svd_compressed` with two power steps "
            f"{dask['seconds'] / auto['seconds']:.1f}× (its error {off_by(dask['s'], truth):.0e})"
        )
    incremental = (
        20
        * probe("peer_from_file", "scikit-learn", name="scikit-learn", path=path, k=20)["seconds"]
    )
    yield (
        "4 GB `.npy` with `--memory 300M`, k = 20, against peers",
        (
            f"{auto['seconds']:.1f} s, peak {auto['peak'] / MB:.0f} MB, error {off_by(auto['s'], truth):.0e}; ahead of "
            f"`IncrementalPCA` {incremental / auto['seconds']:.0f}× (timed on a twentieth of the rows){against_dask}"
        ),
    )
    yield against_memory("`.npy`", path)
    yield against_memory("chunked HDF5", cached(as_hdf5(path)))


SECTIONS = {f.__name__: f for f in (rsvd, tsqr, cores, files, pca, out_of_core)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(SECTIONS))
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    args = parser.parse_args()
    for workload in ("tall", "square", "counts", "social", "directed"):
        workloads.prepare(workload)
    for section in args.sections:
        rows = [["Work", "Result"], *SECTIONS[section]()]
        harness.publish("performance.md", section, harness.table(rows), args.write)
