"""What a command imports, since that is most of the time of a short job."""

import json
import re

import numpy as np
import pytest
from support import gaussian, launch

pytestmark = pytest.mark.jobs

COMMAND = """
import json, sys
import numpy
from mpi4py import MPI
bare = set(sys.modules)
opened = []
sys.addaudithook(lambda event, arguments: event == "open" and opened.append(str(arguments[0])))
from distsvd.cli import main
assert main(["svd", "a.npy", "-k", "10", "-o", "out", "--quiet"]) == 0
print(json.dumps([sorted(set(sys.modules) - bare), opened]))
"""
UNWANTED = (
    "scipy",
    "distsvd.api.result",
    "distsvd.apply",
    "distsvd.cli.compare",
    "distsvd.estimators",
    "distsvd.plots",
    "distsvd.read.formats.bed",
    "distsvd.read.formats.hdf5",
    "distsvd.read.formats.table",
    "distsvd.read.infer",
    "distsvd.read.objects.frame",
    "distsvd.read.selection.select",
    "distsvd.write.exports.h5ad",
)
# A little above the present counts. Before raising one, import the new module where it is used.
MOST_OWN_MODULES = 255
MOST_OTHER_MODULES = 75  # 64 with several threads, for which a pool is imported
MOST_OTHER_FILES = 30

LATE_BLAS = """
import sys
from threadpoolctl import threadpool_info
from distsvd.parallel import cores

def threads():
    return {library["num_threads"] for library in threadpool_info()}

before = threads()
assert "scipy" not in sys.modules
with cores.limited_threads(cores.Node((0,), 2, False)):
    with cores.serial_blas():
        cores.scipy_linalg()
        assert threads() == {1}
    assert threads() == before
assert threads() == before
"""


def test_the_command_imports_little_for_a_dense_file(tmp_path):
    np.save(tmp_path / "a.npy", gaussian(20_000, 400) / np.sqrt(np.arange(1, 401)))
    job = launch(0, "-c", COMMAND, cwd=tmp_path, timeout=60)
    assert job.returncode == 0, job.stderr
    modules, opened = json.loads(job.stdout)
    assert [name for name in modules if name.startswith(UNWANTED)] == []
    own = [name for name in modules if name.startswith("distsvd")]
    assert len(own) <= MOST_OWN_MODULES
    assert len(modules) - len(own) <= MOST_OTHER_MODULES
    # Control groups nest to any depth, and Python opens a descriptor as it writes bytecode.
    files = {path for path in opened if not re.search(r"\.pyc?\b|^/sys/|^\d+$", path)}
    assert len(files) <= MOST_OTHER_FILES, files


def test_the_package_imports_a_name_when_it_is_first_used():
    program = """
import sys, distsvd
assert "numpy" not in sys.modules and set(distsvd.__all__) <= set(dir(distsvd))
assert not hasattr(distsvd, "svds")
from distsvd import *
assert svd.__name__ == "svd" and steps is sys.modules["distsvd.steps"]
"""
    job = launch(0, "-c", program, timeout=60)
    assert job.returncode == 0, job.stderr


def test_a_blas_that_is_loaded_late_keeps_to_the_limit():
    job = launch(0, "-c", LATE_BLAS, env={"OPENBLAS_NUM_THREADS": "2"}, timeout=60)
    assert job.returncode == 0, job.stderr
