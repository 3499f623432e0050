"""A whole matrix that is computed tile by tile, written in the shape that its input had."""

import itertools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distsvd._base import InputError
from distsvd.labels.grid import Grid
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.write.exports import csv, netcdf, parquet, zarr
from distsvd.write.exports.cf import Dataset, Variable, labelled_grids, legal
from distsvd.write.exports.split_array import SplitArray, Tiles, stored_type
from distsvd.write.exports.table import Table, labels_of, own_columns
from distsvd.write.files.shared_files import SharedFile, npy_header
from distsvd.write.results import Held


class _Part(NamedTuple):
    """One variable: a block of the matrix, with its dimensions in the order of the input."""

    rows: Grid
    columns: Grid
    values: SplitArray


def _parts(held: Held, tiles: Tiles) -> list[_Part]:
    """Collective."""
    contents = held.contents
    dtype = stored_type(contents.U.dtype)
    parts = []
    downs = labelled_grids(contents.rows, held.rows, "row")
    acrosses = labelled_grids(own_columns(contents.columns, held.columns), held.columns, "column")
    for (top, rows), (left, columns) in itertools.product(downs, acrosses):
        a, b = len(rows.dims), len(columns.dims)
        places = [*rows.places, *columns.places]
        if len(places) < a + b:  # a table, or a result that does not say
            is_transposed = bool(contents.reading.get("transpose"))
            places = [1] * a + [0] * b if is_transposed else [0] * a + [1] * b
            places = [0] * a + [-1] if columns.places == (-1,) else places
        order = tuple(np.argsort(places, kind="stable").tolist())
        values = SplitArray(held.rows, tiles, dtype, rows.shape, columns.shape, top, left, order)
        parts.append(_Part(rows, columns, values))
    return parts


def write_npy(path: Path, held: Held, tiles: Tiles) -> tuple[int, ...]:
    """Collective: the shape that was written, which has a leading axis for several variables."""
    arrays = [part.values for part in _parts(held, tiles)]
    shape = arrays[0].shape
    dtype = arrays[0].dtype
    if any(array.shape != shape for array in arrays):
        raise InputError(
            "the variables have different shapes, which one .npy cannot hold. Write a .nc file."
        )
    shown = (len(arrays), *shape) if len(arrays) > 1 else shape
    with SharedFile(path, held.rows, npy_header(shown, dtype)) as file:
        for number, array in enumerate(arrays):
            array.write_into(file, number * math.prod(shape) * dtype.itemsize)
    return shown


def write_dataset(path: Path, held: Held, tiles: Tiles, suffix: str) -> tuple[int, ...]:
    """Collective: NetCDF or Zarr. Returns the shape of the first variable."""
    parts = _parts(held, tiles)
    dataset = Dataset({"Conventions": "CF-1.8"})
    sides = [(dataset.add_grid(part.rows), dataset.add_grid(part.columns)) for part in parts]
    for part, ((down, a), (across, b)) in zip(parts, sides, strict=True):
        own = part.columns if len(held.contents.columns.grids) > 1 else part.rows
        further = " ".join(links["coordinates"] for links in (a, b) if "coordinates" in links)
        about = own.attributes | a | b | ({"coordinates": further} if further else {})
        name = legal(own.variable or "matrix")
        dims = part.values.ordered(down + across)
        dataset.tall.append(Variable(name, dims, part.values, about, has_gaps=True))
    (netcdf if suffix == ".nc" else zarr).write_dataset(path, dataset, held.rows.group)
    return parts[0].values.shape


def write_table(path: Path, held: Held, tiles: Tiles, suffix: str) -> tuple[int, ...]:
    """Collective: the rows and the columns as they were decomposed."""
    n = held.columns.total
    columns = held.contents.columns
    columns = columns.labelled(columns.label_run(held.rows.group, 0, n))
    names = labels_of(columns, Layout.even(Group.alone(), n)) or [*map(str, range(n))]
    labels = labels_of(held.contents.rows, held.rows)
    table = Table(names, held.rows, labels, lambda rows: tiles(rows, slice(None)))
    (csv if suffix == ".csv" else parquet).write_table(path, table)
    return held.rows.total, n
