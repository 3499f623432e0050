"""Inputs of every format, on which the bytes that all processes read are counted.

Each module here but `job` has `CASES`, which maps a name to a function. That writes an input into
the folder that it is given, and returns a `Case`. An input needs some megabytes, so that the
headers that each of 32 processes reads are a small part of it.

`mpiexec -n 8 python tests/helpers/read_once/job.py FOLDER [NAME...]` prints the counts.
"""

import importlib
import pkgutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass
class Case:
    path: Path | list[Path]
    matrix: Any  # what it holds: an array or a sparse matrix; None where `load` has no plain rows
    options: dict = field(default_factory=dict)  # of `load`
    memory: str | None = "2M"  # a budget that keeps it on disk; None if the format has no such way


def makers():
    """The `CASES` of all the modules."""
    names = [module.name for module in pkgutil.iter_modules(__path__) if module.name != "job"]
    modules = [importlib.import_module(f"{__name__}.{name}") for name in names]
    return {name: make for module in modules for name, make in module.CASES.items()}
