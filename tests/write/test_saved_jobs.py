"""Saved results that carry coordinates, annotations and what the preparation learned."""

import anndata
import cells
import fields
import meshio
import numpy as np
import pytest
import xarray as xr
from support import ROOT, command, lapack, write

import distsvd

pytestmark = pytest.mark.mpi

FIXTURES = ROOT / "tests/fixtures"
# The data behind the fixtures, of small integers, so that they are the same anywhere.
NUMBERS = (np.arange(1, 25)[:, None] ** 2 * np.arange(1, 21) ** 3 % 101).astype(float)
FIELD = np.where(np.arange(20) == 7, np.nan, NUMBERS).reshape(24, 4, 5)
COUNTS = np.maximum(NUMBERS - 50, 0) // np.arange(1, 21)


def test_the_fixture_of_a_field(folder):
    saved, sea = FIXTURES / "result-1-field", np.arange(20) != 7
    A = fields.prepared(fields.as_matrix(FIELD)[sea], anomalies=True, trend=True)
    _, s, Vh = np.linalg.svd(np.sqrt(fields.coslat()[sea, None]) * A)
    write(fields.save, folder / "t.nc", "noleap", t=FIELD)
    assert command("export", saved, folder / "e.nc")[0] == 0
    assert command("project", saved, folder / "t.nc", "-o", folder / "c.npy")[0] == 0
    fields.assert_parallel(np.load(folder / "c.npy").T, Vh[:2].T * s[:2])
    with xr.open_dataset(folder / "e.nc") as found:
        fields.assert_parallel(found.pcs.values, Vh[:2].T * s[:2])
        assert found.time.dt.calendar == "noleap" and found.y.values.tolist() == [60, 30, 0, -45]
        assert found.modes.isnull().sum() == 2


def test_the_fixture_of_counts(folder):
    model = distsvd.load_result(FIXTURES / "result-1-counts")
    truth = cells.prepared(COUNTS, **cells.RECIPE | {"variable_features": 3})
    np.testing.assert_allclose(model.s, lapack(truth)[:2])
    np.testing.assert_allclose(model.transform(COUNTS), truth @ model.Vh.T, atol=1e-9)
    assert command("export", FIXTURES / "result-1-counts", folder / "e.h5ad")[0] == 0
    found = anndata.read_h5ad(folder / "e.h5ad")
    assert found.obs["batch"].tolist() == ["a", "b"] * 12 and found.var_names[-1] == "G19"


def save_snapshots(folder):
    """Six tables of 20 points, of which the fixture of positions keeps those with x up to 3."""
    y, x = np.divmod(np.arange(20), 5)
    for t in range(6):
        table = np.c_[x, y, NUMBERS[t]]
        np.savetxt(folder / f"s{t}.csv", table, "%g", ",", header="x,y,u", comments="")


def test_the_fixture_of_a_selection_with_seasons(folder):
    """Made with `--where y=0:60 --season JFM --center rows --standardize points -k 1`."""
    saved = FIXTURES / "result-1-selected"
    winters = np.array([FIELD[:3, :3].mean(axis=0), FIELD[12:15, :3].mean(axis=0)])
    write(fields.save, folder / "t.nc", "noleap", t=FIELD)
    assert command("project", saved, folder / "t.nc", "-o", folder / "c.npy")[0] == 0
    assert command("export", saved, folder / "e.nc")[0] == 0
    with xr.open_dataset(folder / "e.nc") as found:
        assert found.y.values.tolist() == [60, 30, 0]
        np.testing.assert_allclose(np.load(folder / "c.npy").T, found.pcs)
        np.testing.assert_allclose(np.abs(found.regression[0]), winters.std(axis=0, ddof=1))


def test_the_fixture_of_positions(folder):
    """Made with `--stack snapshots --columns u --coordinates x,y --where x=0:3 -k 2`."""
    saved = FIXTURES / "result-1-positions"
    kept = np.arange(20) % 5 <= 3
    U, s, Vh = np.linalg.svd(NUMBERS[:6, kept].T)
    write(save_snapshots, folder)
    assert command("project", saved, folder / "s*.csv", "-o", folder / "c.npy")[0] == 0
    fields.assert_parallel(np.load(folder / "c.npy").T, Vh[:2].T * s[:2])
    assert command("export", saved, folder / "e.vtu")[0] == 0
    points = meshio.read(folder / "e.vtu").points
    assert np.array_equal(points[:, :2], np.argwhere(kept.reshape(4, 5))[:, ::-1])
    fields.assert_parallel(distsvd.load_result(saved).U, U[:, :2])
