"""Starting contenders on equal cores, and writing figures into the docs."""

import glob
import importlib.util
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
DOCS = HERE.parent / "docs"
CORES = int(os.environ.get("DISTSVD_BENCHMARK_CORES", 2))
# Settings that would hold BLAS or Python back.
UNSET = (
    "OPENBLAS_CORETYPE",
    "OPENBLAS_L2_SIZE",
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "PYTHONDONTWRITEBYTECODE",
)
# Naming this transport spares Open MPI its search for networks.
SHARED_MEMORY = ["--mca", "pml", "ob1", "--mca", "btl", "self,vader"]
MODULES = {
    "scikit-learn": "sklearn",
    "PRIMME": "primme",
    "fbpca": "fbpca",
    "Dask": "dask",
    "Heat": "heat",
}
# Debian's python3-slepc4py-real, which belongs to the system's Python and Open MPI.
DEBIAN_SLEPC = glob.glob("/usr/lib/*dir/*/*-real/lib/python3/dist-packages")


def installed(name):
    if name.startswith("SLEPc"):
        return bool(
            importlib.util.find_spec("slepc4py")
            or (DEBIAN_SLEPC and shutil.which("mpirun.openmpi"))
        )
    if name == "PRIMME" and "DISTSVD_BENCHMARK_PRIMME" in os.environ:
        return True
    return bool(importlib.util.find_spec(MODULES.get(name, "scipy")))


def is_parallel(name):
    return name.startswith(("distsvd", "Heat", "SLEPc"))


def start(script, argument, name="distsvd", processes=None, cores=CORES, limit=900):
    """Run a script on `cores` cores: under MPI with one thread each, or as one threaded process."""
    env = {key: value for key, value in os.environ.items() if key not in UNSET}
    python = sys.executable
    mpiexec = ["mpiexec"]
    if name.startswith("SLEPc") and not importlib.util.find_spec("slepc4py"):
        env["PYTHONPATH"], python = ":".join(DEBIAN_SLEPC), "/usr/bin/python3"
        mpiexec = ["mpirun.openmpi", "--allow-run-as-root", *SHARED_MEMORY]
    if name == "PRIMME":
        python = env.get("DISTSVD_BENCHMARK_PRIMME", python)
    if name == "distsvd, earlier":
        env["PYTHONPATH"] = env["DISTSVD_BENCHMARK_EARLIER"]
    processes = processes or (cores if is_parallel(name) else 0)
    threads = 1 if name == "Dask" else max(cores // (processes or 1), 1)  # Dask has its own pool
    env |= {"OMP_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": str(threads)}
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    line = [*([*mpiexec, "-n", str(processes)] if processes else []), python, HERE / script]
    done = subprocess.run(
        [*line, json.dumps(argument)],
        env=env | {"MPIEXEC_TIMEOUT": str(limit)},
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=limit + 10,
    )
    if done.returncode:
        raise RuntimeError((done.stderr.strip() or "no message").splitlines()[-1][:200])
    return json.loads(done.stdout.strip().splitlines()[-1])


def resident(field="VmHWM"):
    """This process's peak resident bytes, mapped pages included."""
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def ratio(above, below, digits=1):
    """The median ratio of times taken in turns, with its range. A lone time meets each of the others."""
    ratios = sorted(np.divide(above, below))
    low, middle, high = (f"{x:.{digits}f}" for x in (ratios[0], np.median(ratios), ratios[-1]))
    return f"{middle}× ({low} to {high})" if len(ratios) > 1 else f"{middle}×"


def table(rows):
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page, name, text, write):
    """Print `text` and, if asked to, put it between the page's two markers called `name`."""
    print(text, flush=True)
    if write:
        before, _, after = (DOCS / page).read_text().split(mark := f"<!-- {name} -->")
        (DOCS / page).write_text(f"{before}{mark}\n{text}\n{mark}{after}")
