"""Smaller matrices in memory: distsvd at its defaults against the fastest peer, at equal residuals.

These workloads guard against a loss of speed where start-up and files play no part. With
DISTSVD_BENCHMARK_EARLIER set to a built checkout of an earlier release, that runs in turn too.
Debian's SLEPc needs python3-mpi4py here.
"""

import argparse
import math
import os
import statistics
import subprocess
import sys

import harness
import numpy as np
import workloads

PEERS = ["Gram", "SciPy eigsh", "SLEPc cross", "SciPy PROPACK", "SLEPc trlanczos"]
PEERS += ["SciPy ARPACK", "PRIMME", "LAPACK"]
TIGHTENINGS = (1, 0.3, 0.1, 0.01)  # of a peer's `tol`, if its residuals fall short
STOP_FACTOR = 1.3  # of the best peer's time so far: a slower peer is stopped
FIRST_CALL_SECONDS = 0.3  # allowed on top of that, for a library's imports and first touches
FIRST_PEER_FACTOR = 12  # of distsvd's time: the limit while no peer has been right
EARLIER = "distsvd, earlier"


def settings(name, workload):
    if name in ("Gram", "LAPACK"):
        return [{}]
    return [{"tol": workloads.accuracy(workload) * factor} for factor in TIGHTENINGS]


def suits(name, workload):
    _, make, *arguments = workloads.recipe(workload)
    if name == "SciPy eigsh":
        is_undirected = make is workloads.power_law and arguments[2]
        return is_undirected or make in (workloads.graph, workloads.mesh)
    if name == "LAPACK":
        return make is workloads.dense and math.prod(arguments[:2]) * min(arguments[:2]) < 1e10
    return make is workloads.dense or name != "Gram"


def attempt(name, workload, tried, patience=300):
    argument = {"name": name, "workload": workload, "parallel": harness.is_parallel(name)}
    argument |= {"settings": tried, "patience": patience}
    try:
        found = harness.start("contenders.py", argument, name)
    except (RuntimeError, subprocess.TimeoutExpired) as error:
        found = {"seconds": math.inf, "error": math.inf, "setting": {}, "failure": str(error)}
    print(workload, name, found, file=sys.stderr, flush=True)
    return found


def fastest_peer(workload, limit):
    """Its name, and its run."""
    right = {}
    for name in PEERS:
        if suits(name, workload) and harness.installed(name):
            patience = limit + FIRST_CALL_SECONDS
            found = attempt(name, workload, settings(name, workload), patience)
            if found["error"] <= workloads.accuracy(workload):
                right[name] = found
                limit = min(limit, STOP_FACTOR * found["seconds"])
    return min(right.items(), key=lambda item: item[1]["seconds"])


def race(workload, rounds, with_peers):
    """The workload's row of the table."""
    workloads.prepare(workload)
    runs = {"distsvd": [attempt("distsvd", workload, [{}])]}
    if "DISTSVD_BENCHMARK_EARLIER" in os.environ:
        runs[EARLIER] = [attempt(EARLIER, workload, [{}])]
    peer = None
    if with_peers:
        peer, found = fastest_peer(workload, FIRST_PEER_FACTOR * runs["distsvd"][0]["seconds"])
        runs[peer] = [found]
    for _ in range(rounds - 1):
        for name, earlier in runs.items():
            earlier.append(attempt(name, workload, [earlier[0]["setting"]]))
    for name, made in runs.items():
        if not np.max([run["error"] for run in made]) <= workloads.accuracy(workload):
            raise RuntimeError(f"{name} was not accurate on {workload}: {made}")

    times = {name: [run["seconds"] for run in made] for name, made in runs.items()}
    ours = times["distsvd"]
    row = [f"`{workload}`", f"{statistics.median(ours):.3g}"]
    if peer:
        lead = harness.ratio(times[peer], ours)
        row += [peer, f"{statistics.median(times[peer]):.3g}", f"**{lead}**"]
    if EARLIER in times:
        row.append(harness.ratio(times[EARLIER], ours, 2))
    return row


def require_working_peers():
    """A peer that is stopped gives no answer. So would one that is broken, and flatter the leads."""
    workloads.prepare("small")
    for name in PEERS:
        if suits(name, "small") and harness.installed(name):
            found = attempt(name, "small", settings(name, "small")[:1], patience=10)
            if "failure" in found:
                sys.exit(f"{name} does not run: {found['failure']}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=list(workloads.WORKLOADS))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--no-peers", action="store_true", help="only the earlier release")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    args = parser.parse_args()
    head = ["Workload", "distsvd, s"]
    if not args.no_peers:
        require_working_peers()
        head += ["Fastest peer", "s", "Lead"]
    if "DISTSVD_BENCHMARK_EARLIER" in os.environ:
        head.append("Lead over the last release")
    chosen = filter(workloads.available, args.workloads)
    rows = [race(workload, args.rounds, not args.no_peers) for workload in chosen]
    harness.publish("performance.md", "in memory", harness.table([head, *rows]), args.write)


if __name__ == "__main__":
    main()
