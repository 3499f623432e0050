"""The practice files serve the commands that each guide begins with."""

import shlex
from glob import glob

import pytest
from manual import pages

from distsvd import practice
from distsvd.cli import main

pytestmark = [pytest.mark.jobs, pytest.mark.manual]


@pytest.mark.parametrize("guide", practice.GUIDES)
def test_a_guide_reaches_its_first_picture(guide, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    practice.main([guide])
    monkeypatch.chdir(f"{guide}-practice")
    text = pages.manual()[f"{guide}.md"]
    text = text[: text.index("\n![")]
    for program in pages.programs(text, "py"):
        exec(program, {})
    *decompositions, plot = pages.commands(text)
    assert decompositions
    for line in decompositions:
        assert main(shlex.split(line.partition("distsvd ")[2])) == 0, line
    for program in pages.programs(text, "python"):
        exec(program, {})
    assert main(shlex.split(plot)[1:]) == 0
    assert glob("**/*.png", recursive=True)


def test_no_file_is_replaced(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    own = tmp_path / "tables-practice/survey.csv"
    own.parent.mkdir()
    own.write_text("mine")
    with pytest.raises(SystemExit, match="2"):
        practice.main(["tables"])
    assert "already holds files" in capsys.readouterr().err
    assert own.read_text() == "mine"
