"""Reading new data as a result's own were read, and holding them to its grid and its columns."""

from dataclasses import replace

from distsvd._base import InputError, Json
from distsvd._options import values_of
from distsvd.apply.same_points import require_same_points
from distsvd.apply.selection import selection_of
from distsvd.labels.axis import Axis
from distsvd.labels.split import moved_labels
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.rows import SparseRows
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read import tenx_features
from distsvd.read.binary import grids
from distsvd.read.formats import svmlight
from distsvd.read.request import Request
from distsvd.read.wording import excerpt
from distsvd.solve.solution import Solution

# Which columns of a file were taken is no part of how another file is to be read.
_CHOICES = ("columns", "drop_columns")


def _named_columns(solution: Solution, group: Group) -> Axis:
    """Collective: with all their labels, of which each process reads only its run of a file."""
    columns = solution.contents.columns
    if columns.stored is None:
        return columns
    own = columns.labels_in(Layout.even(group, solution.columns.total)) or []
    return columns.labelled(moved_labels(group, own, 0, solution.columns.total))


def _names_of(columns: Axis) -> list[str] | None:
    """The columns' names, if they can be looked up in a table."""
    labels = columns.labels
    return labels if labels and len(set(labels)) == len(labels) and all(labels) else None


def _inferred(solution: Solution) -> Json:
    """What the reader decided unasked about the result's own input."""
    reading = solution.contents.reading
    if "inferred" in reading:
        return dict(reading["inferred"])
    # Release 1.1.0 kept the first index of an svmlight file only in the report's words.
    if reading.keys().isdisjoint((*_CHOICES, "transpose")):
        for first in (0, 1):
            if f"indices from {first}" in solution.report.read:
                return {"indices": [first, first + solution.columns.total]}
    return {}


def with_fitted_features(solution: Solution, new: Distributed) -> tuple[Distributed, list[str]]:
    """Collective: an svmlight file that was loaded on its own, with the features of the result."""
    own = new.origin.reading.get("inferred", {}).get("indices")
    fitted = _inferred(solution).get("indices")
    csr = new.store.as_csr()
    if not (own and fitted and csr) or own == fitted:
        return new, []
    options = {*new.origin.reading, *solution.contents.reading}
    if not options.isdisjoint((*_CHOICES, "transpose")):  # the columns are not the file's
        return new, []
    name = new.origin.name
    rows, notes = svmlight.renumbered(csr.native(), range(*own), range(*fitted), name)
    return Distributed(new.group, SparseRows.of(rows), new.origin), notes


def request_for(
    solution: Solution, given: Request, as_saved: bool = True, *, rows: bool = False
) -> Request:
    """The saved options, under those that are given now. With `rows`, an svd gets new rows."""
    saved = dict(solution.contents.reading if as_saved else {})
    report = solution.report
    saved.pop("inferred", None)
    if given.snapshot_axis is not None and saved.get("stack") == "snapshots":
        del saved["stack"]
    is_transposed = bool(saved.get("transpose"))
    takes_rows = rows or report.analysis == "pca"
    are_snapshots = takes_rows == is_transposed and saved.get("stack") != "snapshots"
    if are_snapshots:  # the file's columns are the new snapshots
        is_table = solution.contents.columns.has_labels and not solution.contents.columns.grids
        saved = {
            k: v for k, v in saved.items() if k != "columns" and (is_table or k not in _CHOICES)
        }
    has_variants = solution.preparation.alleles is not None  # which are found by their ids
    if has_variants:
        saved = {k: v for k, v in saved.items() if k not in _CHOICES}
    saved["missing"] = report.missing
    now: Json = {k: v for k, v in values_of(given).items() if v is not getattr(Request, k)}
    request = replace(given, **(saved | now))
    if as_saved and not are_snapshots:
        request = replace(request, fitted=_inferred(solution))
    request = replace(request, counts=solution.preparation.takes_counts)
    if takes_rows and not (has_variants or request.transpose or now.keys() & set(_CHOICES)):
        columns = _named_columns(solution, given.group)
        by_id = given.group.on_root(tenx_features.names_by_id, columns)
        request = replace(request, expected=_names_of(columns), fitted=request.fitted | by_id)
    if as_saved:
        side = "column" if takes_rows else "row"
        request = replace(request, fitted_sides=selection_of(solution, side))
    return request


def _require_grids(ours: Axis, theirs: Axis, name: str) -> None:
    if not (ours.grids and theirs.grids):
        if ours.shape and theirs.shape and ours.shape != theirs.shape:
            raise InputError(
                f"the result has a field of shape {ours.shape} and {name} has {theirs.shape}. "
                "Put them on one grid."
            )
        return
    a, b = ([grid.variable for grid in axis.grids] for axis in (ours, theirs))
    if len(a) > 1 and a != b and sorted(a) == sorted(b):
        raise InputError(
            f"the result has the variables in another order. Give `variable={list(a)}`."
        )
    for our, their in zip(ours.grids, theirs.grids, strict=True) if len(a) == len(b) else ():
        if how := grids.difference(our, their):
            raise InputError(f"the result and {name} {how}.")


def _require_labels(ours: Axis, theirs: Axis, first: int, what: str, name: str) -> None:
    pairs = zip(ours.labels or (), theirs.labels or (), strict=False)
    for at, (our, their) in enumerate(pairs, first):
        if our.split() != their.split():  # saving puts a label on one line
            raise InputError(
                f"{what} {at} is {excerpt(our)} in the result and {excerpt(their)} in {name}. Give "
                f"it the result's {what}s, in the same order."
            )


def require_same_columns(solution: Solution, theirs: Axis, n: int, name: str) -> None:
    """Local. Of labels that are in a result's file, each process compares its own run."""
    ours = solution.contents.columns
    _require_grids(ours, theirs, name)
    if n != solution.columns.total:
        raise InputError(
            f"{name} has {n} columns, and the result has {solution.columns.total}. Give it the "
            "same columns; `columns` and `drop_columns` choose them."
        )
    alone = Layout.even(Group.alone(), n)
    require_same_points(ours, alone, theirs, alone, name)
    mine = solution.columns.mine
    if not (ours.has_labels and theirs.has_labels):
        return
    if ours.stored and ours[mine].labels == theirs[mine].labels:
        return
    ours = ours.loaded()
    theirs = theirs.loaded()
    names = ours.labels or []
    given = theirs.labels or []
    if names != given and set(names) == set(given) and len(set(names)) == n:
        raise InputError(
            f"{name} has the result's columns in another order. Read it with `columns` set to "
            "the result's column labels, which puts them in order."
        )
    _require_labels(ours, theirs, 0, "column", name)


def require_same_rows(solution: Solution, new: Distributed) -> None:
    """Collective."""
    ours = solution.contents.rows
    theirs = new.origin.rows
    name = new.origin.name
    _require_grids(ours, theirs, name)
    if new.shape[0] != solution.rows.total:
        raise InputError(
            f"{name} has {new.shape[0]} rows, and the result has {solution.rows.total}. New "
            "columns need the same points, on the same grid and with the same variables."
        )
    require_same_points(ours, solution.rows, theirs, new.layout, name)
    if new.group.all(ours.labels is not None and theirs.labels is not None):
        _require_labels(
            _moved(ours, solution.rows, new.layout), theirs, new.layout.start, "row", name
        )


def _moved(axis: Axis, held: Layout, wanted: Layout) -> Axis:
    if held.group.size == 1:
        return axis[wanted.mine]
    return Axis(moved_labels(held.group, axis.labels or [], wanted.start, wanted.stop))
