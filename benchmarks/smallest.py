"""which="smallest" beside SciPy and SLEPc: the time to k values within 1e-6 of the truth.

A zero must come out below 1e-12·σ₁. Each contender gets the same cores and the loosest of a few
tolerances that is accurate enough. The workloads' values are known in closed form or from LAPACK.
A dagger marks right values with wrong vectors: a residual above a tenth of the k-th value.
"""

import argparse
import json
import math
import signal
import statistics
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import contenders
import harness
import numpy as np
from scipy import sparse

K = 5
PEERS = ("SciPy ARPACK", "SciPy PROPACK", "SciPy LOBPCG", "SLEPc cross", "SLEPc trlanczos")
TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-6, 1e-9)


def _dense():
    A = np.random.default_rng(0).standard_normal((20_000, 400))
    return A, np.linalg.svd(A, compute_uv=False)


def _random():
    """A Kronecker product, shuffled, so that LAPACK need only factor its two halves."""
    rng = np.random.default_rng(0)
    draw = {"random_state": rng, "data_rvs": rng.standard_normal}
    B, C = sparse.random(6000, 1500, 0.004, **draw), rng.standard_normal((10, 10))
    C = np.eye(10) + 0.25 * np.triu(np.tril(C, 1), 0)
    A = sparse.csr_array(sparse.kron(B, sparse.csr_array(C)))
    values = np.sqrt(np.linalg.eigvalsh((B.T @ B).toarray())), np.linalg.svd(C, compute_uv=False)
    return A[rng.permutation(A.shape[0])][:, rng.permutation(A.shape[1])], np.outer(*values).ravel()


def _correlated(shape=(60_000, 700)):
    """Rows with a graded covariance. G is well conditioned, so its Gram matrix loses nothing."""
    rng = np.random.default_rng(0)
    V = np.linalg.qr(rng.standard_normal((shape[1], shape[1])))[0]
    G = rng.standard_normal(shape)
    mixing = np.logspace(0, -7, shape[1])[:, None] * V
    return G @ mixing, np.linalg.svd(np.linalg.cholesky(G.T @ G).T @ mixing, compute_uv=False)


def _unscaled(shape=(200_000, 500)):
    """Features in very different units. Without those the Gram matrix is well conditioned."""
    rng = np.random.default_rng(0)
    G = sparse.random(*shape, 0.02, format="csr", random_state=rng, data_rvs=rng.standard_normal)
    units = np.logspace(0, -7, shape[1])
    R = np.linalg.cholesky((G.T @ G).toarray()).T
    return sparse.csr_array(G @ sparse.diags(units)), np.linalg.svd(R * units, compute_uv=False)


def _gradient(sides=(150, 120)):
    """The edges of a grid by its nodes. Constants are its null space."""
    steps = [sparse.eye(n - 1, n) - sparse.eye(n - 1, n, 1) for n in sides]
    A = sparse.vstack(
        [sparse.kron(steps[0], sparse.eye(sides[1])), sparse.kron(sparse.eye(sides[0]), steps[1])]
    )
    return sparse.csr_array(A), np.hypot.outer(
        *(2 * np.sin(np.pi * np.arange(n) / (2 * n)) for n in sides)
    ).ravel()


def _laplacian(sides=(70, 60)):
    lines = [sparse.diags([-1.0, 2, -1], [-1, 0, 1], shape=(n, n)) for n in sides]
    waves = [2 - 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1)) for n in sides]
    return sparse.csr_array(sparse.kronsum(*lines)), np.add.outer(*waves).ravel()


WORKLOADS = {
    "dense Gaussian": _dense,
    "dense, σ over seven orders": _correlated,
    "sparse, columns over seven orders": _unscaled,
    "sparse random": _random,
    "gradient on a grid, one zero": _gradient,
    "five-point Laplacian": _laplacian,
}


def _with_residual(rows, comm, U, s, Vh):
    """What a contender returns: its values, and a function that finds the largest residual."""

    def residual():
        left = comm.allreduce(((rows @ Vh.T - U * s) ** 2).sum(axis=0)) ** 0.5
        return max(*left, *np.linalg.norm(comm.allreduce(rows.T @ U) - Vh.T * s, axis=0))

    return s, residual


def _distsvd(rows, comm):
    import distsvd

    def solve(tol):
        result = distsvd.svd(distsvd.RowMatrix(rows, comm), K, which="smallest", tol=tol)
        return _with_residual(rows, comm, *result)

    return solve


def _scipy(rows, comm, solver):
    from scipy.sparse.linalg import svds

    steps = min(*rows.shape, 3000) if solver == "propack" else 10**6
    options = {"which": "SM", "solver": solver, "maxiter": steps, "random_state": 0}
    return lambda tol: _with_residual(rows, comm, *svds(rows, K, tol=tol, **options))


def _slepc(rows, comm, kind):
    from petsc4py import PETSc
    from slepc4py import SLEPc

    size = ((rows.shape[0], None), (None, rows.shape[1]))
    if isinstance(rows, np.ndarray):
        A = PETSc.Mat().createDense(size, array=rows.ravel("F"))
    else:
        A = PETSc.Mat().createAIJ(
            size, csr=(rows.indptr.astype("i4"), rows.indices.astype("i4"), rows.data)
        )
    A.assemble()

    def solve(tol):
        solver = SLEPc.SVD().create()
        solver.setOperators(A)
        solver.setType(kind)
        solver.setImplicitTranspose(True)
        solver.setWhichSingularTriplets(SLEPc.SVD.Which.SMALLEST)
        solver.setDimensions(K, 40)  # its default basis is slower at this end
        solver.setTolerances(tol, 10**6)
        solver.solve()
        v, u = A.createVecs()
        s, absolute = (
            [solver.getSingularTriplet(i, u, v) for i in range(K)],
            SLEPc.SVD.ErrorType.ABSOLUTE,
        )
        return s, lambda: max(solver.computeError(i, absolute) for i in range(K))

    return solve


def time_one(name, folder, tolerances, patience):
    """In a process of its own. A run that outlasts `patience` seconds ends it."""
    comm, folder = contenders.communicator(harness.is_parallel(name)), Path(folder)
    truth, dense = np.load(folder / "s.npy"), folder / "A.npy"
    A = np.load(dense) if dense.exists() else sparse.csr_matrix(sparse.load_npz(folder / "A.npz"))
    rows = A[A.shape[0] * comm.rank // comm.size : A.shape[0] * (comm.rank + 1) // comm.size]
    library, _, solver = name.lower().partition(" ")
    make = {"distsvd": _distsvd, "scipy": _scipy, "slepc": _slepc}[library]
    solve = make(rows, comm, *solver.split())
    allowed = np.where(truth[:K], 1e-6 * truth[:K], 1e-12 * truth[-1])
    warnings.simplefilter("ignore")
    for tol in tolerances:
        signal.setitimer(signal.ITIMER_REAL, patience)
        seconds, (s, residual) = contenders.timed(comm, lambda tol=tol: solve(tol), 1)
        if right := bool((np.abs(np.sort(s) - truth[:K]) <= allowed).all()):
            break
    if right and seconds < 0.5:  # the first call also pays for imports
        signal.setitimer(signal.ITIMER_REAL, 0)
        seconds = contenders.timed(comm, lambda: solve(tol), 2)[0]
    found = {"seconds": seconds, "tol": tol, "poor": not residual() <= truth[K - 1] / 10}
    if comm.rank == 0:
        print(json.dumps(found if right else {"seconds": math.inf, "outcome": "wrong"}))


def attempt(name, folder, tolerances, patience):
    argument = {"name": name, "folder": folder, "tolerances": tolerances, "patience": patience}
    try:
        found = harness.start("smallest.py", argument, name)
    except (RuntimeError, subprocess.TimeoutExpired) as error:
        is_error = "Error" in str(error) and "ALRM" not in str(error)
        found = {"seconds": math.inf, "outcome": "fails" if is_error else f"over {patience:.0f}"}
    print(name, found, file=sys.stderr, flush=True)
    return found


def race(workload, peers, rounds):
    A, s = WORKLOADS[workload]()
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/s.npy", np.sort(s))
        if isinstance(A, np.ndarray):
            np.save(f"{folder}/A.npy", A)
        else:
            sparse.save_npz(f"{folder}/A.npz", sparse.csr_matrix(A))
        found = {"distsvd": attempt("distsvd", folder, TOLERANCES, 60)}
        patience = max(round(2 * found["distsvd"]["seconds"]), 2)
        found |= {name: attempt(name, folder, TOLERANCES, patience) for name in peers}
        sound = [name for name in peers if not found[name].get("poor")]
        rival = min(sound or peers, key=lambda name: found[name]["seconds"])
        times = {
            name: [found[name]["seconds"]]
            for name in ("distsvd", rival)
            if found[name]["seconds"] < math.inf
        }
        for name in list(times) * (rounds - 1):
            times[name].append(attempt(name, folder, [found[name]["tol"]], 60)["seconds"])
        default = attempt("distsvd", folder, [None], 60)["seconds"]
    seconds = {
        name: statistics.median(times.get(name, [run["seconds"]])) for name, run in found.items()
    }
    cells = [f"{t:.2g}" if t < math.inf else found[name]["outcome"] for name, t in seconds.items()]
    cells = [
        cell + " †" * found[name].get("poor", False)
        for name, cell in zip(found, cells, strict=True)
    ]
    lead = harness.ratio(times[rival], times["distsvd"]) if rival in times else "–"
    return [
        f"{workload}, {A.shape[0]:,}×{A.shape[1]:,}",
        f"{cells[0]} ({default:.2g})",
        *cells[1:],
        lead,
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", help="words from their names")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    args = parser.parse_args()
    peers = [name for name in PEERS if harness.installed(name)]
    chosen = [name for name in WORKLOADS if any(word in name for word in args.workloads or [""])]
    rows = [["Matrix", "distsvd (at its default `tol`)", *peers, "Lead"]]
    rows += [race(workload, peers, args.rounds) for workload in chosen]
    harness.publish("performance.md", "smallest", harness.table(rows), args.write)


if __name__ == "__main__":
    time_one(**json.loads(sys.argv[1])) if sys.argv[1:2] and sys.argv[1][0] == "{" else main()
