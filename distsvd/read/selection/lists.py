"""The files that `@FILE` names, which have a label on each line."""

import os
import re

import numpy as np

from distsvd._base import Array
from distsvd.read.errors import reading
from distsvd.read.selection.conditions import Condition, unquoted
from distsvd.read.text.file import TextFile

_PLINK_HEADER = re.compile(r"#?\s*(FID[\s,]+)?IID\b")


def read_list(condition: Condition) -> list[str]:
    """Local: the lines that are not blank, without the blanks and quotes around them."""
    path = os.path.expanduser(unquoted(condition.list_path or ""))
    if not os.path.isfile(path):
        raise condition.error(f"names the list {path}, and there is no such file.")
    with reading(path):
        text = TextFile(path)
        with text.stream(text.start) as stream:
            content = text.decode(stream.read())
    if "\0" in content:
        raise condition.error(f"names {path}, which is not text. Give it one label a line.")
    lines = (line.strip("\ufeff\x1a") for line in re.split(r"[\r\n]+", content))
    return [label for label in map(unquoted, lines) if label]


def is_comment(line: str) -> bool:
    """Such a line still counts as a label if something has that label, as a hashtag may."""
    return line.startswith("#")


def samples_in(
    lines: list[str], labels: list[str], families: Array, ids: Array
) -> tuple[Array, list[str]]:
    """Which samples the lines name, and the lines that name none.

    A line is a label, an IID, or PLINK's `FID IID` with any further fields.
    """
    header = _PLINK_HEADER.match(lines[0]) if lines else None
    has_ids_first = header is not None and not header[1]
    places: dict[tuple[str, ...], list[int]] = {}
    for place, (label, family, own) in enumerate(zip(labels, families, ids, strict=True)):
        for key in {(label,), (str(own),), (str(family), str(own))}:
            places.setdefault(key, []).append(place)
    named = np.zeros(len(labels), bool)
    unknown = []
    for line in lines[1:] if header else lines:
        fields = [unquoted(field) for field in re.split(r"[\s,]+", line)]
        key = tuple(fields[: 1 if has_ids_first else 2])
        if found := places.get((line,)) or places.get(key):
            named[found] = True
        elif not is_comment(line):
            unknown.append(line)
    return named, unknown
