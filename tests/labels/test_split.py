"""Each process gets its run of labels and annotations, wherever they are kept."""

import numpy as np
import pytest

from distsvd.labels.annotations import Annotation
from distsvd.labels.axis import Axis
from distsvd.labels.split import HeldAnnotations, StoredAnnotations, StoredLabels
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
