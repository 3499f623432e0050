"""Text files in any common encoding, compressed or not, and the sample of their first lines."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from distsvd._base import InputError
from distsvd.parallel import memory
from distsvd.parallel.group import Group
from distsvd.read.request import Request
from distsvd.read.text.content import Content

CHUNK = 2**23
SAMPLE = 2**18
LONGEST_LINE = 2**26
_LONG_HEAD = 2**22  # bytes; a sample that has a header and two rows grows no further
# The start of a line that is neither blank nor a plain comment, such as `# text` or `%%text`.
_CONTENT = re.compile(rb"^(?![#%][#%\s])[^\r\n]", re.MULTILINE)
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


class LocatedLine(NamedTuple):
    start: int  # offsets
    end: int
    text: str


class _Transcoded(io.RawIOBase):
    """A text stream as UTF-8 bytes with plain line ends."""

    def __init__(self, text: IO[str]) -> None:
        self.text = text
        self.pending = b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self.pending = self.pending or self.text.read(2**16).encode()
        count = min(len(buffer), len(self.pending))
        buffer[:count], self.pending = self.pending[:count], self.pending[count:]
        return count

    def close(self) -> None:
        self.text.close()
        super().close()


class TextFile:
    """The file as bytes in which ASCII stands for itself. Offsets count those bytes.

    With a `group` it is made collectively. Process 0 alone reads the head, and all then have it.
    """

    def __init__(
        self,
        path: str,
        encoding: str | None = None,
        content: Content | None = None,
        group: Group | None = None,
    ) -> None:
        self.path = path
        self.group = group or Group.alone()
        self.guessed = False  # some bytes were not UTF-8, and were read as Latin-1
        self._content = content or Content(path)
        self._transcode: str | None = None
        self._mark = (0, 0)  # an offset, and the lines before it
        self._estimated_size: int | None = None
        found = self.group.on_root(self._examine, encoding)
        self.compressed, self._transcode, self.can_enter_midway, start = found
        self.sample_from(start)

    def _examine(self, encoding: str | None) -> tuple[bool, str | None, bool, int]:
        """Local: compression, encoding, whether any process can read any part, and the start."""
        with self.stream(0) as file:
            head = file.read(SAMPLE)
        self._transcode = encoding or _wide_encoding(head)
        if not self._transcode and head[:-1].count(b"\r") > 3 * head.count(b"\n"):
            self._transcode = "utf-8" if _is_utf8(head) else "latin-1"  # classic Mac line ends
        with self.stream(0) as file:
            has_mark = file.read(len(codecs.BOM_UTF8)) == codecs.BOM_UTF8
        content = self._content
        is_plain = not (content.compressed or self._transcode or content.is_complete)
        start = len(codecs.BOM_UTF8) if has_mark else 0
        return content.compressed, self._transcode, is_plain, start

    def sample_from(self, start: int) -> None:
        """Collective: make `head` the first lines from here on, at least eight unless huge."""
        self.head, self.head_is_whole_file = self.group.on_root(self._sample, start)
        self.start = start
        self.line_length = len(self.head) // max(self.head.count(b"\n"), 1)  # on average

    def _sample(self, start: int) -> tuple[bytes, bool]:
        with self.stream(start) as stream:
            head = bytearray(stream.read(SAMPLE))
            if b"\0" not in head:
                head += self.rest_of_line(stream, start, head)
                lines = len(_CONTENT.findall(head))
                while _needs_more(lines, len(head)):
                    if not (more := stream.read(SAMPLE)):
                        break
                    more += self.rest_of_line(stream, start + len(head), more)
                    lines += len(_CONTENT.findall(more))
                    head += more
            return bytes(head), not stream.read(1)

    def rest_of_line(self, stream: IO[bytes], at: int, data: bytes | bytearray = b"") -> bytes:
        """What completes the last line of `data`, which was read from offset `at`."""
        if data.endswith(b"\n"):
            return b""
        begin = data.rfind(b"\n") + 1
        allowance = max(LONGEST_LINE - len(data) + begin, 0)
        if len(rest := stream.readline(allowance + 1)) > allowance:
            limit = memory.format_size(LONGEST_LINE)
            hint = "Give each row its own line, or save so wide a matrix as .npy"
            raise self.error(at + begin, 0, f" is longer than the limit of {limit}. {hint}.")
        return rest

    def stream(self, offset: int, *, keeps: bool = True) -> IO[bytes]:
        """Local. `keeps` spares a later stream the reading of the file's beginning."""
        if not self._transcode:
            return self._content.open(offset, keeps=keeps)
        stream = self._content.open(0, keeps=keeps)
        stream = io.BufferedReader(_Transcoded(io.TextIOWrapper(stream, self._transcode)))
        while offset and (skipped := len(stream.read(min(offset, CHUNK)))):
            offset -= skipped
        return stream

    def decode(self, data: bytes) -> str:
        """UTF-8 where it is valid, and otherwise Windows' superset of Latin-1."""
        try:
            return data.decode()
        except UnicodeDecodeError:
            self.guessed = True
        try:
            return data.decode("cp1252")
        except UnicodeDecodeError:
            return data.decode("latin-1")

    def decode_lines(self, data: bytes) -> list[str]:
        """Decoded one by one if need be, so that a line reads the same in any chunk."""
        try:
            return data.decode().split("\n")
        except UnicodeDecodeError:
            return [self.decode(line) for line in data.split(b"\n")]

    def note_encoding(self, request: Request) -> None:
        """Collective."""
        if request.group.allreduce(int(self.guessed)):
            request.note("the text is not UTF-8, so labels were read as Latin-1 (see `encoding`)")

    def lines(self) -> Iterator[LocatedLine]:
        """Local."""
        at = self.start
        with self.stream(at) as stream:
            while line := self.rest_of_line(stream, at):
                yield LocatedLine(at, at + len(line), self.decode(line))
                at += len(line)

    def head_lines(self) -> list[str]:
        return [line.rstrip("\r\x1a") for line in self.decode_lines(self.head)]

    def offset_of(self, line: int) -> int:
        """Where one of `head_lines` begins."""
        from_there_on = self.head.split(b"\n", line)[-1]
        return self.start + len(self.head) - len(from_there_on)

    def read_to_end(self) -> None:
        """Local: this raises if a compressed file is damaged."""
        with self.stream(0, keeps=False) as stream:
            while stream.read(CHUNK):
                pass

    def estimated_size(self) -> int:
        """Collective: the size without reading the file. That of a plain one is exact."""
        if self._estimated_size is None:
            self._estimated_size = self.group.on_root(lambda: self._content.estimated_size)
        return self._estimated_size

    def estimated_lines(self) -> int | None:
        """Collective: about how many lines there are; None if the file is quick to read in full."""
        size = self.estimated_size()
        return size * self.head.count(b"\n") // len(self.head) if size > 2 * CHUNK else None

    def require_memory(self, factor: float) -> None:
        """Collective: refuse a file whose parsed form, `factor` times its size, would not fit."""
        group = self.group
        need = factor * self.estimated_size() / group.size
        memory.require(group, need, f"parsing {self.path}", "Use more nodes, or a binary format.")

    def mark_line(self, offset: int, lines_before: int) -> None:
        """Say where a chunk lies that another process has read, for the sake of `error`."""
        self._mark = (offset, lines_before)

    def lines_before(self, offset: int) -> int:
        """Local."""
        marked, lines = self._mark
        if offset == marked:
            return lines
        lines = 0
        with self.stream(0) as stream:
            while offset and (data := stream.read(min(offset, CHUNK))):
                lines += data.count(b"\n")
                offset -= len(data)
        return lines

    def error(self, offset: int, line: int, problem: str) -> InputError:
        """An error about the line that lies `line` lines after the one at `offset`."""
        return InputError(f"{self.path}, line {self.lines_before(offset) + line + 1}{problem}")


def open_text(path: str, request: Request) -> TextFile:
    """Collective: the file, with whatever was read of it to recognise its format."""
    content = request.position.content
    request.position.content = None
    if content is not None and content.path != path:
        content = None
    return TextFile(path, request.encoding, content, request.group)


def _needs_more(lines: int, size: int) -> bool:
    """Whether a sample of so many lines of content, and so many bytes, is too short."""
    if lines <= 2:
        return size < LONGEST_LINE
    return lines < 8 and size < _LONG_HEAD


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even = head[0:400:2]
    odd = head[1:400:2]
    for zeros, text, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in text:
            return encoding
    return None


def _is_utf8(head: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return False
    return True
