"""The PCA of PLINK filesets, against LAPACK on the unpacked calls and against PLINK 2."""

import json
import shutil
import subprocess

import cohorts
import numpy as np
import pytest
from support import ROOT, assert_promise, command, command_json, lapack, split, stacked, write

import distsvd
from distsvd.matrix.packed import PackedOnDisk
from distsvd.methods import METHODS

G = cohorts.calls()
Z = cohorts.standardised(G, cohorts.frequencies(G))


@pytest.fixture
def bed(folder):
    return cohorts.save(folder / "a", G)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "memory, dtype, method",
    [
        (None, None, "lanczos"),
        ("8M", None, "lanczos"),
        ("8M", "float32", "gram"),
        (None, None, "exact"),
    ],
)
def test_filesets_founders_and_maf(folder, memory, dtype, method, monkeypatch):
    monkeypatch.setattr(
        PackedOnDisk, "limit_buffers", lambda self, _: setattr(self, "_panel_bytes", 300)
    )
    chromosomes = np.resize(
        ["1", "chr2", "0", "XY", "X", "25", "chrY", "scaffold_7", "26", "3"], 150
    )
    children, ids = range(40, 50), [f"rs{j}" for j in range(150)]
    for name, part in {"chr1": np.s_[:4], "chr2": np.s_[4:5], "chr10": np.s_[5:]}.items():
        cohorts.save(
            folder / name,
            G[:, part],
            ids=ids[part],
            chromosomes=chromosomes[part],
            children=children,
            padding=3,
        )
    p = cohorts.frequencies(G, children)
    used = ~np.isin(chromosomes, ["X", "chrY", "26"])
    A = distsvd.load(folder, memory=memory, dtype=dtype)
    assert A.shape == (61, used.sum())
    for maf in (0.1, None):
        kept = used & (np.minimum(p, 1 - p) >= (maf or 0) - 1e-12)
        expected = cohorts.standardised(G, p)[:, kept]
        model = distsvd.pca(A, k=4, maf=maf, method=method)
        assert_promise(expected, model)
        report = model.report
        assert (report.shape, report.out_of_core) == (expected.shape, bool(memory))
        assert report.gaps == np.isnan(G[:, kept]).sum() and model.rows == A.rows
        assert model.column_labels == [ids[j] for j in np.flatnonzero(kept)]
        assert model.row_labels == [f"s{i}" for i in model.rows]
        assert np.allclose(model.explained_variance_ratio, model.s**2 / (expected**2).sum())
        assert np.allclose(model.explained_variance, model.s**2 / 60)
        assert np.allclose(model.mean, 2 * p[kept]) and np.array_equal(
            model.V_local, model.Vh.T[model.columns]
        )
        assert all(row[np.abs(row) >= 0.999 * np.abs(row).max()][0] > 0 for row in model.Vh)
    assert any("only among non-founders" in note for note in report.notes)


@pytest.mark.mpi
@pytest.mark.parametrize("shape", [(2, 40), (90, 1), (203, 37)])
def test_fewer_samples_or_variants_than_processes(folder, shape):
    G = cohorts.calls(*shape, seed=3)
    model = distsvd.pca(distsvd.load(cohorts.save(folder / "a", G)), k=1, method="lanczos")
    assert_promise(cohorts.standardised(G, cohorts.frequencies(G)), model)
    model.export(folder / "a.eigenvec")
    assert np.allclose(cohorts.read_eigenvec(folder / "a.eigenvec")[2], stacked(model.U), atol=1e-6)


def test_every_method_and_the_other_ways_to_ask(bed):
    A, s = distsvd.load(bed), lapack(Z)
    for method in METHODS:
        found, plain = (
            distsvd.pca(A, k=2, method=method),
            distsvd.svd(split(Z.T), k=2, method=method),
        )
        assert np.allclose(found.s, plain.s), method
    assert_promise(Z, model := distsvd.pca(A, k=3, method="lanczos", tol=1e-4), 1e-4)
    assert distsvd.estimate_error(A, model).spectral == pytest.approx(s[3], rel=1e-4)
    assert distsvd.pca(A, energy=0.5).report.k == np.searchsorted(np.cumsum(s**2), (s @ s) / 2) + 1
    mean = 2 * cohorts.frequencies(G)
    filled = np.where(np.isnan(G), mean, G)
    assert_promise(filled, distsvd.svd(A, k=3))
    assert_promise(filled - mean, distsvd.svd(A, k=3, center="columns"))
    assert np.allclose(distsvd.pca(A, k=61).reconstruct(), filled[A.rows])
    assert_promise(
        Z[:, 10:30], distsvd.pca(distsvd.load(bed, columns="rs5:rs29", drop_columns="5:9"), k=2)
    )
    assert command_json("info", bed)["bytes_per_process"] <= bed.stat().st_size


def test_a_frequency_at_the_threshold_is_kept(folder):
    G = np.zeros((50, 4))
    G[:7, 0] = G[:6, 1] = 1
    G[:, 2:] = 2 - G[:, :2]
    model = distsvd.pca(distsvd.load(cohorts.save(folder / "a", G)), k=1, maf=0.07)
    assert model.column_labels == ["rs0", "rs2"]


def test_a_checkpoint_knows_its_calls(folder, bed):
    options = {"k": 3, "method": "lanczos", "checkpoint": folder / "state", "checkpoint_every": 0}
    distsvd.pca(distsvd.load(bed), **options)
    assert_promise(Z, again := distsvd.pca(distsvd.load(bed, memory="8M"), **options))
    assert again.report.resumed_passes
    with pytest.raises(distsvd.InputError, match="the data differ"):
        distsvd.pca(distsvd.load(cohorts.save(folder / "b", G[::-1])), **options)


@pytest.mark.mpi
@pytest.mark.parametrize("memory", [[], ["--memory", "8M"]])
def test_the_published_job(data, folder, memory):
    job = next(
        j for j in json.loads((data / "jobs/expected.json").read_text()) if j["job"] == "genotypes"
    )
    _, verb, path, *flags, name = job["commands"][0].split()
    report = command_json(verb, data / "jobs" / path, *flags, folder / name, *memory)
    assert report["shape"] == [job["samples"], job["variants_kept"]] and report[
        "out_of_core"
    ] == bool(memory)
    _, ids, U, values = cohorts.read_eigenvec(folder / name)
    first, last = job["entries"].values()
    assert [ids[0], ids[-1]] == [first[:2], last[:2]] and np.allclose(
        values, job["eigenval"], 1e-5, 0
    )
    assert np.allclose(U[[0, -1]] * np.sign(U[0] * first[2:]), [first[2:], last[2:]], 1e-5, 1e-7)


@pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")
@pytest.mark.parametrize("maf", [[], ["--maf", "0.1"]])
def test_the_files_are_plinks(folder, maf):
    G = cohorts.calls(83, 300)
    G[75:, np.isin(cohorts.frequencies(G, range(75, 83)), (0, 1))] = np.nan  # which PLINK refuses
    chromosomes = np.repeat(["0", "1", "22", "X", "XY", "MT"], 50)
    bed = cohorts.save(folder / "a", G, chromosomes=chromosomes, children=range(75, 83))
    line = [
        "plink2",
        "--bfile",
        folder / "a",
        *maf,
        "--pca",
        "3",
        "meanimpute",
        "--out",
        folder / "b",
    ]
    write(
        subprocess.run,
        [*line, "--threads", "1", "--memory", "700"],
        check=True,
        capture_output=True,
    )
    assert command("pca", bed, *maf, "-k", 3, "-o", folder / "out")[0] == 0
    assert command("export", folder / "out", folder / "a.eigenvec")[0] == 0
    ours, theirs = (cohorts.read_eigenvec(folder / f"{name}.eigenvec") for name in "ab")
    assert ours[:2] == theirs[:2] and np.allclose(ours[3], theirs[3], 1e-5, 0)
    assert np.allclose(ours[2] * np.sign((ours[2] * theirs[2]).sum(axis=0)), theirs[2], 0, 2e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("memory", [[], ["--memory", "8M"]])
def test_new_samples_are_matched_by_id_and_allele(folder, memory):
    long = "ACGT" * 9
    ids, alleles = [f"rs{j}" for j in range(150)], np.array([["A", "G"]] * 150, object)
    ids[21], alleles[21], alleles[22:24] = "rs20", ["A", "T"], [long + "A", "A"]
    old = cohorts.save(folder / "old", G, ids=ids, alleles=alleles)
    model = distsvd.pca(distsvd.load(old), k=3)
    model.save(folder / "out")
    assert np.allclose(model.project(distsvd.load(old)), model.scores, atol=1e-5)

    new = cohorts.calls(7, seed=1)
    new[:, 25] = 0
    expected = cohorts.standardised(new, cohorts.frequencies(G))
    swapped = np.arange(30, 150, 3)
    new[:, swapped], alleles[swapped] = 2 - new[:, swapped], ["g", "a"]
    ids[5:8], ids[9] = ["other", "another", "."], "rs8"  # four are absent, and rs8 is there twice
    alleles[10], alleles[23], alleles[25] = ["T", "C"], [long + "C", "A"], ["0", "G"]
    expected[:, [5, 6, 7, 8, 9, 10, 23]] = 0
    order = np.random.default_rng(0).permutation(150)
    bed = cohorts.save(
        folder / "new", new[:, order], ids=[ids[j] for j in order], alleles=alleles[order]
    )
    expected = expected @ model.Vh.T

    assert np.allclose(stacked(model.project(distsvd.load(bed))), expected)
    counts = command_json("project", folder / "out", bed, "-o", folder / "s.npy", *memory)[
        "variants"
    ]
    assert np.allclose(np.load(folder / "s.npy"), expected)
    assert counts == {
        "matched": 143,
        "swapped": 40,
        "unmatched": 7,
        "absent": 4,
        "ambiguous": 1,
        "other_alleles": 2,
        "unused": 7,
    }
    status, out, _ = command("project", folder / "out", bed, "-o", folder / "s.eigenvec")
    assert (
        status == 0
        and "7 did not match (4 absent, 2 with other alleles, 1 with a repeated id)" in out
    )
    assert np.allclose(cohorts.read_eigenvec(folder / "s.eigenvec")[2], expected / model.s, 1e-5)


@pytest.mark.mpi
def test_what_does_not_apply_is_refused(folder, bed):
    write(np.save, other := folder / "z.npy", Z)
    strangers = cohorts.save(folder / "b", G[:, :2], ids=["x", "y"])
    write((folder / "taken.eigenval").mkdir)
    for source, out in ((bed, "pcs"), (other, "plain")):
        distsvd.pca(distsvd.load(source), k=2).save(folder / out)
    for line, words in [
        (["pca", bed, "-k", 2, "--maf", 0.6], "from 0 to 0.5"),
        (["pca", strangers, "-k", 1, "--maf", 0.5], "leaves no variant"),
        (["pca", bed, "-k", 40, "--maf", 0.45], "for this 61×"),
        (["pca", other, "-k", 2, "--maf", 0.1], "z.npy is not"),
        (["pca", other, "-k", 2, "--export", folder / "z.eigenvec"], "pca of a PLINK .bed"),
        (["pca", bed, "-k", 2, "--export", folder / "taken.eigenvec"], "taken.eigenval"),
        (["pca", bed, "-k", 2, "--detrend"], "--detrend does not apply"),
        (["pca", bed, "-k", 2, "--missing", "drop"], "Leave out --missing"),
        (["svd", bed, "-k", 2, "--transpose"], "--transpose does not apply"),
        (["project", folder / "pcs", strangers], "none of the result's variants"),
        (["project", folder / "plain", bed], "not the pca of a .bed"),
    ]:
        status, _, err = command(*line)
        assert status == 2 and words in err, (line, err)
    assert not list(folder.glob("*.eigenvec"))
    with pytest.raises(distsvd.InputError, match="split by variants"):
        distsvd.tsqr(distsvd.load(bed))


@pytest.mark.mpi
def test_a_start_has_the_variants_as_its_rows(folder, bed):
    A, options = distsvd.load(bed), {"k": 3, "maf": 0.05, "method": "lanczos"}
    cold = distsvd.pca(A, **options, tol=1e-9)
    cold.save(folder / "out")
    for start in (cold, folder / "out", cold.Vh.T):
        warm = distsvd.pca(A, **options, start=start)
        assert np.allclose(warm.Vh, cold.Vh, atol=1e-8) and warm.report.passes < cold.report.passes
    with pytest.raises(distsvd.InputError, match="right vectors of length 150"):
        distsvd.pca(A, k=3, start=cold)


def test_the_saved_fixture_places_samples_and_exports(folder):
    """It is the PCA of `few`, with k = 2. The new file counts the other allele."""
    few, saved = (
        np.arange(12 * 9).reshape(12, 9) ** 3 % 11 % 3,
        ROOT / "tests/fixtures/result-1-bed",
    )
    U, s, _ = np.linalg.svd(cohorts.standardised(few, cohorts.frequencies(few)))
    new = cohorts.save(folder / "new", 2 - few, alleles=("G", "A"))
    assert command("export", saved, folder / "a.eigenvec")[0] == 0
    assert command("project", saved, new, "-o", folder / "b.eigenvec")[0] == 0
    for name in "ba":
        _, ids, vectors, values = cohorts.read_eigenvec(folder / f"{name}.eigenvec")
        assert ids[-1] == ["f5", "s11"] and np.allclose(
            np.abs(U[:, :2].T @ vectors), np.eye(2), 0, 1e-5
        )
    assert np.allclose(values, s[:2] ** 2 / 9)


def test_compare_leaves_out_the_rare_variants_too(bed):
    best = command_json("svd", bed, "-k", 2, "--maf", 0.3)
    found = command_json("compare", bed, "-k", 2, "--maf", 0.3)
    exact = next(entry for entry in found["methods"] if entry["method"] == "exact")
    assert best["shape"][1] < G.shape[1]
    assert exact["frobenius_error"] == pytest.approx(best["frobenius_error"])


def test_a_cohort_of_few_samples_is_not_unpacked_for_a_sketch(folder):
    """Unpacking the calls once costs as much as ten products with them."""
    bed = cohorts.save(folder / "a", cohorts.calls(samples=800, variants=40_000))
    assert command_json("pca", bed, "-k", 3)["method"] == "lanczos"
