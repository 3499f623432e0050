"""`checksums.json`, by which a result's files are known to be as they were written."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from distsvd._base import InputError, Json
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.write.files import checksums, shared_files

NAME = "checksums.json"
# Opening a result maps its arrays, and should take a moment whatever their size. So it reads only
# the files up to this many bytes, and takes the others by their length.
_SMALL = 2**26
# A result opens without these, so deleting one mends its damage.
_OPTIONAL = ("source.json", "coordinates.npz", "rows.npz", "columns.npz")


def damaged(file: Path, finding: object) -> InputError:
    return InputError(f"{file} is missing or damaged ({finding}). Copy the result again.")


@contextmanager
def archive(file: Path) -> Iterator["np.lib.npyio.NpzFile"]:
    """The arrays of an .npz file. Given a path, NumPy would leave a damaged file open."""
    with open(file, "rb") as stream, np.load(stream, allow_pickle=False) as arrays:
        yield arrays


def write(group: Group, folder: Path, report: Json) -> None:
    """Collective: record every file that is in the folder now."""
    names = group.on_root(lambda: sorted(entry.name for entry in folder.iterdir()))
    files = {name: checksums.of_file(group, folder / name) for name in names}
    text = json.dumps({"write_seconds": report["write_seconds"], "files": files}, indent=1) + "\n"
    shared_files.write_text(folder / NAME, Layout.even(group, 0), "" if group.rank else text)


def _recorded(folder: Path, report: Json) -> dict[Path, tuple[int, str]]:
    """Each file's length and checksum. The results of releases 1.0.0 and 1.1.0 have none."""
    if not (folder / NAME).exists():
        return {}
    try:
        record = json.loads((folder / NAME).read_text("utf-8"))
        # Those releases keep the record, as a user's file, when they replace the result.
        if record["write_seconds"] != report.get("write_seconds"):
            return {}
        return {
            folder / name: (int(checksum.split()[0]), checksum)
            for name, checksum in record["files"].items()
            if name not in _OPTIONAL or (folder / name).exists()
        }
    except (ValueError, KeyError, TypeError, AttributeError, IndexError) as error:
        raise damaged(folder / NAME, error) from error


def listed_names(folder: Path) -> set[str] | None:
    """Local: the files that were written with the record, or None if there is none to read."""
    try:
        return set(json.loads((folder / NAME).read_text("utf-8"))["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _changed(file: Path) -> InputError:
    return InputError(
        f"{file} is missing or damaged: it is not as it was written. Copy the result again. If "
        f"you changed it yourself, delete {NAME} beside it."
    )


def check_quickly(group: Group, folder: Path, report: Json) -> None:
    """Collective: the length of every file, and the content of the small ones."""
    for file, (length, checksum) in group.on_root(_of_right_length, folder, report).items():
        if length <= _SMALL and checksums.of_file(group, file) != checksum:
            raise _changed(file)


def _of_right_length(folder: Path, report: Json) -> dict[Path, tuple[int, str]]:
    """Local: `_recorded`, if each file has its length."""
    recorded = _recorded(folder, report)
    for file, (length, _) in recorded.items():
        if not file.is_file() or file.stat().st_size != length:
            raise _changed(file)
    return recorded


def check_large_files(group: Group, folder: Path, report: Json) -> None:
    """Collective: what `check_quickly` leaves out."""
    for file, (length, checksum) in group.on_root(_recorded, folder, report).items():
        if length > _SMALL and checksums.of_file(group, file) != checksum:
            raise _changed(file)
