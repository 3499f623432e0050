"""A value from process 0 reaches all, and the processes of a node share its large arrays."""

import numpy as np
import pytest
from footprint import counted

from distsvd.parallel import one_copy, shared

pytestmark = pytest.mark.mpi


def value():
    large = np.arange(300_003.0).reshape(3, -1)
    return {"large": large, "turned": large.astype(np.int16).T, "small": np.ones(3), "name": "lat"}


@pytest.mark.parametrize("can_share", [True, False])
def test_every_process_gets_the_value(group, monkeypatch, can_share):
    if not can_share:
        monkeypatch.setattr(shared.SharedRows, "like", lambda *arguments: None)
    np.testing.assert_equal(one_copy.made_once(group, value), value())


def test_only_process_0_allocates_the_large_arrays(group):
    with counted():  # which imports what is needed
        one_copy.made_once(group, value)
    with counted(memory=True) as found:
        nbytes = one_copy.made_once(group, value)["large"].nbytes
    assert (found.allocated < nbytes / 4) == (group.rank > 0)
