"""Opening an input whose rows have positions."""

from collections.abc import Callable

from distsvd.read.request import Request
from distsvd.read.sources.base import Source

OpenJoined = Callable[[list[str], Request], tuple[Source, str]]
OpenAll = Callable[[list[str], Request], list[Source]]


def open_located(
    files: list[str], request: Request, open_joined: OpenJoined, open_all: OpenAll
) -> tuple[Source, str]:
    """Collective: the files as one source, and their format.

    `open_joined` does that without positions, and `open_all` gives a source for each file.
    """
    return open_joined(files, request)
