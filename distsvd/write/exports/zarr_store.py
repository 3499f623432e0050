"""A tree as a Zarr store of format 2, with consolidated metadata and without compression.

Such a store is JSON and raw bytes. It is written without the zarr package, which every process
would otherwise have to load.
"""

import json
from pathlib import Path

import numpy as np

from distsvd._base import Array, Json
from distsvd.parallel.group import Group
from distsvd.write.exports import zarr_chunks
from distsvd.write.exports.split_array import TEXT, SplitArray
from distsvd.write.exports.tree import Node, Tree, split_arrays
from distsvd.write.files import stores

_RESERVED = ("", ".", "..", *stores.METADATA)


def legal(name: str) -> str:
    """A name that can be one folder of a store. Zarr takes a backslash for a slash."""
    for character in "/\\\0":
        name = name.replace(character, "_")
    return f"_{name}" if name in _RESERVED else name


def _json(content: Json) -> bytes:
    text = json.dumps(content, indent=1, default=lambda value: np.asarray(value).tolist())
    return text.encode() + b"\n"


def _as_stored(values: Array | SplitArray) -> Array | SplitArray:
    """AnnData's specification gives only a scalar string a fixed width."""
    if isinstance(values, SplitArray) or values.dtype.kind != "U" or not values.shape:
        return values
    return values.astype(TEXT)


def _metadata(node: Node) -> dict[str, Json]:
    """A node's documents, by the names of their files."""
    if node.values is None:
        return {".zgroup": {"zarr_format": 2}, ".zattrs": node.attributes}
    values = _as_stored(node.values)
    about = {
        "zarr_format": 2,
        "shape": values.shape,
        "chunks": zarr_chunks.chunk_shape(values),
        "dtype": values.dtype.str,
        "order": "C",
        "compressor": None,
        "filters": [{"id": "vlen-utf8"}] if values.dtype == TEXT else None,
        # xarray masks the fill value, so an array without gaps must have none.
        "fill_value": "NaN" if node.has_gaps and values.dtype.kind == "f" else None,
    }
    return {".zarray": about, ".zattrs": node.attributes}


def _lay_out(path: Path, tree: Tree) -> None:
    """Local: the folders, the metadata and the arrays that are not split."""
    documents = {}
    for name, node in tree.items():
        (path / name).mkdir()
        for file, content in _metadata(node).items():
            documents[f"{name}/{file}" if name else file] = content
            zarr_chunks.write_file(path / name / file, _json(content))
        if isinstance(node.values, np.ndarray) and node.values.size:
            values = np.asarray(_as_stored(node.values))
            zarr_chunks.write_chunk(path / name, (0,) * values.ndim, values)
    consolidated = {"zarr_consolidated_format": 1, "metadata": documents, **stores.MARK}
    zarr_chunks.write_file(path / stores.CONSOLIDATED, _json(consolidated))


def write(path: Path, tree: Tree, group: Group) -> None:
    """Collective: a new folder."""
    group.on_root(_lay_out, path, tree)
    for name, array in split_arrays(tree).items():
        zarr_chunks.write_split(path / name, array)
