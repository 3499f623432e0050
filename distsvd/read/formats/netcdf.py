"""NetCDF-3 and NetCDF-4."""

import ctypes
import functools
import importlib.util
import mmap
import os
import posixpath
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from distsvd._base import import_extra
from distsvd.read.binary import coordinates, grids, hdf5_datasets, netcdf_classic
from distsvd.read.binary.boxes import Reopened, Stored
from distsvd.read.binary.cf_decoding import is_numeric
from distsvd.read.binary.netcdf_classic import Extent
from distsvd.read.binary.uncompressed import RawArray
from distsvd.read.binary.variables import Catalogue, say_variable, without_coordinates
from distsvd.read.examined import examined_once
from distsvd.read.request import Request
from distsvd.read.sources.array import ArraySource
from distsvd.read.sources.base import Source

_OWN_FILTERS = {1, 2, 3}  # deflate, shuffle and checksums: every NetCDF library has these
_COMPLEX = "_pfnc_complex"  # the last dimension of complex numbers in a classic file


def _variables(group: Any) -> dict[str, Any]:
    found = dict(group.variables)
    for key, child in group.groups.items():
        found |= {f"{key}/{name}": variable for name, variable in _variables(child).items()}
    return found


def _catalogue(variables: dict[str, Any], request: Request) -> Catalogue:
    found = Catalogue()
    attributes = {name: v.__dict__ for name, v in variables.items()}
    for name in variables if request.position.variable else without_coordinates(attributes):
        variable = variables[name]
        dtype = np.dtype(variable.dtype)
        if type(variable.datatype).__name__ == "VLType" and is_numeric(dtype):
            found.unread[name] = "an array of rows of varying length"
        elif is_numeric(dtype):
            found.shapes[name] = variable.shape
        elif dtype.names:
            found.unread[name] = f"a table of records with the fields {', '.join(dtype.names)}"
    return found


def _lookup(group: Any, name: str) -> Any:
    """A variable by its path, or by its name in this group or the nearest above (CF, 2.7.1)."""
    if "/" not in name:
        while name not in group.variables and group.parent is not None:
            group = group.parent
        return group.variables.get(name)
    path = posixpath.normpath(posixpath.join(group.path, name))
    while group.parent is not None:
        group = group.parent
    return _variables(group).get(path.lstrip("/"))


def _find(group: Any, name: str) -> grids.Variable | None:
    if (variable := _lookup(group, name)) is None:
        return None
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    return grids.Variable(variable, variable.dimensions, variable.__dict__)


def _through_hdf5(path: str, name: str, variable: Any) -> Stored | None:
    """The variable, if h5py sees the same numbers, or it has a filter that NetCDF may lack."""
    if not importlib.util.find_spec("h5py"):
        return None
    with hdf5_datasets.open_file(path) as file:
        node = file.get(name)
        if getattr(node, "shape", None) != variable.shape:
            return None
        is_plain = node.ndim > 1 and node.dtype.kind in "iuf" and node.dtype == variable.dtype
        if is_plain or hdf5_datasets.filters(node).keys() - _OWN_FILTERS:
            return hdf5_datasets.open_dataset(path, file, name)
    return None


def _open(path: str, **options: Any) -> Any:
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")  # the library has no argument for it
    dataset = import_extra("netCDF4", "io", f"reading {path}").Dataset
    file = dataset(os.path.abspath(path), **options)
    if _COMPLEX not in file.dimensions:
        return file
    file.close()
    return dataset(os.path.abspath(path), auto_complex=True, **options)


def _lent(pages: mmap.mmap) -> ctypes.Array[ctypes.c_char]:
    """The same bytes, with no hold on the mapping, which must therefore outlast their use.

    The library never releases a buffer that it refuses, and a mapping that is held stays open.
    """
    address = np.frombuffer(pages, np.uint8).ctypes.data
    return (ctypes.c_char * len(pages)).from_address(address)


@contextmanager
def _open_header(path: str) -> Iterator[Any]:
    """Given a path, the library first reads 4 MiB. Of a mapping it reads only what it needs."""
    with ExitStack() as stack:
        try:
            with open(path, "rb") as raw:
                pages = stack.enter_context(mmap.mmap(raw.fileno(), 0, prot=mmap.PROT_READ))
            pages.madvise(mmap.MADV_RANDOM)
            file = _open(path, memory=_lent(pages))
        except (OSError, ValueError):  # it refuses some small classic files in memory
            file = _open(path)
        with file:
            yield file


@contextmanager
def _open_variable(path: str, name: str) -> Iterator[Any]:
    with _open(path) as file:
        file[name].set_auto_maskandscale(False)
        if file.data_model.startswith("NETCDF4"):
            file[name].set_var_chunk_cache(2**20)
        yield file[name]


def _stored(path: str, name: str, variable: Any, extent: Extent | None) -> Stored:
    """Without the NetCDF library where that is possible, since it is slow to open a file."""
    data = Reopened(functools.partial(_open_variable, path, name), variable)
    if extent:
        if data.dtype.kind not in "iuf":
            return data
        return RawArray(path, extent.begin, data.shape, data.dtype.newbyteorder(">"), extent.gap)
    if isinstance(chunking := variable.chunking(), list):
        data.chunks = chunking[: len(data.shape)]
    return _through_hdf5(path, name, variable) or data


def _attributes(variable: Any) -> dict[str, Any]:
    """With the fill that the library puts in cells that were never written. Bytes have none."""
    attributes = dict(variable.__dict__)
    dtype = variable.dtype
    if dtype.kind in "iuf" and dtype.itemsize > 1 and "_Unsigned" not in attributes:
        fills = import_extra("netCDF4", "io", "reading NetCDF").default_fillvals
        attributes.setdefault("_FillValue", np.array(fills[dtype.str[1:]], dtype))
    return attributes


def read(path: str, request: Request) -> Source:
    return examined_once(_examine, path, request)


def _examine(path: str, request: Request) -> Source:
    with _open_header(path) as file:
        extents = {}
        if file.data_model.startswith("NETCDF3"):
            unlimited = [len(dim) for dim in file.dimensions.values() if dim.isunlimited()]
            found = netcdf_classic.extents_in(path, records=max(unlimited, default=0))
            extents = dict(zip(file.variables, found, strict=True))
        variables = _variables(file)
        name = _catalogue(variables, request).choose(path, request)
        variable = variables[name]
        data = _stored(path, name, variable, extents.get(name))
        attributes = _attributes(variable)
        detail = grids.describe(variable.dimensions, attributes)
        say_variable(request, name, detail, variable.dimensions)
        field = grids.Variable(data, variable.dimensions, attributes)
        find = functools.partial(_find, variable.group())
        dimensions = grids.dimensions(field, find) if request.position.is_one_of_many else ()
        grid = coordinates.whole_grid(
            name, field, find, variable.group().variables, request.position.is_not_first
        )
    return ArraySource(
        data, f"{path}:{name}", request, attributes=attributes, dimensions=dimensions, grid=grid
    )
