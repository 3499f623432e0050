"""`--as-is` and `--separator`, from the file to a projection."""

import json

import numpy as np
import pandas as pd
import pytest
from support import command, stacked, write

import distsvd

pytestmark = pytest.mark.mpi

FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 3)), columns=["a", "b\n(kg)", "c"])
FRAME.insert(0, "day", range(1, 13))


def test_project_repeats_the_options(folder):
    table, model, scores = folder / "t.txt", folder / "model", folder / "scores.npy"
    write(FRAME.rename(columns={"b\n(kg)": "b"}).to_csv, table, sep=":", index=False)
    status, out, err = command(
        "pca", table, "--separator", ":", "--as-is", "-k", 2, "-o", model, "--json"
    )
    assert (status, json.loads(out)["shape"]) == (0, [12, 4]), err
    assert command("project", model, table, "-o", scores)[0] == 0
    U, s, _ = np.linalg.svd(FRAME - FRAME.mean(), full_matrices=False)
    np.testing.assert_allclose(abs(np.load(scores)), abs(U * s)[:, :2], atol=1e-8)


def test_the_command_line_says_a_warning_once_and_projects_a_wrapped_header(folder, recwarn):
    write(FRAME.to_csv, folder / "t.csv", index=False)
    status, _, err = command("pca", folder / "t.csv", "-k", 2, "-o", folder / "model")
    assert (status, err.count("set aside: day")) == (0, 1), err
    assert not [warning for warning in recwarn if warning.category is distsvd.ReadWarning]
    assert command("project", folder / "model", folder / "t.csv", "-o", folder / "s.npy")[0] == 0


@pytest.mark.filterwarnings("error::distsvd.ReadWarning")
def test_as_is_keeps_every_number_of_any_table(folder):
    frame = FRAME.assign(Total=FRAME.sum(axis=1)).set_axis([f"r{i}" for i in range(12)])
    frame.loc["Total"] = frame.sum()
    write(frame.to_csv, folder / "t.csv")
    write(frame.to_parquet, folder / "t.parquet")
    write(frame.to_excel, folder / "t.xlsx")
    for given in (frame, folder / "t.csv", folder / "t.parquet", folder / "t.xlsx"):
        np.testing.assert_allclose(stacked(distsvd.load(given, as_is=True).local), frame)


def test_gaps_between_single_spaces_may_begin_late(folder):
    values = np.random.default_rng(1).normal(size=(3000, 3)).round(2)
    values[[2500, 2700, 2900], [0, 1, 2]] = np.nan
    write(pd.DataFrame(values, columns=list("abc")).to_csv, folder / "t", sep=" ", index=False)
    A = distsvd.load(folder / "t", missing="mean")
    np.testing.assert_array_equal(stacked(A.local), values)


@pytest.mark.parametrize("separator", ["", "::", "5", ".", "é"])
def test_a_separator_that_cannot_be_one(separator):
    with pytest.raises(distsvd.InputError, match="separator must be tab, space, or one"):
        distsvd.load("unread.csv", separator=separator)


def test_edges_are_not_read_from_parquet(folder):
    write(FRAME.to_parquet, folder / "t.parquet")
    with pytest.raises(distsvd.InputError, match=r"only from text.*pivot"):
        distsvd.load(folder / "t.parquet", format="edges")
