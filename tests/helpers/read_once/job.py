"""Read each case in memory and on disk, check the entries, and print a line of JSON for each.

Usage: job.py FOLDER [PATTERN...]. The inputs are made in FOLDER unless they are there already.
"""

import fnmatch
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import sparse

HERE = Path(__file__).resolve().parent
sys.path[0] = str(HERE.parent)  # the cases' modules must not hide the helpers of the same names

from footprint import counted  # noqa: E402

import distsvd  # noqa: E402
from distsvd.matrix.cohort import Cohort  # noqa: E402
from distsvd.parallel.group import Group  # noqa: E402
from read_once import makers  # noqa: E402


def make(folder, maker):
    if not (folder / "case").exists():
        (folder / "input").mkdir(parents=True, exist_ok=True)
        (folder / "case").write_bytes(pickle.dumps(maker(folder / "input")))


def stored_bytes(matrix):
    """In float64, with 64-bit indices."""
    if matrix is None:
        return 0
    return 16 * matrix.nnz + 8 * matrix.shape[0] if sparse.issparse(matrix) else 8 * matrix.size


def check(A, matrix):
    if matrix is None:
        return
    assert A.shape == matrix.shape, (A.shape, matrix.shape)
    own = slice(A.rows.start, A.rows.stop)
    if sparse.issparse(matrix):
        assert (sparse.csr_array(A.local) != sparse.csr_array(matrix)[own]).nnz == 0
    else:
        np.testing.assert_allclose(A.local, matrix[own], rtol=1e-6)


def sweep(A):
    """One pass over the rows."""
    store = A._matrix.store
    if isinstance(A._matrix, Cohort):
        store = A._matrix.calls
    for _ in store.panels():
        pass


def measure(group, folder):
    case = pickle.loads((folder / "case").read_bytes())
    files = {str(path) for path in (folder / "input").rglob("*") if path.is_file()}
    distsvd.load(case.path, **case.options)  # which imports what it needs
    with counted() as in_memory:
        A = distsvd.load(case.path, **case.options)
    with group.together():
        check(A, case.matrix)
    counts = {
        "input": sum(Path(file).stat().st_size for file in files),
        "files": len(files),
        "stored": stored_bytes(case.matrix),
        "read": sum(group.collect(in_memory.bytes_read)),
        "opened": sum(group.collect(len(in_memory.files & files))),
        "messages": sum(group.collect(in_memory.messages)),
    }
    if case.memory:
        with counted() as opening:
            A = distsvd.load(case.path, memory=case.memory, **case.options)
        with counted() as one_pass:
            sweep(A)
        counts["opening"] = sum(group.collect(opening.bytes_read))
        counts["pass"] = sum(group.collect(one_pass.bytes_read))
    return counts


if __name__ == "__main__":
    warnings.simplefilter("ignore", distsvd.ReadWarning)
    root, patterns = Path(sys.argv[1]), sys.argv[2:] or ["*"]
    world = Group.of(None)
    names = world.on_root(lambda: list(makers()))
    for name in names:
        if any(fnmatch.fnmatch(name, pattern) for pattern in patterns):
            world.on_root(lambda name: make(root / name, makers()[name]), name)
            found = measure(world, root / name)
            if world.rank == 0:
                print(json.dumps({"name": name} | found), flush=True)
