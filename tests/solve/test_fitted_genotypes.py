"""`project --missing fit` of genotypes, against NumPy's least squares for each sample."""

import cohorts
import numpy as np
import pytest
from support import command_json

import distsvd

G = cohorts.linked_calls(90, 600)
P = cohorts.frequencies(G[:70])


@pytest.mark.mpi
@pytest.mark.parametrize("k, flags", [(3, []), (12, ["--memory", "1M"])])
def test_sparse_samples_with_swapped_and_absent_variants(folder, k, flags):
    rng = np.random.default_rng(1)
    old = G[70:].copy()
    old[rng.random(old.shape) < np.linspace(0, 0.9, 20)[:, None]] = np.nan
    old[4] = np.nan
    old[17] = np.where(np.arange(600) < 2, 2, np.nan)
    old[18] = np.where(np.arange(600) < 5, 2, np.nan)
    order = rng.permutation(550)
    is_swapped = rng.random(550) < 0.3
    cohorts.save(
        folder / "old",
        np.where(is_swapped, 2 - old[:, order], old[:, order]),
        ids=[f"rs{j}" for j in order],
        alleles=np.where(is_swapped[:, None], ["G", "A"], ["A", "G"]),
    )
    old[:, 550:] = np.nan
    command_json("pca", cohorts.save(folder / "a", G[:70]), "-k", k, "-o", folder / "out")
    target = folder / "old.eigenvec"
    told = command_json(
        "project", folder / "out", folder / "old.bed", "--missing", "fit", "-o", target, *flags
    )

    model = distsvd.load_result(folder / "out")
    expected = np.full((20, k), np.nan)
    for i, (calls, entries) in enumerate(zip(old, cohorts.standardised(old, P), strict=True)):
        seen = ~np.isnan(calls)
        if seen.sum() >= k:
            expected[i] = np.linalg.lstsq(model.Vh.T[seen], entries[seen], rcond=None)[0]
    found = cohorts.read_eigenvec(target)[2]
    assert np.allclose(found, expected / model.s, rtol=2e-5, atol=1e-9, equal_nan=True)
    assert told["variants"]["absent"] == 50 and told["variants"]["swapped"] == is_swapped.sum()
    failed, *poor = told["notes"]
    assert "get NaN: 's4' with 0, 's17' with 2" in failed
    assert "'s18' with 5" in (poor[0] if k == 3 else failed)
    assert not any("towards 0" in note for note in told["notes"])


def test_complete_samples_get_their_plain_scores_and_no_note(folder):
    bed = cohorts.save(folder / "a", cohorts.linked_calls(40, 200, missing=0))
    command_json("pca", bed, "-k", 4, "-o", folder / "out")
    told = command_json("project", folder / "out", bed, "--missing", "fit", "-o", folder / "t.npy")
    model = distsvd.load_result(folder / "out")
    assert np.allclose(np.load(folder / "t.npy"), model.U * model.s, atol=1e-4)
    assert not told["notes"]
