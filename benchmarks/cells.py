"""From raw counts through quality control to the PCA embedding, file to file, against scanpy."""

import argparse
import gzip
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import anndata
import harness
import numpy as np
import pandas as pd
import pyarrow.csv
import whole_jobs
import workloads
from scipy import sparse

GENES = 20_000
MITOCHONDRIAL = 13  # the first genes
TYPES = 60
K = 50
CONDITIONS = ["row.nonzero>=200", "column.nonzero>=3", "row.nonzero<2500", "row.share(MT-*)<0.05"]
FLAGS = [word for condition in CONDITIONS for word in ("--where", condition)]
FLAGS += f"--normalize-total 1e4 --log1p --variable-features 2000 --scale --clip 10 -k {K}".split()
SCANPY = f"""
import scanpy as sc
cells = (sc.read_h5ad if sys.argv[1].endswith(".h5ad") else sc.read_10x_mtx)(sys.argv[1])
sc.pp.filter_cells(cells, min_genes=200)
sc.pp.filter_genes(cells, min_cells=3)
cells.var["mt"] = cells.var_names.str.startswith("MT-")
sc.pp.calculate_qc_metrics(cells, qc_vars=["mt"], percent_top=None, log1p=False, inplace=True)
cells = cells[(cells.obs.n_genes_by_counts < 2500) & (cells.obs.pct_counts_mt < 5)].copy()
sc.pp.normalize_total(cells, target_sum=1e4)
sc.pp.log1p(cells)
sc.pp.highly_variable_genes(cells, n_top_genes=2000, subset=True)
sc.pp.scale(cells, max_value=10)
sc.pp.pca(cells, {K})
del cells.X
cells.write_h5ad(sys.argv[2])
"""
WARM_UP = 300  # cells


def of_one_type(rng, count, common):
    """Of varying depth. 4% are near-empty droplets, and 5% are dying: rich in MT- genes."""
    use = common * np.where(rng.random(GENES) < 0.02, rng.lognormal(1.5, 0.7, GENES), 1)
    use[:MITOCHONDRIAL] = 0.02 * use.sum() / MITOCHONDRIAL
    pool = np.repeat(np.arange(GENES, dtype="i4"), rng.multinomial(2**20, use / use.sum()))
    fates = rng.random(count)
    depths = np.where(fates < 0.04, 80, rng.lognormal(7.25, 0.4, count)).astype(int)
    edges = np.append(0, np.cumsum(depths)).astype("i4")
    genes = rng.choice(pool, edges[-1])
    for cell in np.flatnonzero(fates > 0.95):
        reads = genes[edges[cell] : edges[cell] + depths[cell] // 4]
        reads[:] = rng.integers(MITOCHONDRIAL, size=len(reads))
    block = sparse.csr_matrix((np.ones(len(genes), "f4"), genes, edges), (count, GENES))
    block.sum_duplicates()
    return block


def generate(cells):
    """Types of unequal frequency, each with its marker genes, in four interleaved batches."""
    rng = np.random.default_rng(0)
    common = rng.lognormal(0, 1.8, GENES)
    shares = 1 / np.arange(3, TYPES + 3)
    counts = rng.multinomial(cells, shares / shares.sum())
    with ThreadPoolExecutor(harness.CORES) as pool:
        blocks = list(pool.map(of_one_type, rng.spawn(TYPES), counts, [common] * TYPES))
    X = sparse.vstack(blocks, "csr")[rng.permutation(cells)]
    obs = pd.DataFrame({"batch": np.arange(cells) % 4}, [f"cell{i}" for i in range(cells)])
    names = [f"MT-{j}" if j < MITOCHONDRIAL else f"gene{j}" for j in range(GENES)]
    return anndata.AnnData(X, obs, pd.DataFrame(index=names))


def save_folder(folder, data):
    folder.mkdir()
    features = (f"{gene}\t{gene}\tGene Expression" for gene in data.var_names)
    for name, lines in (("barcodes", data.obs_names), ("features", features)):
        (folder / f"{name}.tsv.gz").write_bytes(gzip.compress("\n".join([*lines, ""]).encode()))
    with gzip.open(folder / "matrix.mtx.gz", "wb", compresslevel=1) as file:
        sizes = f"{data.n_vars} {data.n_obs} {data.X.nnz}"
        file.write(f"%%MatrixMarket matrix coordinate integer general\n{sizes}\n".encode())
        for start in range(0, data.n_obs, 5000):
            part = data.X[start : start + 5000].tocoo()
            table = pyarrow.table(
                [part.col + 1, part.row + start + 1, part.data.astype(int)], "abc"
            )
            plain = pyarrow.csv.WriteOptions(include_header=False, delimiter=" ")
            pyarrow.csv.write_csv(table, text := pyarrow.BufferOutputStream(), plain)
            file.write(text.getvalue())


def saved(cells, form):
    workloads.CACHE.mkdir(exist_ok=True)
    path = workloads.CACHE / f"droplets-{cells}.{form}"
    if not path.exists():
        data = generate(cells)
        print(f"{data.X.nnz / cells:.0f} genes a cell", flush=True)
        unfinished = path.with_name(f"unfinished-{os.getpid()}-{path.name}")
        if form == "h5ad":
            data.write_h5ad(unfinished)
        else:
            save_folder(unfinished, data)
        unfinished.rename(path)
    return whole_jobs.cached(path)


def jobs(path, out, peer):
    ours = ["pca", path, *FLAGS, "--export", out, "--overwrite"]
    return {
        "distsvd": lambda: whole_jobs.distsvd(*ours),
        "distsvd `--memory 500M`": lambda: whole_jobs.distsvd(*ours, "--memory", "500M"),
        "scanpy": lambda: whole_jobs.python(SCANPY, path, out, interpreter=peer),
    }


def rows(cells, form, peer):
    out = workloads.CACHE / "embedding.h5ad"
    first = None
    for name, job in jobs(saved(cells, form), out, peer).items():
        run = job()
        found = anndata.read_h5ad(out)
        variance = found.uns["pca"]["variance"]
        if first is None:
            first, first_variance, kept = run, variance, found.obs_names
        assert found.obs_names.equals(kept), f"{name} kept other cells"
        apart = "" if run is first else f"{np.abs(variance / first_variance - 1).max():.0e}"
        yield [f"{cells:,}, {form}", name, *run.cells(first), apart]


def warm_up(peer):
    """Each contender's modules are then in the page cache, and scanpy's kernels are compiled."""
    contenders = jobs(saved(WARM_UP, "h5ad"), workloads.CACHE / "embedding.h5ad", peer)
    contenders["distsvd"]()
    contenders["scanpy"]()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    cases = ["20000.h5ad", "200000.h5ad"]
    parser.add_argument("cases", nargs="*", default=cases, help="such as 5000.h5ad or 20000.10x")
    parser.add_argument("--peer-python", default=sys.executable, help="one that has scanpy")
    parser.add_argument("--no-warm-up", action="store_true", help="if one has just been made")
    parser.add_argument("--write", action="store_true", help="update docs/field-benchmarks.md")
    args = parser.parse_args()
    if not args.no_warm_up:
        warm_up(args.peer_python)
    lines = [["Cells, file", "", "Seconds", "Peak memory, GB", "Variances differ by"]]
    for cells, form in (case.split(".") for case in args.cases):
        for line in rows(int(cells), form, args.peer_python):
            print(line, flush=True)
            lines.append(line)
    harness.publish("field-benchmarks.md", "cells", harness.table(lines), args.write)
