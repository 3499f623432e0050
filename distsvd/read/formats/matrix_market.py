"""Matrix Market: coordinate and array, every field and every symmetry."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from distsvd._base import Array, InputError
from distsvd.matrix.rows import index_type
from distsvd.parallel import memory
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.request import Request
from distsvd.read.scratch import folder_for_all
from distsvd.read.sources.base import Outline, Source, require_sides
from distsvd.read.sources.parsed import Parsed, route_entries
from distsvd.read.sources.spooled import Spooled
from distsvd.read.text import arrow
from distsvd.read.text.file import TextFile, open_text
from distsvd.read.text.numbers import NUMBER, to_float
from distsvd.read.text.records import parse_shares
from distsvd.read.text.shares import Share, share_of

BANNER = re.compile(rb"\s*%%?\s*matrixmarket", re.IGNORECASE)
# The numbers that spell one value, for each field.
_NUMBERS = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_FEW_ENTRIES = 2**22
_SCRATCH_BYTES = 14  # for each entry: its value, its column, and a little for the rows' pointers
_MIRROR = {"symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conjugate}


@dataclass
class Header:
    coordinate: bool
    field: str
    symmetry: str
    shape: tuple[int, int]
    count: int
    body: int  # the offset of the entries

    @property
    def indices(self) -> int:
        """How many of the numbers on an entry's line give its place."""
        return 2 if self.coordinate else 0

    @property
    def width(self) -> int:
        """The numbers on an entry's line."""
        return self.indices + _NUMBERS[self.field]

    @property
    def is_plain(self) -> bool:
        """Whether each line is one real entry with its place, which can go to a scratch file."""
        return self.coordinate and self.symmetry == "general" and self.field != "complex"

    @property
    def may_be_counts(self) -> bool:
        """Those parse faster, and take half the room on their way to their process."""
        return self.coordinate and (self.field, self.symmetry) == ("integer", "general")


def header_of(text: TextFile) -> Header:
    """Collective, among the processes that opened the text."""
    return text.group.on_root(_read_header, text)


def _read_header(text: TextFile) -> Header:
    lines = ((at, end, line.strip()) for at, end, line in text.lines() if line.strip())
    at, _, banner = next(lines, (0, 0, ""))
    words = banner.lower().lstrip("% ").split()
    if not (
        len(words) == 5
        and words[:2] == ["matrixmarket", "matrix"]
        and words[2] in ("coordinate", "array")
        and words[3] in _NUMBERS
        and words[2:4] != ["array", "pattern"]
        and words[4] in ("general", *_MIRROR)
    ):
        example = "%%MatrixMarket matrix coordinate real general"
        raise text.error(at, 0, f": expected a banner such as '{example}', not {banner[:80]!r}")
    coordinate = words[2] == "coordinate"
    symmetry = words[4]
    at, body, line = next((found for found in lines if found[2][0] != "%"), (at, 0, ""))
    sizes = line.partition("%")[0].split()
    expected = 3 if coordinate else 2
    if len(sizes) != expected or not all(re.fullmatch("[0-9]{1,18}", s) for s in sizes):
        wanted = "rows, columns and entries" if coordinate else "rows and columns"
        raise text.error(at, 0, f": expected the numbers of {wanted}, not {line[:80]!r}")
    m, n = int(sizes[0]), int(sizes[1])
    if symmetry != "general" and m != n:
        raise text.error(at, 0, f": a {symmetry} matrix must be square, not {m}×{n}")
    if coordinate:
        count = int(sizes[2])
    elif symmetry == "general":
        count = m * n
    elif symmetry == "skew-symmetric":  # a triangle without its diagonal
        count = n * (n - 1) // 2
    else:
        count = n * (n + 1) // 2
    return Header(coordinate, words[3], symmetry, (m, n), count, body)


def _inside(table: Array, header: Header) -> bool:
    indices = table[:, : header.indices]
    if not indices.size:
        return True
    return bool(((indices >= 1) & (indices <= header.shape) & (indices % 1 == 0)).all())


def _parse(text: TextFile, offset: int, chunk: bytes, header: Header) -> Array:
    """One row of numbers for each entry. NumPy parses; if it objects, find the line at fault."""
    try:
        with warnings.catch_warnings(action="ignore"):
            table = np.loadtxt(io.BytesIO(chunk), comments="%", ndmin=2, encoding="latin-1")
        if table.shape[1] == header.width and np.isfinite(table).all() and _inside(table, header):
            return table
    except ValueError:
        pass
    rows = []
    for number, line in enumerate(text.decode_lines(chunk)):
        if not (words := line.partition("%")[0].split()):
            continue
        if len(words) != header.width:
            problem = f"expected {header.width} numbers, found {line.strip()[:80]!r}"
            raise text.error(offset, number, f": {problem}. The file is damaged or cut short.")
        rows.append([to_float(w) if NUMBER.fullmatch(w) else np.nan for w in words])
        if not np.isfinite(rows[-1]).all():
            word = words[int(np.isfinite(rows[-1]).argmin())]
            where = (
                f" (row {words[0][:20]}, column {words[1][:20]}, from 1)"
                if header.coordinate
                else ""
            )
            what = "NaN" if word.lower().lstrip("+-") == "nan" else repr(word[:40])
            raise text.error(offset, number, f"{where}: {what} is not a finite number. Replace it.")
        if not _inside(np.array(rows[-1:]), header):
            problem = f"({words[0][:20]}, {words[1][:20]}) lies outside the {header.shape} matrix"
            raise text.error(offset, number, f": entry {problem}. Indices count from 1.")
    return np.array(rows).reshape(-1, header.width)


def _array_positions(header: Header, mine: Layout) -> tuple[Array, Array]:
    """Array files list the entries by columns; symmetric ones only the lower triangle."""
    m = header.shape[0]
    at = np.arange(mine.start, mine.stop)
    if header.symmetry == "general":
        return at % max(m, 1), at // max(m, 1)
    skip = int(header.symmetry == "skew-symmetric")
    firsts = np.append(0, np.cumsum(np.arange(m, 0, -1) - skip))
    columns = np.searchsorted(firsts, at, "right") - 1
    return at - firsts[columns] + columns + skip, columns


def _by_arrow(chunk: bytes, header: Header) -> list[Array] | None:
    """The fields of a chunk without anything unusual."""
    indices = header.indices
    index = "uint32" if max(header.shape) < 2**32 else "uint64"
    value_types = ("uint32", "float64") if header.may_be_counts else ("float64",)
    for value in value_types:
        types = [index] * indices + [value] * (header.width - indices)
        if found := arrow.columns(chunk, None, types):
            break
    else:
        return None
    fields = [arrow.numbers(c, np.dtype(t).type) for c, t in zip(found, types, strict=True)]
    sides = zip(fields[:indices], header.shape, strict=False)
    inside = all(at.min() >= 1 and at.max() <= side for at, side in sides)
    return fields if inside and all(np.isfinite(x).all() for x in fields[indices:]) else None


def _part(fields: Sequence[Array], header: Header) -> list[Array]:
    """The values of some entries, then their rows and columns from 0 if the file gives them."""
    values = np.ones(len(fields[0])) if header.field == "pattern" else fields[-1].copy()
    if header.field == "complex":
        values = fields[-2] + 1j * values
    index = index_type(*header.shape)
    places = [np.subtract(at, 1, dtype=index, casting="unsafe") for at in fields[: header.indices]]
    return [values, *places]


def _parts(
    text: TextFile, header: Header, chunks: Iterable[tuple[int, bytes]], count: list[int]
) -> Iterator[list[Array]]:
    """Local: `_part` of each chunk. `count` gets their sizes."""
    for offset, chunk in chunks:
        fields = _by_arrow(chunk, header) or list(_parse(text, offset, chunk, header).T)
        count.append(len(fields[0]))
        yield _part(fields, header)
        if sum(count) > header.count:
            raise _wrong_count(text, header, sum(count))


def _wrong_count(text: TextFile, header: Header, count: int) -> InputError:
    short = count < header.count
    found = count if short else f"more than {header.count}"
    return InputError(
        f"{text.path} has {found} entries, but its header promises {header.count}. "
        + ("It is cut short; copy it again." if short else "Correct the count.")
    )


def _counted(text: TextFile, header: Header, group: Group, count: int) -> Layout:
    mine = Layout.from_count(group, count)
    if mine.total != header.count:
        raise _wrong_count(text, header, mine.total)
    return mine


def _entries(text: TextFile, header: Header, group: Group) -> tuple[Array, Array, Array]:
    def parse(share: Share) -> list[list[Array]]:
        parts = list(_parts(text, header, share, []))
        if header.coordinate:
            return parts
        # In an array file, only the order says where an entry belongs.
        return share.in_file_order(parts, lambda part: len(part[0]), lambda p, span: [p[0][span]])

    empty = np.zeros(0, np.uint32 if header.may_be_counts else float)
    parts = [_part([empty] * header.width, header), *parse_shares(text, header.body, parse)]
    mine = _counted(text, header, group, sum(len(part[0]) for part in parts))
    values, *places = (np.concatenate(field) for field in zip(*parts, strict=True))
    rows, columns = places or _array_positions(header, mine)
    return rows, columns, values


def _scratch_folder(header: Header, request: Request) -> str | None:
    """Collective: where each process can keep its entries, if all have room and that suits."""
    if not header.is_plain or request.position.is_one_of_many:
        return None
    return folder_for_all(request.group, _SCRATCH_BYTES * header.count / request.group.size)


def _spooled(
    text: TextFile, header: Header, request: Request, folder: str, *, transposed: bool
) -> Source:
    """Collective: the entries, parsed once into a scratch file."""
    group = request.group
    shape = header.shape[::-1] if transposed else header.shape
    require_sides(group, shape, text.path)
    count = list[int]()
    parts = _parts(text, header, share_of(text, header.body).in_step(), count)
    entries = ([j, i, values] if transposed else [i, j, values] for values, i, j in parts)
    source = Spooled(group, shape, entries, folder)
    _counted(text, header, group, sum(count))
    request.say(f"{header.count} entries, by way of a scratch copy in {group.broadcast(folder)}")
    return source


def read_by_columns(text: TextFile, header: Header, request: Request) -> Source:
    """Collective: the transpose. A large one goes through a scratch file, and can stay there."""
    if request.preview and header.is_plain:
        outline = Outline(header.shape[::-1], float, header.count)
        outline.reads_locally = True
        return outline
    is_large = request.memory is not None or header.count > _FEW_ENTRIES
    if is_large and (folder := _scratch_folder(header, request)):
        return _spooled(text, header, request, folder, transposed=True)
    return _read(text, header, request).transposed(request.group)


def read(path: str, request: Request) -> Source:
    text = open_text(path, request)
    header = header_of(text)
    index_bytes = np.dtype(np.int32).itemsize
    need = (np.dtype(request.dtype).itemsize + index_bytes) * header.count / request.group.size
    is_over_budget = request.memory is not None and need > memory.parse_size(request.memory)
    is_as_stored = not (request.preview or request.transpose)
    if is_over_budget and is_as_stored and (folder := _scratch_folder(header, request)):
        return _spooled(text, header, request, folder, transposed=False)
    return _read(text, header, request)


def _read(text: TextFile, header: Header, request: Request) -> Source:
    group = request.group
    path = text.path
    request.say(f"{header.field} {header.symmetry}, {header.count} entries listed")
    require_sides(group, header.shape, path)
    expanded = header.count * (1 if header.symmetry == "general" else 2)
    if request.preview and not text.head_is_whole_file:
        dtype = np.complex128 if header.field == "complex" else np.float64
        return Outline(header.shape, dtype, expanded if header.coordinate else None)
    what = f"{path}, which claims {header.count} entries,"
    memory.require(group, 64 * expanded / group.size, what, "Check its header, or use more nodes.")
    rows, columns, values = _entries(text, header, group)
    both_triangles = False
    if header.symmetry != "general":
        sides = np.array([(rows < columns).any(), (rows > columns).any()], np.int64)
        both_triangles = bool(group.allreduce(sides).all())
        off = rows != columns
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        values = np.append(values, _MIRROR[header.symmetry](values[off]))
    if not header.coordinate:
        layout, (rows, columns, values) = route_entries(
            group, header.shape[0], rows, columns, values
        )
        dense = np.zeros((layout.count, header.shape[1]), values.dtype)
        dense[rows - layout.start, columns] = values
        return Parsed(group, dense, keeps_layout=True)
    held = Parsed.from_entries(group, header.shape, rows, columns, values)
    if both_triangles and held.nonzeros != group.allreduce(len(values)):
        raise InputError(
            f"{path} says it is {header.symmetry} but lists entries in both triangles, which "
            "would count twice. Keep one triangle, or change the banner to 'general'."
        )
    return held
