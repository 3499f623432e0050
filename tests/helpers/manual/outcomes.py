"""Running one command of the manual, and checking that it did its work."""

import os
import re
import shlex
import subprocess
from itertools import pairwise
from pathlib import Path

import cohorts
import fields
import numpy as np
import pandas as pd
import xarray as xr

import distsvd
from distsvd.cli import build_parser
from manual import guides, inputs, reference


def run(line):
    """In the current folder, by the shell, as it is written."""
    inputs.provide(re.sub(r"> \S+", "", line))
    done = subprocess.run(
        ["bash", "-ec", line],
        env=os.environ | {"MPIEXEC_TIMEOUT": "150"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=160,
    )
    assert done.returncode == 0, f"{line}\n{done.stderr}"
    words = shlex.split(line.partition("||")[0], comments=True)
    if "distsvd" not in words:
        return
    arguments = words[words.index("distsvd") + 1 :]
    options = vars(build_parser().parse_args(arguments)) | {"typed": arguments}
    for flag, value in pairwise(arguments):
        if flag in ("-o", "--export", "--checkpoint"):
            assert Path(value).stat().st_size > 0, line
    source = arguments[1] if len(arguments) > 1 else None
    if not any(check(source, options, done.stdout) for check in guides.functions("check")):
        CHECKS[options["command"]](source, options, done.stdout)


def _decomposition(source, options, printed):
    rows = re.findall(r"^ *(\d+) +(\d\S*) +\d\S*%", printed, re.MULTILINE)
    assert rows, printed
    places = [int(number) - 1 for number, _ in rows]
    found = np.array([float(value) for _, value in rows])
    if options["max_passes"]:
        assert "Converged" not in printed  # the limit stopped it
        return

    def expected(options):
        values = reference.singular_values(source, options)
        if options["which"] == "smallest":
            values = values[-int(options["k"]) :]
        return values[places]

    # A one-pass sketch promises no tolerance, and is rough where the values fall slowly.
    tolerance = 0.5 if options["method"] == "sketchy" else options["tol"] or 1e-6
    np.testing.assert_allclose(found, expected(options), rtol=tolerance)
    for name in reference.PREPARATION:
        if "--" + name.replace("_", "-") in options["typed"]:
            without = expected(options | {name: None})
            assert not np.allclose(expected(options), without, rtol=1e-5), f"{name} did nothing"
    if options["missing"] in ("mean", "drop"):
        gaps = np.isnan(reference.matrix(source, options))
        assert (gaps.any(axis=1) & ~gaps.all(axis=1)).any(), "there were no gaps"


def _projection(source, options, printed):
    result, path = distsvd.load_result(source), Path(options["output"])
    vectors = result.U if result.report.analysis == "pca" else result.Vh.T
    if path.suffix == ".eigenvec":
        found = cohorts.read_eigenvec(path)[2] * result.s
    elif path.suffix == ".csv":
        found = pd.read_csv(path, index_col=0).to_numpy()
    elif path.suffix == ".nc":
        found = xr.load_dataset(path).pcs.values
    else:
        found = np.load(path).T
    np.testing.assert_allclose(found, vectors[: inputs.NEW] * result.s, atol=1e-5 * result.s[0])


def _reconstruction(source, options, printed):
    result, k = distsvd.load_result(source), options["k"]
    assert k < len(result.s)
    mean = reference.matrix("run.h5", {"variable": "u,v"}).mean(axis=1, keepdims=True)
    expected = result.U[:, :k] * result.s[:k] @ result.Vh[:k] + mean
    np.testing.assert_allclose(fields.as_matrix(*np.load(options["output"])), expected, atol=1e-9)


def _pictures(source, options, printed):
    pictures = list(Path(source).glob("*.png"))
    assert pictures and all(path.read_bytes().startswith(b"\x89PNG") for path in pictures)


def _generated(source, options, printed):
    assert np.load(options["output"], mmap_mode="r").shape == tuple(options["shape"])


def _description(source, options, printed):
    assert "{}×{}".format(*reference.matrix(source, options).shape) in printed.replace(",", "")


def _comparison(source, options, printed):
    assert all(method in printed for method in ("lanczos", "rsvd", "sor", "sketchy"))


def _diagnosis(source, options, printed):
    assert "2 processes" in printed


CHECKS = {
    "svd": _decomposition,
    "pca": _decomposition,
    "project": _projection,
    "reconstruct": _reconstruction,
    "plot": _pictures,
    "generate": _generated,
    "info": _description,
    "compare": _comparison,
    "doctor": _diagnosis,
}
