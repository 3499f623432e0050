"""The job scripts on a real Slurm. slurm/check runs this."""

import json
import os
import pty
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

import distsvd

HERE = Path(__file__).parent
SVD = ("svd", "a.npy", "-k", "5")
ENDLESS = (*SVD, "--method", "rsvd", "--power", "10000000")
LONG = "DISTSVD_FAULTS" in os.environ
OPEN_MPI = next(Path("/usr/lib").glob("*/libmpi.so.40"), None)
needs_open_mpi = pytest.mark.skipif(not OPEN_MPI, reason="Debian's Open MPI is not installed")


@pytest.fixture(scope="module")
def cluster():
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([HERE / "local", "up", folder], check=True, timeout=60)
        try:
            np.save(f"{folder}/a.npy", np.random.default_rng(0).standard_normal((600, 300)))
            yield Path(folder)
        finally:
            subprocess.run([HERE / "local", "down", folder], check=True, timeout=60)


@pytest.fixture(autouse=True)
def empty_queue(cluster):
    yield
    slurm(cluster, "scancel", "--partition=local")
    wait_until(lambda: not slurm(cluster, "squeue", "-h").stdout)


def environment(cluster):
    ours = {"SLURM_CONF": f"{cluster}/slurm.conf", "MPIR_CVAR_CH4_NETMOD": "ofi"}  # see clusters.md
    return {"DISTSVD_PYTHON": sys.executable} | dict(os.environ) | ours


def slurm(cluster, *args, check=True):
    options = {"capture_output": True, "text": True, "timeout": 60, "stdin": subprocess.DEVNULL}
    return subprocess.run(args, cwd=cluster, env=environment(cluster), check=check, **options)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def submit(cluster, script, *args, flags=()):
    return slurm(cluster, "sbatch", "--parsable", *flags, HERE / script, *args).stdout.strip()


def about(cluster, job):
    return slurm(cluster, "scontrol", "show", "job", job).stdout


def finish(cluster, job, outcome="JobState=COMPLETED", seconds=90):
    wait_until(lambda: job not in slurm(cluster, "squeue", "-h", "-o%i").stdout.split(), seconds)
    log = (cluster / f"slurm-{job}.out").read_text()
    assert outcome in about(cluster, job), log + about(cluster, job)
    return log


def stand_in(cluster, monkeypatch, body):
    """A script in place of Python, for the tasks."""
    path = cluster / "stand-in"
    path.write_text(f'#!/bin/bash\n[ "$1" = -m ] || exec {sys.executable} "$@"\n{body}\n')
    path.chmod(0o755)
    monkeypatch.setenv("DISTSVD_PYTHON", str(path))


def assert_right(cluster, s):
    truth = np.linalg.svd(np.load(cluster / "a.npy"), compute_uv=False)[:5]
    assert np.allclose(s, truth, rtol=1e-9)


@pytest.mark.parametrize("script, processes, threads", [("cores", 4, 1), ("hybrid", 2, 2)])
def test_a_job_gives_the_workstations_answer(cluster, script, processes, threads):
    finish(cluster, submit(cluster, f"{script}.sbatch", *SVD, "-o", script))
    result = distsvd.load_result(cluster / script)
    assert result.report.processes == processes
    assert script == "cores" or result.report.threads == min(threads, os.cpu_count())
    assert_right(cluster, result.s)


def test_the_tutorials_job(cluster, monkeypatch):
    tutorial = (HERE.parent / "docs/tutorial.md").read_text()
    script = tutorial.partition("```shell\n")[2].partition("```")[0]
    (cluster / "job.sbatch").write_text(script)
    shutil.copy(cluster / "a.npy", cluster / "signal.npy")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    finish(cluster, submit(cluster, cluster / "job.sbatch"))
    result = distsvd.load_result(cluster / "cluster_svd")
    assert result.report.processes == 4
    assert_right(cluster, result.s[:5])


@pytest.mark.parametrize(
    ("distribution", "nodes"), [("block", [0, 0, 1, 1]), ("cyclic", [0, 1, 0, 1])]
)
def test_the_nodes_are_slurms_and_share_a_block(cluster, distribution, nodes):
    program = """
import json, numpy as np, distsvd
from distsvd.parallel.group import Group
from distsvd.parallel.halo import FullExchange
from distsvd.parallel.layout import Layout
group = Group.of(None)
block = np.arange(40_000.0).reshape(-1, 4)
layout = Layout.even(group, len(block))
exchange = FullExchange(layout)
exchange.spread(block[layout.mine])
before = group.traffic.messages_between_nodes
assert np.array_equal(exchange.spread(block[layout.mine]), block)
messages = int(group.allreduce(group.traffic.messages_between_nodes - before))
s = distsvd.svd(distsvd.load("a.npy"), 5, method="rsvd", oversample=295).s
if group.rank == 0:
    print(json.dumps([group.topology.node_of.tolist(), messages, group.note, s.tolist()]))
"""
    line = ("srun", "--mpi=pmi2", "-K", "-N2", "-n4", "-m", distribution, sys.executable, "-c")
    *found, s = json.loads(slurm(cluster, *line, program).stdout)
    assert found == [nodes, 2, None]
    assert_right(cluster, s)


def test_the_scaling_study(cluster):
    job = submit(cluster, "scaling.sbatch", *SVD)
    assert "efficiency" in finish(cluster, job)
    assert (cluster / f"scaling-{job}/scaling.png").exists()
    for processes in (1, 2, 4):
        report = json.loads((cluster / f"scaling-{job}/{processes}.json").read_text())
        assert report["processes"] == processes
        assert_right(cluster, report["singular_values"])


def test_separate_one_process_jobs_are_refused(cluster):
    line = ("srun", "--mpi=none", "-n", "4", sys.executable, "-m", "distsvd", *SVD, "-o", "none")
    done = slurm(cluster, *line, check=False)
    assert done.returncode == 2 and done.stderr.count("--mpi=pmi2") == 1
    assert not (cluster / "none").exists()


def test_doctor_sees_both_nodes(cluster):
    """From a copy of the script, which must find site.sh."""
    log = finish(
        cluster, submit(cluster, shutil.copy(HERE / "cores.sbatch", cluster / "job"), "doctor")
    )
    assert "4 processes on 2 hosts" in log
    assert ("hides the site's" in log) == ("(wheel)" in log)


@pytest.mark.parametrize(
    "library, flavour",
    [("Open MPI v5.0.5", "pmix"), ("CRAY MPICH version 8", "cray_shasta"), ("MPICH", "pmi2")],
)
def test_the_flavour_follows_the_library(library, flavour):
    """With stand-ins for libraries and plugins that this machine may lack."""
    script = f"""
        ours() {{ echo {library}; }}
        srun() {{ [ "$1" = --mpi=list ] && echo none pmi2 pmix cray_shasta || echo "$1"; }}
        DISTSVD_PYTHON=ours source {HERE}/site.sh
        on_all_tasks -- -m distsvd"""
    said = subprocess.run(["bash", "-euc", script], capture_output=True, text=True, timeout=20)
    assert said.stdout == f"--mpi={flavour}\n", said.stderr


@needs_open_mpi
def test_a_job_runs_under_open_mpi(cluster, monkeypatch):
    if slurm(cluster, "srun", "--mpi=pmix", "true", check=False).returncode:
        pytest.skip("this Slurm has no PMIx")
    monkeypatch.setenv("MPI4PY_LIBMPI", str(OPEN_MPI))
    log = finish(cluster, submit(cluster, "cores.sbatch", "doctor", flags=["-n2"]))
    assert "Open MPI" in log and "2 processes" in log


@pytest.mark.parametrize("flavour", ["pmi2", pytest.param("none", marks=needs_open_mpi)])
def test_an_interactive_shell(cluster, monkeypatch, flavour):
    """One process runs there, and a launcher that does not match is still refused."""
    run = f"{sys.executable} -m distsvd {' '.join(SVD)}"
    typed = f"{run} -o by-hand-{flavour}"
    if flavour == "none":
        monkeypatch.setenv("MPI4PY_LIBMPI", str(OPEN_MPI))
    else:
        typed += "; unset ${!PMI_*}"
        typed += f"; srun --overlap --mpi=none -n2 bash -c '{run} -o nested; exit'"
    keyboard, terminal = pty.openpty()
    line = ["srun", f"--mpi={flavour}", "-n2", "--pty", "bash", "--norc"]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    with subprocess.Popen(line, cwd=cluster, env=environment(cluster), **streams) as shell:
        try:
            os.read(keyboard, 1)
            os.write(keyboard, f"{typed}; exit\n".encode())
            status = shell.wait(40)
        finally:
            shell.kill()
            os.close(keyboard), os.close(terminal)
    assert_right(cluster, distsvd.load_result(cluster / f"by-hand-{flavour}").s)
    assert status == (0 if flavour == "none" else 2) and not (cluster / "nested").exists()


def test_a_killed_task_ends_the_job(cluster, monkeypatch):
    stand_in(cluster, monkeypatch, f'echo $$ >"pid-$SLURM_PROCID"; exec {sys.executable} "$@"')
    line = (*ENDLESS, "--checkpoint", "killed", "--checkpoint-every", "0.1")
    job = submit(cluster, "long.sbatch", *line, flags=["-n2"])
    wait_until((cluster / "killed/state.json").exists)
    os.kill(int((cluster / "pid-1").read_text()), signal.SIGKILL)
    finish(cluster, job, "JobState=FAILED", seconds=20)


def test_a_warning_before_python_listens_requeues(cluster, monkeypatch):
    stand_in(cluster, monkeypatch, 'touch "starting-$SLURM_PROCID"; exec sleep 60')
    job = submit(cluster, "long.sbatch", *SVD)
    wait_until(lambda: len(list(cluster.glob("starting-*"))) == 4)
    slurm(cluster, "scancel", "--signal=USR1", job)
    wait_until(lambda: "Restarts=1" in about(cluster, job), 20)


def test_a_task_of_an_array_requeues_only_itself(cluster, monkeypatch):
    """The last task has the id of the whole array."""
    body = """
        touch "task-$SLURM_ARRAY_TASK_ID"
        [ "$SLURM_ARRAY_TASK_ID" = 1 ] || exec sleep 60
        until [ -e task-0 ]; do sleep 0.1; done
        exit 75"""
    stand_in(cluster, monkeypatch, body)
    job = submit(cluster, "long.sbatch", *SVD, flags=["-n1", "--array=0-1"])
    wait_until(lambda: "Restarts=1" in about(cluster, f"{job}_1"), 40)
    other = about(cluster, f"{job}_0")
    assert "JobState=RUNNING" in other and "Restarts=0" in other, other


def test_the_child_of_a_one_task_step_runs_alone(cluster):
    command = [sys.executable, "-m", "distsvd", *SVD, "-o", "child"]
    program = f"import subprocess; from mpi4py import MPI; subprocess.run({command}, check=True)"
    slurm(cluster, "srun", "--mpi=pmi2", "-n1", sys.executable, "-c", program)
    assert_right(cluster, distsvd.load_result(cluster / "child").s)


def test_a_job_that_gets_nowhere_is_not_requeued_for_ever(cluster, monkeypatch):
    stand_in(cluster, monkeypatch, "exit 75")
    job = submit(cluster, "long.sbatch", *SVD, flags=["--hold", "-n1"])
    (cluster / f"checkpoint-{job}.idle").write_text("\n\n")
    slurm(cluster, "scontrol", "release", job)
    assert "Raise --time" in finish(cluster, job, "JobState=FAILED", seconds=20)


def test_scancel_does_not_requeue(cluster, monkeypatch):
    stand_in(cluster, monkeypatch, "trap 'exit 75' TERM; touch running; sleep 60 & wait")
    job = submit(cluster, "long.sbatch", *SVD, flags=["-n1"])
    wait_until((cluster / "running").exists)
    slurm(cluster, "scancel", job)
    finish(cluster, job, "JobState=CANCELLED", seconds=20)


@pytest.mark.skipif(not LONG, reason="waits for a real time limit")
def test_a_pass_that_outlasts_the_warning_requeues_at_the_limit(cluster, monkeypatch):
    stand_in(cluster, monkeypatch, "trap '' USR1; exec sleep 600")
    job = submit(cluster, "long.sbatch", *SVD, flags=["--time=1"])
    wait_until(lambda: "Restarts=1" in about(cluster, job), 120)


@pytest.mark.skipif(not LONG, reason="waits for a second requeue")
def test_a_requeued_job_does_not_meet_the_shared_memory_of_its_last_run(cluster, monkeypatch):
    sudden = "import os; from mpi4py import MPI; MPI.COMM_WORLD.Barrier(); os._exit(75)"
    first = f"[ -n \"$SLURM_RESTART_COUNT\" ] || exec {sys.executable} -c '{sudden}'"
    stand_in(cluster, monkeypatch, f'{first}\nexec {sys.executable} "$@"')
    finish(cluster, submit(cluster, "long.sbatch", *SVD, flags=["-n2", "-wnode1"]), seconds=60)


def test_the_warning_signal_checkpoints_and_requeues(cluster):
    slow = ("--method", "rsvd", "--power", "600", "--checkpoint-every", "0.2", "-o", "long")
    job = submit(cluster, "long.sbatch", *SVD, *slow)
    wait_until((cluster / f"checkpoint-{job}/state.json").exists)
    if LONG:  # Slurm looks at time limits twice a minute, so hold the processes until it warns them
        earlier = len((log := cluster / "slurmctld.log").read_text())
        slurm(cluster, "scancel", "--signal=STOP", f"{job}.0")
        slurm(cluster, "scontrol", "update", f"JobId={job}", "TimeLimit=3")
        wait_until(lambda: "warning signal" in log.read_text()[earlier:])
        slurm(cluster, "scontrol", "update", f"JobId={job}", "TimeLimit=60")
        slurm(cluster, "scancel", "--signal=CONT", f"{job}.0", check=False)
    else:
        slurm(cluster, "scancel", "--signal=USR1", job)
    assert "stopped by a signal" in finish(cluster, job)
    result = distsvd.load_result(cluster / "long")
    assert 0 < result.report.resumed_passes < result.report.passes == 1202
    assert_right(cluster, result.s)
