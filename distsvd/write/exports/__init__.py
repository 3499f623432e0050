"""Files for the next tool: one format to a file, and the table of their suffixes."""

import os
import pathlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from distsvd._base import Path, import_extra
from distsvd.parallel.group import Group
from distsvd.write.exports import csv, eigenvec, h5ad, netcdf, parquet
from distsvd.write.files import targets
from distsvd.write.results import Held


@dataclass(frozen=True)
class Export:
    write: Callable[[pathlib.Path, Held], None]  # collective, to a new file
    library: str | None = None
    beside: tuple[str, Callable[[pathlib.Path, Held], None]] | None = None  # a second file


def _write_vtu(path: pathlib.Path, held: Held) -> None:
    from distsvd.write.exports import vtu  # whose XML library would slow every start

    vtu.write(path, held)


EXPORTS = {
    ".nc": Export(netcdf.write, "netCDF4"),
    ".h5ad": Export(h5ad.write, "h5py"),
    ".eigenvec": Export(eigenvec.write, beside=(".eigenval", eigenvec.write_values)),
    ".csv": Export(csv.write),
    ".parquet": Export(parquet.write, "pyarrow.parquet"),
    ".vtu": Export(_write_vtu),
}


def _paths(path: Path, suffix: str) -> list[Path]:
    """The file, and any that is written beside it."""
    beside = EXPORTS[suffix].beside
    return [path, pathlib.Path(path).with_suffix(beside[0])] if beside else [path]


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
    if suffix in allowed and suffix in EXPORTS and (library := EXPORTS[suffix].library):
        group.on_root(lambda: bool(import_extra(library, "io", f"writing {path}")))
    targets.check(group, path, allowed, inputs, overwrite=overwrite)
    if not suffixes:
        for other in _paths(path, suffix)[1:]:
            targets.check(group, other, [pathlib.Path(other).suffix], inputs, overwrite=overwrite)
    return suffix


def export(path: Path, held: Held, *, overwrite: bool = False) -> None:
    """Collective: write by suffix, under the rule of `targets`."""
    group = held.rows.group
    group.agree(the_path=os.fspath(path))
    suffix = check_target(group, path, held.contents.inputs, overwrite=overwrite)
    with targets.new_files(group, _paths(path, suffix), overwrite=overwrite) as news:
        EXPORTS[suffix].write(news[0], held)
        if beside := EXPORTS[suffix].beside:
            beside[1](news[1], held)
