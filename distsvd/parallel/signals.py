"""Temporary signal handlers."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def handling(numbers: list[signal.Signals], handler: Callable[[int], None]) -> Iterator[None]:
    """Call `handler` on these signals inside the block. Only the main thread can do that."""
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    previous = {n: signal.signal(n, lambda number, _: handler(number)) for n in numbers}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, signal.SIG_DFL if old is None else old)


@contextmanager
def cleaning_up(cleanup: Callable[[], None]) -> Iterator[None]:
    """Run `cleanup` before a SIGINT or SIGTERM that would end the process at once."""

    def die(number: int) -> None:
        cleanup()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    fatal = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) == signal.SIG_DFL]
    with handling(fatal, die):
        yield


class StopRequest:
    """Remembers a SIGUSR1 or SIGTERM until the run reaches a point where it can be saved."""

    def __init__(self) -> None:
        self.pending = False
        self._depth = 0

    @contextmanager
    def listening(self, enabled: bool) -> Iterator[None]:
        """May be nested: a signal caught by the outer block is still pending in the inner one."""
        self._depth += 1
        try:
            with handling([signal.SIGUSR1, signal.SIGTERM] if enabled else [], self._note):
                yield
        finally:
            self._depth -= 1
            self.pending = self.pending and self._depth > 0

    def _note(self, number: int) -> None:
        self.pending = True


stop_request = StopRequest()
