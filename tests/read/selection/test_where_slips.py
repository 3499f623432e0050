"""Ordinary slips with conditions, and what is said about them."""

import json

import anndata
import numpy as np
import pytest
from support import command

import distsvd

COUNTS = np.random.default_rng(0).poisson(2.0, (30, 8)).astype(float)


@pytest.fixture
def counts(tmp_path):
    np.save(tmp_path / "a.npy", COUNTS)
    return tmp_path / "a.npy"


@pytest.mark.parametrize("condition", ["row.share(0)<5", "column.missing<=10"])
def test_a_percentage_for_a_share_is_pointed_out(counts, condition):
    with pytest.warns(distsvd.ReadWarning, match="not a percentage"):
        assert distsvd.load(counts, where=condition).shape == COUNTS.shape


@pytest.mark.parametrize("condition", ["row.share(0)<0.5", "row.missing<1", "row.sum<500"])
def test_other_limits_are_not(counts, condition):
    notes = json.loads(command("info", counts, "--where", condition, "--json")[1])["notes"]
    assert notes == []


def test_info_knows_that_counted_rows_can_stay_on_disk(tmp_path):
    from scipy import sparse

    anndata.AnnData(sparse.csr_matrix(COUNTS)).write_h5ad(tmp_path / "a.h5ad")
    out = command("info", tmp_path / "a.h5ad", "--where", "row.sum>12", "--json")[1]
    assert json.loads(out)["can_stay_on_disk"]


def test_to_anndata_says_how_to_cut_the_whole_object():
    whole = anndata.AnnData(COUNTS)
    result = distsvd.pca(whole, 2, where="row.sum>12")
    with pytest.raises(distsvd.InputError, match=r"adata\[cells, genes\]"):
        result.to_anndata(whole)
