"""Where the variables of a classic NetCDF file lie, and so how long it must be.

The library reads zeros beyond its end, without a word.
The header's grammar is in the NetCDF User's Guide, "File Format Specifications", and for version 5
in PnetCDF's "CDF-5 file format specification".
"""

import math
import os
from typing import BinaryIO, NamedTuple

from distsvd._base import InputError

# The bytes of each type, by its number: byte, char, short, int, float, double, and those of CDF-5.
_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


class Extent(NamedTuple):
    begin: int
    nbytes: int  # of one record, if the variable has records
    has_records: bool
    gap: int = 0  # the bytes of other variables between one record and the next


def _padded(nbytes: int) -> int:
    """Rounded up to a multiple of four."""
    return (nbytes + 3) // 4 * 4


class _Header:
    """Reads the parts of a header in their order."""

    def __init__(self, file: BinaryIO, path: str) -> None:
        self.file = file
        self.path = path
        version = self._integer(4) & 0xFF  # the byte after "CDF"
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def _integer(self, nbytes: int) -> int:
        content = self.file.read(nbytes)
        if len(content) < nbytes:
            raise InputError(f"{self.path} is cut short inside its header. Copy it again.")
        return int.from_bytes(content, "big")

    def count(self) -> int:
        return self._integer(self.count_bytes)

    def _list_length(self) -> int:
        self._integer(4)  # the tag that says what is listed
        return self.count()

    def _type_bytes(self) -> int:
        number = self._integer(4)
        if number not in _TYPE_BYTES:
            raise InputError(f"{self.path} is damaged: it names an unknown type. Copy it again.")
        return _TYPE_BYTES[number]

    def _skip_values(self, itemsize: int = 1) -> None:
        self.file.seek(_padded(self.count() * itemsize), os.SEEK_CUR)

    def dimensions(self) -> list[int]:
        """Their sizes, in which 0 stands for the records."""
        sizes = []
        for _ in range(self._list_length()):
            self._skip_values()  # the name
            sizes.append(self.count())
        return sizes

    def skip_attributes(self) -> None:
        for _ in range(self._list_length()):
            self._skip_values()  # the name
            self._skip_values(self._type_bytes())

    def variables(self, sizes: list[int]) -> list[Extent]:
        extents = []
        for _ in range(self._list_length()):
            self._skip_values()  # the name
            shape = [sizes[self.count()] for _ in range(self.count())]
            self.skip_attributes()
            nbytes = self._type_bytes() * math.prod(size for size in shape if size)
            self.count()  # the size as stated, which overflows for a large variable
            extents.append(Extent(self._integer(self.offset_bytes), nbytes, 0 in shape))
        return extents


def extents_in(path: str, records: int) -> list[Extent]:
    """Of the variables, in their order. A file that ends before its last value is refused.

    The library must have accepted its header.
    """
    with open(path, "rb") as file:
        header = _Header(file, path)
        header.count()  # of the records, which a stream leaves for the library to work out
        sizes = header.dimensions()
        header.skip_attributes()
        extents = header.variables(sizes)
    slabs = [extent.nbytes for extent in extents if extent.has_records]
    record_bytes = slabs[0] if len(slabs) == 1 else sum(map(_padded, slabs))  # one is not padded
    ends = [extent.begin + extent.nbytes for extent in extents if not extent.has_records]
    if records:
        last = (records - 1) * record_bytes
        ends += [extent.begin + last + extent.nbytes for extent in extents if extent.has_records]
    if os.path.getsize(path) < max(ends, default=0):
        raise InputError(f"{path} is cut short: it is smaller than its variables. Copy it again.")
    return [e._replace(gap=record_bytes - e.nbytes) if e.has_records else e for e in extents]
