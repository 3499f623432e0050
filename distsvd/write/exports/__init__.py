"""Files for the next tool: one format to a file, and the table of their suffixes.

A writer is imported when a file needs it, since importing them all would slow every start.
"""

import importlib
import os
import pathlib
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

from distsvd._base import Path, import_extra
from distsvd.parallel.group import Group
from distsvd.write.files import stores, targets
from distsvd.write.results import Held


@dataclass(frozen=True)
class Export:
    module: str  # in this folder. Its `write(path, held)` is collective, and makes a new file.
    library: str | None = None  # that process 0 needs
    beside: str | None = None  # the suffix of a second file, which its `write_beside` makes


EXPORTS = {
    ".nc": Export("netcdf", "netCDF4"),
    ".h5ad": Export("h5ad", "h5py"),
    ".zarr": Export("zarr"),
    ".eigenvec": Export("eigenvec", beside=".eigenval"),
    ".csv": Export("csv"),
    ".parquet": Export("parquet", "pyarrow.parquet"),
    ".vtu": Export("vtu"),
}


def _paths(path: Path, suffix: str) -> list[Path]:
    """The file, and any that is written beside it."""
    beside = EXPORTS[suffix].beside
    return [path, pathlib.Path(path).with_suffix(beside)] if beside else [path]


def check_target(
    group: Group,
    path: Path,
    inputs: Sequence[str],
    suffixes: Sequence[str] = (),
    *,
    overwrite: bool = False,
) -> str:
    """Collective: the suffix, if a file of one of these kinds (or any export) may be written."""
    allowed = suffixes or list(EXPORTS)
    suffix = pathlib.Path(path).suffix.lower()
    if suffix == stores.SUFFIX and suffix in allowed:
        stores.check(group, path, inputs, overwrite=overwrite)
        return suffix
    if suffix in allowed and suffix in EXPORTS and (library := EXPORTS[suffix].library):
        group.on_root(lambda: bool(import_extra(library, "io", f"writing {path}")))
    targets.check(group, path, allowed, inputs, overwrite=overwrite)
    if not suffixes:
        for other in _paths(path, suffix)[1:]:
            targets.check(group, other, [pathlib.Path(other).suffix], inputs, overwrite=overwrite)
    return suffix


def new_output(
    group: Group, path: Path, *, overwrite: bool = False
) -> AbstractContextManager[pathlib.Path]:
    """Collective: a place to write one file or store, which is moved to `path` if all goes well."""
    if pathlib.Path(path).suffix.lower() == stores.SUFFIX:
        return stores.new_store(group, path, overwrite=overwrite)
    return targets.new_file(group, path, overwrite=overwrite)


def export(path: Path, held: Held, *, overwrite: bool = False) -> None:
    """Collective: write by suffix, under the rule of `targets` or of `stores`."""
    group = held.rows.group
    group.agree(the_path=os.fspath(path))
    suffix = check_target(group, path, held.contents.inputs, overwrite=overwrite)
    writer = importlib.import_module(f"{__name__}.{EXPORTS[suffix].module}")
    if EXPORTS[suffix].beside:
        with targets.new_files(group, _paths(path, suffix), overwrite=overwrite) as (new, beside):
            writer.write(new, held)
            writer.write_beside(beside, held)
    else:
        with new_output(group, path, overwrite=overwrite) as new:
            writer.write(new, held)
