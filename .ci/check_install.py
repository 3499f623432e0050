"""Run the main job with the distsvd that this Python has installed, in an empty folder.

It fails unless the answer is right and all the compiled kernels were in use.
"""

import argparse
import importlib.resources
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import distsvd
from distsvd.linalg import packed
from distsvd.parallel import extensions

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--no-kernels", action="store_true", help="expect none, and one warning")
parser.add_argument("--no-mpi", action="store_true", help="run one process, without a launcher")
args = parser.parse_args()

checkout = Path(__file__).resolve().parents[1]
assert Path(distsvd.__file__).parent != checkout / "distsvd", "this is the checkout's distsvd"
assert importlib.resources.files("distsvd").joinpath("py.typed").is_file()
expected_missing = list(extensions.EXTENSIONS) if args.no_kernels else []
assert extensions.missing() == expected_missing, f"not built: {extensions.missing()}"
assert (packed.path() == "blas") == args.no_kernels

programs = Path(sys.executable).parent
processes = 1 if args.no_mpi else 2
launcher = [] if args.no_mpi else [programs / "mpiexec", "-n", str(processes)]
with tempfile.TemporaryDirectory() as folder:
    for command in ("generate harmonic --shape 3000 400 -o a.npy", "svd a.npy -k 5 -o out"):
        line = [*launcher, programs / "distsvd", *command.split()]
        done = subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stderr
        warnings = done.stderr.count("lacks compiled kernels")
        assert warnings == (1 if args.no_kernels else 0), done.stderr
    result = distsvd.load_result(Path(folder, "out"))
    np.testing.assert_allclose(result.s, 1 / np.arange(1, 6), rtol=1e-8)
    assert result.report.processes == processes
    assert (result.report.kernels == "blas") == args.no_kernels
print(f"right, on {processes} process(es), kernels: {result.report.kernels}")
