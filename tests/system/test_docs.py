"""The manual's links, and the examples as they are written. test_manual.py runs the manual."""

import re

import pytest
from support import ROOT, launch

pytestmark = [pytest.mark.jobs, pytest.mark.manual]

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize(
    "example, expected",
    [
        ("pod_flow", r"\d+ modes hold 99.9"),
        ("eof_masked", r"land cells; 4 EOFs hold 74.3%"),
        ("sparse_pca", "converged: True"),
        ("own_step", r"new samples agree with NumPy: True"),
        ("in_situ", r"values agree to \S+e-0[3-9]"),
        ("kaloorazi_de_lamare", r"q = 2  sor +error/best +1.000"),
        ("vakhrushev", r"50  block-krylov  0.7"),
    ],
)
def test_an_example_runs(example, expected, tmp_path):
    done = launch(2, ROOT / f"examples/{example}.py", cwd=tmp_path)
    assert re.search(expected, done.stdout), done.stdout + done.stderr
    assert list(tmp_path.glob("figures/*.png"))
