"""From paths and options to one `Source`."""

import glob
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distsvd._base import InputError
from distsvd.io.combine import Narrowed, Stacked
from distsvd.io.formats import FORMATS, is_zarr, recognise
from distsvd.io.source import Outline, Request, Source

_OPTIONS = ("variable", "snapshot_axis", "undirected", "header", "decimal", "encoding")


def natural_key(path: str) -> list[Any]:
    """Sorts snap2 before snap10, and t0.25 before t0.5."""
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", path)
    return [float(part) if i % 2 else part for i, part in enumerate(parts)]


def expand(patterns: list[str]) -> list[str]:
    """Local: the files that the patterns name. A folder stands for the files in it."""
    files = []
    for pattern in map(os.path.expanduser, patterns):
        if os.path.isdir(pattern) and not is_zarr(pattern):
            found = [p for p in glob.glob(glob.escape(pattern) + "/*") if os.path.isfile(p)]
            found = [p for p in found if not os.path.basename(p).lower().startswith("readme")]
        else:
            found = [pattern] if os.path.exists(pattern) else glob.glob(pattern)
        if not found:
            reason = "no such file" if pattern == glob.escape(pattern) else "no file matches"
            raise InputError(f"{pattern}: {reason}. Check the path.")
        for path in found:
            if not (os.path.isfile(path) or is_zarr(path)):
                raise InputError(f"{path} is not a regular file. Pipes cannot be shared; save it.")
        files += sorted(found, key=lambda path: (natural_key(path), path))
    return files


def bytes_on_disk(paths: list[str]) -> int:
    """Local: the size of these files, and of all that is inside these folders."""
    inside = (entry for path in map(Path, paths) if path.is_dir() for entry in path.rglob("*"))
    return sum(map(os.path.getsize, paths)) + sum(map(os.path.getsize, inside))


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn whatever a format's library raises into one message that names the file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {name}: permission denied") from error
    except FileNotFoundError as error:
        raise InputError(f"cannot read {name}: not every process can see it") from error
    except UnicodeError as error:
        raise InputError(f"cannot read {name}: {error}. Check --encoding.") from error
    except Exception as error:
        raise InputError(
            f"cannot read {name}: {error or type(error).__name__}. The file is damaged, cut short "
            "or in another format; copy it again or give --format."
        ) from error


def _open_one(path: str, format: str | None, request: Request) -> tuple[Source, str]:
    with reading(path):
        name = request.group.once(recognise, path, format)
        form = FORMATS[name]
        for option in _OPTIONS:
            given = getattr(request, option)
            if given is not getattr(Request, option) and option not in form.options:
                hint = "Add --format edges." if option == "undirected" else "Leave it out."
                flag = "--" + option.replace("_", "-")
                raise InputError(
                    f"{flag} does not apply to {path}, which is read as {name}. {hint}"
                )
        return form.read(path, request), name


def open_input(
    patterns: list[str], request: Request, format: str | None, stack: str | None, transpose: bool
) -> tuple[Source, list[str], str]:
    """Collective: the matrix after dropping, stacking and transposing; its files; their format."""
    group = request.group
    files = group.once(expand, patterns)
    request.several, request.flatten = len(files) > 1, stack == "snapshots"
    sources, drop = [], request.drop_columns
    for path in files:
        source, name = _open_one(path, format, request)
        if "drop_columns" in FORMATS[name].options:
            drop = []
        elif request.drop_columns and not source.is_column:
            source, drop = Narrowed(source, request.drop_columns), []
        sources.append(source)
    if request.several and name == "edges":
        raise InputError("edge lists number their own ids and cannot be stacked. Join the files.")
    with reading(files[0]):
        source = _stack(sources, files, stack, request) if request.several else sources[0]
        source = Narrowed(source, drop) if drop else source
        if request.preview and transpose and isinstance(source, Narrowed):
            source = Outline(source.shape, source.dtype, source.nonzeros)  # it would be read
        return source.transposed(group) if transpose else source, files, name


def _stack(sources: list[Source], files: list[str], stack: str | None, request: Request) -> Source:
    names = [os.path.basename(path) for path in files]
    names = names if len(set(names)) == len(names) else files
    group = request.group
    if all(source.is_column for source in sources):
        for source in sources:
            source.column_labels = None
        joined = Stacked(sources, names, 1)
        return joined.transposed(group) if stack == "rows" else joined
    if stack in ("rows", "columns"):
        return Stacked(sources, names, int(stack == "columns"))
    if all(source.shape[0] == 1 for source in sources):
        return Stacked([source.transposed(group) for source in sources], names, 1)
    if request.snapshot_axis is not None or all(source.shape[1] == 1 for source in sources):
        return Stacked(sources, names, 1)
    raise InputError(
        f"{len(files)} files hold matrices, such as {files[0]} of shape {sources[0].shape}. Join "
        "them with --stack rows or --stack columns; --stack snapshots makes each array a column."
    )
