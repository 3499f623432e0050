"""MATLAB files up to version 7. Version 7.3 is HDF5."""

import functools
import io
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from distsvd._base import Block, issparse
from distsvd.matrix.rows import working_type
from distsvd.read.binary.variables import Catalogue, say_variable
from distsvd.read.request import Request
from distsvd.read.sources.base import Source, require_sides
from distsvd.read.sources.on_first_process import array_on_first_process
from distsvd.read.sources.parsed import Parsed
from distsvd.read.wording import listing

_NUMERIC = ("double", "single", "int", "uint", "logical", "sparse")
_UNREAD = {"cell": "a MATLAB cell array", "struct": "a MATLAB array of structs"}
_OBJECT = "a MATLAB object, such as a table"
_SMALL_BYTES = 2**22  # to list a variable, SciPy reads up to 128 KiB of it
Entry = tuple[str, tuple[int, ...], str]  # a name, a shape and MATLAB's class


def _load(path: str | IO[bytes], names: list[str] | None) -> dict[str, Any]:
    import scipy.io

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of objects, which are reported here
        found = scipy.io.loadmat(path, appendmat=False, variable_names=names)
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _members(name: str, value: Any) -> Iterator[tuple[Entry, Any]]:
    """A loaded variable or, if it is a struct, its fields."""
    if issparse(value):
        yield (name, value.shape, "sparse"), value
    elif type(value) is not np.ndarray:
        yield (name, (), "object"), None
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _members(f"{name}.{field}", value.flat[0][field])
    elif value.dtype.kind in "biufc":
        yield (name, value.shape, "single" if value.dtype.char in "fF" else "double"), value
    elif value.dtype.kind in "OV" and value.size:
        yield (name, value.shape, "struct" if value.dtype.names else "cell"), None


def _catalogue(entries: list[Entry]) -> Catalogue:
    found = Catalogue()
    for name, shape, kind in entries:
        if kind.startswith(_NUMERIC):
            found.shapes[name] = shape
        elif kind != "char" and not name.startswith("__"):
            found.unread["one variable" if name == "None" else name] = _UNREAD.get(kind, _OBJECT)
    return found


class _File:
    """Process 0's view of the file. A struct must be loaded to see what is in it."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.loaded: dict[str, Any] = {}

    @functools.cached_property
    def _content(self) -> str | IO[bytes]:
        """The path, or else the bytes of a small file, which listing it would read once more."""
        if os.path.getsize(self.path) > _SMALL_BYTES:
            return self.path
        return io.BytesIO(Path(self.path).read_bytes())

    def _open_up(self, names: list[str] | None) -> list[Entry]:
        members = [m for item in _load(self._content, names).items() for m in _members(*item)]
        self.loaded = {entry[0]: value for entry, value in members}
        return [entry for entry, _ in members]

    def entries(self, request: Request) -> tuple[list[Entry], list[str]]:
        """What the file holds, and the structs that a matrix beside them leaves unopened."""
        import scipy.io

        try:
            listed = scipy.io.whosmat(self._content, appendmat=False)
        except TypeError:  # SciPy cannot list a file that has objects
            return self._open_up(None), []
        structs = [name for name, shape, kind in listed if kind == "struct" and shape == (1, 1)]
        others = [entry for entry in listed if entry[0] not in structs]
        plain = _catalogue(others)
        if request.position.variable is None and len(plain.with_axes(2)) == 1:
            return others, structs
        if not structs or request.position.variable in plain.shapes:
            return others, []
        return others + self._open_up(structs), []

    def take(self, name: str) -> Any:
        loaded = self.loaded
        self.loaded = {}
        return (loaded if name in loaded else _load(self._content, [name]))[name]


def read(path: str, request: Request) -> Source:
    group = request.group
    file = _File(path)
    entries, unopened = group.on_root(file.entries, request)
    name = _catalogue(entries).choose(path, request, usual="Problem.A")  # SuiteSparse's layout
    shape, kind = next(entry[1:] for entry in entries if entry[0] == name)
    say_variable(request, name)
    if unopened:
        request.say(f"not the fields of {listing(unopened)}, which `variable` can name")

    def load() -> Block:
        value = file.take(name)
        # MATLAB stores whole numbers in the narrowest type that holds them.
        wanted = np.result_type(value.dtype, np.float32 if kind == "single" else np.float64)
        if issparse(value) and value.format == "csc":
            value.check_format(full_check=True)  # converting it would trust the indices
        return value.astype(working_type(wanted), copy=False)

    if kind not in ("sparse", "logical") or len(shape) > 2:
        dtype = np.float32 if kind == "single" else np.float64
        return array_on_first_process(load, shape, dtype, f"{path}:{name}", request)
    require_sides(group, (shape[0], shape[1]), path)  # a logical matrix may be sparse too
    return Parsed.from_root(group, None if group.rank else load())
