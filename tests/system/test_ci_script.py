"""`.ci/run` fails when any of its parts does, those in the background too."""

import os
import shutil
import subprocess

import pytest
from support import ROOT

# Each stands for a program, and fails if FAIL matches its name and arguments.
STAND_IN = """#!/bin/sh
line="${0##*/} $*"
echo "$line" >>"$CALLS"
case $line in $FAIL) exit 7 ;; esac
"""
SETUP = 'root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)\nset_up() { :; }\n'
PROGRAMS = ["ruff", "shellcheck", "python", "mypy", "apt-get", "slurmctld", "clang"]


@pytest.mark.parametrize(
    "failing, status",
    [
        ("nothing", 0),
        ("mypy*", 7),
        ("docs*", 7),
        ("package*--install-only*", 7),
        ("package*/package wheel*", 7),
        ("test --full", 7),
    ],
)
def test_a_part_that_fails_fails_the_run(tmp_path, failing, status):
    scripts = [".ci/package", "launch/docs", "launch/test", "slurm/check"]
    scripts += [f"bin/{name}" for name in PROGRAMS]
    for name in scripts:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(STAND_IN)
        (tmp_path / name).chmod(0o755)
    (tmp_path / "launch/setup").write_text(SETUP)
    shutil.copy(ROOT / ".ci/run", tmp_path / ".ci")
    calls = tmp_path / "calls"
    env = {"PATH": f"{tmp_path}/bin:{os.environ['PATH']}", "FAIL": failing, "CALLS": str(calls)}
    done = subprocess.run(["bash", ".ci/run"], cwd=tmp_path, env=env, timeout=120)
    assert done.returncode == status
    if status == 0:
        assert calls.read_text().count("oldest") == 2  # it was installed, and then tried
