"""What the examples share: their flags, their share of a matrix, and printing on process 0."""

import argparse
import os
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import distsvd

comm = MPI.COMM_WORLD


def arguments(description, **more):
    """Flags named by the keywords; a name that starts with `with_` is a switch."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--figures", type=Path, default="figures", help="where the plots go")
    for name, text in more.items():
        action = "store_true" if name.startswith("with_") else "store"
        parser.add_argument("--" + name.replace("_", "-"), help=text, action=action)
    return parser.parse_args()


def say(*words):
    if comm.rank == 0:
        print(*words, flush=True)


def my_rows(m):
    return slice(m * comm.rank // comm.size, m * (comm.rank + 1) // comm.size)


def shared(whole):
    """A matrix that is small enough for every process to have made in full."""
    return distsvd.RowMatrix(whole[my_rows(whole.shape[0])])


def everywhere(local):
    return np.concatenate(comm.allgather(local))


def approximation(result):
    return everywhere(result.U * result.s @ result.Vh)


def with_spectrum(m, n, s):
    """Random singular vectors around the values s."""
    rng = np.random.default_rng(0)
    U, V = (distsvd.tsqr(shared(rng.standard_normal((d, len(s)))))[0] for d in (m, n))
    return distsvd.RowMatrix(U * s @ everywhere(V).T)


def photograph(path):
    """Grey levels from 0 to 255: the file at `path`, or scikit-image's public-domain cameraman."""
    from skimage import data

    return everywhere(distsvd.load(path).local) if path else data.camera().astype(float)


def panels(rows, columns, width=3.6, height=3.0):
    figure = Figure(figsize=(columns * width, rows * height), dpi=90, layout="constrained")
    return figure.subplots(rows, columns)


def picture(axes, image, title, **options):
    axes.imshow(image, **({"cmap": "gray"} | options))
    axes.set_title(title, fontsize=9)
    axes.set(xticks=[], yticks=[])


def save(axes, path):
    if comm.rank == 0:
        os.makedirs(path.parent, exist_ok=True)
        np.ravel(axes)[0].figure.savefig(path)
        print("wrote", path)
