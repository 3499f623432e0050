"""Pieces that must pass through process 0, because their file can have only one writer."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from distsvd.parallel.group import Group
from distsvd.parallel.transport import Transport

T = TypeVar("T")


class _Failure:
    """Keeps the first exception until this process owes no more messages."""

    def __init__(self) -> None:
        self.error: BaseException | None = None

    def until_it_happens(self, pieces: Iterable[T]) -> Iterator[T]:
        remaining = iter(pieces)
        while self.error is None:
            try:
                piece = next(remaining)
            except StopIteration:
                return
            except BaseException as error:
                self.error = error
                return
            yield piece

    def attempt(self, take: Callable[[T], None], piece: T) -> None:
        if self.error is None:
            try:
                take(piece)
            except BaseException as error:
                self.error = error


def _receive_all(link: Transport, take: Callable[[T], None], failure: _Failure) -> None:
    for sender in range(1, link.size):
        is_wanted = failure.error is None
        link.send(is_wanted, sender)
        while is_wanted and (piece := link.receive(sender)) is not None:
            failure.attempt(take, piece)


def _send_all(link: Transport, pieces: Iterator[T]) -> None:
    piece = next(pieces, None)  # made while the earlier processes have their turns
    if not link.receive(0):
        return
    while piece is not None:
        link.send(piece, 0)
        piece = next(pieces, None)
    link.send(None, 0)


def funnel(group: Group, pieces: Iterable[T], take: Callable[[T], None]) -> None:
    """Collective: process 0 calls `take` with every piece, in the order of the processes.

    A process sends only when it is told that its turn has come, so process 0 holds one piece at a
    time. There are two collectives, however many pieces there are. Making and taking a piece must
    be local, and no piece may be None. If either raises, so does every process.
    """
    if not (link := group._link):
        for piece in pieces:
            take(piece)
        return
    failure = _Failure()
    own = failure.until_it_happens(pieces)
    group.barrier()
    with group.together():
        link.busy = True
        if group.rank == 0:
            for piece in own:
                failure.attempt(take, piece)
            _receive_all(link, take, failure)
        else:
            _send_all(link, own)
        link.busy = False
        if failure.error is not None:
            raise failure.error
