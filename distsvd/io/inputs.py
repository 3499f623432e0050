"""From paths and options to one `Source`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from distsvd._base import InputError
from distsvd.io.combine import Narrowed, Stacked
from distsvd.io.formats import FORMATS, recognise
from distsvd.io.paths import expand
from distsvd.io.source import Outline, Request, Source

_OPTIONS = ("variable", "snapshot_axis", "undirected", "header", "decimal", "encoding")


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
