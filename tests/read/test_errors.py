"""A library's error about a file becomes a message. A bug of distsvd's keeps its traceback."""

import gzip
import struct

import h5py
import numpy as np
import pytest
from support import gaussian, launch, world, write

import distsvd
from distsvd.read import many_files
from distsvd.read.binary import anndata_tables
from distsvd.read.sources.array import ArraySource
from distsvd.write.files import shared_files

BUGS = {
    NotImplementedError: lambda *_: distsvd.read.sources.base.Source().read(0, 1, float),
    KeyError: lambda *_: {}["absent"],
    ValueError: lambda *_: np.stack([np.zeros(2), np.zeros(3)]),  # raised inside NumPy
    struct.error: lambda *_: struct.unpack("i", b""),
}


@pytest.mark.parametrize("kind", BUGS)
@pytest.mark.parametrize("method", ["_arrange", "read"])
def test_a_bug_is_not_blamed_on_the_file(tmp_path, monkeypatch, kind, method):
    np.save(path := tmp_path / "a.npy", gaussian(6, 4))
    monkeypatch.setattr(ArraySource, method, BUGS[kind])
    with pytest.raises(kind) as caught:
        distsvd.load(path, world().alone())
    assert not isinstance(caught.value, distsvd.InputError)


@pytest.mark.mpi(min_size=2)
def test_a_bug_in_sharing_out_many_files_is_not_hidden(folder, monkeypatch):
    for number in range(9):
        write(np.save, folder / f"s{number}.npy", gaussian(6, 1, seed=number))
    monkeypatch.setattr(many_files, "_outline", BUGS[KeyError])
    with pytest.raises((KeyError, RuntimeError), match="absent"):
        distsvd.load(folder / "s*.npy")


def cut_hdf5(path):
    with h5py.File(path, "w") as file:
        file["a"] = gaussian(60, 40)
    path.write_bytes(path.read_bytes()[:3000])


def spoilt_gzip(path):
    packed = gzip.compress(b"1,2\n3,4\n" * 50)
    path.write_bytes(packed[:10] + b"\xff" * 9 + packed[19:])


@pytest.mark.mpi
@pytest.mark.parametrize("damage", [cut_hdf5, spoilt_gzip])
def test_a_librarys_error_names_the_file(folder, damage):
    write(damage, folder / "data")
    with pytest.raises(distsvd.InputError, match=r"cannot read .*data.*damaged"):
        distsvd.load(folder / "data")


PROGRAM = """
import sys
from mpi4py import MPI
from distsvd.cli import main
from distsvd.read.sources.array import ArraySource
if MPI.COMM_WORLD.rank == 1:
    ArraySource.read = lambda *_: [][0]
sys.exit(main(["svd", sys.argv[1], "-k", "1"]))
"""


@pytest.mark.skipif(world().size > 1, reason="it starts a job of its own")
def test_a_bug_on_one_process_ends_the_job_with_its_traceback(tmp_path):
    np.save(tmp_path / "a.npy", gaussian(6, 4))
    job = launch(3, "-c", PROGRAM, tmp_path / "a.npy", timeout=60)
    assert job.returncode == 1
    assert job.stderr.count("Traceback") == 1
    assert "IndexError" in job.stderr and "damaged" not in job.stderr


def test_a_bug_does_not_pass_for_an_unreadable_annotation(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "cells.h5", "w") as file:
        file["obs/age"] = np.arange(3)
        file["obs"].attrs["column-order"] = ["age", "lost"]
    read = anndata_tables.annotations(lambda: h5py.File(tmp_path / "cells.h5"), "obs", 3)
    assert list(read()) == ["age"]
    monkeypatch.setattr(anndata_tables, "_array", BUGS[KeyError])
    with pytest.raises(KeyError):
        read()


def test_a_bug_does_not_pass_for_a_damaged_sketch(tmp_path, monkeypatch):
    sketch = distsvd.Sketch(2, comm=world().alone())
    sketch.add_columns(gaussian(60, 40))
    sketch.save(tmp_path / "s")
    monkeypatch.setattr(shared_files, "read_rows", BUGS[KeyError])
    with pytest.raises(KeyError):
        distsvd.Sketch.load(tmp_path / "s", world().alone())


@pytest.mark.parametrize(("shape", "data"), [(3, [1.0]), ("x", [1.0]), ([1, 2], 1.0)])
def test_a_malformed_sparse_group_gets_a_message(tmp_path, shape, data):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["X/data"], file["X/indices"], file["X/indptr"] = data, [0], [0, 1]
        file["X"].attrs["shape"] = shape
    with pytest.raises(distsvd.InputError, match=r"a\.h5"):
        distsvd.load(tmp_path / "a.h5", world().alone(), variable="X")
