"""The one rule for every single file that distsvd writes.

The file appears whole or not at all, is synced before it takes its name, and never takes the place
of an input. Unless the user says to overwrite, it replaces only a file of which nothing is lost: an
empty one, one whose seal is intact (`seals`), or one whose content it repeats (`unsealed`).
"""

import os
import pathlib
import shutil
import stat
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from distsvd._base import InputError, Path
from distsvd.parallel.group import Group
from distsvd.write.files import seals, staging
from distsvd.write.files.seals import Seal


def _suffix(path: Path) -> str:
    return pathlib.Path(path).suffix.lower()


def _refusal(path: Path, reason: str) -> InputError:
    return InputError(
        f"{path} exists and {reason}. Write to another name, or replace it with `overwrite=True`."
    )


def _file_in_the_way(path: Path) -> pathlib.Path | None:
    """Local: the file that is at `path`, unless it is empty. Raises if it is protected."""
    old = pathlib.Path(os.path.realpath(path))
    if not old.exists() or (old.is_file() and old.stat().st_size == 0):
        return None
    if not old.is_file() or not os.access(old, os.R_OK):
        raise _refusal(path, "cannot be read")
    if not old.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH):
        raise _refusal(path, "is write-protected")
    return old


def _check_unsealed(path: Path, old: pathlib.Path, new: pathlib.Path | None) -> None:
    from distsvd.write.files import unsealed

    if not unsealed.may_be_ours(old, _suffix(path)):
        raise _refusal(path, "was not written by distsvd, or has been added to")
    if new is not None and not unsealed.is_kept_by(old, new, _suffix(path)):
        raise _refusal(path, "differs from the new file, and nothing shows that distsvd wrote it")


def _check_replaceable(group: Group, path: Path, new: pathlib.Path | None = None) -> None:
    """Collective: raise if anything at `path` would be lost. Without `new`, only if certain."""
    if (old := group.on_root(_file_in_the_way, path)) is None:
        return
    state = seals.shared_state_of(group, old)
    if state is Seal.BROKEN:
        raise _refusal(path, "has been changed since distsvd wrote it")
    if state is Seal.ABSENT:
        group.on_root(_check_unsealed, path, old, new)


def _is_case(folder: pathlib.Path) -> bool:
    from distsvd.read.formats import openfoam

    return openfoam.is_case(str(folder))


def check_outside(path: Path, inputs: Sequence[str]) -> None:
    """Local: raise if `path` lies in a folder that is an input."""
    target = pathlib.Path(os.path.realpath(path))
    present = [pathlib.Path(os.path.realpath(name)) for name in inputs if os.path.exists(name)]
    # A case is a working folder, in which no file that distsvd writes is taken for data.
    if folders := [f for f in set(target.parents).intersection(present) if not _is_case(f)]:
        raise InputError(f"{path} lies inside the input {min(folders)}. Write it elsewhere.")


def _check_place(path: Path, inputs: Sequence[str]) -> None:
    target = pathlib.Path(os.path.realpath(path))
    present = filter(os.path.exists, inputs)
    if target.is_dir() or (target.exists() and any(map(target.samefile, present))):
        raise InputError(f"{path} is an input or a directory. Write to another name.")
    check_outside(path, inputs)
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is not a regular file. Write to another name.")
    staging.check_writable(target)


def check(
    group: Group,
    path: Path,
    suffixes: Sequence[str],
    inputs: Sequence[str],
    *,
    overwrite: bool = False,
) -> str:
    """Collective: the file's suffix, if it is one of these and the file may be written.

    It needs no data, so call it before the work whose outcome the file will hold.
    """
    with group.together():
        group.agree(the_path=os.fspath(path), overwrite=bool(overwrite))
        if (suffix := _suffix(path)) not in suffixes:
            listed = f"{', '.join(suffixes[:-1])} or {suffixes[-1]}"
            raise InputError(f"cannot write {path}: its name must end in {listed}")
        group.on_root(_check_place, path, inputs)
        if not overwrite:
            _check_replaceable(group, path)
    return suffix


def _sync(new: pathlib.Path, target: pathlib.Path) -> None:
    with open(new, "r+b") as file:
        with suppress(OSError):  # there may be no old file, or no permissions on this file system
            shutil.copymode(target, new)
        os.fsync(file.fileno())


@contextmanager
def new_files(
    group: Group, paths: Sequence[Path], *, overwrite: bool = False, sealed: bool = True
) -> Iterator[list[pathlib.Path]]:
    """Collective: places to write files that belong together. None is moved until all are whole.

    A symbolic link stays, and the file that it leads to is replaced.
    """
    targets = [pathlib.Path(group.on_root(os.path.realpath, path)) for path in paths]
    with ExitStack() as stack:
        news = [stack.enter_context(staging.staged(group, target)) / "new" for target in targets]
        yield news
        group.barrier()
        for path, new, target in zip(paths, news, targets, strict=True):
            if not overwrite:  # again, since the file may have changed during a long run
                _check_replaceable(group, path, new)
            if sealed:
                seals.seal(group, new, _suffix(path))
            group.on_root(_sync, new, target)
        for new, target in zip(news, targets, strict=True):
            group.on_root(os.replace, new, target)


@contextmanager
def new_file(
    group: Group, path: Path, *, overwrite: bool = False, sealed: bool = True
) -> Iterator[pathlib.Path]:
    """Collective: a place to write the file, which is moved to `path` if all goes well."""
    with new_files(group, [path], overwrite=overwrite, sealed=sealed) as (new,):
        yield new
