"""`where` on PLINK filesets, against the same choice made in NumPy."""

import os

import cohorts
import numpy as np
import pytest
from support import assert_promise, command, command_json, stacked, write

import distsvd

G = cohorts.calls(71, 150)
G[10:20, ::3] = np.nan
G[::2, 40:50] = np.nan
CHILDREN = range(60, 66)
CHROMOSOMES = np.repeat(["1", "chr2", "X", "scaffold_7"], [50, 60, 10, 30])
IDS = [f"rs{j}" for j in range(150)]
AUTOSOMAL = np.flatnonzero(CHROMOSOMES != "X")


@pytest.fixture
def filesets(folder):
    """Variant j lies at position j + 1 in the first, and at j − 69 in the second."""
    return [
        cohorts.save(
            folder / name,
            G[:, part],
            ids=IDS[part],
            chromosomes=CHROMOSOMES[part],
            children=CHILDREN,
        )
        for name, part in {"a": np.s_[:70], "b": np.s_[70:]}.items()
    ]


def chosen(filesets, *conditions):
    model = distsvd.pca(distsvd.load(filesets, where=list(conditions)), k=1)
    samples = stacked(np.array([int(label[1:]) for label in model.row_labels], int))
    return samples.tolist(), [int(label[2:]) for label in model.column_labels]


@pytest.mark.mpi
@pytest.mark.parametrize("memory", [None, "8M"])
def test_conditions_act_in_order_and_frequencies_come_from_what_is_kept(folder, filesets, memory):
    listed = np.flatnonzero(np.arange(71) % 7)
    lines = "".join(f"f{i // 2}\ts{i}\n" for i in listed[::-1])
    write((folder / "keep.txt").write_text, "#FID\tIID\n" + lines)
    write((folder / "drop.txt").write_text, "rs7\nrs90\n")
    write((folder / "regions.txt").write_text, "chr1 11 20 first\n2 1 5 second\n")
    conditions = [
        f"row=@{folder}/keep.txt",
        f"column!=@{folder}/drop.txt",
        "column.missing<0.3",
        f"region!=@{folder}/regions.txt",
        "row.missing<0.2",
    ]
    model = distsvd.pca(distsvd.load(filesets, where=conditions, memory=memory), k=3, maf=0.1)

    variants = np.setdiff1d(AUTOSOMAL, [7, 90])
    variants = variants[np.isnan(G[listed][:, variants]).mean(axis=0) < 0.3]
    variants = np.setdiff1d(variants, [*range(10, 20), *range(70, 75)])
    samples = listed[np.isnan(G[listed][:, variants]).mean(axis=1) < 0.2]
    calls = G[samples][:, variants]
    p = cohorts.frequencies(calls, np.flatnonzero(np.isin(samples, CHILDREN)))
    is_common = np.minimum(p, 1 - p) >= 0.1 - 1e-12
    assert len(samples) < len(listed)
    assert model.column_labels == [IDS[j] for j in variants[is_common]]
    assert model.row_labels == [f"s{i}" for i in samples[model.rows]]
    assert_promise(cohorts.standardised(calls, p)[:, is_common], model)


@pytest.mark.mpi
def test_annotations_and_sums(filesets):
    everyone = list(range(71))
    assert chosen(filesets, "FID=f1,f30", "chromosome=chr2") == ([2, 3, 60, 61], [*range(50, 110)])
    assert chosen(filesets, "father=s0", "chromosome=scaffold_7", "position>75") == (
        list(CHILDREN),
        [*range(145, 150)],
    )
    assert chosen(filesets, "sex=1", "allele1=A", "region=1:5-7,chr2:40-40") == (
        everyone,
        [4, 5, 6, 109],
    )
    calls = np.nan_to_num(G[:, AUTOSOMAL])
    carriers = AUTOSOMAL[np.count_nonzero(calls, axis=0) >= 30].tolist()
    assert chosen(filesets, "founder", "row!=s0")[0] == [*range(1, 60), *range(66, 71)]
    assert chosen(filesets, "column.nonzero>=30") == (everyone, carriers)
    assert chosen(filesets, "row.sum>55")[0] == np.flatnonzero(calls.sum(axis=1) > 55).tolist()
    own = calls[:, [IDS[j].startswith("rs1") for j in AUTOSOMAL]].sum(axis=1)
    expected = np.flatnonzero(own > 0.301 * calls.sum(axis=1)).tolist()
    assert chosen(filesets, "row.share(rs1*)>0.301")[0] == expected


@pytest.mark.parametrize(
    "text",
    [
        "1 11 20\n",
        "\ufeffCHR\tSTART\tEND\tNAME\r\nchr1\t11\t20\tHLA region\r\n\r\n",
        "# build 37\n01 1.1e+01 2e1 a\n9 1 1000 b",
        '"Chr","Start","Stop","ID"\n"Chr1",11,20,"a b"\n',
        "chr1:11-15\nchr1:13-20 overlapping\n",
        "1.0;11.0;20.0;a, b\n",
        "chrom start_hg19 end_hg19\n1 11 20\n",
    ],
)
def test_regions_as_people_save_them(folder, filesets, text):
    (folder / "r.txt").write_bytes(text.encode())
    assert chosen(filesets, f"region=@{folder}/r.txt")[1] == [*range(10, 20)]


def test_a_region_on_no_such_chromosome_is_named(filesets):
    with pytest.warns(distsvd.ReadWarning, match="on the chromosome NC_000006.12$"):
        distsvd.load(filesets, where="region!=NC_000006.12:1-9,chr9:1-9,X:1-9")


@pytest.mark.mpi
def test_conditions_that_cannot_be_met(folder, filesets):
    def refusal(condition):
        status, _, err = command("pca", *filesets, "-k", 1, "--where", condition)
        assert status
        return err

    for text in ("6 25 33.5 megabases", "6 20 10", "6 20", "6 2o 30"):
        write((folder / "r.txt").write_text, text)
        assert "CHR START END" in refusal(f"region!=@{folder}/r.txt")
    assert "on the chromosomes 1, 2, SCAFFOLD_7" in refusal("region=9:1-100")
    assert "keeps none of the 71 rows" in refusal("row.missing<0")
    assert "chromosome, position" in refusal("population=CEU")


def test_dropped_variants_are_not_read(filesets, monkeypatch):
    counts = []
    preadv = os.preadv

    def counted(*args):
        counts.append(preadv(*args))
        return counts[-1]

    monkeypatch.setattr(os, "preadv", counted)
    distsvd.load(filesets)
    whole = sum(counts)
    counts.clear()
    distsvd.load(filesets, where="column=rs3,rs5,rs6,rs100")
    assert whole - sum(counts) == (len(AUTOSOMAL) - 4) * 18


def test_the_result_keeps_the_annotations_of_what_is_kept(folder, filesets):
    command_json("pca", *filesets, "--where", "FID=f2,f3", "-k", 1, "-o", folder / "out")
    contents = distsvd.write.results.read(folder / "out")[0]
    assert contents.rows.annotations()["FID"].as_text().tolist() == ["f2", "f2", "f3", "f3"]
    assert contents.columns.annotations()["position"].values[[0, 70]].tolist() == [1, 1]
