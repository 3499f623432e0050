import runpy
import sys

import pytest
from PIL import Image
from support import ROOT


@pytest.mark.slow
def test_the_script_draws_the_figures_that_the_guides_show(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["guide_figures.py", "--figures", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples/guide_figures.py"))
    drawn = list(tmp_path.iterdir())
    assert len(drawn) == 9
    for path in drawn:
        with Image.open(path) as new, Image.open(ROOT / "docs/figures" / path.name) as shown:
            assert new.size == pytest.approx(shown.size, rel=0.1)
