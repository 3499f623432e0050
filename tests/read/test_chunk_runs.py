"""However processes and panels cut a chunked array, each chunk is unpacked once."""

import itertools

import numpy as np
import pytest

from distsvd.read.binary.runs import Runs

pytestmark = pytest.mark.mpi

VALUES = np.arange(100) * 3


class Chunked:
    shape = VALUES.shape
    dtype = VALUES.dtype

    def __init__(self, length):
        self.chunks = (length,)
        self.unpacked = np.zeros(-(-len(VALUES) // length), np.int64)

    def __getitem__(self, index):
        self.unpacked[np.unique(np.arange(len(VALUES))[index] // self.chunks[0])] += 1
        return VALUES[index]


@pytest.mark.parametrize("length", [1, 7, 25, 60, 128])
def test_each_chunk_is_unpacked_once(length, group):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        cuts = np.sort(rng.choice([0, 7, 24, 25, 26, 50, 51, 99, 100], group.size - 1))
        start, stop = [0, *cuts.tolist(), 100][group.rank : group.rank + 2]
        panels = [start, *np.sort(rng.integers(start, stop + 1, 6)).tolist(), stop]
        data = Chunked(length)
        runs = Runs()
        runs.share_ends(group, data, start, stop)
        for low, high in itertools.pairwise(panels):
            np.testing.assert_array_equal(runs.read(data, low, high), VALUES[low:high])
        assert (group.allreduce(data.unpacked.copy()) == 1).all()
        np.testing.assert_array_equal(runs.read(data, 3, 98), VALUES[3:98])
