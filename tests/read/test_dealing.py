"""Entries reach the owners of their rows once, in bounded rounds, in memory or in scratch files."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from distsvd.parallel.layout import Layout
from distsvd.read.dealing import deal, read_own_rows
from distsvd.read.scratch import ScratchFile
from distsvd.read.sources.copied import Copied, CopiedSparse
from distsvd.read.sources.pieces import InPieces, Share, Tile, keeping, patch_of

pytestmark = pytest.mark.mpi
FLOAT = np.dtype(float)
WHOLE = np.random.default_rng(0).standard_normal((90, 14))
SPARSE = sparse.csc_array(np.where(WHOLE > 0.5, WHOLE, 0))


class InColumns(InPieces):
    def __init__(self, whole):
        self.whole = whole
        self.shape = whole.shape
        self.nonzeros = getattr(whole, "nnz", None)

    def is_wasteful(self, runs):
        return True

    def read(self, start, stop, dtype):
        return self.whole[start:stop]

    def patches(self, share, dtype, nbytes):
        return (patch_of(self.whole[:, [j]], 0, j) for j in share.of(self.shape[1]))


@pytest.fixture
def layout(group):
    """Uneven, and process 0 has no rows unless it is alone."""
    cuts = [0, 0, *(90 * p**2 // group.size**2 for p in range(2, group.size))]
    return Layout(group, np.array([*cuts[: group.size], 90]))


@pytest.fixture
def scratch(tmp_path):
    file = ScratchFile(str(tmp_path), "the input")
    yield file
    file.close()


def scattered_tiles(group):
    places = [(np.arange(i, 90, 3), np.arange(j, 14, 5)[::-1]) for i in range(3) for j in range(5)]
    return [Tile(*place, WHOLE[np.ix_(*place)]) for place in places[group.rank :: group.size]]


@pytest.mark.parametrize("whole", [WHOLE, SPARSE], ids=["dense", "sparse"])
def test_rows_arrive_in_memory(layout, whole):
    rows = read_own_rows(InColumns(whole), layout, FLOAT)
    assert rows.shape == (layout.count, 14) and not abs(rows - whole[layout.mine]).sum()


@pytest.mark.parametrize("budget", [100, 3000, 10**6])
def test_tiles_in_any_order_make_the_rows_on_disk(group, layout, scratch, budget):
    copy = Copied(deal(scattered_tiles(group), layout, 200), layout, 14, FLOAT, budget, scratch)
    assert np.array_equal(copy.read(layout.start, layout.stop, FLOAT), WHOLE[layout.mine])


@pytest.mark.parametrize("budget", [100, 10**6])
def test_repeated_sparse_entries_add_up_on_disk(group, layout, scratch, budget):
    arriving = deal([patch_of(SPARSE)], layout, 500)  # from every process
    copy = CopiedSparse(arriving, layout, 14, FLOAT, budget, scratch)
    rows = copy.read(layout.start, layout.stop, FLOAT).toarray()
    np.testing.assert_allclose(rows, group.size * SPARSE.toarray()[layout.mine])


def test_no_process_is_flooded(group, monkeypatch):
    """All the rows are one process's, and each of the others has one large piece."""
    layout = Layout(group, np.array([0, *[900] * group.size]))
    received = [0]
    alltoall = group.alltoall

    def measured(values):
        arrived = alltoall(values)
        received.append(sum(tile.values.nbytes for tiles in arrived for tile in tiles or ()))
        return arrived

    monkeypatch.setattr(group, "alltoall", measured)
    out = np.zeros((layout.count, group.size))
    for tile in deal([patch_of(np.ones((900, 1)), 0, group.rank)], layout, 400):
        tile.put(out, layout.start)
    assert out.all() and max(received) <= 1.5 * 400 + 8 * group.size


@pytest.mark.parametrize("processes", [1, 2, 7, 32])
def test_each_piece_of_each_part_is_in_one_share(processes):
    sizes, pieces = [5, 0, 1, 40, 3], [1, 0, 4, 9, 2]
    shares = [Share(Fraction(p, processes), Fraction(p + 1, processes)) for p in range(processes)]
    taken = [(i, j) for share in shares for i, own in share.among(sizes) for j in own.of(pieces[i])]
    assert taken == [(i, j) for i, count in enumerate(pieces) for j in range(count)]


def test_patches_follow_a_selection():
    rows, columns = np.array([80, 85, 3, 4]), np.array([9, 2])
    out = np.zeros((4, 2))
    patch_of(WHOLE).renumbered(keeping(rows), keeping(columns)).put(out, 0)
    assert np.array_equal(out, WHOLE[np.ix_(rows, columns)])
    kept = patch_of(SPARSE).renumbered(keeping(rows), keeping(columns))
    found = sparse.coo_array((kept.values, (kept.rows, kept.columns)), (4, 2)).toarray()
    assert np.array_equal(found, SPARSE.toarray()[np.ix_(rows, columns)])
