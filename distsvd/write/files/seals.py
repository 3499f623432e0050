"""Seals: the checksum that a file had when distsvd wrote it, by which it is known again.

A seal is inside the file where the format has a place that its readers ignore. It is also an
extended attribute, where the file system has those, and that is the only seal of `.npy` and text.
"""

import enum
import os
import re
import struct
import zlib
from contextlib import suppress
from pathlib import Path

from distsvd.parallel.crc import of_bytes
from distsvd.parallel.group import Group
from distsvd.write.files import checksums

_LABEL = b"written by distsvd, crc32 "
_DIGITS = 8
# The checksum leaves out its own digits and the four bytes after them, which in a PNG are the
# checksum of the chunk that holds the digits.
_LEFT_OUT = _DIGITS + 4
BLANK = _LABEL + b"0" * _DIGITS + b"    "
_SEAL = re.compile(re.escape(_LABEL) + rb"([0-9a-f]{8})")
# A seal is sought in this many bytes at the end. Parquet puts three for each column after it.
_TAIL = 2**22
_ATTRIBUTE = "user.distsvd.checksum"

# HDF5 ignores what follows the end that its superblock states, and the others are comments.
_TRAILERS = {
    ".h5ad": BLANK,
    ".nc": BLANK,
    ".pdf": b"% " + BLANK + b"\n%%EOF\n",
    ".svg": b"<!-- " + BLANK + b"-->\n",
    ".vtu": b"<!-- " + BLANK + b"-->\n",
    ".pvd": b"<!-- " + BLANK + b"-->\n",
}
_PNG_CHUNK = b"tEXtComment\0" + _LABEL
_PNG_END = b"\0\0\0\0IEND\xaeB`\x82"


class Seal(enum.Enum):
    INTACT = enum.auto()
    BROKEN = enum.auto()
    ABSENT = enum.auto()


def _find(path: Path) -> tuple[int, bytes] | None:
    """The position of the digits of the last seal, and those digits."""
    with open(path, "rb") as file:
        start = file.seek(max(path.stat().st_size - _TAIL, 0))
        found = list(_SEAL.finditer(file.read()))
    return (start + found[-1].start(1), found[-1][1]) if found else None


def _digits_for(path: Path, position: int) -> bytes:
    before = of_bytes(path, 0, position)
    return b"%08x" % of_bytes(path, position + _LEFT_OUT, path.stat().st_size, before)


def _append_blank(path: Path, suffix: str) -> None:
    with open(path, "r+b") as file:
        if suffix == ".png":
            file.seek(-len(_PNG_END), os.SEEK_END)
            length = len(_PNG_CHUNK) - len(b"tEXt") + _DIGITS
            file.write(struct.pack(">I", length) + _PNG_CHUNK + b"0" * _LEFT_OUT + _PNG_END)
        else:
            file.seek(0, os.SEEK_END)
            file.write(_TRAILERS[suffix])


def _seal_inside(path: Path, suffix: str) -> None:
    if suffix != ".parquet":  # whose writer has put `BLANK` in the footer
        _append_blank(path, suffix)
    if (found := _find(path)) is None:
        return
    position = found[0]
    digits = _digits_for(path, position)
    with open(path, "r+b") as file:
        file.seek(position)
        file.write(digits)
        if suffix == ".png":
            file.write(struct.pack(">I", zlib.crc32(_PNG_CHUNK + digits)))


def _set_attribute(path: Path, checksum: str) -> None:
    with suppress(OSError, AttributeError):  # not every system has extended attributes
        os.setxattr(path, _ATTRIBUTE, checksum.encode())


def seal(group: Group, path: Path, suffix: str) -> None:
    """Collective: seal a finished file, of the format that `suffix` names."""
    if suffix in (".parquet", ".png", *_TRAILERS):
        group.on_root(_seal_inside, path, suffix)
    group.on_root(_set_attribute, path, checksums.of_file(group, path))


def state_of(path: Path) -> Seal:
    """Local: whether the file is, byte for byte, one that distsvd wrote."""
    if found := _find(path):
        position, digits = found
        return Seal.INTACT if digits == _digits_for(path, position) else Seal.BROKEN
    try:
        recorded = os.getxattr(path, _ATTRIBUTE)
    except (OSError, AttributeError):
        return Seal.ABSENT
    is_same = recorded == checksums.of_file(Group.alone(), path).encode()
    return Seal.INTACT if is_same else Seal.BROKEN
