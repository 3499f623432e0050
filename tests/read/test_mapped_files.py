"""The commands use a file where it lies in the page cache, and notice if it changes."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest
from support import command, command_json, gaussian, lapack, launch, world

import distsvd
from distsvd.cli import decompose
from distsvd.read.binary import mapping

pytest.importorskip("distsvd.read.binary._bus_errors")

SVD = ("svd", "a.npy", "-k", 3, "-o", "out")
A = gaussian(3000, 40) * 0.7 ** np.arange(40)


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mapping, "_SMALLEST_SHARE", 1)
    monkeypatch.setattr(mapping, "file_system_of", lambda path: "ext4")
    np.save("a.npy", A)
    os.utime("a.npy", (0, 0))


def before_the_solve(monkeypatch, action):
    solve = decompose.decompose

    def acting(matrix, job, **options):
        action(matrix)
        return solve(matrix, job, **options)

    monkeypatch.setattr(decompose, "decompose", acting)


def is_mapped(monkeypatch, expected, *args):
    """Runs the command, and checks its values."""
    arrays = []
    before_the_solve(monkeypatch, lambda matrix: arrays.append(matrix.store.native()))
    report = command_json(*args)
    assert np.allclose(report["singular_values"], lapack(expected)[:3], rtol=1e-4)
    return not arrays[0].flags.writeable


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
def test_a_file_of_the_working_type_is_not_copied(monkeypatch, dtype):
    np.save("a.npy", A.astype(dtype))
    assert is_mapped(monkeypatch, A, *SVD)


def test_contiguous_hdf5_is_not_copied(monkeypatch):
    with pytest.importorskip("h5py").File("a.h5", "w") as file:
        file["a"] = A
    assert is_mapped(monkeypatch, A, "svd", "a.h5", "-k", 3)


def test_preparation_leaves_the_file_as_it_was(monkeypatch):
    np.save("a.npy", A + 1e6)
    saved = Path("a.npy").read_bytes()
    scaled = (A - A.mean(axis=0)) / A.std(axis=0, ddof=1)
    assert is_mapped(monkeypatch, scaled, "pca", *SVD[1:], "--scale")
    assert Path("a.npy").read_bytes() == saved


def test_missing_rows_are_blanked_in_a_copy(monkeypatch):
    field = A.copy()
    field[5:9] = np.nan
    np.save("a.npy", field)
    assert not is_mapped(monkeypatch, np.nan_to_num(field), *SVD)
    assert np.array_equal(np.load("a.npy"), field, equal_nan=True)


def test_misaligned_entries_are_copied(monkeypatch):
    header = f"{{'descr': '<f8', 'fortran_order': False, 'shape': {A.shape}}}".ljust(120) + "\n"
    Path("a.npy").write_bytes(b"\x93NUMPY\x01\0\x79\0" + header.encode() + A.tobytes())
    assert not is_mapped(monkeypatch, A, *SVD)


@pytest.mark.parametrize("kind", ["nfs4", "lustre", "gpfs", "fuse.sshfs", None])
def test_a_file_on_a_network_is_copied(monkeypatch, kind):
    monkeypatch.setattr(mapping, "file_system_of", lambda path: kind)
    assert not is_mapped(monkeypatch, A, *SVD)


def test_mapping_can_be_turned_off(monkeypatch):
    monkeypatch.setenv("DISTSVD_MAP", "0")
    assert not is_mapped(monkeypatch, A, *SVD)


def test_nothing_is_mapped_without_the_guard(monkeypatch):
    monkeypatch.setattr(mapping, "_bus_errors", None)
    assert not is_mapped(monkeypatch, A, *SVD)


def test_a_program_owns_the_rows_that_it_loads():
    matrix = distsvd.load("a.npy")
    os.truncate("a.npy", 0)
    matrix.local[:] *= 2
    assert np.allclose(distsvd.svd(matrix, 3).s, 2 * lapack(A)[:3])


def test_a_file_may_be_replaced_or_deleted_during_the_run(monkeypatch):
    np.save("b.npy", 2 * A)
    before_the_solve(monkeypatch, lambda _: os.replace("b.npy", "a.npy"))
    assert is_mapped(monkeypatch, A, *SVD)


def cut_short(matrix):
    os.truncate("a.npy", 5000)


def overwrite(matrix, value=1.0):
    with open("a.npy", "r+b") as file:
        file.seek(128)
        file.write(np.float64(value).tobytes())


def cut_and_restore(matrix):
    """Neither the length nor the date shows it afterwards."""
    saved = Path("a.npy").read_bytes()
    cut_short(matrix)
    matrix.store.native().sum()
    Path("a.npy").write_bytes(saved)
    os.utime("a.npy", (0, 0))


@pytest.mark.parametrize("method", ["auto", "lanczos", "rsvd", "gram", "exact"])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (cut_short, "was cut short while"),
        (overwrite, "was changed while"),
        (lambda matrix: overwrite(matrix, np.nan), "was changed while"),
        (cut_and_restore, "or its disk failed"),
    ],
    ids=["cut", "number", "nan", "restored"],
)
def test_a_change_during_the_run_gives_no_result(monkeypatch, change, words, method):
    before_the_solve(monkeypatch, change)
    status, _, errors = command(*SVD, "--method", method)
    assert status == 2
    assert "a.npy was" in errors
    assert words in errors
    assert not Path("out").exists()


@pytest.mark.mpi
@pytest.mark.timeout(30)
@pytest.mark.parametrize("stop", [SystemExit, KeyboardInterrupt])
def test_all_processes_leave_the_watch_when_one_is_stopped(stop):
    group = world()
    watching = mapping.input_watch.watching(group, whole_shares=True)
    with pytest.raises((stop, RuntimeError)), watching:
        if group.rank == 0:
            raise stop
    assert group.allreduce(1) == group.size


# The last process cuts the file at the start of its third product, after any check of its length.
CUTTING = """
import itertools, os, sys
from distsvd.cli import main
from distsvd.linalg import kernels
from distsvd.parallel.group import Group

sweep, calls, group = kernels.sweep, itertools.count(1), Group.of(None)

def cutting(*args, **options):
    if next(calls) == 3 and group.rank == group.size - 1:
        os.truncate("a.npy", 4096)
    return sweep(*args, **options)

kernels.sweep = cutting
sys.exit(main())
"""


@pytest.mark.jobs
@pytest.mark.parametrize("processes", [0, 3])
@pytest.mark.parametrize("options", [(), ("--memory", "40M")], ids=["whole", "panels"])
def test_a_job_whose_file_shrinks_ends_with_one_message(processes, options):
    np.save("a.npy", gaussian(5000, 400))
    job = launch(processes, "-c", CUTTING, *SVD, "--method", "lanczos", *options, timeout=60)
    assert job.returncode == 2, job.stderr
    assert job.stderr.count("distsvd: error:") == 1
    assert "cut short" in job.stderr
    assert "Traceback" not in job.stderr
    assert not Path("out").exists()


@pytest.mark.jobs
def test_a_bus_error_elsewhere_still_ends_the_process():
    program = """
import mmap, os, numpy
from distsvd.read.binary import _bus_errors
guarded = mmap.mmap(-1, 4096)
_bus_errors.guard(guarded)
other = numpy.load("a.npy", "r")
os.truncate("a.npy", 0)
other.sum()
"""
    assert launch(0, "-c", program, timeout=60).returncode == -signal.SIGBUS
