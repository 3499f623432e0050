"""Each process's share of a file's records."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from distsvd._base import InputError
from distsvd.parallel import memory
from distsvd.read.errors import reading
from distsvd.read.text.dialect import Dialect
from distsvd.read.text.file import TextFile
from distsvd.read.text.quotes import join_quoted_lines, may_run_on
from distsvd.read.text.shares import DealtShare, Share, share_of

T = TypeVar("T")


def split_chunk(
    share: Share, offset: int, chunk: bytes, dialect: Dialect
) -> Iterator[tuple[int, str]]:
    """The records of the share's latest chunk that are not blank, each with its line's number."""
    text = share.text

    def next_line() -> str:
        return text.decode(share.another_line())

    for number, record in join_quoted_lines(text.decode_lines(chunk), dialect, next_line):
        if record is None:
            problem = ": a quote opens here and encloses what look like further rows"
            raise text.error(offset, number, f"{problem}. Close it or remove it.")
        if "\0" in record:
            raise text.error(offset, number, ": this is not text. The file is damaged.")
        if record and not record.isspace():
            yield number, record


def _with_last_record(dialect: Dialect, share: Share, chunk: bytes) -> bytes:
    """The share's latest chunk, with every further line that `split_chunk` would ask for."""
    if not may_run_on(chunk):
        return chunk
    text = share.text
    parts = [chunk]

    def next_line() -> str:
        parts.append(share.another_line())
        return text.decode(parts[-1])

    for _ in join_quoted_lines(text.decode_lines(dialect.rewrite(chunk)), dialect, next_line):
        pass
    return b"".join(parts)


def parse_shares(
    text: TextFile, start: int, parse: Callable[[Share], T], dialect: Dialect | None = None
) -> T:
    """Collective: `parse` of this process's share of the records from offset `start`.

    With a `dialect`, a quoted cell may hold line ends. Of several errors, the first in the file
    is raised.
    """
    share = share_of(text, start, partial(_with_last_record, dialect) if dialect else None)
    if isinstance(share, DealtShare):
        parsed = _parse_dealt(share, parse)
    else:
        parsed = _parse_ranges(share, start, parse)
    if not text.head_is_whole_file:
        memory.release_freed()
    return parsed


def _parse_dealt(share: Share, parse: Callable[[Share], T]) -> T:
    text = share.text
    try:
        with text.group.together(), reading(text.path):
            return parse(share)
    except InputError:
        if text.compressed:  # damage may spoil lines long before the checksum reveals it
            with text.group.together(), reading(text.path):
                text.group.on_root(text.read_to_end)
        raise


def _parse_ranges(share: Share, start: int, parse: Callable[[Share], T]) -> T:
    """A process that turns out to have begun inside its neighbour's last record begins again."""
    text = share.text
    group = text.group

    def attempt(share: Share) -> T | InputError:
        try:
            return parse(share)
        except InputError as error:
            return error

    outcome = attempt(share)
    while True:
        has_failed = isinstance(outcome, InputError)
        own = np.array([[share.start, share.end, has_failed]], np.int64)
        starts, ends, failures = group.allgather(own, np.arange(group.size + 1)).T
        # Each process must begin where the one before it ended, up to the first that failed.
        first_failed = int(failures.argmax()) if failures.any() else group.size
        due = np.append(start, ends[:-1])
        is_misplaced = (starts != due) & (np.arange(group.size) <= first_failed)
        if not is_misplaced.any():
            break
        # The first of them now begins rightly for good, so there is at most a round per process.
        if is_misplaced[group.rank]:
            share = Share(text, int(due[group.rank]), share.stop)
            outcome = attempt(share)
    with group.together():
        if isinstance(outcome, InputError) and group.rank == first_failed:
            raise outcome
    assert not isinstance(outcome, InputError)
    return outcome
