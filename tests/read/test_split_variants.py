"""The table of variants, of which each process reads and holds only a run."""

import gzip

import cohorts
import numpy as np
import pytest
from footprint import counted, needs_linux
from read_once.genotypes import fileset
from support import command, command_json, world, write

import distsvd

pytestmark = pytest.mark.mpi
G = cohorts.calls()
IDS = [f"rs{j}" for j in range(150)]


def rewrite(path, change):
    write(lambda: path.write_bytes(change(path.read_bytes())))


FORMS = {
    "plain": lambda text: text,
    "windows": lambda text: text.replace(b"\n", b"\r\n"),
    "no last line end": lambda text: text[:-1],
    "comments": lambda text: b"# made by hand\n" + text.replace(b"\n", b"\n\n# next\n"),
    "long comment": lambda text: text.replace(b"\n", b"\n#" + b"x" * 9000 + b"\n", 1),
    "utf-16": lambda text: text.decode().encode("utf-16"),
    "gzip": gzip.compress,
}


@pytest.mark.parametrize("form", FORMS)
def test_the_saved_table_is_that_of_the_files(folder, form):
    chromosomes = np.repeat(["chr2", "X", "1"], 50)
    alleles = np.array([("A", "G")] * 149 + [("ACGTT", "T")])
    parts = {"a": np.s_[:120], "b": np.s_[120:]}
    paths = [
        cohorts.save(
            folder / name, G[:, p], ids=IDS[p], chromosomes=chromosomes[p], alleles=alleles[p]
        )
        for name, p in parts.items()
    ]
    rewrite(folder / "a.bim", FORMS[form])
    assert command("pca", *paths, "--maf", 0.05, "-k", 2, "-o", folder / "out")[0] == 0
    p = cohorts.frequencies(G)
    kept = np.flatnonzero((np.minimum(p, 1 - p) >= 0.05) & (chromosomes != "X"))
    saved = distsvd.load_result(folder / "out")
    assert saved.column_labels == [IDS[j] for j in kept]
    np.testing.assert_allclose(saved.mean, 2 * p[kept])
    assert np.array_equal(np.load(folder / "out/alleles.npy").astype(str), alleles[kept])
    about = saved._solution.contents.columns.annotations()
    assert about["chromosome"].as_text().tolist() == ["2" if j < 50 else "1" for j in kept]
    assert np.array_equal(about["position"].values, kept % 120 + 1)
    assert np.array_equal(about["allele1"].as_text(), alleles[kept, 0])


def test_a_late_line_is_named_by_its_number_in_the_file(folder):
    bed = cohorts.save(folder / "a", G)
    rewrite(folder / "a.bim", lambda text: b"\n" + text.replace(b"rs140\t0", b"rs140"))
    with pytest.raises(distsvd.InputError, match=r"line 142 has 5 field.*the first has 6"):
        distsvd.load(bed)


def test_a_late_id_in_latin_1(folder):
    bed = cohorts.save(folder / "a", G)
    rewrite(folder / "a.bim", lambda text: text.replace(b"rs149", b"r\xe9"))
    assert distsvd.pca(distsvd.load(bed), 2).column_labels == [*IDS[:149], "ré"]


def test_variants_in_another_order_are_found_on_other_processes(folder):
    bed = cohorts.save(folder / "a", G)
    assert command("pca", bed, "-k", 2, "-o", folder / "out")[0] == 0
    order = np.random.default_rng(0).permutation(150)[:120]
    is_swapped = order % 3 == 0
    new = cohorts.save(
        folder / "b",
        np.where(is_swapped, 2 - G[:, order], G[:, order]),
        ids=[IDS[j] for j in order],
        alleles=np.where(is_swapped[:, None], ("G", "A"), ("A", "G")),
    )
    told = command_json("project", folder / "out", new, "-o", folder / "new.npy")["variants"]
    assert (told["matched"], told["swapped"], told["absent"]) == (120, is_swapped.sum(), 30)
    Z = cohorts.standardised(G, cohorts.frequencies(G))
    expected = Z[:, order] @ np.load(folder / "out/Vh.npy")[:, order].T
    np.testing.assert_allclose(np.load(folder / "new.npy"), expected, atol=1e-10)


@needs_linux
def test_the_bytes_for_a_variant_fall_with_the_processes(folder):
    if world().size == 1:
        pytest.skip("compares several processes with one")
    write(fileset, folder / "a", 60_000)
    distsvd.load(cohorts.save(folder / "small", G))

    def held(comm):
        with counted(memory=True) as found:
            distsvd.load(folder / "a.bed", comm)
        return found.allocated

    alone = world().on_root(held, world().alone())
    chunk = 2**21  # what parsing takes at a time, on any number of processes
    assert max(world().collect(held(None))) < 1.3 * alone / world().size + chunk
