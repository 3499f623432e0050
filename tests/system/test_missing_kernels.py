"""A job whose install lacks a compiled module says so, once."""

import tomllib

import numpy as np
import pytest
from support import ROOT, gaussian, launch

from distsvd.parallel import extensions

WARNING = "lacks compiled kernels"
# None in `sys.modules` makes an import fail.
WITHOUT = "import sys; sys.modules[{!r}] = None\n"
COMMAND = "from distsvd.cli import main; sys.exit(main({!r}.split()))"
CALLS = """
import distsvd, numpy as np
from mpi4py import MPI
for _ in range(2):
    distsvd.svd(distsvd.RowMatrix(np.eye(3), MPI.COMM_SELF), 1)
"""


def test_every_module_that_is_built_is_looked_for():
    built = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    assert {module["name"] for module in built["ext-modules"]} == set(extensions.EXTENSIONS)


@pytest.mark.jobs
@pytest.mark.parametrize(
    "module, program, setting, warnings",
    [
        ("distsvd.linalg._kernels", COMMAND.format("svd a.npy -k 2 --quiet"), "", 1),
        ("distsvd.read.binary._bus_errors", CALLS, "", 1),
        ("distsvd.linalg._packed", COMMAND.format("doctor"), "", 1),
        ("distsvd.linalg._kernels", COMMAND.format("svd a.npy -k 2"), "blas", 0),
    ],
    ids=["command", "calls", "doctor", "chosen"],
)
def test_a_job_says_it_once(tmp_path, module, program, setting, warnings):
    np.save(tmp_path / "a.npy", gaussian(50, 30))
    env = {"DISTSVD_KERNELS": setting}
    done = launch(2, "-c", WITHOUT.format(module) + program, cwd=tmp_path, env=env, timeout=60)
    assert done.returncode == 0, done.stderr
    printed = done.stdout + done.stderr
    assert printed.count(WARNING) == warnings
    assert printed.count(module.rpartition(".")[2]) == warnings
