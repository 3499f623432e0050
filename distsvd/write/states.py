"""The directory that holds a checkpoint or a sketch.

`state.json` names a subdirectory of `.npy` files, and has their checksums and its own. A new state
is written beside the old one and takes effect when `state.json` is replaced, so a kill at any
moment leaves a whole state. Each subdirectory has a copy of its `state.json`, to fall back on.
"""

import errno
import json
import os
import re
import shutil
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from distsvd._base import Array, InputError, Json
from distsvd.methods.run import CheckpointState
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.errors import is_about_the_file
from distsvd.write.files import checksums, claims, shared_files, staging

# Every earlier version opens too. A sketch of rows changed its contents in version 2, and
# a checkpoint names its operator and precision from version 3.
VERSIONS = {"checkpoint": 3, "sketch": 3}
_CHECKSUMS_SINCE = {"checkpoint": 2, "sketch": 3}
_MANIFEST = "state.json"
_NEXT = "next.json"
_FOLDER = re.compile(r"state-[0-9a-f]{12}")


class Damaged(InputError):
    def __init__(self, path: Path, kind: str, finding: str) -> None:
        super().__init__(f"the {kind} in {path} is damaged ({finding}). Delete it to start again.")
        self.finding = finding


@contextmanager
def reserved(group: Group, path: Path, kind: str) -> Iterator[claims.Claim | None]:
    """Collective: keep other jobs out of a directory that all processes see.

    Process 0 gets the claim. A directory that was made for nothing is removed again.
    """

    def remove_if_empty(folders: list[Path]) -> None:
        with suppress(OSError):
            for folder in folders:
                folder.rmdir()

    with ExitStack() as stack:
        claim = None
        with group.together():
            if group.rank == 0:
                staging.check_writable(path / _MANIFEST)
                stack.callback(
                    remove_if_empty, [p for p in (path, *path.parents) if not p.exists()]
                )
                staging.make_directory(path)
                if isinstance(found := claims.exclusive(path), Path):
                    raise InputError(
                        f"the {kind} directory {path} is in use by another job "
                        f"({claims.owner(found)}). Wait for it to end, or use another directory."
                    )
                stack.callback((claim := found).release)
        staging.require_visible(group, group.broadcast(claim.path if claim else path))
        yield claim


def _own_checksum(manifest: Json) -> str:
    rest = {name: value for name, value in manifest.items() if name != "checksum"}
    return f"{zlib.crc32(json.dumps(rest).encode()):08x}"


def _folders(path: Path) -> list[Path]:
    return [entry for entry in path.iterdir() if _FOLDER.fullmatch(entry.name)]


def remove_all_but(path: Path, *kept: str | None) -> None:
    """Local."""
    for folder in _folders(path):
        if folder.name not in kept:
            shutil.rmtree(folder, ignore_errors=True)


def write(
    path: Path,
    kind: str,
    about: Json,
    state: CheckpointState,
    rows: Layout,
    columns: Layout,
    keep: str | None = None,
) -> str:
    """Collective: the new state's folder. Of the earlier ones, only `keep` remains."""
    group = rows.group
    sums = {}
    folder = path / f"state-{group.on_root(os.urandom, 6).hex()}"
    manifest: Json = {"format_version": VERSIONS[kind], "kind": kind, "folder": folder.name}
    manifest |= {"about": about, "values": state.values}
    manifest |= {side: list(getattr(state, side)) for side in ("left", "right", "small")}
    try:
        with group.together():
            group.on_root(staging.make_directory, folder)
            staging.require_visible(group, folder)
            for blocks, layout in ((state.left, rows), (state.right, columns)):
                for name, block in blocks.items():
                    shared_files.write_rows(folder / f"{name}.npy", layout, block)
                    sums[name] = checksums.of_rows(layout, block)
            for name, block in state.small.items():
                shared_files.write_whole(folder / f"{name}.npy", rows, block)
                sums[name] = checksums.of_whole(block)
        with group.together():
            group.on_root(_seal, folder, manifest | {"checksums": sums})
    except OSError:
        if group.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    with group.together():
        group.on_root(_commit, folder, keep)
    return folder.name


def _seal(folder: Path, manifest: Json) -> None:
    text = json.dumps(manifest | {"checksum": _own_checksum(manifest)}, indent=1)
    for name in (_MANIFEST, _NEXT):
        shared_files.write_text(folder / name, Layout.even(Group.alone(), 0), text)
    staging.sync_directory(folder)


def _commit(folder: Path, keep: str | None) -> None:
    os.replace(folder / _NEXT, folder.parent / _MANIFEST)
    staging.sync_directory(folder.parent)
    remove_all_but(folder.parent, folder.name, keep)


def is_state(path: Path) -> bool:
    """Whether the directory holds a state, or only what an interrupted first save left."""
    return path.is_dir() and (
        (path / _MANIFEST).exists()
        or all(_FOLDER.fullmatch(p.name) or claims.MARK.fullmatch(p.name) for p in path.iterdir())
    )


def _is_damage(error: Exception) -> bool:
    """As against a want of memory or of permission, which says nothing about the file."""
    if isinstance(error, OSError):
        return error.errno in (None, errno.ENOENT, errno.EIO, errno.EBADMSG, errno.EINVAL)
    return not isinstance(error, MemoryError)


def _parse(file: Path, path: Path, kind: str) -> Json:
    try:
        manifest: Json = json.loads(file.read_text("utf-8"))
        version = int(manifest["format_version"])
        found = manifest["kind"]
        sealed = version >= _CHECKSUMS_SINCE[found] or "checksum" in manifest
        if (
            sealed
            and version <= VERSIONS[found]
            and manifest["checksum"] != _own_checksum(manifest)
        ):
            raise ValueError("the checksum differs")
    except (OSError, ValueError, KeyError, TypeError) as error:
        if _is_damage(error) and _folders(path):
            raise Damaged(path, kind, f"{_MANIFEST} is not as it was written") from error
        raise InputError(f"{path} is not a readable {kind}. Use another directory.") from error
    if found != kind:
        raise InputError(f"{path} holds a {found}, not a {kind}. Use another directory.")
    if version not in range(1, VERSIONS[kind] + 1):
        raise InputError(
            f"{path} has {kind} format {version}, and this release reads formats up to "
            f"{VERSIONS[kind]}. Upgrade distsvd."
        )
    return manifest


def read_manifest(path: Path, kind: str) -> Json | None:
    """Local: None if nothing has been saved at `path`."""
    return _parse(path / _MANIFEST, path, kind) if (path / _MANIFEST).exists() else None


def manifests(path: Path, kind: str) -> tuple[list[Json], str | None]:
    """Local: the states that might be read, best first, and any damage to `state.json`."""
    found = []
    finding = None
    try:
        if (latest := read_manifest(path, kind)) is None:
            return [], None
        found.append(latest)
    except Damaged as error:
        finding = error.finding
    copies = [copy for folder in _folders(path) if (copy := folder / _MANIFEST).exists()]
    for copy in sorted(copies, key=os.path.getmtime, reverse=True):
        with suppress(Damaged):
            if (manifest := _parse(copy, path, kind)) not in found:
                found.append(manifest)
    return found, finding


def read(
    group: Group, path: Path, manifest: Json, rows: Layout, columns: Layout
) -> CheckpointState:
    """Collective: the saved state in these layouts, whatever the processes that wrote it."""

    def refuse(finding: str | None) -> None:
        if group.allreduce(int(finding is not None), "MAX"):
            raise Damaged(path, manifest["kind"], next(filter(None, group.collect(finding))))

    def block(name: str, layout: Layout | None) -> Array:
        file = path / manifest["folder"] / f"{name}.npy"
        array = np.empty(0)
        finding = None
        with group.together():
            try:
                array = shared_files.read_rows(file, layout) if layout else np.load(file)
            except Exception as error:  # NumPy's parser of headers raises many kinds
                is_bug = not (isinstance(error, InputError) or is_about_the_file(error))
                if is_bug or not _is_damage(error):
                    raise
                finding = f"{file.name} cannot be read: {error}"
        refuse(finding)
        if "checksums" in manifest:
            found = checksums.of_rows(layout, array) if layout else checksums.of_whole(array)
            differs = found != manifest["checksums"][name]
            refuse(f"{file.name} is not as it was written" if differs else None)
        return array

    sides = {"left": rows, "right": columns, "small": None}
    left, right, small = (
        {name: block(name, layout) for name in manifest[side]} for side, layout in sides.items()
    )
    return CheckpointState(left, right, small, manifest["values"])
