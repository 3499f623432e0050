"""What whole jobs cost on 1 to 32 processes: bytes read, files opened, messages and memory.

These are counts, so they mean the same on two cores as on thirty-two.
"""

import argparse
from pathlib import Path

import harness
import numpy as np
import workloads

PROCESSES = (1, 4, 16, 32)
WARM_UP = 0.005  # the scale of the input with which a process loads its libraries
COMMANDS = {
    "cells": "pca INPUT --normalize-total 1e4 --log1p --variable-features 2000 --scale --clip 10 "
    "-k 50 --export OUT.h5ad",
    "genotypes": "pca INPUT --maf 0.01 -k 10 --export OUT.eigenvec",
    "field": "svd INPUT --snapshot-axis time --anomalies month --weights coslat -k 5 --export OUT.nc",
    "graph": "svd INPUT --undirected -k 10 --export OUT.csv",
}


def save_cells(folder, scale):
    import cells

    cells.generate(int(100_000 * scale)).write_h5ad(folder / "cells.h5ad")


def save_genotypes(folder, scale):
    import genotypes

    genotypes.generate(folder / "cohort", 2000, int(1_000_000 * scale), 12, is_linked=False)


def save_field(folder, scale):
    """Twenty years of waves and noise around land, compressed month by month as CMIP's are."""
    import netCDF4

    rng = np.random.default_rng(0)
    latitudes = int(540 * scale**0.5)
    lines = {
        "time": (15 + 30.4375 * np.arange(240), "days since 1980-01-01"),
        "lat": (np.linspace(-89, 89, latitudes), "degrees_north"),
        "lon": (np.linspace(0, 360, 2 * latitudes, endpoint=False), "degrees_east"),
    }
    y, x = np.radians(np.meshgrid(lines["lat"][0], lines["lon"][0], indexing="ij"))
    waves = np.array([np.cos(i * x + i) * np.cos(i * y) / i for i in range(1, 9)], "f4")
    land = np.sin(2 * x + y) + 0.7 * np.cos(3 * y) > 0.55
    with netCDF4.Dataset(folder / "sst.nc", "w") as file:
        for name, (values, units) in lines.items():
            file.createDimension(name, len(values))
            line = file.createVariable(name, "f8", (name,))
            line[:] = values
            line.units = units
        storage = {"zlib": True, "complevel": 1, "chunksizes": (1, *x.shape), "fill_value": 1e20}
        sst = file.createVariable("sst", "f4", tuple(lines), **storage)
        for month in range(len(lines["time"][0])):
            field = np.tensordot(rng.standard_normal(len(waves), "f4"), waves, 1)
            field += 290 + 0.1 * rng.random(x.shape, "f4")
            sst[month] = np.ma.array(field, mask=land)


def save_graph(folder, scale):
    """A power-law graph of mean degree 15, whose ids have gaps."""
    import pyarrow.csv
    from scipy import sparse

    edges = sparse.triu(workloads.power_law(int(600_000 * scale), 15, symmetric=True)[0])
    table = pyarrow.table({"from": 1000 * edges.row + 7, "to": 1000 * edges.col + 7})
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=" ")
    pyarrow.csv.write_csv(table, folder / "graph.edges", options)


INPUTS = {
    "cells": (save_cells, "cells.h5ad"),
    "genotypes": (save_genotypes, "cohort.bed"),
    "field": (save_field, "sst.nc"),
    "graph": (save_graph, "graph.edges"),
}


def command_line(job, scale, cache):
    """With the input made, if it is not there yet."""
    save, name = INPUTS[job]
    folder = cache / f"footprint-{job}-{scale:g}"
    if not (folder / name).exists():
        folder.mkdir(parents=True, exist_ok=True)
        save(folder, scale)
    words = f"{COMMANDS[job]} -o OUT --overwrite --quiet".split()
    out = str(cache / f"footprint-out-{job}")
    return [word.replace("INPUT", str(folder / name)).replace("OUT", out) for word in words]


def measure(jobs, processes, scale, cache, traced=False):
    """The counts of each job, from one launch."""
    lines = {job: [command_line(job, size, cache) for size in (WARM_UP, scale)] for job in jobs}
    request = {"lines": lines, "traced": traced}
    return harness.start("footprint_probe.py", request, processes=processes)


def rows(jobs, counts):
    yield [
        "Job",
        "Processes",
        "Bytes read, in inputs",
        "Files opened",
        "Messages",
        "Peak MB",
        "Of the peak on one",
    ]
    for job in jobs:
        for processes, of_all in counts.items():
            found = of_all[job]
            yield [
                f"{job}, {found['input'] / 1e6:.0f} MB",
                processes,
                f"{found['read'] / found['input']:.2f}",
                found["files"],
                found["messages"],
                round(found["peak"] / 1e6),
                f"1/{counts[1][job]['peak'] / found['peak']:.1f}" if processes > 1 else "",
            ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(COMMANDS), help=", ".join(COMMANDS))
    parser.add_argument("--processes", type=int, nargs="+", default=PROCESSES)
    parser.add_argument("--scale", type=float, default=1, help="of the inputs' sizes")
    parser.add_argument("--traced", action="store_true", help="only Python's and NumPy's memory")
    parser.add_argument("--cache", type=Path, default=workloads.CACHE, help="a folder for inputs")
    parser.add_argument("--write", action="store_true", help="update docs/scaling.md")
    args = parser.parse_args()
    counts = {
        processes: measure(args.jobs, processes, args.scale, args.cache, args.traced)
        for processes in sorted({1, *args.processes})
    }
    harness.publish(
        "scaling.md", "footprint", harness.table([*rows(args.jobs, counts)]), args.write
    )
