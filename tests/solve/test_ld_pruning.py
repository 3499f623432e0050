"""Pruning for linkage disequilibrium, against every pair's r² in NumPy, and against PLINK 2."""

import shutil
import subprocess
from collections import Counter
from unittest import mock

import cohorts
import numpy as np
import pytest
from support import assert_promise, command, command_json, split

import distsvd
from distsvd.linalg import kernels, linkage
from distsvd.prepare import ld_prune
from distsvd.steps import LDPrune

G = cohorts.linked_calls()
G[:, 5] = 1
G[:, 6] = np.nan
CHROMOSOMES = np.repeat([1, 2, 3, 4], [330, 1, 69, 300])
PATHS = [name for name, size in kernels.PATHS.items() if size <= kernels.AVAILABLE_BYTES]


def kept_in(labels, total=700):
    return np.isin(np.arange(total), [int(label[2:]) for label in labels])


def pruned_alone(G, chromosomes, window, limit, among=None, cuts=()):
    """Without files or MPI, in shares that end at `cuts`."""
    among = np.ones(len(G), bool) if among is None else among
    codes = np.frombuffer(cohorts.bed_bytes(G, padding=2)[3:], np.uint8).reshape(G.shape[1], -1)
    edges = np.append(np.flatnonzero(np.diff(chromosomes, prepend=-1)), G.shape[1])
    blocks = ld_prune._Blocks(edges, window, among, limit)
    shares = zip([0, *cuts], [*cuts, G.shape[1]], strict=True)
    return np.concatenate([blocks.kept_of(*s, lambda a, b: codes[a:b]) for s in shares])


def hostile(seed):
    """Samples around the edges of words, rare alleles, copies, and calls missing in lumps."""
    rng = np.random.default_rng(seed)
    m = rng.choice([2, 3, 31, 64, 65, 255, 257, 512, 513, 1100])
    n = rng.choice([1, 2, 9, 40, 90])
    G = cohorts.linked_calls(m, n, seed, missing=rng.choice([0, 0, 0.02, 0.7]))
    for j in rng.integers(n, size=n // 3):
        other = G[:, rng.integers(n)]
        G[:, j] = [
            other,
            2 - other,
            np.where(other == 2, np.nan, G[:, j]),
            np.where(np.arange(m) < m // 2, np.nan, other),
            1.0 * (np.arange(m) == m - 1),
            np.full(m, rng.choice([0, 1, 2, np.nan])),
        ][rng.integers(6)]
    among = rng.random(m) < rng.choice([0.7, 1])
    chromosomes = np.sort(rng.integers(rng.choice([1, 4]), size=n))
    return rng, G, among, chromosomes, rng.choice([1, 3, 7, 10**9]), rng.choice([0, 0.2, 0.25, 0.9])


def test_hostile_calls_on_every_path_and_in_any_shares(monkeypatch):
    monkeypatch.setattr(ld_prune, "_SHORTEST_BLOCK", 4)
    admit = mock.Mock(wraps=getattr(linkage._compiled, "admit", None))
    if linkage._compiled:
        monkeypatch.setattr(linkage._compiled, "admit", admit)
    for seed in range(40):
        rng, G, among, chromosomes, window, limit = hostile(seed)
        limit = limit or 1e-6  # at 0, rounding decides
        found = []
        for path in PATHS:
            monkeypatch.setattr(kernels, "vector_bytes", kernels.PATHS[path])
            cuts = np.sort(rng.integers(G.shape[1] + 1, size=3))
            found.append(pruned_alone(G, chromosomes, window, limit, among, cuts))
        cohorts.assert_pruned(G[among], found[0], chromosomes, window, limit)
        assert all(np.array_equal(found[0], other) for other in found), seed
    if linkage._compiled:
        widths = Counter(call.args[-1] for call in admit.call_args_list)
        assert set(widths) == {kernels.PATHS[path] for path in PATHS} - {0}


@pytest.mark.parametrize("window, kept", [(9, 2), (10, 1)])
def test_the_window_includes_its_end(window, kept):
    apart = np.zeros((80, 11))
    apart[:, 0] = apart[:, 10] = G[:, 0]
    assert pruned_alone(apart, np.ones(11), window, 0.5).sum() == kept


def test_the_commoner_of_two_stays():
    pair = np.column_stack([np.arange(80) < 20, np.arange(80) < 24]).astype(float)
    assert pruned_alone(pair, np.ones(2), 5, 0.5).tolist() == [False, True]


@pytest.mark.mpi
@pytest.mark.parametrize("memory, window", [(None, 20), ("8M", 150), (None, 5000)])
def test_filesets_with_founders_and_maf(folder, memory, window, monkeypatch):
    monkeypatch.setattr(ld_prune, "threads", lambda: 2)
    monkeypatch.setattr(ld_prune, "_BLOCKS_PER_THREAD", 1)
    children = range(60, 80)
    ids = [f"rs{j}" for j in range(700)]
    for name, part in {"a": np.s_[:200], "b": np.s_[200:]}.items():
        where = {"ids": ids[part], "chromosomes": CHROMOSOMES[part]}
        cohorts.save(folder / name, G[:, part], children=children, **where)
    cohort = distsvd.load(folder, memory=memory)
    model = distsvd.pca(cohort, k=3, maf=0.25, steps=[LDPrune(window, 0.3)])

    p = cohorts.frequencies(G, children)
    entered = np.minimum(p, 1 - p) >= 0.25 - 1e-12
    kept = kept_in(model.column_labels)
    founders = G[:60, entered]
    assert 50 < kept.sum() < entered.sum() / 2 and not kept[~entered].any()
    cohorts.assert_pruned(founders, kept[entered], CHROMOSOMES[entered], window, 0.3)
    assert np.array_equal(kept[entered], pruned_alone(founders, CHROMOSOMES[entered], window, 0.3))
    assert_promise(cohorts.standardised(G, p)[:, kept], model)


@pytest.mark.mpi
def test_the_command_lists_what_it_kept_and_project_uses_it(folder):
    bed = cohorts.save(folder / "a", G[:, :2], children=range(1, 80))
    report = command_json("pca", bed, "--ld-prune", "5,0.01", "-k", 1, "-o", folder / "out")
    assert report["ld_prune"] == [5, 0.01] and report["shape"] == [80, 1]
    assert any("pruning kept 1 of 2" in phrase for phrase in report["read"])
    assert any("are of all samples" in note for note in report["notes"])
    assert (folder / "out/columns.txt").read_text() in ("rs0\n", "rs1\n")
    assert command_json("project", folder / "out", bed)["variants"]["matched"] == 1


@pytest.mark.mpi
def test_what_cannot_be_pruned(folder):
    def refusal(*args):
        status, _, err = command("pca", *args, "-k", 1)
        assert status
        return err

    bed = cohorts.save(folder / "a", G[:, :6], chromosomes=[1, 1, 2, 2, 1, 1])
    assert "chromosome 1 do not lie together" in refusal(bed, "--ld-prune", "5,0.2")
    for wrong in ("500", "500,1", "0,0.2", "50,5,0.2", "500kb,0.2", "0.2,500"):
        assert "such as 500,0.2" in refusal(bed, "--ld-prune", wrong)
    bed = cohorts.save(folder / "b", np.ones((9, 4)))
    assert "leaves no variant" in refusal(bed, "--ld-prune", "5,0.2")
    bed = cohorts.save(folder / "c", G)
    assert "shorten the window" in refusal(bed, "--ld-prune", "700,0.2", "--memory", "300K")
    with pytest.raises(distsvd.InputError, match="is for the genotypes"):
        distsvd.pca(split(np.eye(4)), k=1, steps=[LDPrune(5, 0.2)])


@pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")
def test_plink_finds_nothing_more_to_prune(folder):
    """With a window longer than any chromosome, so that it counts places alike."""
    bed = cohorts.save(folder / "a", G, chromosomes=CHROMOSOMES, children=range(70, 80))
    command_json("pca", bed, "--ld-prune", "400,0.3", "-k", 2, "-o", folder / "out")
    kept = folder / "out/columns.txt"
    flags = ["--extract", kept, "--indep-pairwise", "400", "1", "0.3", "--memory", "640"]
    line = ["plink2", "--bfile", folder / "a", *flags, "--out", folder / "plink"]
    subprocess.run(line, check=True, capture_output=True, timeout=60)
    assert (folder / "plink.prune.in").read_text() == kept.read_text()
