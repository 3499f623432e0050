"""Filling an HDF5 file that process 0 has laid out, whether it is NetCDF or AnnData.

An array of numbers is contiguous and has no filter, so its bytes are those of NumPy, at an offset
that the library tells. Once process 0 has closed the file, each process writes its own part there.
Strings of varying length lie in a heap that only the library can add to. They go to process 0.
"""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from distsvd._base import Array
from distsvd.labels.grid import Box
from distsvd.parallel.funnel import funnel
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.write.exports.split_array import SplitArray
from distsvd.write.files.shared_files import SharedFile

Arrays = Mapping[str, SplitArray]


def send_texts(group: Group, arrays: Arrays, store: Callable[[str, Box, Array], None]) -> None:
    """Collective: process 0 calls `store` with each piece of the arrays that hold text."""
    texts = {name: array for name, array in arrays.items() if array.is_text}

    def pieces() -> Iterator[tuple[str, Box, Array]]:
        for name, array in texts.items():
            for box, values in array.boxes():
                yield name, box, values

    if texts:
        funnel(group, pieces(), lambda piece: store(*piece))


def write_numbers(group: Group, path: Path, arrays: Arrays, offsets: dict[str, int]) -> None:
    """Collective: write each array for which process 0 has an offset in the closed file."""
    offsets = group.broadcast(offsets)
    with SharedFile(path, Layout.even(group, 0), is_laid_out=True) as file:
        for name, offset in offsets.items():
            arrays[name].write_into(file, offset)
