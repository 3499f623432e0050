"""The package on a system that lacks what macOS lacks. This is no substitute for running there."""

import numpy as np
import pytest
from support import gaussian, launch

import distsvd

PROGRAM = """
import importlib, mmap, os, pkgutil, resource, select, sys
import numpy, threadpoolctl
from mpi4py import MPI

ONLY_ON_LINUX = {
    os: "sched_getaffinity sched_setaffinity getxattr setxattr posix_fadvise posix_fallocate "
    "fdatasync memfd_create copy_file_range splice pidfd_open O_DIRECT O_TMPFILE O_PATH",
    mmap: "MADV_HUGEPAGE MADV_REMOVE MAP_POPULATE",
    resource: "RUSAGE_THREAD prlimit",
    select: "epoll",
}
for module, names in ONLY_ON_LINUX.items():
    for name in names.split():
        vars(module).pop(name, None)

def hide_linux_folders(event, arguments):
    if event == "open" and str(arguments[0]).startswith(("/proc/", "/sys/", "/dev/shm/")):
        if not str(arguments[0]).endswith("/maps"):  # threadpoolctl has another way on macOS
            raise FileNotFoundError(arguments[0])

sys.addaudithook(hide_linux_folders)
import distsvd
from distsvd.cli import main
assert main("pca a.npy -k 3 -o out --export scores.csv".split()) == 0
assert main(["doctor"]) == 0
if MPI.COMM_WORLD.rank == 0:
    for module in pkgutil.walk_packages(distsvd.__path__, "distsvd."):
        importlib.import_module(module.name)
"""


@pytest.mark.jobs
def test_every_module_imports_and_a_job_runs(tmp_path):
    A = gaussian(12_000, 100)  # enough for each process to map its share
    np.save(tmp_path / "a.npy", A)
    done = launch(2, "-c", PROGRAM, cwd=tmp_path, timeout=120)
    assert done.returncode == 0, done.stderr
    expected = np.linalg.svd(A - A.mean(axis=0), compute_uv=False)[:3]
    np.testing.assert_allclose(distsvd.load_result(tmp_path / "out").s, expected, rtol=1e-6)
