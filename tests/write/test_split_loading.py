"""A saved result on several processes, each of which reads a run of its labels."""

import numpy as np
import pytest
from footprint import counted, needs_linux
from support import command, gaussian, world, write

from distsvd import InputError
from distsvd.solve.solution import saved_solution
from distsvd.solve.start import vectors_of
from distsvd.write import labels

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("block", [1, 7, 64, 2**13])
def test_any_run_of_the_labels_is_read_back(folder, group, block, monkeypatch):
    monkeypatch.setattr(labels, "_BLOCK", block)
    names = ["", "é", "two\nlines", "x" * 200, "", *map(str, range(7))]
    labels.write(group, folder, {"rows": names if group.rank == group.size - 1 else []})
    group.barrier()
    stored = labels.stored(group, folder, "rows", len(names))
    for start in range(len(names)):
        for stop in range(start, len(names) + 1):
            assert stored[start:stop] == names[start:stop]
    assert labels.stored(group, folder, "columns", 3) is None


@pytest.mark.parametrize("text", ["a\nb\n", "a\nb\nc\nd", ""])
def test_a_file_with_other_lines_is_refused(folder, group, text):
    write((folder / "rows.txt").write_text, text)
    with pytest.raises(InputError, match="whole lines for 3 labels"), group.together():
        labels.stored(group, folder, "rows", 3)


@needs_linux
def test_the_processes_share_the_reading(folder, group):
    A = gaussian(3000, 2)
    names = [f"{'sample' * 40}{i}" for i in range(len(A))]
    lines = [f"{name},{x},{y}\n" for name, (x, y) in zip(names, A, strict=True)]
    write((folder / "a.csv").write_text, "".join(["name,x,y\n", *lines]))
    out = folder / "out"
    assert command("pca", folder / "a.csv", "-k", 1, "-o", out)[0] == 0
    size = sum(file.stat().st_size for file in out.iterdir())
    saved_solution(out, group)
    with counted() as loading:
        solution = saved_solution(out, group)
    assert solution.contents.rows.labels == names[solution.rows.mine]
    # Once for the checksums, once to count the lines, and once for each process's own.
    assert sum(world().collect(loading.bytes_read)) < 3.2 * size + 2**17 * group.size
    with counted() as starting:
        V = vectors_of(out, False, group)
    assert np.array_equal(np.concatenate(group.collect(V)), np.load(out / "Vh.npy").T)
    assert sum(world().collect(starting.bytes_read)) < 1.1 * size + 2**15 * group.size
