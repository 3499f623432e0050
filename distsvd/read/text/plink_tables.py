"""The two tables beside a .bed file: the samples of the .fam, and the variants of the .bim."""

import re
import zlib
from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels.annotations import Annotation
from distsvd.read.text.file import TextFile
from distsvd.read.wording import excerpt

_FAM = "a .fam has 6: family, id, father, mother, sex and phenotype"
_BIM = "a .bim has 6: chromosome, id, centimorgans, position and two alleles"
_NUMBERED = re.compile(r"[0-9]{1,2}")
_NOT_AUTOSOMAL = {"X", "Y", "M", "MT"}
_LINES_KEPT = 256  # of each chromosome, as a sample of its calls
_FIELD = re.compile(r"[^ \t\r\n\x1a]+")
_UNUSUAL = re.compile(r"[\x0b\x0c\x1a\x1c-\x1f]")
_LONGEST_ALLELE = 16


class Samples(NamedTuple):
    families: list[str]
    ids: list[str]
    founders: Array
    details: Array  # four texts for each: father, mother, sex and phenotype


class Variants(NamedTuple):
    """Those that are used, and which `lines` of `total` they are."""

    ids: list[str]
    alleles: Array  # two byte strings for each
    on_chromosome: Annotation  # by the names that `chromosome_name` gives
    positions: Array
    lines: Array
    total: int
    unplaced: int  # left out for a negative position
    chromosomes: dict[int | str, list[int]]  # the first lines of each, used or not


def _records(path: str, encoding: str | None, least: int, form: str) -> Iterator[list[str]]:
    """The fields of each line, and then its number. Blank lines and comments are passed over."""
    text = TextFile(path, encoding)
    number = 0
    width = 0
    with text.stream(text.start) as stream:
        while lines := stream.readlines(2**18):
            chunk = "\n".join(text.decode_lines(b"".join(lines).removesuffix(b"\n")))
            # str.split also cuts at no-break spaces and the like, which may be part of a name.
            split = str.split if chunk.isascii() and not _UNUSUAL.search(chunk) else _FIELD.findall
            for line in chunk.split("\n"):
                fields = split(line)
                number = number + 1
                if not fields or fields[0][0] == "#":
                    continue
                if not width and len(fields) == line.rstrip().count("\t") == 5:
                    raise InputError(
                        f"{path}, line {number} has an empty field, but {form}. Fill it."
                    )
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
    for family, name, *rest, line in _records(path, encoding, 6, _FAM):
        father, mother = rest[:2]
        if '"' in (family[0], name[0], father[0], mother[0]):
            raise InputError(f"{path}, line {line} has quotes, which a .fam cannot. Remove them.")
        if ids or (family.upper(), name.upper()) != ("FID", "IID"):
            families.append(family)
            ids.append(name)
            founders.append(father == mother == "0")
            details.append(rest[:4])
    return Samples(families, ids, np.array(founders, bool), np.array(details, str).reshape(-1, 4))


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


def _chromosome(text: str) -> int | str:
    """Its number, or else its name in capitals without `chr`."""
    name = text.upper().removeprefix("CHR")
    if _NUMBERED.fullmatch(name):
        return int(name)
    return name.removeprefix("0")


def chromosome_name(text: str) -> str:
    """One spelling for all of chr6, Chr06 and 6."""
    return str(_chromosome(text))


def read_variants(path: str, encoding: str | None, left_out: Container[object]) -> Variants:
    """Without X, Y, MT and the chromosomes of the numbers `left_out`.

    A variant without an id is named by its chromosome and position.
    """
    ids = []
    pairs = []
    index = []
    positions = []
    codes = []
    code_of_spelling: dict[str, int] = {}
    code_of_name: dict[str, int] = {}
    total = 0
    unplaced = 0
    is_used: dict[str, bool] = {}
    first_lines: dict[str, list[int]] = {}
    kinds: dict[tuple[str, str], int] = {}
    for fields in _records(path, encoding, 5, _BIM):
        chromosome, name = fields[:2]
        place, first, second = fields[2:5] if len(fields) == 6 else fields[3:6]
        position = _position(place, path, fields[-1])
        if len(fields) == 6 and position <= 0 and first.isdecimal() and not second.isdecimal():
            raise InputError(f"{path}, line {fields[-1]} has one allele, but {_BIM}. Restore it.")
        if chromosome not in is_used:
            code = _chromosome(chromosome)
            is_used[chromosome] = code not in _NOT_AUTOSOMAL and code not in left_out
            first_lines[chromosome] = []
            if is_used[chromosome]:
                code_of_spelling[chromosome] = code_of_name.setdefault(str(code), len(code_of_name))
        if len(first_lines[chromosome]) < _LINES_KEPT:
            first_lines[chromosome].append(total)
        if is_used[chromosome] and position >= 0:
            ids.append(f"{chromosome.removeprefix('chr')}:{position}" if name == "." else name)
            pairs.append(kinds.setdefault((first, second), len(kinds)))
            index.append(total)
            positions.append(position)
            codes.append(code_of_spelling[chromosome])
        total = total + 1
        unplaced = unplaced + (is_used[chromosome] and position < 0)
    alleles = np.array([[*map(_short, pair)] for pair in kinds], "S").reshape(-1, 2)
    lines = np.array(index, np.int64)
    chromosomes = {_chromosome(text): found for text, found in first_lines.items()}
    return Variants(
        ids=ids,
        alleles=alleles[np.array(pairs, int)],
        on_chromosome=Annotation(np.array(codes, np.int32), np.array([*code_of_name], str)),
        positions=np.array(positions, np.int64),
        lines=lines,
        total=total,
        unplaced=unplaced,
        chromosomes=chromosomes,
    )
