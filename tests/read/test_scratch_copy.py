"""Out of core, the reading of many files, or of long chunks, grows as their number does."""

import errno
import os
import tempfile

import h5py
import numpy as np
import pytest
from support import command, gaussian, stacked, write

import distsvd
from distsvd.read import scratch
from distsvd.read.binary.uncompressed import RawArray

pytestmark = pytest.mark.mpi


@pytest.fixture(autouse=True)
def any_folder(monkeypatch):
    monkeypatch.setattr(scratch, "_in_memory", lambda folder: False)


def snapshots(folder, whole):
    write(lambda: [np.save(folder / f"{j}.npy", column) for j, column in enumerate(whole.T)])


def swept(A):
    parts = [part.dense().copy() for _, part in A._matrix.store.panels()]
    return stacked(np.concatenate(parts))


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(1) or original(*args))
    return calls


@pytest.mark.parametrize("stack", [None, "rows"])
def test_ten_times_the_files_take_at_most_ten_times_the_reads(folder, group, monkeypatch, stack):
    reads, counts = counted(monkeypatch, RawArray, "__getitem__"), []
    for files in (30, 300):
        snapshots(folder, whole := gaussian(900, files))
        A = distsvd.load(folder, memory="100K", stack=stack)
        for _ in range(2):
            assert np.array_equal(swept(A), whole.T if stack else whole)
        counts.append(sum(group.collect(len(reads))))
        reads.clear()
    assert counts[1] <= 10 * counts[0]


def test_a_chunk_is_not_decoded_for_every_panel(folder, monkeypatch):
    def save():
        with h5py.File(folder / "a.h5", "w") as file:
            file.create_dataset("u", data=field, chunks=(2, 30, 20), compression="gzip")

    field = gaussian(81, 600).reshape(81, 30, 20)
    field[:, 4] = np.nan
    write(save)
    A = distsvd.load(folder / "a.h5", snapshot_axis=0, memory="320K")
    monkeypatch.setattr(h5py, "File", None)  # a sweep that went back to the file would fail
    assert np.array_equal(swept(A), np.nan_to_num(field).reshape(81, -1).T)


def test_without_room_for_the_copy(folder, group, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    snapshots(folder, whole := gaussian(300, 20))
    last = group.rank == group.size - 1
    if last:
        monkeypatch.setattr(os, "pwrite", full)
    with pytest.raises(distsvd.InputError, match=r"no room for a scratch copy .* Set TMPDIR"):
        distsvd.load(folder, memory="30K")
    if last:
        monkeypatch.setattr(scratch, "scratch_folder", lambda nbytes: None)
    A = distsvd.load(folder, memory="30K")
    assert np.array_equal(swept(A), whole) and "TMPDIR lacks" in A._matrix.origin.notes[0]


@pytest.mark.parametrize("name, is_passed_over", [("absent", True), (".", False)])
def test_a_tmpdir_that_is_passed_over_is_named(folder, group, monkeypatch, name, is_passed_over):
    snapshots(folder, gaussian(2000 * group.size, 150))
    monkeypatch.setenv("TMPDIR", str(folder / name))
    monkeypatch.setattr(tempfile, "tempdir", None)  # so that it looks again
    status, _, err = command("svd", folder, "-k", 1, "--memory", "2M", "--method", "tsr")
    assert status == 0, err
    assert (f"TMPDIR is {folder / name}" in err) == is_passed_over
