"""Where the time of each headline command goes, and how far it is from the machine's limits."""

import argparse
import json
import os
import sys
import tempfile
import time
from collections import Counter

import harness

PARTS = ["start-up", "reading", "products", "tall blocks", "small problems", "messages", "writing"]


class Clock:
    """Charges time to the innermost function that it watches."""

    def __init__(self):
        self.seconds = Counter()
        self.stack = ["rest"]
        self.since = time.perf_counter()

    def tick(self):
        now = time.perf_counter()
        self.seconds[self.stack[-1]] += now - self.since
        self.since = now

    def watch(self, owner, name, part, seen=lambda *args, **options: None):
        function = getattr(owner, name)

        def timed(*args, **options):
            self.tick()
            seen(*args, **options)
            self.stack.append(part)
            try:
                return function(*args, **options)
            finally:
                self.tick()
                self.stack.pop()

        setattr(owner, name, timed)


def watch_products(clock, work):
    """Count their arithmetic in float64's units: float32 does 2 for each, and 8-bit integers 8."""
    from distsvd.matrix import rows
    from distsvd.methods.direct import gram
    from distsvd.methods.iterative import preconditioner

    def product(A, X, Y, weights, back):
        block = Y if X is None else X
        directions = (X is not None) + back
        row_bytes = block.shape[1] * block.itemsize
        work["flops"] += A.entries * directions * row_bytes / 4
        if A.sparse:  # its indices and values, and a row of the block for each entry
            work["bytes"] += A.entries * (4 + A.csr.data.strides[0] + directions * row_bytes)
        else:
            work["bytes"] += A.values().nbytes

    def symmetric_product(A, speed):
        entries = A.store.values()
        work["flops"] += entries.size * min(A.shape) / speed
        work["bytes"] += entries.nbytes

    for kind in (rows.DenseRows, rows.SparseRows):
        clock.watch(kind, "sweep", "products", product)
    clock.watch(
        gram, "gram_matrix", "products", lambda A, rounded, **_: symmetric_product(A, 1 + rounded)
    )
    clock.watch(preconditioner, "rounded_gram", "products", lambda A, **_: symmetric_product(A, 8))
    clock.watch(
        preconditioner,
        "sketch_gram",
        "products",
        lambda A, fold, seed, **_: symmetric_product(A, 2 * fold),
    )


def measure(line, launched):
    """One command, on process 0. `launched` is the time at which its launcher was started."""
    from distsvd import cli
    from distsvd.cli import arguments
    from distsvd.linalg import core, kernels, space
    from distsvd.parallel.group import Group
    from distsvd.parallel.transport import Transport
    from distsvd.write import results

    group = Group.of(None)
    clock = Clock()
    clock.seconds["start-up"] = time.time() - launched
    work = Counter()

    class TallKernels:
        sweep = staticmethod(kernels.sweep)

    space.kernels = TallKernels
    clock.watch(TallKernels, "sweep", "tall blocks")
    watch_products(clock, work)
    for name in ("eigh", "leading_eigh", "svd"):
        clock.watch(core, name, "small problems")
    for name in ("call", "wait"):
        clock.watch(Transport, name, "messages")
    clock.watch(arguments, "read_matrix", "reading")
    clock.watch(results, "write", "writing")
    if cli.main(line):
        sys.exit("the command failed")
    clock.tick()
    if group.rank == 0:
        print(json.dumps({**clock.seconds, **work, "system": os.times().system}))


def row(name, machine):
    import large_workloads
    import whole_jobs

    workload = large_workloads.WORKLOADS[name]
    path = whole_jobs.cached(large_workloads.prepare(name, workload))
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        line = ["svd", str(path), "-k", str(workload.k), "-o", f"{folder}/out", "--quiet"]
        launched = time.time()
        run = harness.start("breakdown.py", {"line": line, "launched": launched})
        whole = time.time() - launched
        with open(f"{folder}/out/report.json") as file:
            report = json.load(file)
    passes = sum(report[key] for key in ("validation_passes", "passes", "assessment_passes"))
    parts = [run.get(part, 0) for part in PARTS]
    limits = run["flops"] / machine["gemm"], run["bytes"] / machine["bandwidth"]
    seconds = [whole, *parts, whole - sum(parts), run["system"]]
    seconds += [harness.CORES * limit for limit in limits]
    return [f"`{name}`", f"`{report['method']}`, {passes}", *(f"{s:.2f}" for s in seconds)]


def main():
    import large_workloads

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=list(large_workloads.WORKLOADS))
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    args = parser.parse_args()
    machine = harness.start("probes.py", {"probe": "machine"})
    text = (
        f"{machine['processor']}, {harness.CORES} cores, `{machine['kernels']}` kernels. Together "
        f"the cores reach {machine['gemm'] / 1e9:.0f} GFlop/s in a float64 GEMM, and read memory "
        f"at {machine['bandwidth'] / 1e9:.0f} GB/s."
    )
    harness.publish("performance.md", "machine", text, args.write)
    head = ["Workload", "Method, all passes", "Whole", *map(str.capitalize, PARTS), "The rest"]
    head += ["In the system", "Products at GEMM's rate", "At memory's rate"]
    lines = [row(name, machine) for name in args.workloads]
    harness.publish("performance.md", "breakdown", harness.table([head, *lines]), args.write)


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("{"):
        measure(**json.loads(sys.argv[1]))
    else:
        main()
