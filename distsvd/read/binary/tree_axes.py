"""The labels and annotations of a matrix in a tree, where AnnData or 10x keeps them."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from distsvd._base import InputError
from distsvd.labels.axis import Axis
from distsvd.labels.split import StoredLabels
from distsvd.parallel.group import Group
from distsvd.read.binary import anndata_tables
from distsvd.read.binary.anndata_tables import Opener, text
from distsvd.read.request import Request
from distsvd.read.sources.array import ArraySource
from distsvd.read.sources.base import Source
from distsvd.read.tenx_features import named_as_fitted


class Place(NamedTuple):
    """Where the labels of one side lie: in a table of AnnData's, or in a plain array."""

    key: str
    is_table: bool
    length: int | None  # None for a table without row names


def tables_of(root: Any, name: str) -> tuple[str | None, str | None]:
    """AnnData's tables for the rows and the columns of this array."""
    if "obs" not in root:
        return None, None
    if name == "X" or name.startswith("layers/"):
        return "obs", "var"
    if name == "raw/X":
        return "obs", "raw/var"
    if name.startswith("obsm/"):
        return "obs", None
    return None, None


def places_of(root: Any, name: str) -> list[Place | None]:
    """Local: those of the rows and of the columns of `root[name]`."""
    tables = tables_of(root, name)
    if tables[0]:
        return [
            Place(key, True, anndata_tables.index_length(root.get(key))) if key else None
            for key in tables
        ]
    node = root[name]
    if not (hasattr(node, "get") and "barcodes" in node):
        return [None, None]
    features = next((key for key in ("features/id", "genes") if key in node), None)
    return [
        Place(f"{name}/{key}", False, node[key].shape[0]) if key else None
        for key in (features, "barcodes")
    ]


def _read_labels(opened: Opener, place: Place, start: int, stop: int) -> list[str]:
    with opened() as root:
        if place.is_table:
            return anndata_tables.index(root[place.key], slice(start, stop))
        return [*map(text, root[place.key][start:stop])]


def stored_labels(opened: Opener, place: Place | None, group: Group) -> StoredLabels | None:
    if place is None or place.length is None:
        return None
    return StoredLabels(place.length, partial(_read_labels, opened, place), group)


def _rows_stay_rows(request: Request) -> bool:
    is_stacked_otherwise = request.position.is_one_of_many and request.stack != "rows"
    return not (request.transpose or request.snapshot_axis is not None or is_stacked_otherwise)


def _described(
    axis: Axis, total: int, place: Place | None, opened: Opener, request: Request, *, whole: bool
) -> Axis:
    """Collective. Process 0 alone reads labels that every process must have `whole`."""
    if stored := stored_labels(opened, place, request.group):
        if whole:
            axis = axis.labelled(request.group.on_root(stored.__getitem__, slice(None)))
        else:
            axis = replace(axis.labelled(None), stored=stored)
    if place and place.is_table:
        return replace(axis, annotations=anndata_tables.annotations(opened, place.key, total))
    return axis


def _as_arranged(places: list[Place | None], source: ArraySource) -> list[Place | None]:
    """For a dense array, whose axes may have changed places, or be no matrix's."""
    if len(source.axes) == 2 and not source.is_column:
        return [places[axis] for axis in source.axes]
    rows = places[0]
    if rows and rows.length == source.shape[0]:
        return [rows._replace(length=None), None]
    return [None, None]


def describe(
    path: str, source: Source, root: Any, name: str, opened: Opener, request: Request
) -> Source:
    """Collective: give the source of `root[name]` its axes. Row labels stay in the file.

    `opened` gives the root again, and can be pickled.
    """
    places = request.group.on_root(places_of, root, name)
    if isinstance(source, ArraySource):
        places = _as_arranged(places, source)
    for side, place, total in zip(("rows", "columns"), places, source.shape, strict=True):
        if place and place.length not in (None, total):
            raise InputError(
                f"{path} is damaged: {place.key} names {place.length} {side}, and its matrix has "
                f"{total}. Write it again."
            )
    m, n = source.shape
    whole = not _rows_stay_rows(request)
    source.rows = _described(source.rows, m, places[0], opened, request, whole=whole)
    columns = _described(source.columns, n, places[1], opened, request, whole=True)
    source.columns = named_as_fitted(columns, request)
    return source
