"""Text that one process reads and deals out, and text that is parsed into scratch files."""

import gzip
import warnings

import numpy as np
import pytest
from scipy import sparse
from support import gaussian, stacked, write

import distsvd
from distsvd.parallel.group import Group
from distsvd.read.request import Request
from distsvd.read.shares import read_matrix
from distsvd.read.text import file as text

pytestmark = pytest.mark.mpi
MATRIX = gaussian(400, 3)


@pytest.fixture(autouse=True)
def many_rounds(monkeypatch):
    monkeypatch.setattr(text, "CHUNK", 900)
    monkeypatch.setattr(text, "SAMPLE", 600)


def lines_of(labels):
    rows = zip(labels, MATRIX.tolist(), strict=True)
    return ["name,a,b,c", *(",".join([label, *map(repr, row)]) for label, row in rows)]


def saved(path, lines):
    content = "\n".join(lines).encode()
    write(path.write_bytes, gzip.compress(content) if path.suffix == ".gz" else content)
    return path


def test_records_that_span_lines_are_dealt_whole_and_end_up_in_order(folder, group):
    labels = [f"row\n\nnumber {i}" for i in range(400)]
    A = distsvd.load(saved(folder / "a.csv.gz", lines_of([f'"{label}"' for label in labels])))
    assert np.array_equal(stacked(A.local), MATRIX)
    assert A._matrix.origin.rows.labels == labels[A.rows.start : A.rows.stop]
    assert abs(len(A.local) - 400 / group.size) < 1


@pytest.mark.parametrize("first", [200, 217, 233])
def test_the_first_fault_of_a_dealt_file_is_named_by_its_line(folder, first):
    lines = lines_of([f"r{i}" for i in range(400)])
    lines[first::15] = ["r,1,oops,3"] * len(lines[first::15])
    with pytest.raises(distsvd.InputError, match=rf"line {first + 1}, column 3 \(b\): 'oops'"):
        distsvd.load(saved(folder / "a.csv.gz", lines))


FORMS = {
    "csv": lambda: lines_of([f"r{i}" for i in range(400)]),
    "edges": lambda: [f"{i} {i * i % 5000}" for i in range(5000)],
    "svm": lambda: [f"1 1:{a} 3:{b}" for a, b, _ in MATRIX],
    "mtx": lambda: ["%%MatrixMarket matrix array real general", "400 3", *map(str, MATRIX.T.flat)],
}


@pytest.mark.parametrize("form", FORMS)
def test_a_compressed_file_reads_as_the_plain_one_and_a_short_one_is_refused(
    folder, monkeypatch, form
):
    monkeypatch.setattr("distsvd.read.text.content._MOST_KEPT", 1000)
    plain = distsvd.load(saved(folder / f"a.{form}", FORMS[form]()))
    path = saved(folder / f"a.{form}.gz", FORMS[form]())
    assert np.array_equal(stacked(distsvd.load(path).local), stacked(plain.local))
    write(lambda: path.write_bytes(path.read_bytes()[:-200]))
    with pytest.raises(distsvd.InputError, match=r"ended before the end-of-stream.*cut short"):
        distsvd.load(path)


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.mtx", "a.mtx.gz"])
def test_text_that_exceeds_the_budget_is_swept_from_scratch_files(folder, group, name):
    matrix = gaussian(2000 * group.size, 20).round(1)
    if ".csv" in name:
        lines = [",".join(map(repr, row)) for row in matrix.tolist()]
        lines = [f"r{i},{line}" for i, line in enumerate(lines)]
        lines.append(",".join(["Total", *map(repr, matrix.sum(axis=0).tolist())]))
    else:
        entries = sparse.coo_array(matrix)
        lines = ["%%MatrixMarket matrix coordinate real general", f"{len(matrix)} 20 {entries.nnz}"]
        lines += map("{} {} {}".format, entries.row + 1, entries.col + 1, entries.data)
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(text, "CHUNK", 2**15)
        A = distsvd.load(saved(folder / name, lines), memory="250K")
    store = A._matrix.store
    assert store.on_disk
    assert A.shape == matrix.shape
    for span, panel in store.panels():
        assert np.array_equal(panel.dense(), matrix[A.rows.start : A.rows.stop][span])


@pytest.mark.mpi(min_size=4)
@pytest.mark.parametrize("spelling", ["{}", "{}000007", "node{:06}"])
def test_a_sorted_ring_is_read_by_talking_to_neighbours(folder, group, monkeypatch, spelling):
    n = 1500 * group.size
    ids = [spelling.format(i + 1) for i in range(n)]
    path = saved(folder / "ring.edges", [f"{ids[i - 1]:24} {ids[i]}" for i in range(n)])
    told = set()
    for name in ("deliver", "exchange"):
        monkeypatch.setattr(Group, name, noting(getattr(Group, name), told))
    matrix = read_matrix(path, Request(undirected=True, group=group, shared_labels=True))
    assert matrix.origin.rows.labels == ids[matrix.layout.mine]
    assert told <= {(group.rank + step) % group.size for step in (-1, 0, 1)}


def noting(send, told):
    def noted(self, outgoing, *incoming):
        told.update(p for p, value in outgoing.items() if getattr(value, "size", 1))
        return send(self, outgoing, *incoming)

    return noted
