"""Products of sparse rows that are split by columns too."""

import numpy as np
import pytest
from scipy import sparse
from support import assert_promise, gaussian, my_rows, split, stacked

import distsvd
from distsvd.matrix import distributed, tiles
from distsvd.matrix.plan import Plan
from distsvd.parallel.halo import HaloExchange
from distsvd.parallel.layout import Layout
from distsvd.prepare.pipeline import Pipeline

pytestmark = pytest.mark.mpi


@pytest.fixture(params=[1, 2])
def on_a_grid(request, monkeypatch):
    """With one team or two, which on three processes differ in size and interleave."""

    def plan(store, rows, is_sparse, may_copy):
        group, n = rows.group, store.shape[1]
        columns = rows if rows.total == n else Layout.even(group, n)
        team_of = np.arange(group.size) % request.param
        tile = tiles.deal(store, rows, columns, team_of)
        assert group.allreduce(tile.store.entries) == group.allreduce(store.entries)
        return Plan(HaloExchange(columns, tile.columns), tile.store, HaloExchange(rows, tile.rows))

    monkeypatch.setattr(distributed, "plan_products", plan)


def with_hubs(m, n, dtype=float):
    A = gaussian(m, n, dtype) * (gaussian(m, n, seed=1) > 1.5)
    A[0], A[:, 2], A[5], A[:, 7] = 1, 2, 0, 0
    return A


@pytest.mark.parametrize("center", [None, "rows", "columns"])
@pytest.mark.parametrize("kind", ["tall", "complex", "symmetric"])
def test_products_are_those_of_the_prepared_matrix(on_a_grid, kind, center):
    A = with_hubs(*{"tall": (61, 23), "complex": (40, 55, complex), "symmetric": (50, 50)}[kind])
    A, (m, n) = A + A.T if kind == "symmetric" else A, A.shape
    w = np.linspace(0, 3, m)
    B = Pipeline(split(A, "sparse")._matrix, {"center": center, "weights": w[my_rows(m)]})
    assert B.use_symmetry() == (kind == "symmetric")
    if center:
        A = A - A.mean(axis=int(center == "rows"), keepdims=True)
    A = A * np.sqrt(w)[:, None] / B.terms.unit
    X, Y = gaussian(n, 3, A.dtype), gaussian(m, 2, A.dtype)
    AX, AhY = B.both(X[B.cols.mine], Y[B.rows.mine])
    kept, normal = B.normal(X[B.cols.mine], keep=True), B.normal(X[B.cols.mine])[1]
    pairs = [(AX, A @ X), (AhY, A.conj().T @ Y), (kept[0], A @ X), (B.dense(), A)]
    pairs += [(found, A.conj().T @ A @ X) for found in (kept[1], normal)]
    for found, truth in pairs:
        assert np.abs(stacked(found) - truth).max() < 1e-12 * np.abs(truth).max()


@pytest.mark.parametrize("tol", [1e-3, 1e-10])
def test_a_solve_keeps_its_promise(on_a_grid, tol):
    A = with_hubs(300, 300)
    for whole in (A, A + A.T):
        result = distsvd.svd(split(whole, "sparse"), 4, method="lanczos", tol=tol)
        assert_promise(whole, result, tol)


def test_a_gap_is_named_by_its_place_in_the_matrix(on_a_grid):
    A = with_hubs(60, 40)
    A[44, 31] = np.nan
    with pytest.raises(distsvd.InputError, match="row 44, column 31"):
        distsvd.svd(split(sparse.csr_array(A)), 2, method="tsr")
