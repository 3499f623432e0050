"""What each fast route gains: the same solve with it and without it, in turns.

A route must save 15% of the time on the workload that it is for, or it is not worth its code.
"""

import argparse
import contextlib
import json
import sys
from unittest import mock

import harness
import large_workloads
import whole_jobs

WORKLOADS = large_workloads.WORKLOADS | {
    "spiked": large_workloads.Dense(8000, 6000, k=10, decay=0.01, rank=6000, spikes=4)
}
# A route's workload, and the answers of the rules that make the solver go another way.
NO_BYTES = {"linalg.coarse_gram.is_available": False}
ROUTES = {
    "Sketch in 8 bits, against CountSketch": ("embeddings", {}, NO_BYTES),
    "CountSketch and `davidson`": ("tall", NO_BYTES, {"methods.auto.sketch_fold": None}),
    "Gram matrix in float32": (
        "snapshots",
        NO_BYTES,
        {"methods.direct.gram._single_precision_may_do": False},
    ),
    "Lanczos in float32": (
        "square",
        {},
        {"methods.iterative.tuning.starts_in_single_precision": False},
    ),
    "Its basis in float64": (
        "spiked",
        {},
        {"methods.iterative.lanczos._best_operator": "normal"},
    ),
    "Its basis in float64, where it is not needed": (
        "ratings",
        {},
        {"methods.iterative.lanczos._best_operator": "normal"},
    ),
    "Lanczos on a symmetric A, started on its heavy rows": (
        "social",
        {},
        {"matrix.prepared.Prepared.is_hermitian": False},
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


def row(route, rounds):
    name, common, without = ROUTES[route]
    workload = WORKLOADS[name]
    path = large_workloads.prepare(name, workload)

    def solve(answers):
        arguments = {"path": str(whole_jobs.cached(path)), "k": workload.k, "answers": answers}
        return harness.start("routes.py", arguments)

    pairs = [(solve(common), solve(common | without)) for _ in range(rounds)]
    gain = harness.ratio(*([pair[side]["seconds"] for pair in pairs] for side in (1, 0)), 2)
    return [route, f"`{name}`", *(run["passes"] for run in pairs[0]), gain]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the routes that have one of these")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    args = parser.parse_args()
    rows = [["Route", "Workload", "Passes", "Without it", "Time without it"]]
    for route in ROUTES:
        if not args.words or any(word in route for word in args.words):
            rows.append(row(route, args.rounds))
            print(rows[-1], file=sys.stderr)
    harness.publish("performance.md", "routes", harness.table(rows), args.write)


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("{"):
        measure(**json.loads(sys.argv[1]))
    else:
        main()
