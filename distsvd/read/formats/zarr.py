"""Zarr arrays and groups, versions 2 and 3, in a folder or a zip file. AnnData's too."""

import base64
import functools
import os
import posixpath
import struct
import zipfile
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

from distsvd._base import InputError, import_extra
from distsvd.parallel.group import Group
from distsvd.parallel.one_copy import made_once
from distsvd.read.binary import coordinates, grids, tree_axes, trees
from distsvd.read.binary.variables import Catalogue, say_variable, without_coordinates
from distsvd.read.request import Request
from distsvd.read.sources.array import ArraySource
from distsvd.read.sources.base import Source

MARKERS = ("zarr.json", ".zarray", ".zgroup")


def _zipped_nodes(path: str) -> list[str]:
    """The paths of the groups and arrays in a zip file, the outermost first."""
    with zipfile.ZipFile(path) as archive:
        parts = (name.rpartition("/") for name in archive.namelist())
        return sorted({folder for folder, _, name in parts if name in MARKERS}, key=len)


def is_zipped(path: str) -> bool:
    return zipfile.is_zipfile(path) and bool(_zipped_nodes(path))


class _Store:
    def __init__(self, path: str) -> None:
        self.path = path
        self.zarr = import_extra("zarr", "io", f"reading {path}")
        self.zipped = None if os.path.isdir(path) else _zipped_nodes(path)
        self.root = self.zipped[0] if self.zipped else ""  # a zipped folder keeps its own name
        self.store = os.path.abspath(path)
        if self.zipped is not None:
            self.store = self.zarr.storage.ZipStore(self.store, mode="r")
        self._nodes: dict[str, trees.Node] = {}

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return _Store, (self.path,)

    def children(self, key: str) -> list[str]:
        if self.zipped is None:
            names = os.listdir(os.path.join(self.path, key))
            return [name for name in sorted(names) if self.has(os.path.join(key, name))]
        parts = (name.rpartition("/") for name in self.zipped)
        return sorted(name for folder, _, name in parts if folder == key and name)

    def has(self, key: str) -> bool:
        if self.zipped is not None:
            return key in self.zipped
        return any(os.path.isfile(os.path.join(self.path, key, marker)) for marker in MARKERS)

    def node(self, key: str) -> trees.Node:
        if key not in self._nodes:
            self._nodes[key] = self._open(key)
        return self._nodes[key]

    def share_nodes(self, group: Group) -> None:
        """Collective: all get the nodes that process 0 has opened, without reading them."""
        if group.size == 1 or self.zipped is not None:
            return
        opened = {k: n.attrs if isinstance(n, _Group) else n for k, n in self._nodes.items()}
        for key, node in group.broadcast(opened).items():
            self._nodes.setdefault(key, _Group(self, key, node) if isinstance(node, dict) else node)

    def _open(self, key: str) -> trees.Node:
        try:
            node = self.zarr.open(self.store, path=key, mode="r")
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{os.path.join(self.path, key)} has a type, a codec or metadata that zarr "
                f"{self.zarr.__version__} cannot read ({error}). Save it as plain numbers."
            ) from error
        if not hasattr(node, "dtype"):
            return _Group(self, key, dict(node.attrs))
        metadata = node.metadata.to_dict()
        codecs = [metadata.get(part) for part in ("codecs", "filters", "compressor")]
        if "pickle" in str(codecs).lower():
            raise InputError(
                f"{os.path.join(self.path, key)} is encoded with pickle, which is never loaded. "
                "Save it again."
            )
        return node


class _Group:
    """As h5py's. Zarr's own cannot be listed if any one member is beyond it."""

    def __init__(self, store: _Store, key: str, attrs: dict[str, Any]) -> None:
        self.store = store
        self.key = key
        self.attrs = attrs

    def __iter__(self) -> Iterator[str]:
        return iter(self.store.children(self.key))

    def __contains__(self, name: str) -> bool:
        return self.store.has(os.path.join(self.key, name))

    def __getitem__(self, name: str) -> trees.Node:
        return self.store.node(os.path.join(self.key, name))

    def get(self, name: str, default: trees.Node = None, getlink: bool = False) -> trees.Node:
        try:
            return self[name] if self.store.has(os.path.join(self.key, name)) else default
        except InputError:
            return None


def _attributes(array: Any) -> dict[str, Any]:
    """xarray keeps _FillValue as the array's fill value in version 2, and in base64 in 3."""
    attributes = dict(array.attrs)
    if "_ARRAY_DIMENSIONS" in attributes and array.fill_value is not None:
        attributes.setdefault("_FillValue", array.fill_value)
    if isinstance(fill := attributes.get("_FillValue"), str) and fill.endswith("="):
        attributes["_FillValue"] = struct.unpack("<d", base64.b64decode(fill))[0]
    return attributes


def _find(root: _Group, folder: str, name: str) -> grids.Variable | None:
    """`name` may be a path, from the root or from `folder`. It cannot lead out of the store."""
    array: trees.Node = root.get(posixpath.normpath(posixpath.join("/", folder, name)).lstrip("/"))
    return _variable(array) if hasattr(array, "dtype") else None


def _variable(array: Any) -> grids.Variable:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return grids.Variable(array, [name or "" for name in names or ()], _attributes(array))


def _catalogue(root: _Group, request: Request) -> Catalogue:
    found = trees.catalogue(root)
    if request.position.variable is None:
        offered = without_coordinates({key: dict(root[key].attrs) for key in found.shapes})
        found.shapes = {key: found.shapes[key] for key in offered}
    return found


def _open_root(store: _Store) -> None:
    store.node(store.root)


def read(path: str, request: Request) -> Source:
    store = _Store(path)
    request.group.on_root(_open_root, store)
    store.share_nodes(request.group)
    root = store.node(store.root)
    if not isinstance(root, _Group):
        return ArraySource(root, path, request, attributes=_attributes(root))
    found = request.group.on_root(_catalogue, root, request)
    store.share_nodes(request.group)
    for key in found.unread:
        if key == request.position.variable or not found.with_axes(2):
            root[key]  # which says why it cannot be opened
    name = trees.choose(path, root, found, request)
    opened = functools.partial(nullcontext, root)
    if isinstance(array := root[name], _Group):
        say_variable(request, name)
        held = trees.sparse_source(path, root, name, root.__getitem__, request)
        return tree_axes.describe(path, held, root, name, opened, request)
    field = _variable(array)
    find = functools.partial(_find, root, os.path.dirname(name))
    detail = grids.describe(field.dimensions, field.attributes)
    say_variable(request, name, detail, field.dimensions or ())
    group = request.group
    dimensions = []
    if request.position.is_one_of_many:
        dimensions = made_once(group, grids.dimensions, field, find)
    is_later = request.position.is_not_first
    grid = made_once(group, lambda: coordinates.whole_grid(name, field, find, small=is_later))
    source = ArraySource(
        array,
        f"{path}:{name}",
        request,
        attributes=field.attributes,
        dimensions=dimensions,
        grid=grid,
    )
    return tree_axes.describe(path, source, root, name, opened, request)
