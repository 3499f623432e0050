"""The result directory."""

import json
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from distsvd._base import Array, InputError
from distsvd.io import blocks, staging
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout

FORMAT_VERSION = 1
_OURS = re.compile(
    r"(U|s|Vh|mean|scale|weights|scores)\.npy|(rows|columns)\.txt|report\.json"
    r"|(spectrum|energy|modes|scores)\.png"
)


@dataclass
class Contents:
    """What a result holds. Arrays with one entry per row hold this process's rows."""

    U: Array
    s: Array
    V: Array
    mean: Array | None = None
    scale: Array | None = None
    weights: Array | None = None
    row_labels: list[str] | None = None
    column_labels: list[str] | None = None


def is_result(path: Path) -> bool:
    try:
        fields = json.loads((path / "report.json").read_text("utf-8"))
    except (OSError, ValueError):
        return False
    return isinstance(fields, dict) and {"format_version", "singular_values"} <= fields.keys()


def check_target(group: Group, path: str | os.PathLike[str], overwrite: bool) -> Path:
    """Collective: the resolved path, if a result may be written there."""
    with group.together():
        target = Path(group.once(os.path.realpath, path))
        group.once(staging.check_target, target, overwrite, "result", is_result)
    return target


def _lines(labels: list[str]) -> str:
    return "".join(" ".join(label.splitlines()) + "\n" for label in labels)


def write(
    path: str | os.PathLike[str],
    contents: Contents,
    report: Callable[[], dict[str, Any]],
    rows: Layout,
    columns: Layout,
    overwrite: bool,
) -> None:
    """Collective. `report()` gives the fields of `report.json`, once the arrays are written."""
    group, first = rows.group, rows.group.rank == 0
    target, fields = check_target(group, path, overwrite), report()
    with staging.staged(group, target) as stage:
        new = stage / "result"
        group.once(new.mkdir)
        blocks.write_rows(new / "U.npy", rows, contents.U)
        blocks.write_whole(new / "s.npy", rows, contents.s)
        blocks.write_adjoint(new / "Vh.npy", columns, contents.V)
        if fields["analysis"] == "pca":
            blocks.write_rows(new / "scores.npy", rows, contents.U * contents.s)
        if contents.mean is not None:
            store = blocks.write_rows if fields["center"] == "rows" else blocks.write_whole
            store(new / "mean.npy", rows, contents.mean)
        if contents.scale is not None:
            blocks.write_whole(new / "scale.npy", rows, contents.scale)
        if contents.weights is not None:
            blocks.write_rows(new / "weights.npy", rows, contents.weights)
        if contents.row_labels is not None:
            blocks.write_text(new / "rows.txt", rows, _lines(contents.row_labels))
        if contents.column_labels is not None:
            text = _lines(contents.column_labels) if first else ""
            blocks.write_text(new / "columns.txt", rows, text)
        group.barrier()
        text = json.dumps(report(), indent=1, allow_nan=False) + "\n"
        blocks.write_text(new / "report.json", rows, text if first else "")
        check_target(group, target, overwrite)  # another job may have finished meanwhile
        group.once(staging.publish, new, target, overwrite, _OURS.fullmatch)


def read(path: str | os.PathLike[str]) -> tuple[Contents, dict[str, Any]]:
    """Local: the whole result, with U and V mapped rather than read."""
    folder = Path(path)
    if not is_result(folder):
        raise InputError(
            f"{folder} is not a distsvd result: it has no readable report.json. Give the "
            "directory that -o or Result.save wrote."
        )
    fields = json.loads((folder / "report.json").read_text("utf-8"))
    if fields["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{folder} has result format {fields['format_version']}, and this release reads "
            f"format {FORMAT_VERSION}. Upgrade distsvd."
        )

    def array(name: str, needed: bool = False, mode: Any = None) -> Any:
        file = folder / f"{name}.npy"
        try:
            return np.load(file, mode, allow_pickle=False) if needed or file.exists() else None
        except (OSError, ValueError, EOFError) as error:
            raise InputError(f"{file} is missing or damaged ({error})") from error

    def labels(name: str) -> list[str] | None:
        file = folder / name
        return file.read_text("utf-8").split("\n")[:-1] if file.exists() else None

    return Contents(
        array("U", True, "r"),
        array("s", True),
        array("Vh", True, "r").conj().T,
        array("mean"),
        array("scale"),
        array("weights"),
        labels("rows.txt"),
        labels("columns.txt"),
    ), fields
