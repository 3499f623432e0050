"""Output that appears whole or not at all."""

import ctypes
import errno
import os
import re
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from distsvd._base import InputError
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.parallel.signals import cleaning_up
from distsvd.write.files import claims, shared_files

FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_PATIENCE = 2.0  # seconds for a new directory to show on the other nodes
_ABANDONED = 3600.0  # seconds without a change, for a stage that bears no mark


def check_target(target: Path, overwrite: bool, kind: str, is_kind: Callable[[Path], bool]) -> None:
    """Local: raise `InputError` unless a directory of this `kind` may be written at `target`."""
    if target.is_dir() and (target == Path.cwd() or os.path.ismount(target)):
        raise InputError(f"cannot replace the directory {target}. Name a new one inside it.")
    if target.exists() and not (target.is_dir() and not any(target.iterdir())):
        if not is_kind(target):
            raise InputError(
                f"{target} exists and is not a distsvd {kind}, so it will not be replaced. "
                "Choose another path."
            )
        if not overwrite:
            raise InputError(
                f"{target} already holds a {kind}. Choose another path, or replace it with "
                "`overwrite=True`."
            )
    check_writable(target)


def _first_missing(target: Path) -> Path:
    """`target`, or the outermost of the directories that must be made for it."""
    return next(path for path in (target, *target.parents) if os.path.exists(path.parent))


def check_writable(target: Path) -> None:
    parent = _first_missing(target).parent
    if not (parent.is_dir() and os.access(parent, os.W_OK | os.X_OK)):
        raise InputError(f"cannot write {target}: {parent} is not a writable directory")


def check_shared(group: Group, target: str | os.PathLike[str]) -> None:
    """Collective: raise unless the processes can write `target` together. Leaves nothing behind.

    It tries, because permissions do not show a read-only export, a quota or a disk of the node's
    own. A full disk is an `OSError`, and any other obstacle an `InputError`.
    """
    with group.together():
        place = Path(group.on_root(os.path.realpath, target))
        group.on_root(check_writable, place)
        try:
            with _stage(group, group.on_root(_first_missing, place)) as stage:
                shared_files.write_text(stage / "probe", Layout.even(group, 0), "\n")
        except OSError as error:
            if error.errno in FULL:
                raise _could_not_write(place, error) from error
            raise InputError(
                f"cannot write {place}: {error.strerror or error}. Choose another path."
            ) from error


def _could_not_write(target: Path, error: OSError) -> OSError:
    """Words for an error that every process has, although only one of them may have met it."""
    return OSError(f"could not write {target}: {error.strerror or error}")


def require_visible(group: Group, made: Path) -> None:
    """Collective: raise `InputError` unless all see what process 0 has made, under a new name."""
    deadline = time.monotonic() + _PATIENCE
    with group.together():
        while not os.path.exists(made):
            if time.monotonic() > deadline:
                raise InputError(
                    f"process {group.rank} on {os.uname().nodename} cannot see what process 0 "
                    f"writes in {made.parent}. Use a file system that all nodes share."
                )
            # NFS remembers that a name was missing until its directory is opened again.
            for folder in reversed(made.parents):
                with suppress(OSError):
                    os.scandir(folder).close()
            time.sleep(0.02)


def sync_directory(folder: Path) -> None:
    """Local: make the names in `folder` outlast a crash, which syncing the files does not."""
    try:
        fd = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(fd)
        finally:
            os.close(fd)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF, errno.EACCES):
            raise  # those say only that it cannot be done here


def make_directory(folder: Path) -> None:
    """Local: make `folder` and its parents, so that they outlast a crash."""
    for path in reversed([path for path in (folder, *folder.parents) if not path.exists()]):
        path.mkdir(exist_ok=True)
        sync_directory(path.parent)


def _is_abandoned(stage: Path) -> bool:
    if marks := claims.marks(stage):
        return not claims.living(marks)
    changed = max(path.lstat().st_mtime for path in (stage, *stage.rglob("*")))
    return time.time() - changed > _ABANDONED


def _clear_stages(target: Path) -> None:
    """Remove what killed jobs left of their attempts at this target, and at no other."""
    name = re.compile(rf"\.{re.escape(target.name[:100])}\.[0-9a-f]{{12}}\.partial")
    with suppress(OSError):
        for stage in [path for path in target.parent.iterdir() if name.fullmatch(path.name)]:
            with suppress(OSError):
                if not stage.is_symlink() and _is_abandoned(stage):
                    shutil.rmtree(stage)


@contextmanager
def _stage(group: Group, target: Path) -> Iterator[Path]:
    stage = target.parent / f".{target.name[:100]}.{group.on_root(os.urandom, 6).hex()}.partial"

    def remove() -> None:
        shutil.rmtree(stage, ignore_errors=True)

    with ExitStack() as stack:
        stack.callback(remove)
        with cleaning_up(remove), group.together():
            if group.rank == 0:
                _clear_stages(target)
                make_directory(target.parent)
                stage.mkdir()
                stack.callback(claims.Claim(stage).release)
            group.barrier()
            require_visible(group, stage)
            yield stage


@contextmanager
def staged(group: Group, target: Path) -> Iterator[Path]:
    """Collective: a private directory beside `target`, removed however the block ends."""
    with group.together():
        try:
            with _stage(group, target) as stage:
                yield stage
                group.on_root(sync_directory, target.parent)
        except OSError as error:
            if error.errno is None:  # described already
                raise
            raise _could_not_write(target, error) from error


def publish(new: Path, target: Path, overwrite: bool, ours: Callable[[str], object]) -> None:
    """Local: move the directory `new` to `target`. Files there that are not `ours` are kept."""
    replacing = overwrite and target.is_dir() and any(target.iterdir())
    for entry in target.iterdir() if replacing else ():
        if not ours(entry.name):
            _link(entry, new / entry.name)
    for folder, _, _ in os.walk(new):
        sync_directory(Path(folder))
    if not replacing:
        new.rename(target)  # which fails if another job has just got there
    elif not _swap(new, target):
        aside = target.with_name(f"{target.name}.{os.urandom(3).hex()}.previous")
        target.rename(aside)
        try:
            new.rename(target)
        except OSError:
            aside.rename(target)
            raise
        sync_directory(target.parent)
        shutil.rmtree(aside, ignore_errors=True)


def _link(source: Path, copy: Path) -> None:
    if source.is_dir() and not source.is_symlink():
        copy.mkdir()
        for entry in source.iterdir():
            _link(entry, copy / entry.name)
        return
    try:
        os.link(source, copy, follow_symlinks=False)
    except OSError:
        shutil.copy2(source, copy, follow_symlinks=False)


def _swap(first: Path, second: Path) -> bool:
    """Exchange two paths in one step, where the system and the file system can."""
    at_working_directory = -100
    exchange = 2
    with suppress(AttributeError, OSError):
        here = at_working_directory
        return not ctypes.CDLL(None).renameat2(here, bytes(first), here, bytes(second), exchange)
    return False
