"""An export in text, of which each process formats and writes its own lines."""

from collections.abc import Iterable
from pathlib import Path

from distsvd.parallel.group import Group
from distsvd.write.files import seals, shared_files

ENTRIES = 2**13  # that are formatted at a time. In Python each takes about 100 bytes meanwhile.


def write(path: Path, group: Group, texts: Iterable[str]) -> None:
    """Collective. `texts` is local, and gives this process's part piece by piece."""
    checksum = shared_files.write_pieces(path, group, texts)
    group.on_root(seals.set_attribute, path, checksum)
