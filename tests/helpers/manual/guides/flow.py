"""The inputs of the guide to flows, and what its commands should give."""

import re
from pathlib import Path

import h5py
import meshes
import numpy as np
from meshes import CENTRES, VOLUMES, as_matrix
from support import lapack

import distsvd

TIMES = [f"{2.5 * j:g}" for j in range(1, 15)]
LATE = slice(3, None)  # from the time 10 on
U, P = meshes.flow(snapshots=len(TIMES))
WEIGHTED = U * np.sqrt(VOLUMES)[:, None]
MATRICES = {
    "piv/*.txt": as_matrix(U[..., :2]),
    "cylinder": as_matrix(WEIGHTED[LATE]),
    "series/run.pvd": as_matrix(U),
    "wake.h5": as_matrix(WEIGHTED[..., :2]),
}


def _case(name, line):
    meshes.save_case(Path(name), U, P, TIMES, arch="LSB;label=32;scalar=64")


def _arrays(name, line):
    with h5py.File(name, "w") as file:
        file.update(u=U[..., 0], v=U[..., 1], x=CENTRES[:, 0], y=CENTRES[:, 1], volume=VOLUMES)


WRITERS = {
    "piv/*.txt": lambda *_: meshes.save_piv(Path("piv"), CENTRES[:, :2], U[..., 0], U[..., 1]),
    "cylinder": _case,
    "other_cylinder": _case,
    "series/run.pvd": lambda *_: meshes.save_vtk_series(Path("series"), ".vtu", U, P, TIMES),
    "wake.h5": _arrays,
}


def check(source, options, printed):
    if source in MATRICES:
        A = MATRICES[source]
        found = [*map(float, re.findall(r"^ *\d+ +(\d\S*) +\d\S*%", printed, re.MULTILINE))]
        expected = lapack(A - A.mean(axis=1, keepdims=True))
        np.testing.assert_allclose(found[:4], expected[:4], rtol=1e-6)
        return True
    if source not in ("piv_pod", "foam_pod"):
        return False
    result = distsvd.load_result(source)
    if options["command"] == "project":
        found = np.load(options["output"])[:, LATE]
        np.testing.assert_allclose(found, result.s[:, None] * result.Vh, atol=1e-9)
    elif options["command"] == "reconstruct":
        k = options["k"]
        expected = result.U[:, :k] * result.s[:k] @ result.Vh[:k] + result.mean[:, None]
        np.testing.assert_allclose(distsvd.load(options["output"]).local, expected, atol=1e-9)
    else:
        assert Path(options["output"] or f"{source}/modes.png").read_bytes().startswith(b"\x89PNG")
    return True
