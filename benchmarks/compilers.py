"""Time the compiled kernels as several compilers build them, on one core.

    python benchmarks/compilers.py gcc clang

Each figure is the best time of a case over that of the first compiler. The builds take turns in
one process, so that they meet the same machine. `DISTSVD_KERNELS=avx2` times those kernels.
"""

import argparse
import importlib.util
import subprocess
import sysconfig
import tempfile
import time
import tomllib
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse
from threadpoolctl import threadpool_limits

from distsvd.linalg import coarse_gram, kernels, packed

ROOT = Path(__file__).resolve().parents[1]
ROUNDS = 9


def built(compiler, name, folder):
    """One extension, with the flags that an install gives it. One that is in `folder` is kept."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    extensions = {each["name"]: each for each in project["tool"]["setuptools"]["ext-modules"]}
    extension = extensions[f"distsvd.linalg.{name}"]
    target = folder / f"{Path(compiler).name}{name}.so"
    if not target.exists():
        line = [compiler, *sysconfig.get_config_var("CFLAGS").split(), "-shared", "-fPIC"]
        line += ["-I", sysconfig.get_path("include"), *extension["extra-compile-args"]]
        subprocess.run([*line, *extension["sources"], "-o", target], cwd=ROOT, check=True)
    return importlib.util.module_from_spec(importlib.util.spec_from_file_location(name, target))


def fused_sweep(A, width, dtype):
    """Aᵀ(A·X), in which the solvers spend their time."""
    return partial(kernels.sweep, A, np.ones((A.shape[1], width), dtype), None, back=True)


def cases():
    """Each case's name, and a function that runs it."""
    random = np.random.default_rng(0)
    single = random.random((10_240, 1000), np.float32)
    double = single.astype(np.float64)
    for width in (8, 24, 64):
        yield f"dense, float64, {width} columns", fused_sweep(double, width, np.float64)
    yield "dense, float32, 32 columns", fused_sweep(single, 32, np.float32)
    yield "dense, rounded to float32, 32 columns", fused_sweep(double, 32, np.float32)
    yield "dense, column-major, 16 columns", fused_sweep(np.asfortranarray(double), 16, np.float64)

    if coarse_gram.is_available(np.float64):
        for A in (single, double):
            panels = np.split(A, len(A) // coarse_gram.PANEL_ROWS)
            yield f"8-bit Gram, {A.dtype}", partial(coarse_gram.coarse_gram, panels, 1000, 1.0)

    for shape, entries in [((20_000, 2000), 2_000_000), ((100_000, 100_000), 1_000_000)]:
        places = tuple(random.integers(0, side, entries, np.int32) for side in shape)
        csr = scipy.sparse.csr_array((random.random(entries), places), shape=shape)
        for dtype, width in [("float64", 8), ("float64", 32), ("float32", 16)]:
            A = kernels.Compressed(csr.data.astype(dtype), csr.indices, csr.indptr, shape)
            name = f"sparse, {entries // shape[0]} to a row, {dtype}, {width} columns"
            yield name, fused_sweep(A, width, dtype)

    codes = random.integers(0, 256, (8000, 1000), np.uint8)
    A = packed.Packed(codes, np.arange(8000), random.random((8000, 4)), 4000)
    for dtype, width in [("float64", 8), ("float32", 4), ("float32", 16)]:
        X = np.ones((4000, width), dtype)
        yield f"packed, {dtype}, {width} columns", partial(packed.sweep, A, X, None, None, True)
    yield "packed, counting", partial(packed.count, A, np.ones(4000, bool))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("compilers", nargs="+")
    parser.add_argument("--builds", type=Path, help="a folder that keeps the builds between runs")
    parser.add_argument("--only", default="", help="the cases whose names begin so")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (args.builds or Path(scratch)).resolve()
        builds = [
            (built(compiler, "_kernels", folder), built(compiler, "_packed", folder))
            for compiler in args.compilers
        ]
    print(f"{kernels.path() + ' kernels':48}", *(f"{name:>9}" for name in args.compilers))
    for name, run in cases():
        if not name.startswith(args.only):
            continue
        times = np.empty((ROUNDS, len(builds)))
        for turn, build in np.ndindex(times.shape):
            kernels.compiled, packed._compiled = builds[build]
            started = time.perf_counter()
            run()
            times[turn, build] = time.perf_counter() - started
        first, *others = times.min(axis=0)
        print(f"{name:48} {first * 1e3:6.1f} ms", *(f"{other / first:8.2f}×" for other in others))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
