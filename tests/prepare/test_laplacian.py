"""The normalised Laplacian of a graph."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse import csgraph
from support import command, command_json, lapack, routes, write

pytestmark = pytest.mark.mpi


def graph(n=90, seed=0):
    rng = np.random.default_rng(seed)
    A = np.triu(rng.uniform(0.5, 3, (n, n)) * (rng.random((n, n)) < 12 / n), 1)
    A += np.eye(n, k=1)  # a path, which connects it
    return A + A.T


def shifted(A):
    degrees = A.sum(axis=1)
    factors = np.where(degrees > 0, degrees, np.inf) ** -0.5
    return np.eye(len(A)) + factors[:, None] * A * factors


def run(folder, A, *flags, name="a.npz"):
    if name.endswith(".npy"):
        write(np.save, folder / name, A)
    else:
        write(sparse.save_npz, folder / name, sparse.csr_array(A))
    return command_json("svd", folder / name, "--laplacian", "-o", folder / "out", *flags)


@pytest.mark.parametrize("kind", ["sparse", "sparse, no room", "dense", "disk"])
def test_the_triplets_are_the_laplacians_eigenpairs(folder, monkeypatch, kind):
    if kind == "sparse, no room":
        monkeypatch.setattr("distsvd.prepare.cache._SHARE", 0)
    A = graph()
    name = "a.npz" if "sparse" in kind else "a.npy"
    flags = ["-k", 5, "--tol", 1e-10, "--method", "lanczos", "--export", folder / "U.csv"]
    flags += ["--memory", "2M"] if kind == "disk" else []
    report = run(folder, A, *flags, name=name)
    values, vectors = np.linalg.eigh(csgraph.laplacian(A, normed=True))
    np.testing.assert_allclose(report["laplacian_eigenvalues"], values[:5], atol=1e-10)
    assert not report["notes"]
    U = pd.read_csv(folder / "U.csv", index_col=0).to_numpy()
    np.testing.assert_allclose(np.abs(U), np.abs(vectors[:, :5]), atol=1e-7)

    command_json("project", folder / "out", folder / name, "--rows", "-o", folder / "new.npy")
    np.testing.assert_allclose(np.load(folder / "new.npy"), U, atol=1e-7)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_solver_sees_that_the_matrix_is_symmetric(folder, monkeypatch, dtype):
    monkeypatch.setattr("distsvd.methods.iterative.tuning.LARGE_PRODUCT", 0)
    A = graph(600).astype(dtype)
    with routes() as taken:
        report = run(folder, A, "-k", 3, "--method", "lanczos")
    assert {"symmetric", "Hermitian"} <= taken
    np.testing.assert_allclose(report["singular_values"], lapack(shifted(A))[:3], rtol=1e-4)


def test_components_loops_and_isolated_nodes_are_right_and_noted(folder):
    parts = [graph(30, seed) for seed in range(9)]
    parts[0][3, 3] = parts[8][5, 5] = 2
    A = sparse.block_diag([*parts, np.zeros((3, 3))]).toarray()
    report = run(folder, A, "-k", 11, "--method", "lanczos")
    np.testing.assert_allclose(report["singular_values"], np.linalg.eigvalsh(shifted(A))[:-12:-1])
    np.testing.assert_allclose(np.load(folder / "out/U.npy")[-3:], 0, atol=1e-5)
    notes = "\n".join(report["notes"])
    assert "3 node(s) have no edge" in notes and "2 self-loop(s)" in notes
    assert "the graph has 9 components" in notes


def test_all_the_triplets_give_the_weights_back(folder):
    A = graph(20)
    run(folder, A, "-k", 20)
    assert command("reconstruct", folder / "out", "-o", folder / "back.npy")[0] == 0
    np.testing.assert_allclose(np.load(folder / "back.npy"), A, atol=1e-10)


def test_weights_that_differ_by_rounding_are_symmetric(folder):
    A = graph()
    A[np.triu_indices(len(A))] *= 1 + 1e-15
    write(np.save, folder / "a.npy", A)
    status, summary, _ = command("svd", folder / "a.npy", "--laplacian", "-k", 2)
    assert status == 0 and "Laplacian's eigenvalue" in summary
    assert f"{2 - np.linalg.eigvalsh(shifted(A))[-2]:#.6g}" in summary


@pytest.mark.parametrize(
    "change, analysis, message",
    [
        (lambda A: A + 1e-6 * np.eye(90, k=-89), "svd", "not symmetric"),
        (lambda A: np.roll(np.eye(90), 1, axis=0), "svd", "add --undirected"),  # equal degrees
        (lambda A: A[:, 1:], "svd", "is 90×89"),
        (csgraph.laplacian, "svd", "not its Laplacian"),
        (lambda A: A + np.diag([0] * 89 + [np.nan]), "svd", "nan at row 89, column 89"),
        (lambda A: A, "pca", "nothing is centred"),
    ],
)
def test_what_is_no_undirected_graph_is_refused(folder, change, analysis, message):
    write(sparse.save_npz, folder / "a.npz", sparse.csr_array(change(graph())))
    status, _, error = command(analysis, folder / "a.npz", "--laplacian", "-k", 2)
    assert status == 2 and message in error, error
