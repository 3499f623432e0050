"""The Laplacian of a graph whose degrees are split over the processes."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import csgraph
from support import command_json, write

pytestmark = pytest.mark.mpi(min_size=3)


@pytest.mark.parametrize("room_for_a_copy", [0, 0.4])
def test_a_process_needs_only_the_degrees_of_its_neighbours(folder, monkeypatch, room_for_a_copy):
    monkeypatch.setattr("distsvd.matrix.columns.FEWEST_TO_SPLIT", 0)
    monkeypatch.setattr("distsvd.prepare.cache._SHARE", room_for_a_copy)
    monkeypatch.setattr("distsvd.prepare.laplacian.Columns", None)  # which has all the degrees
    path = np.diag(np.random.default_rng(0).uniform(1, 2, 29), 1)
    A = path + path.T
    write(sparse.save_npz, folder / "a.npz", sparse.csr_array(A))
    report = command_json("svd", folder / "a.npz", "--laplacian", "-k", 3, "-o", folder / "out")
    values = np.linalg.eigvalsh(csgraph.laplacian(A, normed=True))
    np.testing.assert_allclose(report["laplacian_eigenvalues"], values[:3], atol=1e-7)
    np.testing.assert_allclose(np.load(folder / "out/degrees.npy"), A.sum(axis=1))
