"""What docs/tutorial.md needs of the test of the manual. Its reader saves its programs as files."""

from pathlib import Path

import numpy as np
from support import lapack

from manual import pages


def _saving(language):
    def write(name, line):
        (program,) = pages.programs(pages.manual()["tutorial.md"], language)
        Path(name).write_text(program)

    return write


# The block of make_wine.py is marked `python3`, so that it is not also run on two processes.
WRITERS = {"make_wine.py": _saving("python3"), "analyse.py": _saving("python")}
AFTER_PROGRAMS = {
    "tutorial.md": """
assert list(s.round(2)) == [1, 0.97, 0.94, 0.91, 0.88] and result.report.converged
assert U.shape == (10000, 5) and Vh.shape == (5, 500)
"""
}


def singular_values(source, options):
    if source != "wine.csv":
        return None
    wines = np.loadtxt(source, delimiter=",", skiprows=1, usecols=range(2, 15))
    centred = wines - wines.mean(axis=0)
    return lapack(centred / wines.std(axis=0, ddof=1) if options["scale"] else centred)


def check(source, options, printed):
    """The commands whose output the page quotes, and the pictures that it names."""
    if source == "wine.csv" and options["command"] == "info":
        quoted = pages.programs(pages.manual()["tutorial.md"], "text")[0]
        assert printed.startswith(quoted)
        return True
    if source in ("wine_pca", "signal_svd"):
        assert Path(options["output"]).read_bytes().startswith(b"\x89PNG")
        return True
    if source == "signal.npy" and options["k"] == "auto":
        assert "30 values above it" in printed
    if source == "signal.npy" and options["memory"]:
        assert "passes from disk" in printed
    return False
