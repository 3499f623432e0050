"""A graph's traffic between nodes that MPICH pretends, against counts from its pattern."""

import json
import subprocess

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import svds
from support import launch

pytestmark = pytest.mark.jobs

N = 6000
PROCESSES = 8
WIDTH = 4
PROGRAM = f"""
import json
from dataclasses import replace
import numpy as np, distsvd
from scipy import sparse
from distsvd.parallel.group import Group
from distsvd.prepare.pipeline import Pipeline

group = Group.of(None)
found = {{"nodes": group.topology.node_of.tolist()}}
for name in ("undirected", "directed", "mesh"):
    share = slice(*(np.array([group.rank, group.rank + 1]) * {N} // group.size))
    rows = distsvd.RowMatrix(sparse.load_npz(name + ".npz")[share])
    A = Pipeline(rows._matrix, {{}})
    found[name] = []
    for product, space in ((A.times, A.cols), (A.adjoint, A.rows)):
        block = np.ones((space.count, {WIDTH}))
        product(block)  # which makes room
        with group.deferred_errors():
            before = replace(group.traffic)
            product(block)
            sent = [group.traffic.messages_between_nodes - before.messages_between_nodes,
                    group.traffic.bytes_between_nodes - before.bytes_between_nodes]
        found[name].append(group.allreduce(sent).tolist())
    if name == "undirected":
        found["values"] = distsvd.svd(rows, 2).s.tolist()
if group.rank == 0:
    print(json.dumps(found))
"""


def graphs():
    rng = np.random.default_rng(0)
    weights = rng.permutation((np.arange(N) + 5.0) ** (-2 / 3))
    ends = rng.choice(N, (2, 3 * N), p=weights / weights.sum())
    directed = sparse.csr_array((np.ones(3 * N), tuple(ends)), shape=(N, N))
    mesh = sparse.diags_array([1.0, 1, 4, 1, 1], offsets=[-60, -1, 0, 1, 60], shape=(N, N))
    return {"undirected": directed + directed.T, "directed": directed, "mesh": mesh.tocsr()}


def rows_crossing(A, node_of, fetcher_of):
    """The rows that cross between nodes, if each fetcher gets each that it needs once."""
    row, column = A.nonzero()
    needer = row * PROCESSES // N
    crosses = node_of[needer] != node_of[column * PROCESSES // N]
    return len(np.unique(fetcher_of[needer[crosses]] * N + column[crosses]))


@pytest.mark.parametrize("by_block", [True, False])
def test_each_needed_row_crosses_once_in_one_message(by_block, tmp_path):
    if b"HYDRA" not in subprocess.run(["mpiexec", "--version"], capture_output=True).stdout:
        pytest.skip("only MPICH pretends nodes")
    matrices = graphs()
    for name, A in matrices.items():
        sparse.save_npz(tmp_path / name, A)
    env = {"MPIR_CVAR_NUM_CLIQUES": "2", "MPIR_CVAR_CLIQUES_BY_BLOCK": str(int(by_block))}
    done = launch(PROCESSES, "-m", "mpi4py", "-c", PROGRAM, env=env, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)

    everyone = np.arange(PROCESSES)
    node_of = 2 * everyone // PROCESSES if by_block else everyone % 2
    assert found["nodes"] == node_of.tolist()
    for name, A in matrices.items():
        once = rows_crossing(A, node_of, node_of)
        assert found[name] == [[2, 8 * WIDTH * once]] * 2, name
    graph = matrices["undirected"]
    assert rows_crossing(graph, node_of, node_of) < 0.55 * rows_crossing(graph, node_of, everyone)
    truth = svds(graph, 2, return_singular_vectors=False, v0=np.ones(N))
    assert np.allclose(found["values"], np.sort(truth)[::-1], rtol=1e-9)
