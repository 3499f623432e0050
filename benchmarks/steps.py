"""How the time and the memory of each step grow, when the data grow tenfold.

Each case is a whole command on one process, with the cheapest fixed budget for the solver. So its
cost is that of reading, of the step, and of two products.
"""

import argparse
import contextlib
import io
import json
import sys
import time
from pathlib import Path

import harness
import numpy as np
import workloads

SOLVER = ["-k", "2", "--method", "rsvd", "--power", "0", "--oversample", "2", "--no-assess"]
LOGGED = "--normalize-total 1e4 --log1p"
FIELD = "--snapshot-axis time --center rows"
# For each input, its rows at the smaller size, and the commands. The first is the baseline.
CASES = {
    "cells": (
        3000,
        {
            "`--variable-features 2000`": f"pca {LOGGED} --variable-features 2000",
            "`--where`, quality control": f"pca {LOGGED} --variable-features 2000 "
            "--where row.nonzero>=200 --where column.nonzero>=3 --where row.share(MT-*)<0.05",
            "`--variable-features auto`": f"pca {LOGGED} --variable-features auto",
            "`--flavor vst`": f"pca {LOGGED} --variable-features 2000 --flavor vst",
            "`--batch`": f"pca {LOGGED} --variable-features 2000 --batch batch",
            "`--with-data`": f"pca {LOGGED} --variable-features 2000 --with-data --export OUT.h5ad",
            "`--tfidf text`": "svd --tfidf text",
            "`--tfidf atac`": "svd --tfidf atac",
        },
    ),
    "nodes": (100_000, {"none": "svd", "`--laplacian`": "svd --laplacian"}),
    "points": (
        18_000,
        {
            "`--center rows`": f"svd {FIELD}",
            "`--where`, a box": f"svd {FIELD} --where lat=20:70 --where lon=120:270",
            "`--season DJF`": f"svd {FIELD} --season DJF",
            "`--remove-global-mean`": f"svd {FIELD} --remove-global-mean",
            "`--standardize points`": f"svd {FIELD} --standardize points",
        },
    ),
    "variants": (10_000, {"none": "pca", "`--ld-prune 500,0.2`": "pca --ld-prune 500,0.2"}),
}
WARM_UP = 10  # times smaller than the smaller size
TURNS = 2
MONTHS = 360
LONGITUDES = 180
SAMPLES = 2000


def save_cells(path, count):
    import cells

    cells.generate(count).write_h5ad(path)


def save_graph(path, nodes):
    """With ten edges at a node, on average."""
    from scipy import sparse

    ends = np.random.default_rng(0).integers(nodes, size=(2, 5 * nodes), dtype="i4")
    A = sparse.csr_array((np.ones(5 * nodes), tuple(ends)), (nodes, nodes))
    sparse.save_npz(path, A + A.T, compressed=False)


def save_field(path, points):
    import netCDF4

    rng = np.random.default_rng(0)
    lines = {
        "time": (15 + 30.4375 * np.arange(MONTHS), "days since 1980-01-01"),
        "lat": (np.linspace(-89, 89, points // LONGITUDES), "degrees_north"),
        "lon": (np.linspace(0, 360, LONGITUDES, endpoint=False), "degrees_east"),
    }
    with netCDF4.Dataset(path, "w") as file:
        for name, (values, units) in lines.items():
            file.createDimension(name, len(values))
            line = file.createVariable(name, "f8", (name,))
            line[:] = values
            line.units = units
        field = file.createVariable("field", "f4", tuple(lines))
        field[:] = rng.random(field.shape, "f4")


def save_cohort(path, variants):
    """Runs of four variants, each of which shares most calls with the run's first."""
    rng = np.random.default_rng(0)
    calls = rng.integers(256, size=(variants, SAMPLES // 4), dtype="u1")
    is_shared = rng.integers(10, size=calls.shape, dtype="u1") < 8
    calls = np.where(is_shared, calls[::4].repeat(4, axis=0)[:variants], calls)
    calls |= (calls & 0b01010101) << 1  # no call is missing
    path.write_bytes(b"\x6c\x1b\x01" + calls.tobytes())
    path.with_suffix(".fam").write_text("".join(f"f s{i} 0 0 0 -9\n" for i in range(SAMPLES)))
    lines = (f"{1 + 22 * j // variants} rs{j} 0 {j + 1} A G\n" for j in range(variants))
    path.with_suffix(".bim").write_text("".join(lines))


WRITERS = {
    "cells": (save_cells, ".h5ad"),
    "nodes": (save_graph, ".npz"),
    "points": (save_field, ".nc"),
    "variants": (save_cohort, ".bed"),
}


def saved(kind, size):
    save, suffix = WRITERS[kind]
    workloads.CACHE.mkdir(exist_ok=True)
    path = workloads.CACHE / f"steps-{kind}-{size}{suffix}"
    if not path.exists():
        save(path, size)
    return str(path)


def measure(command, warm_up, path):
    """In a process of its own: the best time, and the memory beyond that of the loaded modules."""
    from distsvd.cli import main

    def run(path):
        analysis, *flags = command.replace("OUT", str(workloads.CACHE / "steps-export")).split()
        started = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            if status := main([analysis, path, *flags, *SOLVER, "--overwrite"]):
                sys.exit(status)
        return time.perf_counter() - started

    run(warm_up)
    before = harness.resident("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")  # which resets the peak
    seconds = [run(path)]
    peak = harness.resident() - before
    seconds += [run(path) for _ in range(TURNS - 1)]
    print(json.dumps([min(seconds), peak / 1e6]))


def rows(kind, scale):
    size, commands = CASES[kind]
    warm_up = saved(kind, size // WARM_UP)
    size = int(size * scale)
    paths = [saved(kind, size), saved(kind, 10 * size)]
    for name, command in commands.items():
        small, large = (
            harness.start("steps.py", [command, warm_up, path], cores=1) for path in paths
        )
        cells = [f"{size:,} {kind}", name]
        for low, high in zip(small, large, strict=True):
            cells += [f"{low:.3g}", f"{high:.3g}", f"{high / low:.1f}×"]
        yield cells


if __name__ == "__main__":
    if len(sys.argv) == 2 and sys.argv[1].startswith("["):
        measure(*json.loads(sys.argv[1]))
        sys.exit()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--scale", type=float, default=1, help="of both sizes")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    args = parser.parse_args()
    lines = [["Input", "Step", "Seconds", "Tenfold", "Growth", "Peak MB", "Tenfold", "Growth"]]
    for kind in args.inputs:
        for line in rows(kind, args.scale):
            print(line, flush=True)
            lines.append(line)
    harness.publish("performance.md", "steps", harness.table(lines), args.write)
