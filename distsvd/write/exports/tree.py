"""Groups and arrays with attributes, as both HDF5 and Zarr hold them."""

from dataclasses import dataclass
from typing import TypeAlias

from distsvd._base import Array, Json
from distsvd.write.exports.split_array import SplitArray


@dataclass(frozen=True)
class Node:
    attributes: Json
    values: Array | SplitArray | None = None  # None for a group; process 0 writes a plain array
    has_gaps: bool = False  # NaN stands for no value


# By path, each group before its members. The root is "". Every process has the same nodes.
Tree: TypeAlias = dict[str, Node]


def split_arrays(tree: Tree) -> dict[str, SplitArray]:
    return {name: node.values for name, node in tree.items() if isinstance(node.values, SplitArray)}
