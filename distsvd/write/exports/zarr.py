"""Zarr, in the layout of AnnData for cells, and in that of xarray for any other result.

One store cannot serve both. xarray looks for its arrays at the root, and AnnData refuses any member
of the root that it does not know.
"""

import pathlib
import re

from distsvd.parallel.group import Group
from distsvd.write.exports import h5ad, zarr_store
from distsvd.write.exports.cf import Dataset
from distsvd.write.exports.dataset import dataset_of
from distsvd.write.exports.tree import Node
from distsvd.write.files import stores
from distsvd.write.results import Held

# How a report begins to say what was read, for the inputs that can be AnnData or 10x's.
_OF_CELLS = re.compile(r"(^an AnnData| as (hdf5|zarr|10x)), [^,]*×")


def _is_of_cells(held: Held) -> bool:
    """Whether it is no field, and came from AnnData or 10x or took a step for counts."""
    if held.data is not None:
        return True
    axes = held.contents.rows, held.contents.columns
    if any(axis.shape or axis.positions is not None for axis in axes):
        return False
    if held.preparation.takes_counts:
        return True
    what_was_read = next(iter(held.report.get("read") or ()), "")
    return bool(_OF_CELLS.search(what_was_read)) and any(axis.has_labels for axis in axes)


def write_dataset(path: pathlib.Path, dataset: Dataset, group: Group) -> None:
    """Collective: what a NetCDF file would hold, by xarray's Zarr encoding specification."""
    tree = {"": Node(dataset.attributes)}
    for variable in dataset.to_store(group):
        attributes = variable.attributes | {"_ARRAY_DIMENSIONS": variable.dims}
        tree[zarr_store.legal(variable.name)] = Node(attributes, variable.values, variable.has_gaps)
    zarr_store.write(path, tree, group)


def write(path: pathlib.Path, held: Held) -> None:
    """Collective. `path` has the name that the user gave."""
    group = held.rows.group
    layout = stores.layout_in_name(path)
    if layout == ".h5ad" or (layout is None and group.any(_is_of_cells(held))):
        with h5ad.tree_of(held, path.parent, zarr_store.legal) as tree:
            zarr_store.write(path, tree, group)
    else:
        write_dataset(path, dataset_of(held), group)
