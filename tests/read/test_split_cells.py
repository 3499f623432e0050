"""A process holds the names, annotations and pointers of its own cells, and of no others."""

import gzip
import warnings

import h5py
import numpy as np
import pytest
from footprint import counted, needs_linux
from scipy import sparse

import distsvd
from distsvd.parallel import runtime

pytestmark = pytest.mark.mpi


def write_h5ad(path, matrix, **obs):
    """The least that AnnData would open."""
    with h5py.File(path, "w") as file:
        for name in ("data", "indices", "indptr"):
            file.create_dataset(f"X/{name}", data=getattr(matrix, name), chunks=True, compression=1)
        file["X"].attrs.update({"encoding-type": "csr_matrix", "shape": matrix.shape})
        for table, count in zip(("obs", "var"), matrix.shape, strict=True):
            file[f"{table}/_index"] = [f"{table}-{i:014d}" for i in range(count)]
        for name, values in obs.items():
            file[f"obs/{name}"] = values
        file["obs"].attrs["column-order"] = list(obs)


def one_entry_each(m):
    return sparse.csr_array((np.ones(m, "f4"), np.arange(m) % 5, np.arange(m + 1)), (m, 5))


@needs_linux
@pytest.mark.parametrize(
    ("copies", "where"), [(1, None), (1, "depth>=10"), (1, "row.sum>0"), (2, "sample=cells1")]
)
def test_memory_follows_the_share_of_the_cells(copies, where, folder, group, monkeypatch):
    if group.size < 3:
        pytest.skip("needs shares that are far less than the whole")
    monkeypatch.setattr("distsvd.labels.split._LEAST_RUN", 100)
    paths = [folder / f"cells{i}.h5ad" for i in range(copies)]
    m = 20_000
    for path in paths:
        group.on_root(lambda p: write_h5ad(p, one_entry_each(m), depth=np.arange(m)), path)
    options = {"where": where, "memory": "1M", "stack": "rows" if copies > 1 else None}
    peaks = []
    for comm in (None, None, runtime.mpi().COMM_SELF):  # the first imports what is needed
        with counted(memory=True) as found:
            distsvd.load(paths, comm=comm, **options)
        peaks.append(found.allocated)
    assert peaks[1] < (1.7 / group.size + 0.15) * peaks[2]


ABOUT = {
    "donor": ["7", "10", "9", "07", "8", "7", "x", "9"],
    "lane": ["1", "2", "10", "1", "2", "10", "1", "02"],
    "day": [f"2024-03-0{day}" for day in range(1, 9)],
    "lon": [10.0, 350, 20, 355, 30, 40, 50, 500],
    "flag": [0, 1, 1, 0, 1, 0, 1, 2],
}


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("donor=7", [0, 5]),
        ("donor=x,y", [6]),
        ("donor>8", "meets text: 7, 10, 9, 07, 8, x"),
        ("lane=2", [1, 4]),
        ("lane<3", [0, 1, 3, 4, 6, 7]),
        ("day>=2024-03-07", [6, 7]),
        ("lon=-20:15", [0]),  # the last value shows that these are no longitudes
        ("flag", "flag>=1"),
        ("flag=5", "There are 0, 1, 2"),
    ],
)
def test_a_share_is_compared_as_the_whole_annotation_would_be(where, expected, folder, group):
    path = folder / "cells.h5ad"
    group.on_root(lambda: write_h5ad(path, one_entry_each(8), **ABOUT))
    if isinstance(expected, str):
        with pytest.raises(distsvd.InputError, match=expected):
            distsvd.load(path, where=where)
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", distsvd.ReadWarning)
        A = distsvd.load(path, where=where)
    own = expected[A.rows.start : A.rows.stop]
    assert A.shape[0] == len(expected)
    assert A._matrix.origin.rows.labels == [f"obs-{i:014d}" for i in own]
    doubts = [w for w in caught if "no row has" in str(w.message)]
    assert all("no row has y." in str(w.message) for w in doubts)
    assert group.any(doubts) == (where == "donor=x,y")


def test_names_that_do_not_fit_the_matrix_are_refused(folder, group):
    def write():
        write_h5ad(folder / "cells.h5ad", one_entry_each(8))
        with h5py.File(folder / "cells.h5ad", "a") as file:
            del file["obs/_index"]
            file["obs/_index"] = ["a", "b"]

    group.on_root(write)
    with pytest.raises(distsvd.InputError, match="obs names 2 rows, and its matrix has 8"):
        distsvd.load(folder / "cells.h5ad")


def test_a_10x_folder_on_disk_is_shared_anew_after_a_selection(folder, group, monkeypatch):
    monkeypatch.setattr("distsvd.read.formats.tenx._BATCH", 7)
    counts = np.random.default_rng(0).integers(1, 9, (120, 6))
    entries = [f"{j + 1} {i + 1} {count}" for (i, j), count in np.ndenumerate(counts)]
    texts = {
        "matrix.mtx": ["%%MatrixMarket matrix coordinate integer general", "6 120 720", *entries],
        "barcodes.tsv": ["barcode", *(f"{'A' if i < 24 else 'C'}{i}" for i in range(120))],
        "features.tsv": [f"id{j}\tgene{j}" for j in range(6)],
    }

    def write():
        for name, lines in texts.items():
            (folder / f"{name}.gz").write_bytes(gzip.compress("\n".join(lines).encode()))

    group.on_root(write)
    A = distsvd.load(folder, where="row=A*", memory="4M")
    assert abs(len(A.rows) - 24 / group.size) <= 1
    result = distsvd.svd(A, 2, tol=1e-10)
    np.testing.assert_allclose(result.s, np.linalg.svd(counts[:24], compute_uv=False)[:2])
    assert result.row_labels == [f"A{i}" for i in result.rows]
