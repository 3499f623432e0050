"""What a file states about its own layout is followed, or refused."""

import h5py
import numpy as np
import pytest
from scipy import sparse

import distsvd


def test_a_missing_name_is_not_given_the_last_category(tmp_path):
    with h5py.File(tmp_path / "a.h5ad", "w") as file:
        file["X"] = np.arange(6.0).reshape(3, 2)
        file["obs/_index/codes"] = np.array([0, -1, 1], np.int8)
        file["obs/_index/categories"] = np.array(["first", "last"], "S")
        file["var/_index/values"] = np.array(["stale", "gene"], "S")
        file["var/_index/mask"] = [True, False]
    result = distsvd.svd(distsvd.load(tmp_path / "a.h5ad"), 1)
    assert result.row_labels == ["first", "", "last"]
    assert result.column_labels == ["", "gene"]


def save_named(path, matrix, format):
    parts = {part: getattr(matrix, part) for part in ("data", "indices", "indptr", "shape")}
    np.savez(path, adj_format=format, **{f"adj_{part}": value for part, value in parts.items()})


@pytest.mark.parametrize("format", ["csr", "csc", "CSC", b"csc", "csc_matrix", "csr_array"])
def test_a_named_matrix_is_read_in_the_format_that_it_names(tmp_path, format):
    A = np.triu(np.arange(1.0, 17).reshape(4, 4))
    kind = sparse.csc_array if "csc" in str(format).lower() else sparse.csr_array
    save_named(tmp_path / "a.npz", kind(A), format)
    np.testing.assert_array_equal(distsvd.load(tmp_path / "a.npz").local.toarray(), A)


def test_a_named_matrix_in_another_format_is_refused(tmp_path):
    save_named(tmp_path / "a.npz", sparse.csc_array(np.tri(4)), "ccs")
    with pytest.raises(distsvd.InputError, match=r"format 'ccs'.*save_npz"):
        distsvd.load(tmp_path / "a.npz")
