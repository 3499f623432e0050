"""Sharing out the lines of a text file, so that each byte is read by one process.

Each process reads its own range of a plain file. A compressed or transcoded one cannot be entered
midway, so process 0 reads it and deals out its chunks, which the processes parse in turn.
"""

import itertools
import sys
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from typing import NamedTuple, TypeVar

import numpy as np

from distsvd.parallel.layout import Layout
from distsvd.read.text import file
from distsvd.read.text.content import BUFFER
from distsvd.read.text.file import TextFile

T = TypeVar("T")
Chunk = tuple[int, bytes]  # whole lines, after their offset

_MOST_TAKERS = 16  # in a round; so many parsers keep up with one process that inflates
# A dealt chunk has at least so many bytes and lines, since each call of a parser has a fixed cost,
# and another for each column.
_LEAST_BYTES = 2**12
_LEAST_LINES = 256


class Share:
    """The lines that begin in a range of bytes, as chunks with their offsets.

    Once they are read, `start` and `end` are the offsets between which they lay.
    """

    def __init__(
        self, text: TextFile, start: int, stop: int = sys.maxsize, *, midway: bool = False
    ) -> None:
        """`midway` says that `start` may lie within a line, which then is not part of it."""
        self.text = text
        self.start = self.end = start
        self.stop = stop
        self.chunk_bytes = file.CHUNK
        self._midway = midway

    def __iter__(self) -> Iterator[Chunk]:
        if self._midway:  # the byte before tells whether a line begins here
            self.end -= 1
        with self.text.stream(self.end, keeps=False) as self._stream:
            if self._midway:
                self.another_line()
                self.start = self.end
            while (at := self.end) < self.stop:
                if not (data := self._stream.read(min(self.chunk_bytes, self.stop - at))):
                    break
                data += self.text.rest_of_line(self._stream, at, data)
                self.end += len(data)
                yield at, data.rstrip(b"\x1a")

    def in_step(self) -> Iterator[Chunk]:
        """The chunks, for a caller that makes one and the same collective call after each."""
        return iter(self)

    def another_line(self) -> bytes:
        """The line after the last chunk, which then counts as part of it."""
        line = self.text.rest_of_line(self._stream, self.end)
        self.end += len(line)
        return line

    def in_file_order(
        self,
        parts: list[T],
        length: Callable[[T], int],
        cut: Callable[[T, slice], T],
        store: Callable[[T], T] | None = None,
    ) -> list[T]:
        """Collective: from a part for each chunk, those that follow the previous process's.

        A part has `length` rows, and `cut` gives some of them. `store` is applied to each that
        arrives. The list that is given may be emptied.
        """
        return parts


class _Dealt(NamedTuple):
    offset: int
    lines_before: int
    data: bytes


class DealtShare(Share):
    """Chunk k of the file belongs to process k mod P. Going through them is collective.

    Those of one round go to ascending processes. So the first process to raise an error, whose
    error all then raise, has the first fault in the file.
    """

    def __init__(
        self, text: TextFile, start: int, complete: Callable[[Share, bytes], bytes] | None
    ) -> None:
        """`complete` adds to a chunk the lines into which its last record runs on."""
        super().__init__(text, start)
        self._complete = complete
        self._count = 0  # of the chunks of all the processes
        size = text.group.size
        largest = file.CHUNK // 2 // min(size, _MOST_TAKERS)
        fair = min(text.estimated_size() // size + 1, largest)
        least = max(_LEAST_BYTES, _LEAST_LINES * text.line_length)
        self.chunk_bytes = min(max(fair, least), file.CHUNK)
        self._takers = min(max(file.CHUNK // self.chunk_bytes, 2), _MOST_TAKERS)

    def _read(self) -> Generator[_Dealt, None, None]:
        """Local: all the chunks, on process 0."""
        if self.text.group.rank:
            return
        whole = Share(self.text, self.start)
        whole.chunk_bytes = self.chunk_bytes
        lines = self.text.lines_before(self.start)
        for offset, chunk in whole:
            data = self._complete(whole, chunk) if self._complete else chunk
            yield _Dealt(offset, lines, data)
            lines += data.count(b"\n")

    def in_step(self) -> Iterator[Chunk]:
        """A process that takes no chunk in a round gets an empty one."""
        group = self.text.group
        with closing(self._read()) as chunks:
            for first in itertools.cycle(range(0, group.size, self._takers)):
                takers = range(first, min(first + self._takers, group.size))
                parcels = dict(zip(takers, chunks, strict=False))
                if not (count := group.broadcast(len(parcels))):
                    return
                self._count += count
                mine = group.deliver(parcels).get(0, _Dealt(0, 0, b""))
                del parcels
                self.text.mark_line(mine.offset, mine.lines_before)
                yield mine.offset, mine.data

    def __iter__(self) -> Iterator[Chunk]:
        return (chunk for chunk in self.in_step() if chunk[1])

    def another_line(self) -> bytes:
        return b""

    def in_file_order(
        self,
        parts: list[T],
        length: Callable[[T], int],
        cut: Callable[[T, slice], T],
        store: Callable[[T], T] | None = None,
    ) -> list[T]:
        """The rows end up evenly shared. In a round each process sends one part, and frees it."""
        group = self.text.group
        lengths = np.zeros(self._count, np.int64)
        lengths[group.rank :: group.size][: len(parts)] = [length(part) for part in parts]
        edges = np.append(0, np.cumsum(group.allreduce(lengths)))
        layout = Layout.even(group, int(edges[-1]))
        unsent = dict(enumerate(parts))
        parts.clear()
        rounds = -(-self._count // group.size)
        # Each begins at another place in the file, or all would send to the same process at once.
        first_turn = rounds * group.rank // group.size
        arrived: dict[int, T] = {}
        for turn in itertools.chain(range(first_turn, rounds), range(first_turn)):
            parcels = {}
            if turn in unsent:
                number = turn * group.size + group.rank
                part = unsent.pop(turn)
                holders = layout.holders(int(edges[number]), int(edges[number + 1]))
                parcels = {p: (number, cut(part, rows)) for p, rows in holders.items()}
            for number, part in group.deliver(parcels).values():
                arrived[number] = store(part) if store else part
        return [arrived[number] for number in sorted(arrived)]


def share_of(
    text: TextFile, start: int, complete: Callable[[Share, bytes], bytes] | None = None
) -> Share:
    """Collective: this process's share of the lines from offset `start`.

    Of a plain file, a line belongs to the process in whose range of bytes it begins.
    """
    group = text.group
    if group.size == 1:
        return Share(text, start)
    size = max(text.estimated_size(), start)
    # Each process reads past its end to that of a line, and process 0 has read the head already.
    read_twice = group.size * (text.line_length // 2 + BUFFER) + text.start + len(text.head)
    if not text.can_enter_midway or read_twice > size / 3:
        return DealtShare(text, start, complete)
    low, high = (start + (size - start) * p // group.size for p in (group.rank, group.rank + 1))
    return Share(text, low, high, midway=low > start)
