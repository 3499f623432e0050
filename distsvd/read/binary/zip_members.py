"""The arrays in a `.npz`, read so that each byte is inflated, or checked, by one process."""

import math
import struct
import zipfile
import zlib
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing

import numpy as np

from distsvd._base import Array, InputError
from distsvd.parallel import crc
from distsvd.parallel.group import Group
from distsvd.read.binary.runs import all_ranges
from distsvd.read.binary.uncompressed import RawArray, read_npy_header

# A member's local header ends with the lengths of its name and of its extra field, which precede
# its content (PKWARE's APPNOTE.TXT, 4.3.7).
_LOCAL_HEADER = struct.Struct("<26xHH")
_PIECE_BYTES = 2**22  # that are inflated at a time
_SMALL_BYTES = 2**8  # a member that is kept whole, such as a shape or the name of a format


class Member:
    """An array in the archive. It can be sent to another process.

    A slice of a deflated one is reached by inflating, and dropping, what precedes it. One that is
    stored is read where it lies, and compared with its CRC as inflating it would be.
    """

    def __init__(self, path: str, archive: zipfile.ZipFile, name: str) -> None:
        self.path = path
        self.name = name
        self._info = archive.getinfo(name)
        self.is_stored = self._info.compress_type == zipfile.ZIP_STORED
        self.crc = self._info.CRC
        self._is_verified = False
        with archive.open(name) as file:
            self.shape, self.fortran, self.dtype = read_npy_header(file, f"{path}:{name}")
            self.offset = file.tell()
            self.count = math.prod(self.shape)
            nbytes = self.count * self.dtype.itemsize
            self._content = file.read() if self._info.file_size <= _SMALL_BYTES else None
        if self.offset + nbytes > self._info.file_size:
            raise InputError(f"{path} is cut short: {name} is smaller than its header says")
        self._spare_bytes = self._info.file_size - self.offset - nbytes
        with open(path, "rb", buffering=0) as raw:
            raw.seek(self._info.header_offset)
            lengths = _LOCAL_HEADER.unpack(raw.read(_LOCAL_HEADER.size))
            self._start = raw.tell() + sum(lengths)  # of its content in the archive

    def _require_crc(self, found: int) -> None:
        if found != self.crc:
            raise InputError(
                f"{self.path} is damaged: {self.name} does not match its checksum. Copy it again."
            )
        self._is_verified = True

    def verify(self, group: Group) -> None:
        """Collective: read all of a stored member, to compare it with its CRC."""
        if self.is_stored:
            self._require_crc(crc.of_run(group, self.path, self._start, self._info.file_size))

    def in_place(self, shape: tuple[int, ...]) -> RawArray:
        """The entries of a stored member where they lie, which are yet to be verified."""
        return RawArray(self.path, self._start + self.offset, shape, self.dtype)

    def stored_run(self, group: Group, start: int, stop: int) -> Array:
        """Collective. If the processes' runs cover the member, its CRC needs no further reading."""
        values = self.in_place((self.count,))[(slice(start, stop),)]
        if group.all(self._is_verified):
            return values
        starts, stops = all_ranges(group, start, stop).T
        stops = np.where(starts < stops, stops, 0)
        covered = np.maximum.accumulate(np.append(0, stops))  # by the processes before each
        has_gaps = ((starts > covered[:-1]) & (stops > 0)).any() or covered[-1] < self.count
        if has_gaps or self._spare_bytes:
            self.verify(group)
            return values
        own = values[max(covered[group.rank] - start, 0) :]
        itemsize = self.dtype.itemsize
        term = crc.followed_by(zlib.crc32(own.view(np.uint8).data), (self.count - stop) * itemsize)
        if group.rank == 0:
            header = crc.of_bytes(self.path, self._start, self._start + self.offset)
            term ^= crc.followed_by(header, self.count * itemsize)
        self._require_crc(int(group.allreduce(term, "BXOR")))
        return values

    def inflated(self, start: int, stop: int, step: int) -> Generator[Array, None, None]:
        """Local: the entries `start:stop`, so many at a time."""
        itemsize = self.dtype.itemsize
        with zipfile.ZipFile(self.path) as archive, archive.open(self.name) as file:
            file.seek(self.offset + start * itemsize)
            for at in range(start, stop, step):
                count = min(step, stop - at)
                content = file.read(count * itemsize)
                if len(content) < count * itemsize:
                    raise InputError(f"{self.path} is cut short within {self.name}. Copy it again.")
                yield np.frombuffer(content, self.dtype)

    def __getitem__(self, span: slice) -> Array:
        """Local."""
        start, stop, _ = span.indices(self.count)
        if start >= stop or not self.dtype.itemsize:
            return np.empty(max(stop - start, 0), self.dtype)
        if self._content is not None:
            return np.frombuffer(self._content, self.dtype, self.count)[start:stop].copy()
        if self.is_stored:
            return self.stored_run(Group.alone(), start, stop)
        out = np.empty(stop - start, self.dtype)
        filled = 0
        for piece in self.inflated(start, stop, max(_PIECE_BYTES // self.dtype.itemsize, 1)):
            out[filled : filled + len(piece)] = piece
            filled += len(piece)
        return out

    def whole(self) -> Array:
        return self[:].reshape(self.shape, order="F" if self.fortran else "C")


def read_runs(group: Group, members: Sequence[Member], start: int, stop: int) -> list[Array]:
    """Collective: the same run of each member. Each process asks for its own."""
    if group.size == 1:
        return [member[start:stop] for member in members]
    found = {m.name: m.stored_run(group, start, stop) for m in members if m.is_stored}
    deflated = [member for member in members if not member.is_stored]
    for first in range(0, len(deflated), group.size):
        found |= _dealt(group, deflated[first : first + group.size], start, stop)
    return [found[member.name] for member in members]


def _dealt(group: Group, members: list[Member], start: int, stop: int) -> dict[str, Array]:
    """Collective: process p inflates `members[p]`, and deals it out a piece at a time."""
    own = [np.empty(stop - start, member.dtype) for member in members]
    starts, stops = all_ranges(group, start, stop).T
    is_asking = starts < stops
    last = int(stops[is_asking].max(initial=0))
    first = int(starts[is_asking].min(initial=last))
    step = max(_PIECE_BYTES // max(member.dtype.itemsize for member in members), 1)
    with ExitStack() as stack:
        pieces = None
        if group.rank < len(members):
            pieces = stack.enter_context(closing(members[group.rank].inflated(first, last, step)))
        for at in range(first, last, step):
            lows = np.maximum(starts, at)
            highs = np.minimum(stops, at + step)
            takers = np.flatnonzero(lows < highs).tolist()
            outgoing = {}
            incoming = {}
            if pieces is not None:
                piece = next(pieces)
                outgoing = {p: piece[lows[p] - at : highs[p] - at] for p in takers}
            if group.rank in takers:
                span = slice(lows[group.rank] - start, highs[group.rank] - start)
                incoming = {sender: values[span] for sender, values in enumerate(own)}
            group.exchange(outgoing, incoming)
    return {member.name: values for member, values in zip(members, own, strict=True)}
