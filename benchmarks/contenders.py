"""Times one contender on one workload and prints JSON. `peers.py` starts it, under MPI if need be.

A contender arranges the matrix as it likes, untimed, and returns a function of
(k, **setting) that computes U, s and Vh. That returns s, and a function that gives the whole of V
once the clock has stopped. A `tol` is the residual wanted, relative to each value.
"""

import functools
import json
import signal
import sys
import time
import types

import numpy as np
import workloads


def _answer(U, s, Vh):
    return s, lambda: Vh.T


def distsvd(rows, comm):
    import distsvd

    def solve(k, **setting):
        return _answer(*distsvd.svd(distsvd.RowMatrix(rows, comm), k, **setting))

    return solve


def scikit_learn(rows, comm):
    from sklearn.utils.extmath import randomized_svd

    def solve(k, oversample=10, power="auto"):
        options = {"n_oversamples": oversample, "n_iter": power, "random_state": 0}
        return _answer(*randomized_svd(rows, k, **options))

    return solve


def _svds(solver):
    def contender(rows, comm):
        from scipy.sparse.linalg import svds

        def solve(k, tol):
            options = {"tol": tol**0.5}  # headline_peers/scipy_svds.py explains these
            if solver == "propack":
                options = {"tol": 10**0.5 * tol, "maxiter": min(max(20 * k, 3000), *rows.shape)}
            return _answer(*svds(rows, k, solver=solver, random_state=0, **options))

        return solve

    return contender


def eigsh(rows, comm):
    from scipy.sparse.linalg import eigsh

    start = np.random.default_rng(0).standard_normal(rows.shape[0])

    def solve(k, tol):
        values, vectors = eigsh(rows, k, tol=tol, v0=start)
        return _answer(vectors, np.abs(values), vectors.T)

    return solve


def gram(rows, comm):
    from scipy.linalg import eigh

    A = rows if rows.shape[0] >= rows.shape[1] else rows.T

    def solve(k):
        n = A.shape[1]
        squares, V = eigh(A.T @ A, subset_by_index=(n - k, n - 1))
        s = np.sqrt(squares)
        U = A @ (V / s)
        return _answer(U, s, V.T) if A is rows else _answer(V, s, U.T)

    return solve


def lapack(rows, comm):
    def solve(k):
        U, s, Vh = np.linalg.svd(rows, full_matrices=False)
        return _answer(U[:, :k], s[:k], Vh[:k])

    return solve


def primme(rows, comm):
    import primme

    def solve(k, tol):
        def converged(value, left, right, residual):
            return residual <= tol * value

        block = min(8, k) if isinstance(rows, np.ndarray) else 1
        return _answer(*primme.svds(rows, k, convtest=converged, maxBlockSize=block))

    return solve


def fbpca(rows, comm):
    import fbpca

    def solve(k, oversample=2, power=2):
        np.random.seed(0)
        return _answer(*fbpca.pca(rows, k, raw=True, n_iter=power, l=k + oversample))

    return solve


def dask(rows, comm):
    import dask.array as da

    A = da.from_array(rows, chunks=(-(-len(rows) // 8), -1), name=False)

    def solve(k, oversample=10, power=0, qr=False):
        if qr:
            return np.diagonal(da.compute(*da.linalg.tsqr(A))[1])
        options = {"n_oversamples": oversample, "n_power_iter": power, "iterator": "QR"}
        return _answer(*da.compute(*da.linalg.svd_compressed(A, k, seed=0, **options)))

    return solve


def heat(rows, comm):
    from unittest.mock import MagicMock

    vision = MagicMock(**{"datasets.MNIST": object})  # wanted only by Heat's data tools
    for name in ("torchvision", "torchvision.datasets", "torchvision.transforms"):
        sys.modules.setdefault(name, vision)
    import heat as ht
    import torch

    A = ht.array(torch.from_numpy(rows), is_split=0)

    def solve(k, oversample=10, power=0, qr=False):
        if qr:
            return np.diagonal(ht.linalg.qr(A).R.numpy())
        ht.random.seed(0)
        _, s, V = ht.linalg.rsvd(A, k, n_oversamples=oversample, power_iter=power)
        return s.numpy(), V.numpy

    return solve


def _slepc(kind):
    def contender(rows, comm):
        from petsc4py import PETSc
        from slepc4py import SLEPc

        size = ((rows.shape[0], None), (None, rows.shape[1]))
        if isinstance(rows, np.ndarray):
            A = PETSc.Mat().createDense(size, array=rows.astype(float).ravel("F"))
        else:
            A = PETSc.Mat().createAIJ(size, csr=(rows.indptr, rows.indices, rows.data))
        A.assemble()

        def solve(k, tol=None):
            solver = SLEPc.SVD().create()
            solver.setOperators(A)
            solver.setType(kind)
            solver.setImplicitTranspose(True)
            solver.setDimensions(k)
            solver.setTolerances(tol)
            solver.solve()
            v, u = A.createVecs()
            values, vectors = [], []
            for i in range(k):
                values.append(solver.getSingularTriplet(i, u, v))
                vectors.append(v.array_r.copy())
            solver.destroy()
            return np.array(values), lambda: np.hstack(comm.allgather(np.array(vectors))).T

        return solve

    return contender


CONTENDERS = {
    "distsvd": distsvd,
    "distsvd, earlier": distsvd,
    "Gram": gram,
    "SciPy PROPACK": _svds("propack"),
    "SciPy eigsh": eigsh,
    "SLEPc cross": _slepc("cross"),
    "SLEPc trlanczos": _slepc("trlanczos"),
    "SciPy ARPACK": _svds("arpack"),
    "LAPACK": lapack,
    "scikit-learn": scikit_learn,
    "PRIMME": primme,
    "fbpca": fbpca,
    "Dask": dask,
    "Heat": heat,
}


def communicator(parallel):
    if not parallel:
        return types.SimpleNamespace(rank=0, size=1, Barrier=lambda: None, allreduce=lambda x: x)
    from mpi4py import MPI

    return MPI.COMM_WORLD


def timed(comm, action, repeats=None):
    """The best time and the last result. Quick actions are repeated."""
    times = []
    while len(times) < (repeats or 15) and (repeats or comm.allreduce(sum(times)) < comm.size):
        comm.Barrier()
        started = time.perf_counter()
        result = action()
        comm.Barrier()
        times.append(time.perf_counter() - started)
    return min(times), result


def residual(comm, rows, s, V):
    """The largest ‖AᵀAv − σ²v‖/σ², in float64. That is the residual of the triplet with u = Av/σ."""
    V = np.ascontiguousarray(V, float)
    product = np.zeros_like(V)
    height = max(2**20 // rows.shape[1], 64) if isinstance(rows, np.ndarray) else rows.shape[0]
    for start in range(0, rows.shape[0], height):
        panel = rows[start : start + height].astype(float, copy=False)
        product += panel.T @ (panel @ V)
    squares = np.square(s, dtype=float)
    return float((np.linalg.norm(comm.allreduce(product) - V * squares, axis=0) / squares).max())


def main(name, workload, parallel, settings, patience):
    """Try the settings in turn, until one is accurate enough.

    A run that outlasts `patience` seconds ends the process.
    """
    comm = communicator(parallel)
    truth = workloads.truth(workload)
    rows = workloads.rows(workload, comm.rank, comm.size)
    solve = CONTENDERS[name](rows, comm)

    def limited(setting):
        signal.setitimer(signal.ITIMER_REAL, patience)
        answer = solve(len(truth), **setting)
        signal.setitimer(signal.ITIMER_REAL, 0)
        return answer

    for setting in settings:
        seconds, (s, vectors) = timed(comm, functools.partial(limited, setting))
        off_by = float(np.abs(np.sort(s)[::-1] / truth - 1).max())
        error = max(off_by, residual(comm, rows, s, vectors()))
        if error <= workloads.accuracy(workload):
            break
    if comm.rank == 0:
        print(json.dumps({"setting": setting, "seconds": seconds, "error": error}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
