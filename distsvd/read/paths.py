"""From patterns and folders to files, in natural order."""

import glob
import os
import re
from pathlib import Path

from distsvd._base import InputError
from distsvd.read.file_order import first_names, is_alphabetical_series, natural_order
from distsvd.read.formats import is_zarr

# What GIS programs, job runners and file managers leave beside the data.
_BYSTANDERS = re.compile(
    r"readme.*|_success|thumbs\.db|desktop\.ini|.*\.(aux\.xml|ovr|msk|prj|tfw|pgw|jgw|wld)",
    re.IGNORECASE,
)


def _is_one_input(path: str) -> bool:
    """Whether it is a file, or a folder that is read as one."""
    if not os.path.isdir(path):
        return os.path.isfile(path)
    from distsvd.read.formats import openfoam, parquet, tenx

    kinds = (is_zarr, parquet.is_dataset, tenx.is_folder, openfoam.is_case)
    return any(is_of_kind(path) for is_of_kind in kinds)


def _inside(folder: str) -> list[str]:
    """A folder's files or, if it has none, its stores."""
    entries = glob.glob(glob.escape(folder) + "/*")
    entries = [path for path in entries if not _BYSTANDERS.fullmatch(os.path.basename(path))]
    found = list(filter(os.path.isfile, entries)) or list(filter(_is_one_input, entries))
    if not found:
        raise InputError(
            f"{folder} is a folder without data files. For those in its subfolders, give a "
            f"pattern such as '{os.path.join(folder, '*', '*.npy')}'."
        )
    return found


def _doubts_about_list(paths: list[str]) -> list[str]:
    """Files that are named one by one stay in their order, which `sorted` may have spoilt."""
    if not is_alphabetical_series(paths):
        return []
    order = natural_order(paths)
    if order.paths == paths:
        return [order.doubt] if order.doubt else []
    return [
        f"the files are listed in alphabetical order, which was kept: {first_names(paths)}; a "
        f"pattern or their folder gives {first_names(order.paths)}"
    ]


def expand(patterns: list[str]) -> tuple[list[str], list[str]]:
    """Local: the files that the patterns name, and notes on any doubt about their order.

    A folder stands for the files in it.
    """
    files: list[str] = []
    doubts: list[str] = []
    for pattern in map(os.path.expanduser, patterns):
        if os.path.isdir(pattern) and not _is_one_input(pattern):
            found = _inside(pattern)
        else:
            found = [pattern] if os.path.exists(pattern) else glob.glob(pattern)
        if not found:
            reason = "no such file" if pattern == glob.escape(pattern) else "no file matches"
            raise InputError(f"{pattern}: {reason}. Check the path.")
        for path in found:
            if not _is_one_input(path):
                raise InputError(f"{path} is not a regular file. Pipes cannot be shared; save it.")
        order = natural_order(found)
        files += order.paths
        if order.doubt:
            doubts.append(order.doubt)
    if files == patterns:
        doubts += _doubts_about_list(files)
    return files, doubts


def bytes_on_disk(paths: list[str]) -> int:
    """Local: the size of these files, and of all that is inside these folders."""
    inside = (entry for path in map(Path, paths) if path.is_dir() for entry in path.rglob("*"))
    return sum(map(os.path.getsize, paths)) + sum(map(os.path.getsize, inside))
