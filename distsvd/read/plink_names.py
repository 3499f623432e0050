"""The names of a PLINK fileset's files. Every input is asked, so this imports no reader."""

import os

from distsvd._base import InputError
from distsvd.read.request import Request

_MAGIC = b"\x6c\x1b"  # with which every .bed begins
# What PLINK writes beside a .bed.
_COMPANIONS = (".bim", ".fam", ".log", ".nosex", ".hh", ".eigenvec", ".eigenval")


def with_ending(name: str) -> str:
    """Local: a fileset may be named without its ending, as for PLINK's --bfile."""
    is_stem = not os.path.exists(name) and all(os.path.isfile(name + e) for e in (".bed", ".fam"))
    return f"{name}.bed" if is_stem else name


def note_companion(path: str, request: Request) -> None:
    """Collective: a .bim or .fam reads as a table, which is seldom what was meant."""
    stem, suffix = os.path.splitext(path)
    if suffix in (".bim", ".fam") and request.group.on_root(is_among, [f"{stem}.bed"]):
        request.note(f"{path} holds no calls. For the genotypes, give {stem}.bed.")


def without_companions(files: list[str]) -> list[str]:
    """Local: a folder or a pattern that holds filesets stands for their .bed files."""
    if len(files) == 1 or not any(file.lower().endswith(".bed") for file in files):
        return files
    parts = [os.path.splitext(file) for file in files]
    kept = [stem + suffix for stem, suffix in parts if suffix.lower() not in _COMPANIONS]
    stems = {os.path.splitext(file)[0] for file in kept}
    for stem, suffix in parts:
        if suffix.lower() in (".bim", ".fam") and stem not in stems:
            raise InputError(f"{stem}{suffix} has no {stem}.bed. Add that, or name the others.")
    return kept


def is_among(files: list[str]) -> bool:
    """Local: whether one of these files is named and begins as a .bed."""
    for path in files:
        if path.lower().endswith(".bed") and os.path.isfile(path):
            with open(path, "rb") as file:
                if file.read(2) == _MAGIC:
                    return True
    return False
