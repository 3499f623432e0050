"""An MPI whose launcher is on PATH, and whose library is where the loader does not look."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import gaussian, launch

from distsvd.parallel import connection, mpi_files, runtime

SVD = ["-m", "distsvd", "svd", "a.npy", "-k", "2", "--json"]


def cure_in(message):
    """The setting of the one line that a message tells the user to type."""
    (line,) = re.findall(r"^ *export (.*)$", message, re.MULTILINE)
    (assignment,) = shlex.split(line)
    return dict([assignment.split("=", 1)])


@pytest.fixture
def site(tmp_path, monkeypatch):
    """An installation whose launcher is the only one on PATH. Its libraries are left to a test."""
    prefix = tmp_path.resolve() / "site mpi"
    (prefix / "bin").mkdir(parents=True)
    (prefix / "bin/orterun").touch(0o755)
    (prefix / "bin/mpiexec").symlink_to("orterun")
    monkeypatch.setenv("PATH", str(prefix / "bin"))
    monkeypatch.setattr(connection, "ancestors", list)
    return prefix


@pytest.mark.parametrize("folder", ["lib", "lib64"])
def test_the_cure_names_the_library_of_the_launchers_own_kind(site, folder):
    (site / folder).mkdir()
    (site / folder / "libmpi.so.12").touch()
    library = site / folder / "libmpi.so.40"
    library.touch()
    for loaded in (None, "/usr/lib/libmpi.so.40"):
        assert cure_in(mpi_files.cure(loaded)) == {"MPI4PY_LIBMPI": str(library)}


def test_no_cure_is_given_where_none_is_needed_or_known(site):
    assert mpi_files.cure("/usr/lib/libmpi.so.40") is None
    (site / "lib").mkdir()
    (site / "lib/libmpi.so.40.30.4").touch()
    (site / "lib/libmpi.so.40").symlink_to("libmpi.so.40.30.4")
    assert mpi_files.cure(str(site / "lib/libmpi.so.40.30.4")) is None


def test_the_loaded_file_is_an_mpi_library(group):
    path = runtime.library()["path"]
    assert os.path.isfile(path) and os.path.basename(path).startswith("libmpi")


@pytest.mark.jobs
def test_the_line_that_is_printed_cures_a_job_without_a_library(tmp_path):
    np.save(tmp_path / "a.npy", gaussian(50, 30))
    failed = launch(2, *SVD, cwd=tmp_path, env={"MPI4PY_LIBMPI": "/nonexistent"}, timeout=60)
    assert failed.returncode == 2 and "names /nonexistent" in failed.stderr
    cured = launch(2, *SVD, cwd=tmp_path, env=cure_in(failed.stderr), timeout=60)
    assert json.loads(cured.stdout)["processes"] == 2, cured.stderr


@pytest.mark.jobs
def test_the_line_that_is_printed_cures_a_job_under_a_second_mpi(tmp_path, group):
    launcher = shutil.which("mpiexec.openmpi")
    library = runtime.library()
    if launcher is None or "MPICH" not in library["name"]:
        pytest.skip("needs Debian's Open MPI beside MPICH")
    np.save(tmp_path / "a.npy", gaussian(50, 30))

    def run(settings):
        line = [launcher, "--allow-run-as-root", "--oversubscribe", "-n", "2", sys.executable, *SVD]
        options = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True}
        return subprocess.run(line, cwd=tmp_path, env=os.environ | settings, timeout=60, **options)

    failed = run({})
    assert failed.returncode != 0 and library["path"] in failed.stderr
    cured = run(cure_in(failed.stderr))
    assert json.loads(cured.stdout)["processes"] == 2, cured.stderr
