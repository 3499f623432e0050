"""The command line of each contender in the headline benchmark, and timing one on equal cores."""

import os
import re
import subprocess
import sys
import time
from dataclasses import dataclass, field

from harness import CORES, DEBIAN_SLEPC, HERE, SHARED_MEMORY, UNSET

PEERS = {
    "Gram": ("gram.py",),
    "SciPy PROPACK": ("scipy_svds.py", "propack"),
    "SciPy ARPACK": ("scipy_svds.py", "arpack"),
    "SciPy eigsh": ("scipy_eigsh.py",),
    "SLEPc cross": ("slepc_svd.py", "cross"),
    "SLEPc trlanczos": ("slepc_svd.py", "trlanczos"),
    "PRIMME": ("primme_svds.py",),
}


class Failed(Exception):
    """A command ended with an error."""


@dataclass
class Command:
    words: list
    environment: dict = field(default_factory=dict)

    def run(self, folder, limit=None):
        """The seconds taken and the kernels that OpenBLAS chose, or TimeoutExpired after `limit`."""
        environment = {name: value for name, value in os.environ.items() if name not in UNSET}
        environment |= {"OPENBLAS_VERBOSE": "2"} | self.environment
        cores = sorted(os.sched_getaffinity(0))[:CORES]
        started = time.perf_counter()
        with subprocess.Popen(
            [str(word) for word in self.words],
            env=environment,
            cwd=folder,  # not a checkout, whose package would come before PYTHONPATH's
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as process:
            try:
                output, _ = process.communicate(timeout=limit)
            except subprocess.TimeoutExpired:
                process.terminate()  # a launcher passes this signal on to its processes
                process.communicate()
                raise
        seconds = time.perf_counter() - started
        if process.returncode:
            errors = re.findall(r"^.*error.*$", output, re.MULTILINE | re.IGNORECASE)
            raise Failed(errors[-1][:200] if errors else f"exit status {process.returncode}")
        return seconds, "+".join(sorted(set(re.findall(r"Core: (\w+)", output)))) or "unknown"


def distsvd_command(source, path, k, folder):
    words = ["mpiexec", "-n", CORES, sys.executable, "-m", "distsvd"]
    return Command([*words, "svd", path, "-k", k, "-o", folder], {"PYTHONPATH": str(source)})


def peer_command(name, path, k, tol, folder):
    script, *method = PEERS[name]
    words = [HERE / "headline_peers" / script, path, k, tol, folder, *method]
    if name.startswith("SLEPc"):
        launcher = ["mpirun.openmpi", "--allow-run-as-root", "-n", CORES]
        environment = {"PYTHONPATH": ":".join(DEBIAN_SLEPC), "OPENBLAS_NUM_THREADS": "1"}
        return Command([*launcher, *SHARED_MEMORY, "/usr/bin/python3", *words], environment)
    python = sys.executable
    if name == "PRIMME":
        python = os.environ.get("DISTSVD_BENCHMARK_PRIMME", python)
    return Command([python, *words], {"OPENBLAS_NUM_THREADS": str(CORES)})
