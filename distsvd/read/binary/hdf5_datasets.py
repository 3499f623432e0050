"""Opening HDF5 datasets: raw where that is provably the same, and through h5py otherwise."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from typing import Any

from distsvd._base import InputError, import_extra
from distsvd.read.binary.boxes import Reopened, Stored
from distsvd.read.binary.uncompressed import RawArray

_DEEPEST_VIRTUAL = 8  # virtual datasets that are nested deeper are taken for a loop
_FIRST_PLUGIN = 256  # H5Z_FILTER_RESERVED: lower numbers are HDF5's own filters


def open_file(path: str, **options: Any) -> Any:
    h5py = import_extra("h5py", "io", f"reading {path}")
    try:  # many parallel file systems have no locks
        return h5py.File(path, "r", locking=False, **options)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")  # this program has it open already, with locks


def filters(dataset: Stored) -> dict[int, str]:
    """The numbers and names of the filters that the dataset's chunks went through."""
    properties = dataset.id.get_create_plist()
    found = map(properties.get_filter, range(properties.get_nfilters()))
    return {number: name.decode("utf-8", "replace") for number, _, _, name in found}


def _pass_over_netcdf_plugins() -> None:
    """netCDF4's wheel offers every HDF5 its own filters, which lack some of hdf5plugin's codecs."""
    paths = import_extra("h5py.h5pl", "io", "reading HDF5")
    for index in reversed(range(paths.size())):
        if paths.get(index).endswith(b"netCDF4/plugins") and find_spec("hdf5plugin"):
            paths.remove(index)


def _lacking_filter(dataset: Stored) -> str | None:
    available = import_extra("h5py.h5z", "io", "reading HDF5").filter_avail
    for number, name in filters(dataset).items():
        if number >= _FIRST_PLUGIN:
            _pass_over_netcdf_plugins()
        if not available(number):
            import_extra("hdf5plugin", "io", f"the HDF5 filter {number} in {dataset.file.filename}")
        if not available(number):
            return (
                f"is compressed with the HDF5 filter {number} ({name or 'unnamed'}), which is not "
                "installed. Point HDF5_PLUGIN_PATH at it, or repack the file with gzip."
            )
    return None


def _source_file(name: str, holder: str) -> str | None:
    """Where HDF5 finds a source of a virtual dataset: it tries these places in turn."""
    if name == ".":
        return holder
    home = os.path.dirname(holder)
    is_absolute = name[0] == "/"
    relative = os.path.basename(name) if is_absolute else name
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", home or ".").split(":")
    folders = [*filter(None, prefixes), home, ".", os.path.dirname(os.path.realpath(holder))]
    places = [name] if is_absolute else []
    places += [os.path.join(folder, relative) for folder in folders]
    return next(filter(os.path.isfile, places), None)


def _virtual_sources(dataset: Stored) -> list[tuple[str, str]]:
    """Files and datasets. One with a pattern is as long as the files that match, so is left out."""
    layout = dataset.id.get_create_plist()
    numbers = range(layout.get_virtual_count() if dataset.is_virtual else 0)
    named = {(layout.get_virtual_filename(i), layout.get_virtual_dsetname(i)) for i in numbers}
    return sorted(
        (a.replace("%%", "%"), b.replace("%%", "%")) for a, b in named if "%b" not in a + b
    )


def _obstacle(dataset: Stored, depth: int = 0) -> str | None:
    """Why it cannot be read. HDF5 would give zeros for an absent part, without a word.

    Nothing is raised here: a traceback would keep the properties of a virtual dataset alive,
    and HDF5 crashes on those at exit.
    """
    if parts := dataset.external:
        held = (min(size, os.path.getsize(n) - at) for n, at, size in parts if os.path.isfile(n))
        if sum(held) < dataset.nbytes:
            return (
                f"keeps its values in the external file {parts[0][0]}, which is absent or cut "
                "short. HDF5 looks for it from the working directory."
            )
    if depth > _DEEPEST_VIRTUAL:
        return "is a virtual dataset that refers to itself. Write it again."
    for name, key in _virtual_sources(dataset):
        problem: str | None = (
            f"is a virtual dataset, and its source {key} in {name} is absent. Put that file "
            "beside it."
        )
        if found := _source_file(name, dataset.file.filename):
            with open_file(found) as file:
                part = file.get(key)
                problem = problem if part is None else _obstacle(part, depth + 1)
        if problem:
            return problem
    return _lacking_filter(dataset)


def _lies_raw(path: str, dataset: Stored) -> bool:
    """Whether the file has the entries in one run, bit for bit as NumPy has them."""
    if dataset.dtype.kind not in "iufc" or dataset.ndim < 2 or dataset.id.get_offset() is None:
        return False
    as_numpy = import_extra("h5py.h5t", "io", f"reading {path}").py_create(dataset.dtype)
    whole = dataset.id.get_storage_size() == dataset.nbytes and not dataset.external
    return bool(whole and dataset.id.get_type().equal(as_numpy))


def open_dataset(path: str, file: Any, key: str) -> Stored:
    """`file[key]`, to be read after the file is closed. `key` may lead through links."""
    if problem := _obstacle(file[key]):
        raise InputError(f"{path} {problem}")
    dataset = file[key]
    if _lies_raw(path, dataset):
        offset = dataset.id.get_offset()
        return RawArray(dataset.file.filename, offset, dataset.shape, dataset.dtype)

    # Chunks of whole rows can go straight to their place, and a cache would only copy them.
    whole_rows = dataset.chunks and dataset.chunks[1:] == dataset.shape[1:]
    return Reopened(partial(_open_again, path, key, 0 if whole_rows else None), dataset)


@contextmanager
def _open_again(path: str, key: str, cache_bytes: int | None) -> Iterator[Any]:
    with open_file(path, rdcc_nbytes=cache_bytes) as file:
        dataset = file[key]
        if problem := _lacking_filter(dataset):  # this process may be yet to load the filters
            raise InputError(f"{path} {problem}")
        yield dataset
