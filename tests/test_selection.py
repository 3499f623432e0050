"""Which tests `launch/test` runs, and on how many processes."""

import json
import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest
from support import ROOT

# Stands for the environment's python: notes each stage, and ends with the status asked for.
RECORDER = f"""#!{sys.executable} -S
import json, os, sys
if "pytest" not in sys.argv:
    sys.exit()
stage = dict(
    processes=int(os.environ.get("PROCESSES", 1)),
    kernels=os.environ.get("DISTSVD_KERNELS") != "blas",
    arguments=sys.argv[1:],
)
with open(os.environ["STAGES"], "a") as file:
    print(json.dumps(stage), file=file)
sys.exit(int(os.environ["STATUS"]))
"""
PROGRAMS = {
    "pip": "#!/bin/sh\n",
    "mpiexec": '#!/bin/sh\nexport PROCESSES=$2\nshift 2\nexec "$@"\n',
    "python": RECORDER,
}
SUITE = """
import pytest

@pytest.mark.mpi
@pytest.mark.parametrize("case", range(20))
def test_many(case): ...

@pytest.mark.mpi
@pytest.mark.parametrize("case", range(2))
def test_two(case): ...

@pytest.mark.mpi
@pytest.mark.slow
def test_slow(): ...

def test_serial(): ...

@pytest.mark.jobs
def test_job(): ...
"""
MANY = {f"test_many[{case}]" for case in range(20)}
TWO = {"test_two[0]", "test_two[1]"}


def run_script(folder, *arguments, status=0):
    """The exit status and the stages of `launch/test`, in an environment that runs nothing."""
    (folder / "bin").mkdir()
    for name, text in PROGRAMS.items():
        (folder / "bin" / name).write_text(text)
        (folder / "bin" / name).chmod(0o755)
    log = folder / "stages"
    env = {"PATH": os.environ["PATH"], "DISTSVD_VENV": str(folder)}
    env |= {"STAGES": str(log), "STATUS": str(status)}
    done = subprocess.run([ROOT / "launch/test", *arguments], env=env, timeout=60)
    stages = [SimpleNamespace(**json.loads(line)) for line in log.read_text().splitlines()]
    return done.returncode, stages


def selected(folder, stage):
    """The tests of a small suite that the stage's arguments choose, under our own conftest."""
    (folder / "tests/methods").mkdir(parents=True, exist_ok=True)
    (folder / "tests/methods/test_small.py").write_text(SUITE)
    shutil.copy(ROOT / "tests/conftest.py", folder / "tests")
    shutil.copy(ROOT / "pyproject.toml", folder)
    line = [sys.executable, *stage.arguments, "--collect-only"]
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr
    return {line.partition("::")[2] for line in done.stdout.splitlines() if "::" in line}


@pytest.mark.jobs
def test_the_full_run_leaves_nothing_out(tmp_path):
    _, stages = run_script(tmp_path, "--full")
    tests = {(stage.processes, stage.kernels): set() for stage in stages}
    for stage in stages:
        tests[stage.processes, stage.kernels] |= selected(tmp_path, stage)
    mpi_tests = MANY | TWO | {"test_slow"}
    assert tests[1, True] == mpi_tests | {"test_serial", "test_job"}
    assert tests[3, True] == mpi_tests
    assert tests[2, False] == mpi_tests
    for processes in (2, 4):
        assert tests[processes, True] - MANY == TWO | {"test_slow"}
        assert len(tests[processes, True] & MANY) == 8


@pytest.mark.jobs
def test_the_quick_run_has_a_case_of_each_test_on_three_processes(tmp_path):
    _, (alone, several) = run_script(tmp_path)
    assert (alone.processes, several.processes) == (1, 3)
    assert selected(tmp_path, alone) == MANY | TWO | {"test_serial"}
    names = sorted(name.partition("[")[0] for name in selected(tmp_path, several))
    assert names == ["test_many", "test_two"]


@pytest.mark.parametrize(
    "arguments, status, expected",
    [((), 1, 1), (("--full",), 1, 1), ((), 5, 5), (("-k", "rare"), 5, 0), (("-k", "rare"), 1, 1)],
)
def test_a_stage_that_fails_or_is_empty_unasked_fails_the_run(
    tmp_path, arguments, status, expected
):
    assert run_script(tmp_path, *arguments, status=status)[0] == expected
