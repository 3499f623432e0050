"""What `start=` saves: passes and seconds with a guess and without one, for k = 20.

Passes are the method's plus those of the convergence check. The values of each pair must agree.
"""

import argparse
import json
import sys

import contenders
import harness
import numpy as np
from scipy import sparse

K = 20


def _dense(rng):
    """A slowly falling spectrum: σⱼ is about 1/√j."""
    A = rng.standard_normal((8000, 3000)) / np.sqrt(np.arange(1, 3001))
    mirror = rng.standard_normal(3000)
    return A - np.outer(A @ mirror, 2 * mirror / (mirror @ mirror))


def _sparse(rng):
    """Counts whose columns are as unevenly used as words."""
    (m, n), entries = (100_000, 20_000), 2_000_000
    where = rng.integers(m, size=entries), (n * rng.random(entries) ** 2).astype(int)
    return sparse.csr_array((np.ones(entries), where), shape=(m, n))


MATRICES = {"Dense 8,000×3,000": _dense, "Sparse 100,000×20,000": _sparse}


def _changed(A, size, rng):
    B = A.copy()
    values = B.data if sparse.issparse(B) else B
    values *= 1 + size * rng.standard_normal(values.shape)
    return B


def _guesses(A, solve, rng):
    yield "Entries changed by 0.001%", solve(_changed(A, 1e-5, rng))
    yield "Entries changed by 0.1%", solve(_changed(A, 1e-3, rng))
    yield "1% more rows", solve(A[: A.shape[0] * 99 // 100])
    yield "`tol` tightened from 1e-4", solve(A, tol=1e-4)
    yield "k raised from 15", solve(A, 15)
    yield "Exact, but without the largest", solve(A, K + 1).Vh[1:].T
    yield "Random", rng.standard_normal((A.shape[1], K))


def measure(matrix):
    import distsvd

    comm, rng = contenders.communicator(True), np.random.default_rng(0)

    def solve(A, k=K, **options):
        rows = A[A.shape[0] * comm.rank // comm.size : A.shape[0] * (comm.rank + 1) // comm.size]
        return distsvd.svd(distsvd.RowMatrix(rows, comm), k, method="lanczos", **options)

    def cost(start):
        reports = [solve(A, start=start).report for _ in range(3)]
        report, seconds = reports[0], np.median([report.seconds for report in reports])
        if not (report.converged and np.allclose(report.singular_values, cold.s, rtol=1e-6)):
            raise RuntimeError("a guess changed the answer")
        return f"{report.passes} + {report.assessment_passes}, {seconds:.2f} s"

    cold = solve(A := MATRICES[matrix](rng))
    cells = {"None": cost(None)} | {name: cost(start) for name, start in _guesses(A, solve, rng)}
    if comm.rank == 0:
        print(json.dumps(cells))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    args = parser.parse_args()
    found = [harness.start("warm_start.py", {"matrix": matrix}) for matrix in MATRICES]
    rows = [["Guess", *MATRICES], *([name, *(cells[name] for cells in found)] for name in found[0])]
    harness.publish("performance.md", "start", harness.table(rows), args.write)


if __name__ == "__main__":
    measure(**json.loads(sys.argv[1])) if sys.argv[1:2] and sys.argv[1][0] == "{" else main()
