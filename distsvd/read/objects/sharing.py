"""Labelled objects that are not the same on every process."""

from dataclasses import replace

import numpy as np

from distsvd._base import (
    Array,
    InputError,
    LabelledObject,
    Pickled,
)
from distsvd.labels.axis import Axis
from distsvd.matrix.distributed import Distributed, Origin
from distsvd.matrix.rows import DenseRows, blank_missing_rows
from distsvd.matrix.wrap import wrap
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.binary.coordinates import joined
from distsvd.read.inputs import open_input
from distsvd.read.objects import frame, recognise
from distsvd.read.request import Request
from distsvd.read.sources.base import Source
from distsvd.read.stores import in_memory


def _share(source: Source | None, layout: Layout, process: int, dense: Array | None) -> Pickled:
    """Collective: what process 0 reads for `process`. Dense rows arrive in `dense`."""
    group = layout.group
    span = layout.span(process)
    parcels: list[Pickled] = [None] * group.size
    outgoing = {}
    if source:
        block = source.read(span.start, span.stop, source.dtype)
        if dense is not None:
            outgoing[process] = block
            block = None
        parcels[process] = source.row_axis(span.start, span.stop), block
    parcel = group.alltoall(parcels)[0]
    group.exchange(outgoing, {0: dense} if dense is not None and group.rank == process else {})
    return parcel


def from_first_process(
    item: LabelledObject, group: Group, snapshot_axis: str | int | None
) -> Distributed:
    """Collective: process 0 reads everyone's rows of its object, one share at a time."""
    source = None
    origin = Origin()
    if group.rank == 0:
        request = Request(snapshot_axis=snapshot_axis, time_as_columns=True)
        source, origin, _ = open_input(item, request)
    about = source and (source.shape, source.dtype, source.nonzeros, source.masks_missing_rows)
    own = origin
    (about, origin) = group.broadcast((about, replace(origin, rows=Axis())))
    assert about
    (m, n), dtype, nonzeros, is_field = about
    layout = Layout.even(group, m)
    dense = np.empty((layout.count, n), dtype) if nonzeros is None else None
    parcels = [_share(source, layout, process, dense) for process in range(group.size)]
    origin.rows, sparse = parcels[group.rank]
    origin.rows = replace(origin.rows, annotations=own.rows.annotations)
    origin.columns = replace(origin.columns, annotations=own.columns.annotations)
    store = wrap(sparse if dense is None else dense)
    if is_field and isinstance(store, DenseRows):
        store.absent = blank_missing_rows(store.array)[1]
    return Distributed(group, store, origin)


def from_own_rows(item: LabelledObject, group: Group) -> Distributed:
    """Collective: each process has an object of its own rows."""
    request = Request()
    if hasattr(item, "columns"):  # the process with the most rows says which columns are which
        group.agree(the_columns=[*map(str, item.columns)])
        chooser = int(group.collect_counts(len(item)).argmax())
        choice = frame.choose(item, request) if group.rank == chooser else None
        choice, findings = group.collect((choice, request.findings))[chooser]
        request = replace(request, findings=findings)
        assert choice
        source = frame.source_of(item, *choice)
    elif len(item.shape if hasattr(item, "shape") else ()) != 2:
        raise InputError(
            "RowMatrix takes this process's rows, in two dimensions. For a whole field use "
            "distsvd.scatter, or distsvd.load if every process has it."
        )
    else:
        kind = recognise(item)
        assert kind
        source = kind.read(item, request)
    store = in_memory(source, Layout.even(Group.alone(), source.shape[0]), source.dtype)
    if group.size > 1:  # they are of this process's rows alone
        source.rows = replace(source.rows, annotations=None)
    rows = source.rows
    lines = group.collect(source.rows.grids)
    if any(group.collect(rows.labels is not None)) and rows.labels is None:
        rows = replace(rows, labels=[*map(str, range(source.shape[0]))])
    elif rows.labels is None:
        rows = replace(rows, index=None)  # each process has counted its own from 0
    rows = replace(rows, grids=(joined([grids[0] for grids in lines]),) if all(lines) else ())
    said, notes = group.broadcast((request.findings.phrases, request.findings.notes))
    return Distributed(
        group, store, Origin(rows=rows, columns=source.columns, notes=notes, said=said)
    )
