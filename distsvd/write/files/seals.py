"""Seals: the checksum that a file had when distsvd wrote it, by which it is known again.

A seal is inside the file where the format has a place that its readers ignore. It is also an
extended attribute, where the file system has those, and that is the only seal of `.npy` and text.
"""

import enum
import errno
import os
import re
import struct
import zlib
from contextlib import suppress
from pathlib import Path

from distsvd.parallel.crc import of_bytes, of_run
from distsvd.parallel.group import Group
from distsvd.write.files import checksums

_LABEL = b"written by distsvd, crc32 "
_DIGITS = 8
# The checksum leaves out its own digits and the four bytes after them, which in a PNG are the
# checksum of the chunk that holds the digits.
_LEFT_OUT = _DIGITS + 4
BLANK = _LABEL + b"0" * _DIGITS + b"    "
_SEAL = re.compile(re.escape(_LABEL) + rb"([0-9a-f]{8})")
# A seal is sought in so many bytes at the end, which is seldom more than the first of these.
# Parquet puts three bytes for each column after it.
_TAILS = (2**12, 2**22)
# A file longer than this is checked by all the processes. For a shorter one it is not worth it.
_WORTH_SHARING = 2**22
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
        for tail in _TAILS:
            start = file.seek(max(path.stat().st_size - tail, 0))
            if found := list(_SEAL.finditer(file.read())):
                return start + found[-1].start(1), found[-1][1]
    return None


def _digits_for(path: Path, position: int, before: int) -> bytes:
    """`before` is the CRC of the bytes before the `position` of the digits."""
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


def _place_blank(path: Path, suffix: str) -> int | None:
    """The position of the digits. Parquet's writer has put `BLANK` in the footer, if it can."""
    if suffix != ".parquet":
        _append_blank(path, suffix)
    found = _find(path)
    return None if found is None else found[0]


def _fill_blank(path: Path, suffix: str, position: int, before: int) -> None:
    digits = _digits_for(path, position, before)
    with open(path, "r+b") as file:
        file.seek(position)
        file.write(digits)
        if suffix == ".png":
            file.write(struct.pack(">I", zlib.crc32(_PNG_CHUNK + digits)))
    length = path.stat().st_size
    set_attribute(path, f"{length} {of_bytes(path, position, length, before):08x}")


def set_attribute(path: Path, checksum: str) -> None:
    """Local. A writer that knows its file's checksum calls this, and the file is not read back."""
    with suppress(OSError, AttributeError):  # not every system has extended attributes
        os.setxattr(path, _ATTRIBUTE, checksum.encode())


def _awaits_attribute(path: Path) -> bool:
    """Whether it has none, on a file system that has them."""
    try:
        os.getxattr(path, _ATTRIBUTE)
    except OSError as error:
        return error.errno == errno.ENODATA
    except AttributeError:
        return False
    return False


def seal(group: Group, path: Path, suffix: str) -> None:
    """Collective: seal a finished file, of the format that `suffix` names.

    The processes read it at most once between them.
    """
    position = None
    if suffix in (".parquet", ".png", *_TRAILERS):
        position = group.on_root(_place_blank, path, suffix)
    if position is not None:
        group.on_root(_fill_blank, path, suffix, position, of_run(group, path, 0, position))
    elif group.on_root(_awaits_attribute, path):
        group.on_root(set_attribute, path, checksums.of_file(group, path))


def _attribute(path: Path) -> bytes | None:
    try:
        return os.getxattr(path, _ATTRIBUTE)
    except (OSError, AttributeError):
        return None


def _state(group: Group, path: Path) -> Seal:
    if found := group.on_root(_find, path):
        position, digits = found
        before = of_run(group, path, 0, position)
        is_same = digits == group.on_root(_digits_for, path, position, before)
    elif (recorded := group.on_root(_attribute, path)) is not None:
        is_same = recorded == checksums.of_file(group, path).encode()
    else:
        return Seal.ABSENT
    return Seal.INTACT if is_same else Seal.BROKEN


def state_of(path: Path) -> Seal:
    """Local: whether the file is, byte for byte, one that distsvd wrote."""
    return _state(Group.alone(), path)


def shared_state_of(group: Group, path: Path) -> Seal:
    """Collective: `state_of` process 0's file. Each process reads a share of a large one."""
    length = group.on_root(os.path.getsize, path)
    if length > _WORTH_SHARING and group.all(path.is_file() and path.stat().st_size == length):
        return _state(group, path)
    return group.on_root(state_of, path)
