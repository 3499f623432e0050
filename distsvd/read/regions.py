"""Stretches of chromosomes, as `region=@FILE` and `region=6:25000000-33500000` name them."""

import re
from typing import NamedTuple

import numpy as np

from distsvd._base import Array
from distsvd.labels.annotations import Annotation
from distsvd.read.selection import lists
from distsvd.read.selection.conditions import Condition, unquoted
from distsvd.read.text.plink_tables import chromosome_name
from distsvd.read.wording import excerpt

_JOINED = re.compile(r"([^\s,]+):([^\s:-]+)-([^\s:-]+)(?:\s.*)?")  # as a genome browser has it
_THOUSANDS = re.compile(r"\d{1,3}(,\d{3})+")
_HEADER = re.compile(r"(track|browser)\s.*|\D*|(?i:chr(om(osome)?)?)[\s,\"].*")
_FORM = "a chromosome and two positions in base pairs, as in 6:25000000-33500000"


class Region(NamedTuple):
    chromosome: str
    first: float
    last: float


def _position(text: str) -> float:
    """NaN unless it is a whole number. R writes 25000000 as 2.5e+07."""
    try:
        position = float(text.replace(",", "") if _THOUSANDS.fullmatch(text) else text)
    except ValueError:
        return np.nan
    return position if position.is_integer() else np.nan


def _parsed(text: str) -> Region | None:
    if joined := _JOINED.fullmatch(text):
        fields = list(joined.groups())
    else:
        fields = text.split()
        if len(fields) < 3 or re.search("[,;]", fields[0]):
            fields = text.split(";" if ";" in text else ",")
    if len(fields) < 3:
        return None
    chromosome, first, last = map(unquoted, fields[:3])
    if (number := _position(chromosome)) >= 0:  # a spreadsheet may have made 6.0 of it
        chromosome = str(int(number))
    region = Region(chromosome_name(chromosome), _position(first), _position(last))
    return region if 0 <= region.first <= region.last else None


def named_by(condition: Condition) -> list[Region]:
    """Local. A file has `CHR START END [NAME]` on each line, and may begin with a header."""
    if condition.operator not in ("=", "!="):
        raise condition.error("must be region=… or region!=…, as in region!=@high-ld.txt.")
    texts = condition.items
    form = _FORM
    if condition.list_path:
        texts = [line for line in lists.read_list(condition) if not lists.is_comment(line)]
        while texts and _HEADER.fullmatch(texts[0].lstrip('"')):
            del texts[0]
        if not texts:
            raise condition.error("names a file without regions. Give it lines of CHR START END.")
        form = "CHR START END, in base pairs and with the start first"
    regions = []
    for text in texts:
        region = _parsed(text)
        if region is None:
            raise condition.error(f"has {excerpt(text)} for a region. Give {form}.")
        regions.append(region)
    return regions


def strange_names(regions: list[Region], chromosomes: Annotation) -> list[str]:
    """Those of the regions' chromosomes that neither are among these nor look like any."""
    assert chromosomes.categories is not None
    known = {*chromosomes.categories.tolist(), "X", "Y", "XY", "M", "MT"}
    names = dict.fromkeys(region.chromosome for region in regions)
    return [name for name in names if name not in known and not name.isdecimal()]


def contain(regions: list[Region], chromosomes: Annotation, positions: Array) -> Array:
    """Local: which variants lie in any of the regions, ends included. Neither need be sorted."""
    assert chromosomes.categories is not None
    codes = {name: code for code, name in enumerate(chromosomes.categories.tolist())}
    order = np.lexsort((positions, chromosomes.values))
    ordered = positions[order].astype(float)
    edges = np.searchsorted(chromosomes.values[order], np.arange(len(codes) + 1))
    inside = np.zeros(len(positions), bool)
    for name, first, last in regions:
        if name in codes:
            own = slice(edges[codes[name]], edges[codes[name] + 1])
            start = np.searchsorted(ordered[own], first, "left")
            stop = np.searchsorted(ordered[own], last, "right")
            inside[order[own][start:stop]] = True
    return inside
