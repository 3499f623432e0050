"""Counts and memory from 1 to 32 processes, a latency and bandwidth model, and its projection."""

import argparse
import math

import harness
import numpy as np
from matplotlib.figure import Figure
from ratios import probe
from scipy.optimize import nnls

WIDTH, PRODUCTS = 20, 6  # of rsvd with k = 10


def counts():
    rows = [["processes", "dense: collectives", "messages", "bytes sent", "peak MB"]]
    rows[0] += ["banded: collectives per pass", "bytes per pass", "share of a block", "peak MB"]
    for p in (1, 2, 4, 8, 16, 32):
        dense = probe("traffic", processes=p, kind="dense", m=100_000, n=1000)
        band = probe("traffic", processes=p, kind="banded", n=2_000_000)
        sent = band["bytes_sent"] / band["passes"]
        rows.append(
            [
                p,
                dense["collectives"],
                dense["messages"],
                f"{dense['bytes_sent']:,}",
                round(dense["peak"] / 1e6),
            ]
        )
        rows[-1] += [
            round(band["collectives"] / band["passes"]),
            f"{sent:,.0f}",
            f"{sent / (2e6 * 32):.3%}",
            round(band["peak"] / 1e6),
        ]
    return harness.table(rows)


def terms(m, n, p, collectives, sent):
    """Multiply-adds in the products, those on tall blocks, latencies, and bytes, per process."""
    blocks = PRODUCTS * (m + n) / p * WIDTH**2
    return [PRODUCTS * m * n / p * WIDTH, blocks, collectives * math.log2(p), sent]


def fit():
    """Only runs with a core for each process are timed. Every second one is held out."""
    shapes = [
        (200, 100),
        (400, 300),
        (100, 20_000),
        (300, 100_000),
        (50_000, 100),
        (20_000, 2000),
        (3000, 8000),
    ]
    runs = [(m, n, p) for p in sorted({1, 2, harness.CORES}) for m, n in shapes]
    reports = [
        probe("traffic", processes=p, cores=p, kind="dense", m=m, n=n, repeats=5)
        for m, n, p in runs
    ]
    X = np.array(
        [
            [1, *terms(*run, r["collectives"], r["bytes_sent"])]
            for run, r in zip(runs, reports, strict=True)
        ]
    )
    seconds = np.array([report["seconds"] for report in reports])
    # In whole solves the bytes grow in step with the work on blocks, so α and β are fitted apart.
    wire = np.array(probe("network", processes=2, cores=2))
    weighted, rest = (X[:, :3] / seconds[:, None])[1::2], (1 - X[:, 3:] @ wire / seconds)[1::2]
    costs = np.append(nnls(weighted / weighted.max(axis=0), rest)[0] / weighted.max(axis=0), wire)
    return costs, np.abs(X @ costs / seconds - 1)[::2], reports[-1]["collectives"]


def project(costs, collectives, write):
    problems = [(10**8, 10**3), (10**6, 10**4), (10**5, 10**5), (10**4, 10**6)]
    processes, rows = (
        2 ** np.arange(13),
        [["m×n, projected", "64", "512", "4,096", "under 50% from"]],
    )
    axes = Figure(figsize=(6, 3.6), dpi=100, layout="constrained").subplots()
    for m, n in problems:
        times = np.array(
            [
                costs @ [1, *terms(m, n, p, collectives, PRODUCTS * n * WIDTH * 8 * (p - 1) / p)]
                for p in processes
            ]
        )
        efficiency = times[0] / processes / times
        poor = processes[efficiency < 0.5]
        rows.append(
            [
                f"{m:,}×{n:,}",
                *(f"{efficiency[i]:.0%}" for i in (6, 9, 12)),
                f"{poor[0]:,}" if poor.size else "beyond 4,096",
            ]
        )
        axes.semilogx(processes, 100 * efficiency, "--", base=2, label=rows[-1][0])
    axes.set(
        xlabel="processes", ylabel="parallel efficiency (%)", title="Projection, not measurement"
    )
    axes.legend()
    if write:
        axes.figure.savefig(harness.DOCS / "figures/scaling.png")
    return harness.table(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/scaling.md")
    parser.add_argument("--model-only", action="store_true", help="skip the counts")
    args = parser.parse_args()
    write = args.write
    costs, misses, collectives = fit()
    model = (
        f"The fit gives t₀ = {costs[0] * 1e3:.1f} ms, γ = {costs[1] * 1e12:.0f} ps, δ = {costs[2] * 1e12:.0f} ps, "
        f"α = {costs[3] * 1e6:.0f} µs and β = {costs[4] * 1e9:.2f} ns per byte. On the {len(misses)} runs that it "
        f"was not fitted to, it is off by {np.median(misses):.0%} at the median and {misses.max():.0%} at worst."
    )
    harness.publish("scaling.md", "model", model, write)
    harness.publish("scaling.md", "projection", project(costs, collectives, write), write)
    if not args.model_only:
        harness.publish("scaling.md", "counts", counts(), write)
