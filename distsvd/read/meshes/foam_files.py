"""One file of an OpenFOAM case: a header, and lists that are text or binary."""

import functools
import gzip
import os
import re

import numpy as np

from distsvd._base import Array, DType, InputError
from distsvd.labels.mesh import Lists
from distsvd.read.meshes.values import Values, cut_short, numbers_in

COMPONENTS = {
    "scalar": [""],
    "sphericaltensor": [""],
    "vector": ["x", "y", "z"],
    "symmtensor": ["xx", "xy", "xz", "yy", "yz", "zz"],
    "tensor": [row + column for row in "xyz" for column in "xyz"],
}
_BASE_UNITS = ("kg", "m", "s", "K", "mol", "A", "cd")
_HEAD_BYTES = 2**12  # the first attempt, which holds the header of any file that a solver wrote
_COMMENT = re.compile(rb"/\*.*?\*/|//[^\n]*", re.S)
_HEADER = re.compile(rb"FoamFile\s*\{([^}]*)\}")
_ENTRY = re.compile(rb'(\w+)\s+(?:"([^"]*)"|([^;]*?))\s*;')
# A field without a boundary, as V is in some versions, calls its list `value`.
_INTERNAL = re.compile(
    rb"\binternalField\s+(?=\S)|\bdimensions[^;]*;\s*(?:oriented[^;]*;\s*)?value\s+(?=\S)"
)
_UNIFORM = re.compile(rb"uniform\b([^;]*);")
_LIST_START = re.compile(rb"\s*(?:nonuniform\s+(?:List<\w+>)?)?\s*(\d+)\s*([({])")
_LIST_END = re.compile(rb"\)\s*;")
_LAST_BRACKET = re.compile(rb"\)[\s;]*\Z")
_NO_BRACKETS = bytes.maketrans(b"()", b"  ")


class Unevaluated(InputError):
    """A field that is given by a macro or by code, which only OpenFOAM can work out."""


def find(path: str) -> str | None:
    """The file, compressed or not, if it exists."""
    return next((name for name in (path, path + ".gz") if os.path.isfile(name)), None)


class FoamFile:
    """Local. Opening one reads only its start."""

    def __init__(self, path: str, *, is_trial: bool = False) -> None:
        """`is_trial` says that it may be any large file, and is not to be searched to its end."""
        self.path = path
        self._look(_HEAD_BYTES)
        if not (is_trial or _HEADER.search(self._head)):
            self._look(-1)
        header = _HEADER.search(self._head)
        if header is None:
            raise InputError(f"{path} has no FoamFile header, so it is no file of OpenFOAM's")
        self._after_header = header.end()
        entries = _ENTRY.findall(header[1])
        self.header = {key.decode(): (a or b).decode("latin-1") for key, a, b in entries}
        self.is_binary = self.header.get("format") == "binary"

    @property
    def is_read_in_part(self) -> bool:
        """Whether some of a list's entries can be read without the others."""
        return self.is_binary and not self.path.endswith(".gz")

    def _bytes(self, count: int = -1) -> bytes:
        with (gzip.open if self.path.endswith(".gz") else open)(self.path, "rb") as file:
            return file.read(count)

    def _look(self, count: int) -> None:
        """Keep the start of the file, with blanks for its comments so that offsets still hold."""
        self._head = _COMMENT.sub(lambda found: b" " * len(found[0]), self._bytes(count))

    @functools.cached_property
    def _content(self) -> bytes:
        return self._bytes()

    def _dtype(self, kind: str) -> DType:
        """Of a "scalar" or a "label". A file without `arch` has the sizes of a default build."""
        if not self.is_binary:
            return np.dtype(np.float64 if kind == "scalar" else np.int64)
        arch = self.header.get("arch", "")
        stated = re.search(rf"{kind}\s*=\s*(\d+)", arch)
        bits = int(stated[1]) if stated else {"scalar": 64, "label": 32}[kind]
        if bits not in (32, 64):
            raise InputError(
                f"{self.path} has {kind}s of {bits} bits. Set writeFormat to ascii, and run "
                "foamFormatConvert."
            )
        order = ">" if "MSB" in arch else "<"
        return np.dtype(f"{order}{'f' if kind == 'scalar' else 'i'}{bits // 8}")

    @property
    def dtype(self) -> DType:
        return self._dtype("scalar").newbyteorder("=")

    @property
    def components(self) -> list[str]:
        """Of a field that has a value in each cell."""
        kind = self.header.get("class", "")
        found = re.fullmatch(r"vol(\w+)Field(::\w+)?", kind)
        if found is None or found[1].lower() not in COMPONENTS:
            raise InputError(
                f"{self.path} is a {kind or 'file without a class'}, which has no value for each "
                "cell. Choose a volume field, such as U or p."
            )
        return COMPONENTS[found[1].lower()]

    @property
    def units(self) -> str:
        """As CF spells them, such as "m s-1"."""
        found = re.search(rb"\bdimensions\s*\[([-\d\s]*)\]", self._head)
        powers = found[1].decode().split() if found else []
        pairs = zip(_BASE_UNITS, powers, strict=False)
        return " ".join(unit if p == "1" else unit + p for unit, p in pairs if p != "0")

    @functools.cached_property
    def _internal(self) -> re.Match[bytes]:
        """The start of the values of the cells."""
        for is_last_try in (False, True):
            if key := _INTERNAL.search(self._head, self._after_header):
                at = key.end()
                if found := _UNIFORM.match(self._head, at) or _LIST_START.match(self._head, at):
                    return found
            if not is_last_try:
                self._look(-1)
        if re.search(rb"[$#]", self._head):
            raise self._unevaluated()
        raise cut_short(self.path)

    def _unevaluated(self) -> Unevaluated:
        return Unevaluated(
            f"{self.path} gives its values by a macro or by code. Have OpenFOAM write it out, as "
            "foamFormatConvert does."
        )

    @property
    def cell_count(self) -> int | None:
        """None if the field is uniform."""
        if self._internal.re is not _UNIFORM:
            return int(self._internal[1])
        if re.search(rb"[$#]", self._internal[1]):
            raise self._unevaluated()
        return None

    def field(self, cells: int) -> Values:
        """The values of the cells. A uniform field is given so many."""
        width = len(self.components)
        if self.cell_count is None:
            return self._repeated(self._internal[1], cells, width, self.dtype)
        return self._list(self._internal, width, self._dtype("scalar"), is_field=True)

    def _repeated(self, text: bytes, count: int, width: int, dtype: DType) -> Values:
        value = numbers_in(text.translate(_NO_BRACKETS), dtype.name, self.path, width)
        return Values.of(np.broadcast_to(value, (count, width)))

    def _list(self, start: re.Match[bytes], width: int, dtype: DType, *, is_field: bool) -> Values:
        """A field's list is followed by its boundary's, and one of the mesh ends the file."""
        count = int(start[1])
        offset = start.end()
        if start[2] == b"{":  # all the entries are the same
            return self._repeated(self._content[offset:].partition(b"}")[0], count, width, dtype)
        if self.is_binary:
            return self._binary(offset, count, width, dtype)
        text = _without_comments(self._content[offset:])
        end = (_LIST_END if is_field else _LAST_BRACKET).search(text)
        if end is None:
            raise cut_short(self.path)
        return _in_text(text[: end.start()], count, width, dtype, self.path)

    def _binary(self, offset: int, count: int, width: int, dtype: DType) -> Values:
        end = offset + count * width * dtype.itemsize
        is_compressed = self.path.endswith(".gz")
        if is_compressed:
            closing = self._content[end : end + 1]
        else:
            closing = np.fromfile(self.path, np.uint8, 1, offset=min(end, self._size)).tobytes()
        if closing != b")":
            raise InputError(
                f"{self.path} does not end its list after {count} entries of "
                f"{8 * dtype.itemsize} bits. It is cut short, or its header lacks the right arch, "
                'such as "LSB;label=32;scalar=32".'
            )
        if is_compressed:
            stored = np.frombuffer(self._content, dtype, count * width, offset)
            return Values.of(stored.reshape(count, width))
        return Values.in_file(self.path, offset, count, width, dtype)

    @property
    def _size(self) -> int:
        return os.path.getsize(self.path)

    def _start_at(self, text: bytes, offset: int) -> re.Match[bytes]:
        if found := _LIST_START.match(text, offset):
            return found
        raise cut_short(self.path)

    def whole_list(self, kind: str, width: int = 1) -> Array:
        """The one list of a file of the mesh, whose entries are "scalar" or "label"."""
        if re.match(rb"\s*0\s*(\(\s*\))?\s*$", self._head[self._after_header :]):
            return np.empty((0, width), self._dtype(kind))
        start = self._start_at(self._head, self._after_header)
        return self._list(start, width, self._dtype(kind), is_field=False).whole()

    def faces(self) -> Lists:
        """The vertices of each face, from the mesh's file of them."""
        start = self._start_at(self._head, self._after_header)
        count = int(start[1])
        label = self._dtype("label")
        is_compact = self.header.get("class") == "faceCompactList"  # offsets, and then vertices
        if self.is_binary and is_compact:
            edges = self._binary(start.end(), count, 1, label).whole().ravel()
            second = self._start_at(self._content, start.end() + edges.nbytes + 1)
            items = self._binary(second.end(), int(second[1]), 1, label).whole().ravel()
            return Lists(items.astype(np.int64), edges.astype(np.int64))
        text = _without_comments(self._content[start.end() :]).rpartition(b")")[0]
        if is_compact:
            numbers = numbers_in(text.translate(_NO_BRACKETS), np.int64, self.path)
            return Lists(numbers[count + 1 :], numbers[:count])
        # A face is written 4(0 1 2 3). No label is negative, so -1 can mark where one starts.
        numbers = numbers_in(text.replace(b"(", b" -1 ").replace(b")", b" "), np.int64, self.path)
        marks = np.flatnonzero(numbers < 0)
        faces = Lists.of_sizes(np.delete(numbers, np.append(marks, marks - 1)), numbers[marks - 1])
        if len(marks) != count or faces.edges[-1] != len(faces.items):
            raise cut_short(self.path)
        return faces


def _without_comments(text: bytes) -> bytes:
    numbers, slash, rest = text.partition(b"/")  # which spares most of a file the slower search
    return numbers + _COMMENT.sub(b" ", slash + rest)


def _in_text(text: bytes, count: int, width: int, dtype: DType, path: str) -> Values:
    """OpenFOAM gives each entry of a long list a line, so only the wanted lines are parsed."""

    def parse(part: bytes, lines: int) -> Array:
        numbers = numbers_in(part.translate(_NO_BRACKETS), dtype, path, lines * width)
        return numbers.reshape(lines, width)

    text = b"\n" + text.strip() + b"\n"
    breaks = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
    if len(breaks) != count + 1:
        return Values.of(parse(text, count))

    def read(start: int, stop: int) -> Array:
        return parse(text[breaks[start] : breaks[stop]], stop - start)

    return Values(count, width, dtype, read)
