"""A user's files whose names later releases have come to use, and inputs that are given again."""

import json

import numpy as np
from support import command

import distsvd
import distsvd.steps

X = np.random.default_rng(0).random((12, 5))


def test_files_that_a_user_put_in_an_early_result_are_not_read_and_not_lost(folder):
    out = folder / "out"
    result = distsvd.svd(X, 2)
    result.save(out)
    report = json.loads((out / "report.json").read_text("utf-8"))
    del report["whiten"]
    (out / "report.json").write_text(json.dumps(report))
    (out / "checksums.json").unlink()
    names = ["positions.json", "positions.npy", "mesh.npz", "degrees.npy", "mean.png"]
    for name in names:
        (out / name).write_text("[1, 2]")
    for _ in range(2):  # the second result has checksums
        np.testing.assert_array_equal(distsvd.load_result(out).s, result.s)
        result.save(out, overwrite=True)
        assert [(out / name).read_text() for name in names] == ["[1, 2]"] * len(names)


def test_the_arrays_and_pictures_of_a_replaced_result_go_with_it(folder):
    out = folder / "out"
    distsvd.svd(X, 2, center="rows", steps=[distsvd.steps.Standardize("points")]).save(out)
    assert command("plot", out, "--kind", "variance")[0] == 0
    own = [out / "deviations.npy", out / "variance.png"]
    assert all(file.exists() for file in own)
    distsvd.svd(X, 2).save(out, overwrite=True)
    assert not any(file.exists() for file in own)


def test_no_export_replaces_an_input_that_has_moved(folder):
    np.savetxt(folder / "a.csv", X, delimiter=",")
    assert command("pca", folder / "a.csv", "-k", 2, "-o", folder / "out")[0] == 0
    moved = (folder / "a.csv").rename(folder / "moved.csv")
    before = moved.read_bytes()
    flags = ["--with-data", "--input", moved, "--overwrite"]
    status, _, error = command("export", folder / "out", folder / "x.h5ad", moved, *flags)
    assert moved.read_bytes() == before
    assert status == 2 and "is an input" in error
