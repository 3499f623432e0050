"""CF NetCDF. Process 0 lays the file out, and each process writes its own rows into it."""

import ctypes
import errno
import importlib
import os
import unicodedata
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from distsvd._base import Array, import_extra
from distsvd.labels.grid import Box
from distsvd.parallel.group import Group
from distsvd.write.exports import in_place
from distsvd.write.exports.cf import Dataset, Variable
from distsvd.write.exports.dataset import dataset_of
from distsvd.write.exports.split_array import TEXT, SplitArray
from distsvd.write.results import Held

# HDF5 gives a string 16 bytes in its array, and a heap object with a header of 16 and up to 7 of
# padding. Its fill value takes another such object first. Heaps are never quite full.
_STRING_OVERHEAD = 64
_SPARE_BYTES = 2**16
# NetCDF stores a variable under this prefix if it has a dimension's name but is not its coordinate.
_NOT_A_COORDINATE = "_nc4_non_coord_"
_NO_ADDRESS = 2**64 - 1  # HADDR_UNDEF, from H5public.h


@contextmanager
def _failures_as_os_errors() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if "NetCDF" not in str(error):
            raise
        raise OSError(0, f"{error}; the disk may be full") from error


def _fill_value(variable: Variable) -> Any:
    """False is for none. Without it, the library would fill all of a complex variable first."""
    dtype = variable.values.dtype
    if dtype.kind == "c":
        return False
    return dtype.type(np.nan) if variable.has_gaps and dtype.kind == "f" else None


def _define(path: Path, dataset: Dataset, variables: list[Variable]) -> None:
    """Local: a file that lacks only the values of the split variables.

    HDF5 crashes if a write fails while it converts text. So this part is built in memory, and goes
    to the disk when it is closed.
    """
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    import netCDF4

    with netCDF4.Dataset(path, "w", diskless=True, persist=True, auto_complex=True) as file:
        file.setncatts(dataset.attributes)
        file.set_fill_off()
        for name, size in dataset.sizes.items():
            file.createDimension(name, size)
        for variable in variables:
            dtype = variable.values.dtype
            made = file.createVariable(
                variable.name,
                str if dtype == TEXT else dtype,
                variable.dims,
                fill_value=_fill_value(variable),
                contiguous=isinstance(variable.values, SplitArray),
            )
            made.setncatts(variable.attributes)
            if not isinstance(variable.values, SplitArray):
                made[...] = variable.values


def _room_for_texts(group: Group, arrays: in_place.Arrays) -> int:
    """Collective: more bytes than the strings will take in the file, or 0 if there are none."""
    nbytes = 0
    for array in arrays.values():
        if array.is_text:
            for _, texts in array.boxes():
                joined = "".join(map(str, texts.ravel().tolist())).encode("utf-8", "replace")
                nbytes += 2 * len(joined) + _STRING_OVERHEAD * texts.size
    return int(group.allreduce(nbytes))


def _reserve(path: Path, nbytes: int) -> None:
    """Local: let a full disk show now, since HDF5 would crash on it while it converts text."""
    if not hasattr(os, "posix_fallocate"):
        return
    with open(path, "r+b") as file:
        try:
            os.posix_fallocate(file.fileno(), path.stat().st_size, nbytes + _SPARE_BYTES)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # it cannot be done here
                raise


def _write_texts(path: Path, arrays: in_place.Arrays, group: Group) -> None:
    """Collective."""
    if not (room := _room_for_texts(group, arrays)):
        return
    with ExitStack() as closing:
        if group.rank == 0:
            import netCDF4

            _reserve(path, room)
            file = closing.enter_context(netCDF4.Dataset(path, "a", auto_complex=True))

        def store(name: str, box: Box, texts: Array) -> None:
            with _failures_as_os_errors():
                file[_as_stored(name)][box] = texts

        in_place.send_texts(group, arrays, store)


def _as_stored(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def _allocate(path: Path, names: list[str]) -> None:
    """Local: HDF5 gives a variable its place when its first entry is written."""
    import netCDF4

    with netCDF4.Dataset(path, "a", auto_complex=True) as file:
        for name in names:
            variable = file[name]
            variable.set_auto_maskandscale(False)
            variable[(0,) * variable.ndim] = 0


def _own_hdf5() -> Any:
    """The HDF5 that netCDF4 has loaded, if its functions can be reached."""
    library = ctypes.CDLL(importlib.import_module("netCDF4._netCDF4").__file__)
    identifier = ctypes.c_int64  # hid_t, from HDF5 1.10 on
    signatures: dict[str, tuple[Any, list[Any]]] = {
        "H5Fopen": (identifier, [ctypes.c_char_p, ctypes.c_uint, identifier]),
        "H5Lexists": (ctypes.c_int, [identifier, ctypes.c_char_p, identifier]),
        "H5Dopen2": (identifier, [identifier, ctypes.c_char_p, identifier]),
        "H5Dget_offset": (ctypes.c_uint64, [identifier]),
        "H5Dclose": (ctypes.c_int, [identifier]),
        "H5Fclose": (ctypes.c_int, [identifier]),
    }
    if not all(hasattr(library, name) for name in signatures):
        return None
    for name, (result, arguments) in signatures.items():
        getattr(library, name).restype = result
        getattr(library, name).argtypes = arguments
    return library


def _offsets(path: Path, names: list[str]) -> list[int]:
    """Local: where these variables begin. NetCDF does not tell, but the HDF5 beneath it does.

    h5py would load a second HDF5 on process 0, so it serves only if the first cannot be reached.
    """
    if (hdf5 := _own_hdf5()) is None:
        h5py = import_extra("h5py", "io", "writing NetCDF")
        with h5py.File(path, "r", locking=False) as file:
            nodes = [file.get(_NOT_A_COORDINATE + name, file[name]) for name in names]
            return [node.id.get_offset() or _NO_ADDRESS for node in nodes]
    default = 0  # H5P_DEFAULT, and also H5F_ACC_RDONLY
    file = hdf5.H5Fopen(os.fsencode(path), default, default)
    offsets = []
    for name in names:
        hidden = (_NOT_A_COORDINATE + name).encode()
        is_hidden = hdf5.H5Lexists(file, hidden, default) > 0
        node = hdf5.H5Dopen2(file, hidden if is_hidden else name.encode(), default)
        offsets.append(hdf5.H5Dget_offset(node))
        hdf5.H5Dclose(node)
    hdf5.H5Fclose(file)
    return offsets


def _place_numbers(path: Path, arrays: in_place.Arrays) -> dict[str, int]:
    """Local: make room for the split variables of numbers, and return their offsets."""
    names = [name for name, array in arrays.items() if not array.is_text]
    stored_names = [*map(_as_stored, names)]
    _allocate(path, stored_names)
    offsets = _offsets(path, stored_names)
    if _NO_ADDRESS in offsets:
        raise OSError(0, "the NetCDF library gave a variable no place; the disk may be full")
    return dict(zip(names, offsets, strict=True))


def write_dataset(path: Path, dataset: Dataset, group: Group) -> None:
    """Collective. Only process 0 uses the library."""
    variables = dataset.to_store(group)
    arrays = {v.name: v.values for v in variables if isinstance(v.values, SplitArray)}
    offsets = {}
    with _failures_as_os_errors():
        if group.rank == 0:
            _define(path, dataset, variables)
        _write_texts(path, arrays, group)
        if group.rank == 0:
            offsets = _place_numbers(path, arrays)
    in_place.write_numbers(group, path, arrays, offsets)


def write(path: Path, held: Held) -> None:
    write_dataset(path, dataset_of(held), held.rows.group)
