"""The rule for a Zarr store, which is a folder.

It appears whole or not at all. Only a store that distsvd wrote is replaced, and only if the user
says to overwrite. Files of the user's own in its top folder are kept.
"""

import json
import os
import pathlib
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from distsvd._base import InputError, Path
from distsvd.parallel.group import Group
from distsvd.write.files import staging, targets

SUFFIX = ".zarr"
CONSOLIDATED = ".zmetadata"
METADATA = (".zarray", ".zgroup", ".zattrs", CONSOLIDATED, "zarr.json")
# Readers ignore this entry of the consolidated metadata. Unlike an attribute, it is not copied
# when a user opens the store and saves it as one of their own.
MARK = {"written_by": "distsvd"}


def layout_in_name(path: Path) -> str | None:
    """The suffix .h5ad or .nc, if the name has one of them before .zarr."""
    inner = pathlib.Path(pathlib.Path(path).stem).suffix.lower()
    return inner if inner in (".h5ad", ".nc") else None


def require_xarray_layout(path: Path) -> None:
    """For the outputs that have no other."""
    if pathlib.Path(path).suffix.lower() == SUFFIX and layout_in_name(path) == ".h5ad":
        raise InputError(f"cannot write {path}: this store is for xarray. Leave out the .h5ad.")


def _is_ours(folder: pathlib.Path) -> bool:
    try:
        consolidated = json.loads((folder / CONSOLIDATED).read_text("utf-8"))
    except (OSError, ValueError):
        return False
    return isinstance(consolidated, dict) and MARK.items() <= consolidated.items()


def _check_place(path: Path, inputs: Sequence[str], overwrite: bool) -> None:
    target = pathlib.Path(os.path.realpath(path))
    for name in filter(os.path.exists, inputs):
        if pathlib.Path(os.path.realpath(name)).is_relative_to(target):
            raise InputError(f"{path} is an input, or holds one. Write to another name.")
    targets.check_outside(path, inputs)
    staging.check_target(target, overwrite, "Zarr export", _is_ours)


def check(group: Group, path: Path, inputs: Sequence[str], *, overwrite: bool = False) -> None:
    """Collective: raise `InputError` unless a store may be written there."""
    with group.together():
        group.agree(the_path=os.fspath(path), overwrite=bool(overwrite))
        group.on_root(_check_place, path, inputs, overwrite)


def _publish(new: pathlib.Path, target: pathlib.Path, overwrite: bool) -> None:
    _check_place(target, (), overwrite)  # again, since another job may have finished meanwhile

    def is_of_the_store(name: str) -> bool:
        is_node = any(os.path.exists(target / name / file) for file in METADATA)
        return name in METADATA or is_node or (new / name).exists()

    staging.publish(new, target, overwrite, is_of_the_store)
    # An old store may now have this name. Otherwise every process would try to remove its files.
    shutil.rmtree(new, ignore_errors=True)


@contextmanager
def new_store(group: Group, path: Path, *, overwrite: bool = False) -> Iterator[pathlib.Path]:
    """Collective: a name for the new folder, which is moved to `path` if all goes well."""
    target = pathlib.Path(group.on_root(os.path.realpath, path))
    with staging.staged(group, target) as stage:
        new = stage / pathlib.Path(path).name
        yield new
        group.barrier()
        group.on_root(_publish, new, target, overwrite)
