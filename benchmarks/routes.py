"""What each fast route gains: the same solve with it and without it, in turns.

A route must save 15% of the time on the workload that it is for, or it is not worth its code.
"""

import argparse
import contextlib
import json
import sys
from typing import NamedTuple
from unittest import mock

import harness
import large_workloads
import whole_jobs

WORKLOADS = large_workloads.WORKLOADS | {
    "wide": large_workloads.Dense(700, 200_000, k=20, decay=0.5, rank=700),
    "spiked": large_workloads.Dense(8000, 6000, k=10, decay=0.01, rank=6000, spikes=4),
    "well-knit": large_workloads.Graph(400_000, k=20, entries=40_000_000, symmetric=True),
}
NO_BYTES = {"linalg.coarse_gram.is_available": False}


class Route(NamedTuple):
    """Rules of the solver, and the answers that they are made to give."""

    workloads: list  # the first is what the route is for
    without: dict
    common: dict | None = None


ROUTES = {
    "The sketch in 8 bits": Route(["embeddings", "wide"], NO_BYTES),
    "Products by panels of columns": Route(["wide"], {"matrix.prepared.repays_panels": False}),
    "CountSketch and `davidson`": Route(["tall"], {"methods.auto.best_sketch": None}, NO_BYTES),
    "Gram matrix in float32": Route(
        ["wide", "snapshots"], {"methods.direct.gram._single_precision_may_do": False}, NO_BYTES
    ),
    "Lanczos in float32": Route(
        ["spiked", "ratings", "directed", "square"],
        {"methods.iterative.tuning.starts_in_single_precision": False},
    ),
    "Its basis in float64": Route(
        ["spiked", "ratings"], {"methods.iterative.lanczos._best_operator": "normal"}
    ),
    "Lanczos on a symmetric A": Route(
        ["well-knit", "social"], {"matrix.prepared.Prepared.is_hermitian": False}
    ),
}


def measure(path, k, answers):
    from mpi4py import MPI

    import distsvd

    with contextlib.ExitStack() as stack:
        for rule, answer in answers.items():
            stack.enter_context(mock.patch(f"distsvd.{rule}", return_value=answer))
        A = distsvd.load(path)
        report = distsvd.svd(A, k, replicate=False).report
    if not report.converged:
        sys.exit("the solve did not converge")
    passes = report.validation_passes + report.passes + report.assessment_passes
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({"seconds": report.seconds, "passes": passes}))


def row(route, name, rounds):
    common = ROUTES[route].common or {}
    workload = WORKLOADS[name]
    path = large_workloads.prepare(name, workload)

    def solve(answers):
        arguments = {"path": str(whole_jobs.cached(path)), "k": workload.k, "answers": answers}
        return harness.start("routes.py", arguments)

    pairs = [(solve(common), solve(common | ROUTES[route].without)) for _ in range(rounds)]
    gain = harness.ratio(*([pair[side]["seconds"] for pair in pairs] for side in (1, 0)), 2)
    return [route, f"`{name}`", *(run["passes"] for run in pairs[0]), gain]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", help="only these (default: all)")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    args = parser.parse_args()
    rows = [["Route", "Workload", "Passes", "Without it", "Time without it"]]
    for route, about in ROUTES.items():
        for name in about.workloads:
            if not args.workloads or name in args.workloads:
                rows.append(row(route, name, args.rounds))
                print(rows[-1], file=sys.stderr)
    harness.publish("performance.md", "routes", harness.table(rows), args.write)


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("{"):
        measure(**json.loads(sys.argv[1]))
    else:
        main()
