"""An uncompressed array in an archive, whose checksum is taken from the bytes as they are read."""

import io
import zlib
from dataclasses import dataclass

from distsvd.parallel import crc
from distsvd.parallel.group import Group
from distsvd.read.binary.uncompressed import RawArray

_MOST_RUNS = 64  # each takes about a millisecond to combine with the others


@dataclass
class _Run:
    start: int
    stop: int
    crc: int


class Checksummed(RawArray):
    """It keeps the CRC of each unbroken run of bytes that this process reads."""

    def __init__(self, array: RawArray) -> None:
        super().__init__(array.path, array.offset, array.shape, array.dtype)
        self._runs: list[_Run] | None = []  # None once they are too many

    def _fill(self, file: io.RawIOBase, view: memoryview) -> None:
        start = file.tell()
        super()._fill(file, view)
        if self._runs is None:
            return
        if not self._runs or self._runs[-1].stop != start:
            self._runs.append(_Run(start, start, 0))
        run = self._runs[-1]
        run.crc = zlib.crc32(view, run.crc)
        run.stop += len(view)
        if len(self._runs) > _MOST_RUNS:
            self._runs = None

    def crc_as_read(self, group: Group, first: int) -> int | None:
        """Collective: of the bytes from `first` to the array's end, if the reads add up to it.

        Later reads are not followed.
        """
        runs = self._runs or []
        self._runs = None
        if group.allreduce(sum(run.stop - run.start for run in runs)) != self.end - self.offset:
            return None
        if group.rank == 0:
            runs.append(_Run(first, self.offset, crc.of_bytes(self.path, first, self.offset)))
        term = 0
        for run in runs:
            term ^= crc.followed_by(run.crc, self.end - run.stop)
        return int(group.allreduce(term, "BXOR"))
