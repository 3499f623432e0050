"""distsvd against every installed peer: the time to k values within 1e-6 of the truth.

Each contender gets the same cores and its own cheapest setting that is accurate enough.
"""

import argparse
import math
import statistics
import subprocess
import sys

import harness
import numpy as np
import workloads
from contenders import CONTENDERS
from matplotlib.figure import Figure

import distsvd

SUBSPACE = ("scikit-learn", "fbpca", "Dask", "Heat")
DENSE_ONLY = ("Dask", "Heat")
TOLERANCES = [{"tol": tol} for tol in (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5, 1e-7, 1e-10)]


def subspace_ladder(workload):
    """Power steps at the oversampling that the spectrum makes cheapest, and where to start."""
    k, A = workloads.K[workload], workloads.rows(workload)
    s = np.arange(1, 999) ** -0.5
    if not isinstance(A, np.ndarray):
        s = distsvd.svd(A, 5 * k, tol=1e-2).s

    def steps(p):
        return (math.log(workloads.ACCURACY) / math.log(s[k + p] / s[k - 1]) - 2) / 4

    p = min(range(10, 4 * k, 10), key=lambda p: (steps(p) + 1) * (k + p + 20))
    powers = sorted({round(1.15**i) for i in range(40)})
    return [{"oversample": p, "power": q} for q in powers], int(
        np.searchsorted(powers, steps(p) - 0.5)
    )


def attempt(name, workload, ladder, start=0):
    argument = {"name": name, "workload": workload, "parallel": harness.is_parallel(name)}
    try:
        found = harness.start("contenders.py", argument | {"ladder": ladder, "start": start}, name)
    except (RuntimeError, subprocess.TimeoutExpired) as error:
        found = {"seconds": math.inf, "error": math.inf, "setting": {}, "failure": str(error)}
    print(workload, name, found, file=sys.stderr, flush=True)
    return found


def race(workload, names, rounds):
    """For each contender: its times at equal accuracy, its setting, and its run at the defaults."""
    workloads.prepare(workload)
    dense, results = workload in ("tall", "square"), {}
    subspace = subspace_ladder(workload)
    for name in (name for name in names if dense or name not in DENSE_ONLY):
        ladder = subspace if name in SUBSPACE else (TOLERANCES, 2 if "SciPy" in name else 3)
        tuned = attempt(name, workload, *ladder)
        times = [tuned["seconds"]] if tuned["error"] <= workloads.ACCURACY else []
        results[name] = {
            "times": times,
            "setting": tuned["setting"],
            "default": attempt(name, workload, [{}]),
        }
    # The contest for first place is run again, in turns, because machines are noisy.
    peers = sorted((n for n in results if results[n]["times"]), key=lambda n: results[n]["times"])
    finalists = ["distsvd", *[name for name in peers if name != "distsvd"][:2]]
    for name in finalists:
        results[name]["times"] = []
    for name in finalists * rounds:
        again = attempt(name, workload, [results[name]["setting"]])
        if not again["error"] <= workloads.ACCURACY:
            raise RuntimeError(f"{name} did not repeat its answer on {workload}: {again}")
        results[name]["times"].append(again["seconds"])
    return results


def tables(races, names):
    def cell(results, name):
        if name not in results:
            return "dense only"
        times = results[name]["times"]
        return f"{statistics.median(times):.3g}" if times else "not reached"

    def lead(results):
        rivals = [name for name in results if name != "distsvd" and results[name]["times"]]
        rival = min(rivals, key=lambda name: statistics.median(results[name]["times"]))
        return f"**{harness.ratio(results[rival]['times'], results['distsvd']['times'])}**"

    def default(results, name):
        found = results[name]["default"] if name in results else None
        if not found or "failure" in found:
            return "failed" if found else "dense only"
        return f"{found['seconds']:.3g} s, {found['error']:.0e}"

    equal = [["seconds", *races], *([n, *(cell(r, n) for r in races.values())] for n in names)]
    equal.append(["Lead over the fastest peer", *map(lead, races.values())])
    equal.append(
        ["distsvd's `tol`", *(f"{r['distsvd']['setting']['tol']:g}" for r in races.values())]
    )
    defaults = [["time, worst error", *races]]
    defaults += [[n, *(default(r, n) for r in races.values())] for n in names]
    return harness.table(equal), harness.table(defaults)


def plot(races, names, path):
    figure = Figure(figsize=(2.1 * len(races) + 1.2, 3.2), dpi=100, layout="constrained")
    row = figure.subplots(1, len(races), sharey=True, squeeze=False)[0]
    for axes, (workload, results) in zip(row, races.items(), strict=True):
        times = [statistics.median(results.get(n, {}).get("times") or [math.nan]) for n in names]
        bars = axes.barh(names, np.nan_to_num(times), color=["C1"] + ["C0"] * (len(names) - 1))
        axes.bar_label(bars, ["" if math.isnan(t) else f" {t:.2g}" for t in times], fontsize=8)
        axes.set(title=workload, xlabel="seconds", xlim=(0, 1.3 * np.nanmax(times)))
    row[0].invert_yaxis()
    figure.savefig(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=list(workloads.K))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    args = parser.parse_args()
    names = [name for name in CONTENDERS if harness.installed(name)]
    limits = harness.start("probes.py", {"probe": "machine"})
    races = {w: race(w, names, args.rounds) for w in args.workloads if workloads.available(w)}
    equal, defaults = tables(races, names)
    machine = (
        f"{limits['processor']}, {harness.CORES} cores, `{limits['kernels']}` kernels. Together the "
        f"cores reach {limits['gemm'] / 1e9:.0f} GFlop/s in GEMM and read memory at "
        f"{limits['bandwidth'] / 1e9:.0f} GB/s; the fused dense sweep with 8 columns runs at "
        f"{limits['sweep'] / 1e9:.0f} GFlop/s."
    )
    for name, text in (("machine", machine), ("equal", equal), ("defaults", defaults)):
        harness.publish("performance.md", name, text, args.write)
    if args.write:
        plot(races, names, harness.DOCS / "figures/peers.png")


if __name__ == "__main__":
    main()
