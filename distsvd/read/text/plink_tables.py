"""The two tables beside a .bed file: the samples of the .fam, and the variants of the .bim."""

import array
import re
import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from distsvd._base import Array, InputError
from distsvd.read.text.file import TextFile
from distsvd.read.wording import excerpt

_FAM = "a .fam has 6: family, id, father, mother, sex and phenotype"
_BIM = "a .bim has 6: chromosome, id, centimorgans, position and two alleles"
_NUMBERED = re.compile(r"[0-9]{1,2}")
_FIELD = re.compile(r"[^ \t\r\n\x1a]+")
_UNUSUAL = re.compile(r"[\x0b\x0c\x1a\x1c-\x1f]")
_LONGEST_ALLELE = 16


class Samples(NamedTuple):
    families: Array
    ids: Array
    founders: Array
    details: Array  # four texts for each: father, mother, sex and phenotype


def chunks_of(path: str, encoding: str | None) -> Iterator[str]:
    """The text of a file, some lines at a time, without the line end that follows each chunk."""
    text = TextFile(path, encoding)
    with text.stream(text.start) as stream:
        while lines := stream.readlines(2**18):
            yield "\n".join(text.decode_lines(b"".join(lines).removesuffix(b"\n")))


def _records(
    path: str, chunks: Iterable[str], least: int, form: str, number: int = 0, width: int = 0
) -> Iterator[list[str]]:
    """The fields of each line, and then its number. Blank lines and comments are passed over.

    For a part of a file, `number` lines precede it, and the file's first record has `width` fields.
    """
    for chunk in chunks:
        # str.split also cuts at no-break spaces and the like, which may be part of a name.
        split = str.split if chunk.isascii() and not _UNUSUAL.search(chunk) else _FIELD.findall
        for line in chunk.split("\n"):
            fields = split(line)
            number = number + 1
            if not fields or fields[0][0] == "#":
                continue
            if not width and len(fields) == line.rstrip().count("\t") == 5:
                raise InputError(f"{path}, line {number} has an empty field, but {form}. Fill it.")
            width = width or len(fields)
            if len(fields) != width or width < least:
                expected = form if len(fields) < least else f"the first has {width}"
                raise InputError(
                    f"{path}, line {number} has {len(fields)} field(s), but {expected}. "
                    "Separate them by tabs or spaces, and put no spaces in names."
                )
            fields.append(str(number))
            yield fields


def read_samples(path: str, encoding: str | None) -> Samples:
    families = list[str]()
    ids = list[str]()
    founders = list[bool]()
    details = list[list[str]]()
    for family, name, *rest, line in _records(path, chunks_of(path, encoding), 6, _FAM):
        father, mother = rest[:2]
        if '"' in (family[0], name[0], father[0], mother[0]):
            raise InputError(f"{path}, line {line} has quotes, which a .fam cannot. Remove them.")
        if ids or (family.upper(), name.upper()) != ("FID", "IID"):
            families.append(family)
            ids.append(name)
            founders.append(father == mother == "0")
            details.append(rest[:4])
    return Samples(
        np.array(families, str),
        np.array(ids, str),
        np.array(founders, bool),
        np.array(details, str).reshape(-1, 4),
    )


def _short(allele: str) -> bytes:
    """A long insertion ends in a checksum, so that it does not widen the array of them all."""
    text = allele.upper().encode()
    if len(text) <= _LONGEST_ALLELE:
        return text
    return text[: _LONGEST_ALLELE - 9] + b"#%08x" % zlib.crc32(text)


def _position(text: str, path: str, line: str) -> int:
    """R writes 100000 as 1e+05."""
    try:
        if (position := float(text)).is_integer() and abs(position) < 2**63:
            return int(position)
    except ValueError:
        pass
    raise InputError(
        f"{path}, line {line} has {excerpt(text)} for a position, but {_BIM}. "
        "Remove any header, quotes, and spaces in names."
    )


def chromosome_name(text: str) -> str:
    """One spelling for all of chr6, Chr06 and 6: its number, or its name in capitals."""
    name = text.upper().removeprefix("CHR")
    return str(int(name)) if _NUMBERED.fullmatch(name) else name.removeprefix("0")


def chromosome_number(name: str) -> int | None:
    return int(name) if _NUMBERED.fullmatch(name) else None


def width_of_bim(path: str, head: str) -> int | None:
    """The number of fields in the first record of these first lines, if they have one."""
    first = next(_records(path, [head], 5, _BIM), None)
    return None if first is None else len(first) - 1


class VariantTable:
    """The records of .bim files, as they are parsed.

    A variant without an id is named by its chromosome and position.
    """

    def __init__(self) -> None:
        self.ids: list[str] = []
        self.positions = array.array("q")
        self.chromosomes = array.array("i")  # numbers of the `spellings`
        self.pairs = array.array("i")  # numbers of the `kinds_of_alleles`
        self.spellings: dict[str, int] = {}
        self._kinds: dict[tuple[str, str], int] = {}

    def add(self, path: str, chunks: Iterable[str], lines_before: int = 0, width: int = 0) -> None:
        """A whole file, or a part of one whose first record has `width` fields."""
        spellings = self.spellings
        kinds = self._kinds
        for fields in _records(path, chunks, 5, _BIM, lines_before, width):
            chromosome, name = fields[:2]
            place, first, second = fields[2:5] if len(fields) == 6 else fields[3:6]
            line = fields[-1]
            position = _position(place, path, line)
            if len(fields) == 6 and position <= 0 and first.isdecimal() and not second.isdecimal():
                raise InputError(f"{path}, line {line} has one allele, but {_BIM}. Restore it.")
            self.ids.append(f"{chromosome.removeprefix('chr')}:{position}" if name == "." else name)
            self.positions.append(position)
            self.chromosomes.append(spellings.setdefault(chromosome, len(spellings)))
            self.pairs.append(kinds.setdefault((first, second), len(kinds)))

    def kinds_of_alleles(self) -> Array:
        """Each distinct pair, as two byte strings."""
        return np.array([[*map(_short, pair)] for pair in self._kinds], "S").reshape(-1, 2)
