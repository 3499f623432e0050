"""`project` reads new data as the result's own were read, and says when gaps shrink the scores."""

import json
import warnings

import cohorts
import numpy as np
import pandas as pd
import pytest
from support import command, command_json, gaussian, stacked, write

import distsvd
from distsvd import ReadWarning

pytestmark = [pytest.mark.mpi, pytest.mark.usefixtures("here")]


@pytest.fixture
def here(folder, monkeypatch):
    monkeypatch.chdir(folder)


def fit(*args):
    return command_json("pca", *args, "-k", 2, "-o", "model")


def projected(*args):
    """The scores, and the notes as one text."""
    notes = command_json("project", "model", *args, "-o", "scores.npy")["notes"]
    return np.load("scores.npy"), " ".join(notes)


def fitted_scores():
    return np.load("model/scores.npy")


@pytest.mark.parametrize("memory", [(), ("--memory", "4M")])
@pytest.mark.parametrize("form", ["same", "shuffled", "swapped", "two filesets"])
def test_a_fileset_may_have_more_variants_than_the_result(folder, form, memory):
    G = cohorts.calls()
    chromosomes = np.where(np.arange(150) % 10 == 9, "X", "1")
    cohorts.save(folder / "old", G, chromosomes=chromosomes)
    assert fit("old.bed", "--maf", 0.05)["shape"][1] < 120
    order = np.arange(150) if form == "same" else np.random.default_rng(0).permutation(150)
    new = 2 - G if form == "swapped" else G
    alleles = ("G", "A") if form == "swapped" else ("A", "G")
    for number, part in enumerate(np.array_split(order, 2 if form == "two filesets" else 1)):
        about = {"ids": [f"rs{j}" for j in part], "chromosomes": chromosomes[part]}
        cohorts.save(folder / f"new{number}", new[:, part], alleles=alleles, **about)
    np.testing.assert_allclose(projected("new*.bed", *memory)[0], fitted_scores(), atol=1e-5)


@pytest.mark.parametrize("gap", ["\n", "\r\n"])
def test_a_header_cell_may_hold_a_line_break(gap):
    table = pd.DataFrame(gaussian(12, 3), columns=["age", f"height{gap}(cm)", "mass"])
    write(table.to_csv, "old.csv", index=False)
    write(table.iloc[:, ::-1].to_parquet, "new.parquet")
    fit("old.csv")
    for name in ("old.csv", "new.parquet"):
        np.testing.assert_allclose(projected(name)[0], fitted_scores(), atol=1e-12)


@pytest.mark.parametrize("dropped", [(), ("--drop-columns", "site")])
def test_new_rows_are_labelled_by_the_column_that_labelled_the_old(dropped):
    table = pd.DataFrame(gaussian(12, 3), columns=["a", "b", "c"])
    table.insert(0, "name", [f"n{i}" for i in range(12)])
    table.insert(0 if dropped else 1, "site", ["north", "south"] * 6)
    write(table.to_csv, "old.csv", index=False)
    write(table[["site", "name", "c", "b", "a"]].to_csv, "new.csv", index=False)
    fit("old.csv", *dropped)
    command_json("project", "model", "new.csv", "-o", "scores.csv")
    assert list(pd.read_csv("scores.csv").iloc[:, 0]) == list(table["name"])


def save_svmlight(path, A, first):
    rows = (" ".join(f"{j + first}:{x:.17g}" for j, x in enumerate(row) if x) for row in A)
    write(path.write_text, "".join(f"1 {row}\n" for row in rows))


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("absent", [[5], [0], [0, 4, 5]])
def test_an_svmlight_file_need_not_use_every_feature(folder, first, absent):
    A = gaussian(12, 6)
    save_svmlight(folder / "old.svm", A, first)
    fit("old.svm")
    new = A[:5].copy()
    new[:, absent] = 0
    save_svmlight(folder / "new.svm", new, first)
    expected = (new - A.mean(axis=0)) @ np.load("model/Vh.npy").T
    np.testing.assert_allclose(projected("new.svm")[0], expected, atol=1e-12)
    scores = distsvd.load_result("model").project(distsvd.load("new.svm"))
    np.testing.assert_allclose(stacked(scores), expected, atol=1e-12)

    def as_release_1_1_saved_it(path):
        source = json.loads(path.read_text())
        del source["reading"]["inferred"]
        path.write_text(json.dumps(source))
        path.with_name("checksums.json").unlink()

    write(as_release_1_1_saved_it, folder / "model/source.json")
    np.testing.assert_allclose(projected("new.svm")[0], expected, atol=1e-12)


@pytest.mark.parametrize(("first", "more", "words"), [(1, 2, "left out"), (0, 0, "from 0")])
def test_svmlight_indices_beyond_those_of_the_result_are_noted(folder, first, more, words):
    A = gaussian(12, 8)
    save_svmlight(folder / "old.svm", A[:, :6], 1)
    save_svmlight(folder / "new.svm", A[:, : 6 + more], first)
    fit("old.svm")
    scores, notes = projected("new.svm")
    np.testing.assert_allclose(scores, fitted_scores(), atol=1e-12)
    assert words in notes


def test_samples_with_many_missing_calls_are_noted(folder):
    G = np.delete(cohorts.calls(), 3, axis=0)[:, 3:]
    cohorts.save(folder / "old", G)
    fit("old.bed")
    new = np.nan_to_num(G[:9])
    new[:, :3] = np.nan
    cohorts.save(folder / "good", new)
    new[7, :118] = new[2, :40] = np.nan
    cohorts.save(folder / "poor", new)
    notes = projected("poor.bed")[1]
    assert "2 of 9 samples" in notes and "'s7' lacks 80%" in notes and "towards 0" in notes
    model = distsvd.load_result("model")
    with pytest.warns(ReadWarning, match="towards 0"):
        model.project(distsvd.load("poor.bed"))
    with warnings.catch_warnings(action="error", category=distsvd.ReadWarning):
        model.project(distsvd.load("good.bed"))


@pytest.mark.parametrize("analysis", ["pca", "svd"])
def test_gaps_in_a_table_are_said_to_shrink_the_projection(analysis):
    A = gaussian(12, 5)
    write(np.save, "old.npy", A)
    center = ("--center", "rows") if analysis == "svd" else ()
    command_json(analysis, "old.npy", "-k", 2, "--missing", "mean", *center, "-o", "model")
    A[10, :4] = np.nan
    write(np.save, "new.npy", A)
    assert "towards 0" in projected("new.npy")[1]
    assert "towards 0" not in projected("old.npy")[1]
    assert command("project", "model", "new.npy")[2].count("towards 0") == 1
    with pytest.warns(ReadWarning, match="towards 0"):
        distsvd.load_result("model").project(distsvd.load("new.npy"))


def test_a_snapshot_that_is_missing_throughout_has_no_coefficients():
    field = gaussian(9, 12).reshape(9, 3, 4)
    write(np.save, "old.npy", field)
    field[4] = np.nan
    write(np.save, "new.npy", field)
    command_json("svd", "old.npy", "--snapshot-axis", 0, "--detrend", "-k", 2, "-o", "model")
    said = command_json("project", "model", "new.npy", "-o", "c.npy")
    expected = np.load("model/s.npy")[:, None] * np.load("model/Vh.npy")
    expected[:, 4] = np.nan
    np.testing.assert_allclose(np.load("c.npy"), expected, atol=1e-12)
    assert [error is None for error in said["relative_errors"]] == [j == 4 for j in range(9)]


@pytest.mark.parametrize("name", ["mine.csv", "mine.eigenvec"])
def test_another_file_is_replaced_only_when_asked(folder, name):
    fit(cohorts.save(folder / "old", cohorts.calls()))
    write((folder / name).write_text, "my notes\n")
    status, _, err = command("project", "model", "old.bed", "-o", name)
    assert status == 2 and "--overwrite" in err and (folder / name).read_text() == "my notes\n"
    assert command("project", "model", "old.bed", "-o", name, "--overwrite")[0] == 0
    assert "PC2" in (folder / name).read_text()
