"""Each process gets its run of labels and annotations, wherever they are kept."""

import warnings

import numpy as np
import pytest

from distsvd.labels.annotations import Annotation
from distsvd.labels.axis import Axis
from distsvd.labels.split import (
    HeldAnnotations,
    StackedAnnotations,
    StoredAnnotations,
    StoredLabels,
)
from distsvd.labels.unique import make_unique_together
from distsvd.parallel.layout import Layout

pytestmark = pytest.mark.mpi

TOTAL = 23
NAMES = [f"cell {i}" for i in range(TOTAL)]
WHOLE = {
    "kind": Annotation(np.arange(TOTAL) // 8 - 1, np.array(["B", "T"]), True),
    "count": Annotation(np.arange(TOTAL), missing=np.arange(TOTAL) == 2),
    "name": Annotation(np.array(NAMES)),
}


def rows(kept, names=None):
    return {name: a.picked(kept) for name, a in WHOLE.items() if names is None or name in names}


def kept_as(kind, group):
    if kind == "stored":
        about = StoredAnnotations(TOTAL, lambda a, b, names: rows(slice(a, b), names))
        return Axis(stored=StoredLabels(TOTAL, lambda a, b: NAMES[a:b]), annotations=about)
    if kind == "held":
        held = Layout.even(group, TOTAL)
        about = HeldAnnotations(rows(held.mine), held.count, TOTAL)
        return Axis(share=NAMES[held.mine], annotations=about)
    return Axis(NAMES, annotations=None if group.rank else WHOLE.copy)


def assert_same(found, expected):
    assert list(found) == list(expected)
    for name, column in expected.items():
        for ours, theirs in zip(found[name], column, strict=True):
            np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("kind", ["stored", "held", "whole"])
def test_each_process_gets_its_run(kind, group):
    axis = kept_as(kind, group)
    layout = Layout(group, np.array([0, *[3] * (group.size - 1), TOTAL]))
    assert axis.labels_in(layout) == NAMES[layout.mine]
    assert axis.annotation_names(group) == list(WHOLE)
    assert_same(axis.annotations_in(layout), rows(layout.mine))
    assert_same(axis.annotations_in(layout, ["count"]), rows(layout.mine, ["count"]))
    assert_same(axis.annotations_on_first(layout), rows(slice(0 if group.rank else TOTAL)))


@pytest.mark.parametrize("kind", ["stored", "held", "whole"])
def test_picked_rows_keep_their_annotations(kind, group):
    kept = np.array([20, 2, 3, 9, 22])
    layout = Layout.even(group, len(kept))
    found = kept_as(kind, group).picked(kept).annotations_in(layout)
    assert_same(found, rows(kept[layout.mine]))


def test_scattered_picks_are_fetched_in_several_windows(group):
    kept = np.array([0, 1, 22])
    layout = Layout(group, np.array([0, *[3] * group.size]))
    found = kept_as("held", group).picked(kept).annotations_in(layout)
    assert_same(found, rows(kept[layout.mine]))


@pytest.mark.parametrize("least", [1, 10, 100])
def test_short_runs_are_read_by_few_processes(least, group, monkeypatch):
    monkeypatch.setattr("distsvd.labels.split._LEAST_RUN", least)
    calls = []

    def read(start, stop):
        calls.append(stop - start)
        return NAMES[start:stop]

    layout = Layout.even(group, TOTAL)
    assert Axis(stored=StoredLabels(TOTAL, read, group)).labels_in(layout) == NAMES[layout.mine]
    assert_same(kept_as("stored", group).annotations_in(layout), rows(layout.mine))
    assert group.allreduce(sum(calls)) == TOTAL
    assert group.allreduce(len(calls)) == min(max(TOTAL // least, 1), group.size)


def stored(table, total):
    def read(start, stop, names):
        return {name: column.picked(slice(start, stop)) for name, column in table.items()}

    return StoredAnnotations(total, read)


def test_a_stack_has_the_same_columns_on_every_process(group):
    """What decides a column's form lies in the last rows, which only one process has."""
    first = {
        "kind": Annotation(np.array([0, 1, 1, 0]), np.array(["T", "B"])),
        "count": Annotation(np.arange(4)),
        "text": Annotation(np.array([*"abcd"])),
        "only": Annotation(np.arange(4.0)),
    }
    second = {
        "kind": Annotation(np.array([0, 0, 1]), np.array(["B", "NK"])),
        "count": Annotation(np.arange(3), missing=np.array([False, False, True])),
        "text": Annotation(np.array([*"ef?"]), missing=np.array([False, False, True])),
    }
    expected = {
        "kind": Annotation(np.array([2, 0, 0, 2, 0, 0, 1]), np.array(["B", "NK", "T"])),
        "count": Annotation(np.array([0, 1, 2, 3, 0, 1, 2]), missing=np.arange(7) == 6),
        "text": Annotation(np.array([0, 1, 2, 3, 4, 5, -1]), np.array([*"abcdef"])),
        "only": Annotation(np.array([0, 1, 2, 3, np.nan, np.nan, np.nan])),
    }
    layout = Layout.even(group, 7)
    for parts in ([stored(first, 4), stored(second, 3)], [first.copy, stored(second, 3)]):
        found = Axis(annotations=StackedAnnotations(parts, [4, 3])).annotations_in(layout)
        assert_same(found, {name: a.picked(layout.mine) for name, a in expected.items()})


def test_repeats_are_renamed_as_anndata_does(group):
    anndata = pytest.importorskip("anndata")
    pd = pytest.importorskip("pandas")
    pool = ["a", "b", "a-1", "a-2", "a-1-1", "b-3", "c-01", "c"]
    labels = np.random.default_rng(0).choice(pool, 40).tolist()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the suffixes were taken already
        expected = list(anndata.utils.make_index_unique(pd.Index(labels)))
    mine = Layout.even(group, len(labels)).mine
    assert make_unique_together(group, labels[mine]) == (expected[mine], 40 - len(set(labels)))
