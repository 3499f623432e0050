"""The sample from which a text file is described."""

import re

from distsvd.read.infer.sample import Sample
from distsvd.read.text.file import SAMPLE, TextFile

_FILLED_LINE = re.compile(rb"^[ \t]*+\S", re.MULTILINE)


def sample_of(text: TextFile) -> Sample:
    """Every process gets the same sample. Its `has_lines` is collective."""

    def has_lines(first: int, count: int) -> bool:
        found = 0
        offset = text.offset_of(first)
        with text.stream(offset) as stream:
            while found <= count and (chunk := stream.read(SAMPLE)):
                chunk += text.rest_of_line(stream, offset, chunk)
                offset += len(chunk)
                found += len(_FILLED_LINE.findall(chunk.rstrip(b"\x1a")))
        return found == count

    return Sample(
        text.path,
        text.head_lines(),
        lambda first, count: text.group.on_root(has_lines, first, count),
    )
