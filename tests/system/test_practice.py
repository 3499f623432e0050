"""The practice files serve the commands that each guide begins with."""

import re
import shlex
from glob import glob

import numpy as np
import pytest
from manual import pages
from scipy import linalg, optimize

from distsvd import practice
from distsvd.cli import main

pytestmark = [pytest.mark.jobs, pytest.mark.manual]


# How many of each guide's conditions report what they kept.
CONDITIONS = {"climate": 3, "cells": 4, "genotypes": 4, "text": 2}
PROGRAM_AND_OUTPUT = re.compile(r"```py\w*\n([^`]+)```\n\n```text\n([^`]+)```")


def run(line):
    assert main(shlex.split(line.partition("distsvd ")[2])) == 0, line


def check_cells(printed, variables):
    assert "Variable features: 2000 of the 2940 columns" in printed


def check_genotypes(printed, variables):
    found = re.search(r"leaves \d+×(\d+); kept (\d+) with a minor.*pruning kept (\d+)", printed)
    selected, common, unlinked = map(int, found.groups())
    assert selected > common > unlinked


def check_climate(printed, variables):
    assert "in hPa; a column for each time, holding 37×144 values" in printed
    L, T = variables["L"], variables["T"]

    def rotation(angles):
        upper = np.zeros((3, 3))
        upper[np.triu_indices(3, 1)] = angles
        return linalg.expm(upper - upper.T)

    def loss(angles):
        return -np.var((L @ rotation(angles)) ** 2, axis=0).sum()

    best = rotation(optimize.minimize(loss, np.zeros(3)).x)
    np.testing.assert_allclose(np.abs(best.T @ T).max(axis=0), 1, atol=1e-8)


CHECKS = {"cells": check_cells, "genotypes": check_genotypes, "climate": check_climate}


@pytest.mark.parametrize("guide", practice.GUIDES)
def test_a_guide_reaches_its_first_picture(guide, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    practice.main([guide])
    monkeypatch.chdir(f"{guide}-practice")
    page = pages.manual()[f"{guide}.md"]
    text = page[: page.index("\n![")]
    for program in pages.programs(text, "py"):
        exec(program, {})
    *decompositions, plot = pages.commands(text)
    assert decompositions
    for line in decompositions:
        run(line)
    for program in pages.programs(text, "python"):
        exec(program, {})
    run(plot)
    assert glob("**/*.png", recursive=True)

    printed = capsys.readouterr().out
    counts = re.findall(r"keeps (\d+) of (\d+)", printed)
    assert len(counts) == CONDITIONS.get(guide, 0)
    assert all(0 < int(kept) < int(before) for kept, before in counts), counts
    variables = {}
    for program, shown in PROGRAM_AND_OUTPUT.findall(page):
        exec(program, variables)
        assert capsys.readouterr().out == shown
    if guide in CHECKS:
        CHECKS[guide](printed, variables)


def test_the_table_serves_the_rest_of_its_guide(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    practice.write("tables")
    page = pages.manual()["tables.md"]
    assert main(["project", "model", "new.csv", "-o", "scores.npy"]) == 2
    assert "there is no such folder" in capsys.readouterr().err
    for line in pages.commands(page):
        if " plot " not in line:
            run(line)
    run("distsvd plot model --kind scores --color shift")
    for line in pages.variations(page).values():
        run(line.replace("q1:q25", "sleep:pulse") + " --overwrite")
    counts = re.findall(r"keeps (\d+) of 300 rows", capsys.readouterr().out)
    assert len(counts) == 2 and all(0 < int(kept) < 300 for kept in counts)


def test_no_file_is_replaced(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    own = tmp_path / "tables-practice/survey.csv"
    own.parent.mkdir()
    own.write_text("mine")
    with pytest.raises(SystemExit, match="2"):
        practice.main(["tables"])
    assert "already holds files" in capsys.readouterr().err
    assert own.read_text() == "mine"
