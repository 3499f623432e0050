"""The compiled modules, and the warning that a job gives if the install lacks any of them."""

import functools
import importlib
import os

from distsvd._base import log
from distsvd.parallel import runtime
from distsvd.parallel.group import Group

# Each module that pyproject.toml builds, and what a run loses without it.
EXTENSIONS = {
    "distsvd.linalg._kernels": "dense and sparse products are slower",
    "distsvd.linalg._packed": "genotypes are much slower",
    "distsvd.linalg._linkage": "pruning linked variants is slower",
    "distsvd.read.binary._bus_errors": "input files are copied instead of mapped",
}


def missing() -> list[str]:
    """The modules that were not built, or that this machine cannot load."""
    names = []
    for name in EXTENSIONS:
        try:
            importlib.import_module(name)
        except ImportError:
            names.append(name)
    return names


def describe(names: list[str]) -> str:
    """What follows from the lack of these modules, and the cure."""
    modules = ", ".join(name.rpartition(".")[2] for name in names)
    losses = "; ".join(EXTENSIONS[name] for name in names)
    return (
        f"This install of distsvd lacks compiled kernels ({modules}): {losses}. Install a wheel, "
        "or reinstall with a C compiler and Python's headers at hand (pip install -v shows why a "
        "build fails)."
    )


def warn_if_missing(group: Group) -> None:
    """Local. One process of the job speaks, once, even if each has a communicator of its own."""
    is_first = group.rank == 0 if group.size > 1 else runtime.launcher_rank() == 0
    if is_first and os.environ.get("DISTSVD_KERNELS") != "blas":
        _warn_once()


@functools.cache
def _warn_once() -> None:
    if names := missing():
        log.warning("%s DISTSVD_KERNELS=blas silences this warning.", describe(names))
