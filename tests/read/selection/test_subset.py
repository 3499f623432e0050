"""A subset kept as bits answers as the array of its positions would."""

import numpy as np
import pytest

from distsvd.parallel.layout import Layout
from distsvd.read.sources.subset import Subset

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("total", [1, 13, 4096, 8193, 2**18 + 5])
@pytest.mark.parametrize("share", [0.0005, 0.5, 1])
def test_a_subset_is_its_positions(total, share, group):
    rng = np.random.default_rng(total)
    marks = rng.random(total) < share
    positions = np.flatnonzero(marks)

    def subset_of(kept):
        return Subset.of_own(group, total, kept[Layout.even(group, len(kept)).mine])

    subset = subset_of(positions)
    assert len(subset) == len(positions)
    np.testing.assert_array_equal(subset, positions)
    for start, stop in np.sort(rng.integers(0, len(positions) + 1, (5, 2))):
        np.testing.assert_array_equal(subset.positions(start, stop), positions[start:stop])
    asked = rng.integers(0, total, 20)
    expected = np.where(marks[asked], np.searchsorted(positions, asked), -1)
    np.testing.assert_array_equal(subset.places(asked), expected)
    fewer = subset_of(positions[1::3])
    assert fewer.lies_in(subset)
    assert subset.lies_in(fewer) == (len(positions) == 0)
    np.testing.assert_array_equal(fewer.within(subset), np.arange(len(positions))[1::3])
