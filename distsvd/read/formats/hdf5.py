"""HDF5, and the layouts built on it: MATLAB 7.3, AnnData and 10x Genomics."""

import functools
from typing import Any

from distsvd._base import InputError
from distsvd.labels.axis import Axis, Dimension
from distsvd.labels.grid import Grid
from distsvd.read.binary import cf_decoding, coordinates, grids, tree_axes, trees
from distsvd.read.binary.anndata_tables import Opener, text
from distsvd.read.binary.hdf5_datasets import open_dataset, open_file
from distsvd.read.binary.variables import say_variable
from distsvd.read.formats import netcdf
from distsvd.read.request import Request
from distsvd.read.sources.array import ArraySource
from distsvd.read.sources.base import Source
from distsvd.read.sources.parsed import Parsed
from distsvd.read.tenx_features import with_features


def _dimension(axis: Any) -> Dimension:
    """An axis of a dataset, by the dimension scale that is attached to it."""
    if not len(axis):
        return Dimension(axis.label)
    scale = axis[0]
    return grids.dimension(scale.name.rpartition("/")[2], scale[...], scale.attrs)


def _grid(name: str, node: Any, request: Request) -> Grid:
    """By its dimension scales and labels."""
    scales = [axis[0] if len(axis) else None for axis in node.dims]
    dims = [
        axis.label or ("" if scale is None else (scale.name or "").rpartition("/")[2])
        for axis, scale in zip(node.dims, scales, strict=True)
    ]
    pairs = zip(dims, scales, strict=True)
    found = {d: grids.Variable(scale, (d,), scale.attrs) for d, scale in pairs if scale is not None}
    field = grids.Variable(node, dims, coordinates.kept_attributes(node.attrs))
    return coordinates.whole_grid(name, field, found.get, small=request.position.is_not_first)


def _features(path: str, node: Any, shape: tuple[int, int]) -> dict[str, list[str]]:
    """Local: of a 10x matrix of cells by features, in the layout of Cell Ranger 3 or 2."""
    places = {
        "symbols": ("features/name", "gene_names", "features/id", "genes"),
        "gene_ids": ("features/id", "genes"),
        "feature_types": ("features/feature_type",),
        "genome": ("features/genome",),
    }
    found = {}
    for key, names in places.items():
        present = [name for name in names if name in node]
        if present:
            found[key] = [text(value) for value in node[present[0]][:]]
    m, n = shape
    lists = [found.get("symbols", []), *found.values()]
    if node["barcodes"].shape != (m,) or any(len(values) != n for values in lists):
        raise InputError(f"{path} is damaged: its barcodes or features do not fit its matrix")
    return found


def _with_barcodes(cells: Source, name: str, opened: Opener, request: Request) -> Source:
    barcodes = tree_axes.Place(f"{name}/barcodes", False, cells.shape[0])
    stored = tree_axes.stored_labels(opened, barcodes, request.group)
    if isinstance(cells, Parsed):  # which holds its own
        cells.rows = Axis(stored=stored)[cells.held.mine]
    else:
        cells.rows = Axis(stored=stored)
    return cells


def read(path: str, request: Request) -> Source:
    with open(path, "rb", buffering=0) as raw:
        matlab = raw.read(6) == b"MATLAB"
    with open_file(path) as file:
        if "_NCProperties" in file.attrs:
            return netcdf.read(path, request)
        found = request.group.on_root(trees.catalogue, file)
        for key, shape in found.shapes.items():
            if matlab and hasattr(file[key], "shape"):  # it stores a dense array's axes in reverse
                found.shapes[key] = shape[::-1]
        by_cells = (request.format == "10x" or request.counts) and not request.transpose
        kind = None  # of the features
        if by_cells and "matrix/barcodes" in file and request.position.variable not in found.shapes:
            kind = request.position.variable
            request.position.variable = None
        name = trees.choose(path, file, found, request)
        if kind is not None:  # the next file of a stack is asked for the same kind
            request.position.variable = kind
        node = file[name]
        stored = functools.partial(open_dataset, path, file)
        if "_Netcdf4Coordinates" in node.attrs or "_Netcdf4Dimid" in node.attrs:
            return netcdf.read(path, request)  # from before NetCDF marked its files
        linked = node.file.filename != file.filename
        say_variable(request, name, ", linked from another file" if linked else "")
        opened = functools.partial(open_file, path)
        if not hasattr(node, "shape"):
            held = trees.sparse_source(path, file, name, stored, request)
            if "barcodes" in node and by_cells:
                features = request.group.on_root(_features, path, node, held.shape[::-1])
                cells = _with_barcodes(held.transposed(request.group), name, opened, request)
                return with_features(cells, path, features, kind, request)
            if "barcodes" in node and not request.transpose:
                request.findings.hint_for_counts = "Read the file with `format='10x'`."
                request.note(
                    "10x files have a row for each gene; `format='10x'` or `transpose=True` turns "
                    "them"
                )
            return tree_axes.describe(path, held, file, name, opened, request)
        source = ArraySource(
            stored(name),
            f"{path}:{name}",
            request,
            reverse=matlab,
            attributes={k: node.attrs[k] for k in cf_decoding.ATTRIBUTES if k in node.attrs},
            dimensions=[_dimension(axis) for axis in node.dims]
            if request.position.is_one_of_many
            else (),
            grid=None if matlab else _grid(name, node, request),
        )
        return tree_axes.describe(path, source, file, name, opened, request)
