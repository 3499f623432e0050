"""Which chromosomes of a fileset are autosomes, and the signs that it is not a human's.

After N autosomes PLINK numbers X as N + 1, Y as N + 2, the pseudo-autosomal region XY as N + 3,
and MT as N + 4.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels.variants import Variants
from distsvd.matrix.cohort import COPIES
from distsvd.read.sources.filesets import read_calls
from distsvd.read.text.plink_tables import chromosome_number

HUMAN_AUTOSOMES = 22
_X = 1
_Y = 2
_MT = 4
# A haploid chromosome has heterozygous calls only by error. An autosome has 2p(1 − p) of them,
# which is above this share from a minor allele frequency of 0.053.
_MOST_HETEROZYGOUS = 0.1
_FEWEST_CALLS = 100
# A file of only the first few chromosomes is more likely part of a genome than a whole one.
_FEWEST_IN_A_GENOME = 10
_NOT_AUTOSOMAL = {"X", "Y", "M", "MT"}
_LINES_KEPT = 256  # of each chromosome, as a sample of its calls


class Fileset(NamedTuple):
    """What tells a fileset's species."""

    path: str  # of the .bed
    samples: int
    chromosomes: dict[int | str, list[int]]  # the first lines of X, and of each that has a number


def outlines(
    paths: Sequence[str], firsts: Array, samples: int, variants: Variants
) -> list[Fileset]:
    """Collective, of all the variants. `firsts` has the place of each fileset's first."""
    codes = variants.chromosomes.values
    own: list[tuple[int, int | str, list[int]]] = []
    for code, name in enumerate(_names(variants)):
        number = chromosome_number(name)
        if number is None and name != "X":
            continue
        places = variants.places[codes == code]
        edges = np.searchsorted(places, firsts)
        for file in np.flatnonzero(np.diff(edges)).tolist():
            lines = places[edges[file] : edges[file + 1]][:_LINES_KEPT] - firsts[file]
            own.append((file, name if number is None else number, lines.tolist()))
    parts = [Fileset(path, samples, {}) for path in paths]
    for theirs in variants.layout.group.collect(own):
        for file, chromosome, more in theirs:
            kept = parts[file].chromosomes.setdefault(chromosome, [])
            kept += more[: _LINES_KEPT - len(kept)]
    return parts


def _names(variants: Variants) -> list[str]:
    assert variants.chromosomes.categories is not None
    return list(variants.chromosomes.categories.tolist())


def on_autosomes(variants: Variants, left_out: list[int]) -> Array:
    """Local: which are not on X, Y, MT or a chromosome with one of these numbers."""
    others = _NOT_AUTOSOMAL | {*map(str, left_out)}
    is_autosome = np.array([name not in others for name in _names(variants)], bool)
    return np.asarray(is_autosome[variants.chromosomes.values])


def numbers_left_out(autosomes: int) -> list[int]:
    """Those of X, Y and MT."""
    return [autosomes + _X, autosomes + _Y, autosomes + _MT]


def _numbers(parts: Sequence[Fileset]) -> set[int]:
    return {code for part in parts for code in part.chromosomes if isinstance(code, int)}


def exceeds(parts: Sequence[Fileset], autosomes: int) -> bool:
    """Whether a chromosome has a number that no species with so many autosomes has."""
    return max(_numbers(parts), default=0) > autosomes + _MT


def require_within(parts: Sequence[Fileset], autosomes: int) -> None:
    for part in parts:
        if exceeds([part], autosomes):
            raise InputError(
                f"{part.path} has a chromosome {max(_numbers([part]))}, but with `chr_set` "
                f"{autosomes} the numbers end at {autosomes + _MT}, which is MT. Give the species' "
                "number of autosomes."
            )


def _is_diploid(part: Fileset, number: int) -> bool:
    """Local: as judged from the first variants of this chromosome."""
    lines = np.array(part.chromosomes.get(number, []), np.int64)
    samples = part.samples
    packed = np.empty((len(lines), -(-samples // 4)), np.uint8)
    read_calls(part.path, lines, packed)
    counts = np.zeros(4, np.int64)
    for row in packed:
        codes = (row[:, None] >> np.array([0, 2, 4, 6])) & 3
        counts += np.bincount(codes.ravel()[:samples], minlength=4)
    called = counts[~np.isnan(COPIES)].sum()
    heterozygous = counts[COPIES == 1].sum()
    return bool(called >= _FEWEST_CALLS and heterozygous > _MOST_HETEROZYGOUS * called)


def doubt_about_human(parts: Sequence[Fileset]) -> str | None:
    """Local: why the human numbering may be wrong for these filesets, if there is a sign of it."""
    numbers = _numbers(parts)
    names_x = any("X" in part.chromosomes for part in parts)
    x, y, mt = numbers_left_out(HUMAN_AUTOSOMES)
    if names_x and x in numbers:
        return f"there is both an X and a chromosome {x}, which was left out as a human's X"
    for number, name in ((y, "Y"), (mt, "MT")):
        if any(_is_diploid(part, number) for part in parts):
            return (
                f"chromosome {number} is heterozygous like an autosome, but was left out as a "
                f"human's {name}"
            )
    last = max(numbers, default=0)
    is_whole = last >= _FEWEST_IN_A_GENOME and numbers.issuperset(range(1, last))
    if is_whole and last < HUMAN_AUTOSOMES and not names_x:
        return f"the chromosomes end at {last}, unlike a human's, and all were kept as autosomes"
    return None
