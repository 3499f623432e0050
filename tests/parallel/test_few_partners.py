"""Exchanges in which each process has few partners, however many processes there are."""

from dataclasses import replace

import numpy as np
import pytest

from distsvd.parallel.layout import Layout

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize(("length", "messages"), [(3, 1), (5000, 2)])
def test_a_delivery_around_a_ring_sends_to_the_neighbour_alone(group, length, messages):
    after = (group.rank + 1) % group.size
    before = (group.rank - 1) % group.size
    sent = replace(group.traffic)
    for turn in range(20):  # one turn's parcels must not reach the next
        received = group.deliver({after: (turn, np.full(length, group.rank))})
        assert list(received) == [before]
        assert received[before][0] == turn
        assert np.array_equal(received[before][1], np.full(length, before))
    assert group.traffic.messages - sent.messages == (20 * messages if group.size > 1 else 0)


def test_deliveries_of_all_lengths_arrive_in_the_order_of_their_senders(group):
    assert group.deliver({}) == {}
    for length in range(2025, 2035):  # whose pickles end on either side of the first message
        received = group.deliver({0: "x" * (length + group.rank)})
        expected = [(p, "x" * (length + p)) for p in range(group.size)]
        assert list(received.items()) == (expected if group.rank == 0 else [])
    assert group.deliver({group.rank: None}) == {group.rank: None}


def test_a_parcel_that_cannot_be_packed_fails_everywhere(group):
    if group.size == 1:
        pytest.skip("a parcel that stays is not packed")
    with pytest.raises((RuntimeError, TypeError), match="pickle"), group.together():
        group.deliver({0: (x for x in ())} if group.rank == 1 else {})


def test_all_any_and_first(group):
    is_last = group.rank == group.size - 1
    assert group.any(is_last)
    assert not group.any([])
    assert group.all("yes")
    assert not group.all(not is_last)
    assert group.first(None) is None
    assert group.first(group.rank) == 0
    assert group.first("last" if is_last else None) == "last"


def test_a_layout_names_only_the_processes_that_hold_the_rows(group):
    layout = Layout(group, np.arange(group.size + 1) * 10)
    end = layout.total
    assert layout.holders(end - 4, end) == {group.size - 1: slice(0, 4)}
    assert layout.holders(3, 3) == {}
    assert layout.by_holder(np.array([end - 9, end - 1])) == {group.size - 1: slice(0, 2)}
    assert layout.askers(layout.start + 2, layout.stop) == {group.rank: slice(2, 10)}
    assert Layout.even(group, 2**62).offsets[1] == -(-(2**62) // group.size)
