"""Trees of arrays, in HDF5 or Zarr: their sparse matrices, and AnnData's and 10x's layouts."""

import re
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from distsvd.read.binary.anndata_tables import note_choice_of_genes, text
from distsvd.read.binary.boxes import Stored
from distsvd.read.binary.cf_decoding import is_numeric
from distsvd.read.binary.tree_axes import tables_of
from distsvd.read.binary.variables import Catalogue, Undecided, offer
from distsvd.read.request import Request
from distsvd.read.sources.base import Source
from distsvd.read.sources.csr import ByColumns, CompressedSource
from distsvd.read.wording import listing

Node: TypeAlias = Any  # a group or an array that behaves as h5py's do
_DEEPEST = 8  # levels of groups that are searched, since links can make a loop
_PANDAS_BLOCK = re.compile(r".*/block\d+_values")


def _sparse_shape(node: Node) -> tuple[int, ...] | None:
    """The shape of the sparse matrix that a group holds, if it holds one."""
    if "MATLAB_sparse" in node.attrs:
        return int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
    if not all(part in node for part in ("data", "indices", "indptr")):
        return None
    shape = node.attrs.get("shape", node.attrs.get("h5sparse_shape", node.get("shape")))
    sides = np.asarray(shape[...] if hasattr(shape, "attrs") else shape)
    if sides.shape != (2,) or sides.dtype.kind not in "iuf" or not np.isfinite(sides).all():
        return None
    return int(sides[0]), int(sides[1])


def _unreadable(node: Node) -> str | None:
    """What the node is, if it may hold numbers but is no array of them."""
    kind = text(node.attrs.get("MATLAB_class", ""))
    if kind == "cell" or "MATLAB_object_decode" in node.attrs:
        return f"a MATLAB {kind} {'array' if kind == 'cell' else 'object'}"
    try:
        if not hasattr(node, "shape") or is_numeric(node.dtype):
            return None
    except (TypeError, ValueError):
        return "an array of a type that NumPy lacks"
    if node.dtype.names:
        return f"a table of records with the fields {listing(node.dtype.names)}"
    if node.dtype.subdtype:
        return "an array whose entries are arrays"
    metadata = node.dtype.metadata or {}
    if "ref" in metadata or isinstance(metadata.get("vlen"), np.dtype):
        return "an array of references, or of rows of varying length"
    return None


def catalogue(group: Node, found: Catalogue | None = None, prefix: str = "") -> Catalogue:
    """The arrays and sparse matrices under a group."""
    found = found or Catalogue()
    if prefix.count("/") > _DEEPEST:
        return found
    for key in group:
        node = group.get(key)
        name = prefix + key
        if key.startswith("#"):  # MATLAB's own groups, such as #refs#
            continue
        if node is None:
            target = getattr(group.get(key, getlink=True), "filename", None)
            found.unread[name] = f"a broken link to {target}" if target else "unreadable"
            continue
        if what := _unreadable(node):
            found.unread[name] = what
        if hasattr(node, "shape"):
            is_text = text(node.attrs.get("MATLAB_class")) == "char"
            empty = not node.shape or "MATLAB_empty" in node.attrs
            if not (what or is_text or empty) and is_numeric(node.dtype):
                found.shapes[name] = tuple(node.shape)
        elif not hasattr(node, "get"):  # a named type
            continue
        elif shape := _sparse_shape(node):
            found.shapes[name] = shape
        elif not what:
            catalogue(node, found, name + "/")
    return found


def choose(path: str, root: Node, found: Catalogue, request: Request) -> str:
    """As `Catalogue.choose`, knowing where AnnData and the SuiteSparse collection keep theirs."""
    annotated = "obs" in root and "var" in root
    name = found.choose(path, request, "X" if "obs" in root else "Problem/A")
    if annotated and hasattr(root["var"], "get") and tables_of(root, name)[1] == "var":
        note_choice_of_genes(root["var"], request)
    if request.position.variable is not None:
        return name
    if annotated and name.startswith(("obs", "var", "uns/")):
        raise Undecided(f"{path} is AnnData without X. {offer(request)}")
    blocks = [key for key in found.shapes if _PANDAS_BLOCK.fullmatch(key)]
    if name in blocks and len(blocks) > 1:
        raise Undecided(
            f"{path} is a pandas table, with its columns stored apart by type. Save it with "
            f"to_parquet. Or: {offer(request)}"
        )
    return name


def sparse_source(
    path: str, root: Node, name: str, stored: Callable[[str], Stored], request: Request
) -> Source:
    """Collective: the sparse matrix `root[name]`, whose arrays `stored` opens by their paths."""
    node = root[name]
    shape = _sparse_shape(node) or ()
    parts = ("jc", "ir", "data") if "MATLAB_sparse" in node.attrs else ("indptr", "indices", "data")
    # MATLAB leaves out the entries of a matrix that has none.
    arrays = [stored(f"{name}/{part}") if part in node else np.zeros(0, int) for part in parts]
    kind = text(node.attrs.get("encoding-type", node.attrs.get("h5sparse_format", "")))
    kind = kind or text(node.attrs.get("format", ""))
    if kind.startswith(("csr", "csc")):
        by_rows = kind.startswith("csr")
    else:  # the length of the index pointer tells, unless the matrix is square
        by_rows = shape[0] != shape[1] and arrays[0].shape == (shape[0] + 1,)
    if shape[0] == shape[1] and not (kind or "barcodes" in node or "jc" in node):
        request.warn(f"{name} is taken as compressed by columns; if by rows, add `transpose=True`")
    source = CompressedSource(path, request.group, shape if by_rows else shape[::-1], *arrays)
    return source if by_rows else ByColumns(source, request.group)
