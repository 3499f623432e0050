"""Exchanges between nodes, which are pretended here by giving MPI's split other colours."""

import os
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from support import gaussian, lapack

import distsvd
from distsvd.matrix import tiles
from distsvd.matrix.rows import SparseRows
from distsvd.parallel import halo, node_routes, runtime, shared, transport
from distsvd.parallel.group import Group
from distsvd.parallel.halo import FullExchange, HaloExchange
from distsvd.parallel.layout import Layout
from distsvd.parallel.topology import Topology

PLACEMENTS = {
    "one node": lambda p, size: 0,
    "halves": lambda p, size: 2 * p // size,
    "round-robin": lambda p, size: p % 2,
    "uneven": lambda p, size: min(p, 1) + (p > 3),
}
N = 90
needs_shared_memory = pytest.mark.skipif(not os.path.isdir(shared.FOLDER), reason="no /dev/shm")


@pytest.fixture(scope="module", params=PLACEMENTS)
def on_nodes(request):
    """A group of all the processes, in reverse order, on pretended nodes."""
    world = runtime.world()
    if world is None or world.size < 3:
        pytest.skip("needs three processes")
    colour = PLACEMENTS[request.param]
    comm = world.Split(0, world.size - world.rank)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(transport, "_on_node", lambda c: c.Split(colour(c.rank, c.size)))
        group = Group.of(comm)
    yield group
    comm.Free()


@pytest.fixture
def placed(on_nodes, monkeypatch):
    """That group, on which small blocks take the ways of large ones."""
    monkeypatch.setattr(node_routes, "SMALLEST_SHARED", 0)
    monkeypatch.setattr(halo, "_ROUND_BYTES", 300)
    monkeypatch.setattr(halo, "_FEW_PROCESSES", 2)
    on_nodes.note = None
    return on_nodes


def uneven(group):
    """Process 1 has no rows."""
    counts = 1.0 + np.arange(group.size) % 3
    counts[1] = 0
    return Layout(group, np.round(N * np.append(0, np.cumsum(counts)) / counts.sum()))


def needs(kind, size):
    """The rows that each process needs. In a halo, the last needs none."""
    if kind == "full":
        return [np.arange(N)] * size
    return [np.flatnonzero(gaussian(N, 1, seed=p) > 0.3) for p in range(size - 1)] + [np.arange(0)]


def exchange_of(kind, layout):
    if kind == "full":
        return FullExchange(layout)
    return HaloExchange(layout, needs(kind, layout.group.size)[layout.group.rank])


def assert_moves_rows(exchange, kind, width, dtype):
    layout = exchange.layout
    rank = layout.group.rank
    needed = needs(kind, layout.group.size)
    block = gaussian(N, width, dtype, seed=width)
    assert np.array_equal(exchange.spread(block[layout.mine]), block[needed[rank]])
    terms = [gaussian(N, width, dtype, seed=p)[rows] for p, rows in enumerate(needed)]
    total = np.zeros((N, width), dtype)
    for rows, part in zip(needed, terms, strict=True):
        total[rows] += part
    sums = exchange.combine(terms[rank])
    assert sums.dtype == dtype
    assert np.allclose(sums, total[layout.mine], atol=100 * np.finfo(dtype).eps)


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["halo", "full"])
def test_blocks_of_changing_widths_are_spread_and_summed(placed, kind):
    exchange = exchange_of(kind, uneven(placed))
    for width, dtype in [(2, "f4"), (0, "f8"), (5, "c16"), (1, "f8"), (3, "f4")]:
        with placed.deferred_errors():
            assert_moves_rows(exchange, kind, width, np.dtype(dtype))
        assert_moves_rows(exchange, kind, width, np.dtype(dtype))


@pytest.mark.mpi
@needs_shared_memory
@pytest.mark.parametrize("kind", ["halo", "full"])
def test_a_row_crosses_to_a_node_once_and_in_one_message(placed, kind):
    layout = uneven(placed)
    nodes = placed.topology
    needed = needs(kind, placed.size)
    home = nodes.node_of[np.searchsorted(layout.offsets, np.arange(N), "right") - 1]
    rows = pairs = 0
    for node in range(nodes.count):
        sources = home[np.unique(np.concatenate([needed[p] for p in nodes.members_of(node)]))]
        rows += np.count_nonzero(sources != node)
        pairs += len(set(sources) - {node})

    exchange = exchange_of(kind, layout)
    assert_moves_rows(exchange, kind, 4, np.dtype(float))  # which makes room
    lengths = [(exchange.spread, layout.count), (exchange.combine, len(needed[placed.rank]))]
    for move, length in lengths:
        with placed.deferred_errors():
            before = replace(placed.traffic)
            move(np.ones((length, 4)))
            messages = placed.traffic.messages_between_nodes - before.messages_between_nodes
            nbytes = placed.traffic.bytes_between_nodes - before.bytes_between_nodes
        assert placed.allreduce([messages, nbytes]).tolist() == [pairs, 32 * rows]


@pytest.mark.mpi
def test_a_large_halo_needs_small_buffers(placed):
    if placed.topology.count > 1:
        pytest.skip("what leaves a node goes in one message")
    layout = Layout.even(placed, 60_000)
    exchange = HaloExchange(layout, np.arange(0, layout.total, 2))
    partial = np.ones((layout.total // 2, 8))
    tracemalloc.start()
    sums = exchange.combine(partial)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - sums.nbytes < partial.nbytes / 3


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["halo", "full"])
@pytest.mark.parametrize("fault", ["missing", "short", "refused"])
def test_without_shared_memory_each_process_fetches_its_own(placed, kind, fault, monkeypatch):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    exchange = exchange_of(kind, uneven(placed))
    assert_moves_rows(exchange, kind, 1, np.dtype(float))
    if fault == "refused" and placed.rank == placed.size - 1:
        monkeypatch.setattr(shared, "_reserve_share", refuse)
    if fault == "short" and placed.rank == 0:
        monkeypatch.setattr(shared, "_MOST_OF_FREE", 0)
    if fault == "missing" and placed.rank == 0:
        monkeypatch.setattr(shared, "FOLDER", "/nonexistent")
    for width in (3, 1):
        assert_moves_rows(exchange, kind, width, np.dtype(float))
    shares = placed.topology.has_shared_links or (kind == "full" and placed.size > 3)
    assert ("could not share memory" in (placed.note or "")) == shares


@pytest.mark.mpi
@needs_shared_memory
def test_shared_memory_has_no_name_and_ends_with_its_last_array(placed, folder, monkeypatch):
    def mapped():
        with open("/proc/self/maps") as maps:
            return str(folder) in maps.read()

    monkeypatch.setattr(shared, "FOLDER", str(folder))
    rows = shared.SharedRows(placed, len(placed.topology.members)).like(np.empty((0, 1)))
    rows[placed.topology.place] = placed.rank
    placed.wait_for_node()
    assert np.array_equal(rows[:, 0], placed.topology.members)
    assert mapped()
    assert not os.listdir(folder)
    del rows
    assert not mapped()


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["dense", "band", "scattered"])
def test_a_solve_gives_lapacks_values(placed, kind):
    A = gaussian(N, N)
    if kind != "dense":
        A = np.triu(np.tril(A, 2), -1) if kind == "band" else A * (gaussian(N, N, seed=1) > 1)
    local = A[uneven(placed).mine]
    rows = distsvd.RowMatrix(local if kind == "dense" else sparse.csr_array(local), placed.comm)
    assert np.allclose(distsvd.svd(rows, 3, method="lanczos").s, lapack(A)[:3], rtol=1e-9)


@pytest.mark.mpi
def test_a_note_on_shared_memory_reaches_one_report(placed, monkeypatch):
    rows = distsvd.RowMatrix(gaussian(N, 40)[uneven(placed).mine], placed.comm)
    with monkeypatch.context() as patch:
        patch.setattr(shared, "FOLDER", "/nonexistent")
        notes = distsvd.svd(rows, 2, method="lanczos").report.notes
    assert any("share memory" in note for note in notes) == node_routes.SharedBlock.pays(placed)
    assert placed.note is None


@pytest.mark.mpi
def test_an_operator_may_overwrite_its_block_and_its_failure_reaches_all(placed):
    A = gaussian(N, 40)
    local = A[uneven(placed).mine]
    products_left = np.inf

    def times(X):
        nonlocal products_left
        products_left -= 1
        if products_left < 0 and placed.rank == 2:
            raise RuntimeError("the operator broke")
        product = local @ X
        X[...] = np.nan
        return product

    def adjoint(Y):
        return local.T @ Y

    operator = LinearOperator(local.shape, local.dot, adjoint, times, float, adjoint)
    rows = distsvd.RowMatrix(operator, placed.comm)
    assert np.allclose(distsvd.svd(rows, 2, method="lanczos").s, lapack(A)[:2], rtol=1e-9)
    products_left = 3
    with pytest.raises(RuntimeError, match="the operator broke"):
        distsvd.svd(rows, 2, method="lanczos")


@pytest.mark.mpi
@pytest.mark.parametrize("teams", [1, 2])
def test_tiles_hold_every_entry_once(placed, teams):
    A = gaussian(N, N) * (gaussian(N, N, seed=1) > 1)
    layout = uneven(placed)
    store = SparseRows.of(sparse.csr_array(A[layout.mine]))
    tile = tiles.deal(store, layout, layout, np.arange(placed.size) % teams)
    found = np.zeros_like(A)
    found[np.ix_(tile.rows, tile.columns)] = tile.store.dense()
    assert np.array_equal(placed.allreduce(found), A)


@pytest.mark.parametrize(
    ("labels", "shape", "teams"),
    [
        ([0] * 9, (1, 1), [0, 0, 0, 1, 1, 1, 2, 2, 2]),
        ([0, 1] * 8, (1, 1), [0, 2] * 4 + [1, 3] * 4),
        ([0] * 8 + [8], (1, 1), [0] * 4 + [1] * 4 + [2]),
        ([0, 1, 2, 3] * 2, (1, 1), [0, 0, 1, 1] * 2),
        ([0, 0, 2, 2], (1, 100), [0] * 4),
        ([0, 0, 2, 2], (100, 1), [0, 1, 2, 3]),
    ],
)
def test_a_team_lies_inside_a_node_or_has_whole_nodes(labels, shape, teams):
    assert tiles.form_teams(Topology(np.array(labels), 0), *shape).tolist() == teams


def test_a_nodes_messages_are_dealt_over_its_processes():
    nodes = Topology(np.arange(36) % 9, 0)
    assert np.bincount([nodes.gateways(0, n)[0] // 9 for n in range(1, 9)]).tolist() == [2] * 4
    assert np.bincount([nodes.gateways(n, 0)[1] // 9 for n in range(1, 9)]).tolist() == [2] * 4
