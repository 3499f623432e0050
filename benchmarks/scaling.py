"""The default method on many processes and nodes: counts, a model of time, and its projections.

`counts` and `wire` take no times. `model` needs the machine to itself. All need MPICH's launcher,
and the last two need root, for network namespaces.
"""

import argparse
import functools
import json
import os
import subprocess
import sys

import footprint
import harness
import networks
import numpy as np
import scaling_model as model
import workloads
from matplotlib.figure import Figure
from scaling_model import Network, Problem
from scipy import sparse
from scipy.optimize import nnls

K = 10
DENSE = ("dense", 4000, 3000)
GRAPH = ("graph", 50_000, 15)
LARGE_GRAPH = ("graph", 200_000, 15)
FITTED = {
    "dense": [("dense", *sides) for sides in [(1500, 1500), (3000, 6000), (20_000, 1500)]],
    "graph": [
        ("graph", *sizes) for sizes in [(3000, 10), (30_000, 60), (60_000, 6), (120_000, 20)]
    ],
}
HELD_OUT = [DENSE, ("dense", 10_000, 3000), GRAPH, LARGE_GRAPH]
PARTS = [(2, 2), (4, 4), (8, 2), (16, 4)]  # processes, and nodes
# Microsoft's OSU figures for Azure's HBv2 nodes: up to 2 µs, and 23.5 GB/s. They run 116 processes.
INFINIBAND = Network(2e-6, 1 / 23.5e9)
FULL_NODE = 116
FILE_SYSTEM = 100e9  # bytes a second: 100 TiB of Amazon's FSx for Lustre, at 1,000 MB/s for each
PROJECTED = (64, 256, 1024, 4096)


def saved(kind, size, other):
    path = workloads.CACHE / f"scaling-{kind}-{size}-{other}.{'npy' if kind == 'dense' else 'npz'}"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        if kind == "dense":
            np.save(path, workloads.dense(size, other, rank=300)[0])
        else:
            sparse.save_npz(path, workloads.power_law(size, other, True)[0], compressed=False)
    return str(path)


def probe(name, processes, launcher=("mpiexec",), **arguments):
    line = [*launcher, "-n", str(processes), sys.executable, harness.HERE / "scaling_probes.py"]
    done = subprocess.run(
        [*line, json.dumps(arguments | {"probe": name})],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "MPIEXEC_TIMEOUT": "300"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def solve(inputs, processes, launcher=("mpiexec",), repeats=1):
    paths = [saved(*recipe) for recipe in inputs]
    return probe("solve", processes, launcher, paths=paths, k=K, repeats=repeats)


@functools.cache
def degrees(recipe):
    return np.diff(sparse.load_npz(saved(*recipe)).indptr) if recipe[0] == "graph" else None


def problem_of(recipe, run):
    return Problem(*run["shape"], degrees(recipe), run)


def counts():
    inputs = DENSE, GRAPH
    processes, nodes = max(PARTS)
    hosts = ",".join(f"node{i}:{processes // nodes}" for i in range(nodes))
    launcher = "mpiexec", "-launcher", "fork", "-hosts", hosts
    paths = [saved(*recipe) for recipe in inputs]
    runs = probe("solve_on_parts", processes, launcher, paths=paths, k=K, parts=PARTS)
    table = [["matrix", "processes", "nodes", "passes", "MB from a process", "collectives"]]
    table[0] += ["MB between nodes", "model", "messages between nodes"]
    for recipe, of_recipe in zip(inputs, zip(*runs, strict=True), strict=True):
        problem = problem_of(recipe, of_recipe[0])
        for (processes, nodes), run in zip(PARTS, of_recipe, strict=True):
            passes = run["passes"]
            sent = run["of_all"]
            modelled = model.bytes_between_nodes(problem, processes, nodes)
            table.append(
                [
                    *(recipe[0], processes, nodes, passes),
                    f"{sent['bytes_sent'] / processes / passes / 1e6:.2f}",
                    round(run["collectives"] / passes),
                    f"{sent['bytes_between_nodes'] / passes / 1e6:.2f}",
                    f"{modelled / problem.work['passes'] / 1e6:.2f}",
                    round(sent["messages_between_nodes"] / passes),
                ]
            )
    return {"counts": harness.table(table)}


def wire():
    with networks.two_hosts(8) as launcher:
        runs = solve([DENSE, GRAPH], 16, launcher)
    dense, graph = (run["carried"] / run["of_all"]["bytes_between_nodes"] for run in runs)
    return {
        "wire": "Between two nodes of 8 processes that were joined by TCP, the kernel carried "
        f"{dense:.2f} times the counted bytes for the dense matrix, and {graph:.2f} times for the "
        "graph."
    }


def fit(inputs):
    """σ, γ and δ from runs on one process."""
    rows = []
    for recipe, run in zip(inputs, solve(inputs, 1, repeats=2), strict=True):
        assert run["method"] == "lanczos"
        rows.append(model.local_terms(problem_of(recipe, run), 1) / run["seconds"])
    scale = np.max(rows, axis=0)
    return nnls(rows / scale, np.ones(len(rows)))[0] / scale


def file_rates():
    edges, field = (
        footprint.command_line(job, 0.1, workloads.CACHE)[1] for job in ("graph", "field")
    )
    return probe("files", 1, edges=edges, field=field, k=K)


def times(write):
    costs = {kind: fit(inputs) for kind, inputs in FITTED.items()}
    rates = file_rates()
    full_nodes = INFINIBAND._replace(
        per_node=FULL_NODE, memory=probe("latency_and_bandwidth", 2)[1]
    )
    with networks.two_hosts() as launcher:
        tcp = Network(*probe("latency_and_bandwidth", 2, launcher))
        runs = solve(HELD_OUT, 2, launcher, repeats=2)
    problems = dict(zip(HELD_OUT, map(problem_of, HELD_OUT, runs), strict=True))

    checks = [["held-out matrix", "seconds", "model"]]
    for (kind, *_), problem in problems.items():
        modelled = model.solve_seconds(problem, costs[kind], tcp, 2)
        name = f"{kind}, {problem.m:,}×{problem.n:,}"
        checks.append([name, f"{problem.work['seconds']:.2f}", f"{modelled:.2f}"])
    text = " ".join(
        f"For the {kind}, σ = {a * 1e6:.0f} µs, γ = {b * 1e12:.0f} ps and δ = {c * 1e9:.1f} ns."
        for kind, (a, b, c) in zip(("dense matrices", "graphs"), costs.values(), strict=True)
    )
    text += f" Over TCP, α = {tcp.latency * 1e6:.0f} µs and β = {tcp.link * 1e9:.2f} ns per byte."
    text += f" Inside a node, μ = {full_nodes.memory * 1e9:.2f} ns per byte."
    steps = {
        "parse": "Parsing an edge list",
        "inflate": "Inflating a NetCDF field",
        "save": "Saving a result",
        "export": "Exporting CSV",
    }
    speeds = [[name, round(1e-6 / rates[step])] for step, name in steps.items()]
    like = {"dense": problems[DENSE], "graph": problems[LARGE_GRAPH]}
    links = {"InfiniBand": INFINIBAND, "TCP": tcp, "full nodes": full_nodes}
    return {
        "model": f"{text}\n\n{harness.table(checks)}",
        "rates": harness.table([["one process", "MB of the file a second"], *speeds]),
        "projection": project_solves(like, costs, links, write),
        "jobs": project_jobs(like, costs, rates, full_nodes),
    }


def project_solves(like, costs, links, write):
    cases = [("dense", 10**8, 10**4), ("dense", 10**6, 10**4), ("dense", 10**5, 10**5)]
    cases += [("graph", 10**8, 10**8)]
    processes = 4 ** np.arange(7)
    table = [["projected", "network", *(f"{p:,}" for p in PROJECTED)]]
    axes = Figure(figsize=(6.4, 3.8), dpi=100, layout="constrained").subplots()
    for colour, (kind, m, n) in enumerate(cases):
        problem = like[kind]._replace(m=m, n=n)
        name = f"dense, {m:,}×{n:,}" if kind == "dense" else f"graph, {n:,} vertices"
        for (link, network), style in zip(links.items(), ("--", "-.", ":"), strict=True):
            seconds = [model.solve_seconds(problem, costs[kind], network, p) for p in processes]
            efficiency = seconds[0] / processes / seconds
            shown = efficiency[np.isin(processes, PROJECTED)]
            table.append([name, link, *(f"{value:.0%}" for value in shown)])
            label = name if network is INFINIBAND else None
            axes.semilogx(processes, 100 * efficiency, f"C{colour}{style}", base=2, label=label)
    title = (
        "Projection, not measurement\n(dashes: InfiniBand; dashes and dots: TCP; dots: full nodes)"
    )
    axes.set(xlabel="processes", ylabel="parallel efficiency (%)", title=title)
    axes.legend(fontsize=8)
    if write:
        axes.figure.savefig(harness.DOCS / "figures/scaling.png")
    return harness.table(table)


def project_jobs(like, costs, rates, network):
    """Each step's file bytes, its seconds for each of them, and the bytes that change process."""
    field = like["dense"]._replace(m=10**7, n=10**4)
    graph = like["graph"]._replace(m=10**8, n=10**8)
    edge_bytes = 2 * len(f"{graph.n - 1} ")
    jobs = {
        "field": (
            field,
            costs["dense"],
            (field.entries * rates["compressed_bytes"], rates["inflate"], 4 * field.entries),
            (8 * K * (field.m + field.n), rates["save"], 0),
        ),
        "graph": (
            graph,
            costs["graph"],
            (graph.entries / 2 * edge_bytes, rates["parse"], 2 * model.ENTRY_BYTES * graph.entries),
            (K * graph.m * rates["exported_bytes"], rates["export"], 0),
        ),
    }
    table = [["projected job", "processes", "reading", "solving", "writing", "seconds in all"]]
    for name, (problem, of_kind, reading, writing) in jobs.items():
        for p in PROJECTED:
            seconds = [
                model.file_seconds(*reading, network, FILE_SYSTEM, p),
                model.solve_seconds(problem, of_kind, network, p),
                model.file_seconds(*writing, network, FILE_SYSTEM, p),
            ]
            table.append([name, f"{p:,}", *(f"{s:.2f}" for s in (*seconds, sum(seconds)))])
    return harness.table(table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="any of counts, wire and model")
    parser.add_argument("--write", action="store_true", help="update docs/scaling.md")
    args = parser.parse_args()
    parts = {"counts": counts, "wire": wire, "model": lambda: times(args.write)}
    for part in args.parts or parts:
        for section, text in parts[part]().items():
            harness.publish("scaling.md", section, text, args.write)
