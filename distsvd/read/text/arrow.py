"""The fast way through a chunk of delimited text: pyarrow, where it must agree with `fields`."""

import codecs
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from distsvd._base import Array

SMALLEST = 2**12  # bytes; below this the slow way is as quick
_WIDEST = 2**12  # pyarrow spends kilobytes on each column
_TAB, _LF, _CR, _SPACE, _QUOTE = b'\t\n\r "'


def columns(
    chunk: bytes,
    delimiter: str | None,
    types: Sequence[str],
    decimal: str = ".",
    nulls: Sequence[str] = (),
) -> list[Any] | None:
    """One pyarrow array for each field; None without pyarrow, or if anything is unusual.

    `types` are pyarrow's names. Every line must be blank or have exactly these fields. In a
    delimited file, `nulls` may stand in place of numbers.
    """
    if len(chunk) < SMALLEST or len(types) > _WIDEST or not _is_plain(chunk, delimiter):
        return None
    if "uint" in "".join(types) and (b"x" in chunk or b"X" in chunk):  # pyarrow reads hexadecimal
        return None
    if delimiter:
        return _read(chunk, delimiter, types, decimal, nulls)
    if b"\t" in chunk and b" " in chunk:
        chunk = chunk.replace(b"\t", b" ")
    blank = "\t" if b"\t" in chunk else " "
    for tidy in (bytes, _squeezed):
        found = _read(tidy(chunk), blank, types, decimal)
        if found and all(np.diff(_offsets(c)).all() for c in found if c.type == "binary"):
            return found
    return None


def numbers(column: Any, dtype: type[np.generic]) -> Array:
    """A view of a column of numbers. `to_numpy` would import pandas."""
    return np.frombuffer(column.buffers()[1], dtype, column.offset + len(column))[column.offset :]


def maybe_blank(column: Any) -> Any:
    """The distinct cells of a column of text, unless all plainly start with something visible."""
    offsets = _offsets(column)
    if np.diff(offsets).all():
        firsts = np.frombuffer(column.buffers()[2], np.int8)[offsets[:-1]]
        if (firsts > _SPACE).all():
            return column[:0]
    return column.unique()


def encoded(parts: list[Any]) -> tuple[Any, Iterator[Array]]:
    """The distinct cells of some columns of text, and each column as places among them."""
    import pyarrow as pa

    chunks = pa.chunked_array(parts).cast(pa.large_binary()).dictionary_encode().chunks
    return chunks[-1].dictionary, (numbers(chunk.indices, np.int32) for chunk in chunks)


def _offsets(column: Any) -> Array:
    return np.frombuffer(column.buffers()[1], np.int32, len(column) + 1)


def _is_plain(chunk: bytes, delimiter: str | None) -> bool:
    if len(delimiter or "") > 1 or b"\0" in chunk or chunk.startswith(codecs.BOM_UTF8):
        return False
    codes = np.frombuffer(chunk, np.uint8)
    if b"\r" in chunk and ((codes[:-1] == _CR) & (codes[1:] != _LF)).any():
        return False
    if delimiter is None:
        return chunk.isascii() and not any(c in chunk for c in b'"\v\f\x1c\x1d\x1e\x1f')
    return delimiter.isascii() and (b'"' not in chunk or _quotes_pair_up(codes, delimiter))


def _quotes_pair_up(codes: Array, delimiter: str) -> bool:
    """Whether quotes only enclose whole cells, each on one line."""
    padded = np.concatenate([[_LF], codes, [_LF]], dtype=np.uint8, casting="unsafe")
    quotes = np.flatnonzero(padded == _QUOTE)
    quotes_before_line_ends = np.searchsorted(quotes, np.flatnonzero(padded == _LF))
    if (quotes_before_line_ends % 2).any():
        return False
    outside = padded[np.append(quotes[::2] - 1, quotes[1::2] + 1)]
    return bool(np.isin(outside, [_LF, _CR, _QUOTE, ord(delimiter)]).all())


def _squeezed(chunk: bytes) -> bytes:
    """With one blank between fields, and none at the ends of a line."""
    codes = np.frombuffer(b"\n" + chunk + b"\n", np.uint8)
    follows_space = _is_blank(codes[1:]) & _is_white_space(codes[:-1])
    codes = codes[np.append(True, ~follows_space)]
    ends_line = _is_blank(codes[:-1]) & _is_white_space(codes[1:])
    return codes[np.append(~ends_line, True)].tobytes()


def _is_blank(codes: Array) -> Array:
    found: Array = (codes == _SPACE) | (codes == _TAB)
    return found


def _is_white_space(codes: Array) -> Array:
    found: Array = (codes == _SPACE) | ((codes >= _TAB) & (codes <= _CR))
    return found


def _read(
    chunk: bytes, delimiter: str, types: Sequence[str], decimal: str, nulls: Sequence[str] = ()
) -> list[Any] | None:
    try:
        import pyarrow as pa
        from pyarrow import csv
    except ImportError:
        return None
    names = [str(j) for j in range(len(types))]
    try:
        table = csv.read_csv(
            pa.py_buffer(chunk),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(chunk) + 1),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(
                column_types=dict(zip(names, types, strict=True)),
                null_values=list(nulls),
                decimal_point=decimal,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return [c.chunk(0) for c in table.combine_chunks().columns] if len(table) else None
