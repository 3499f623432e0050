"""The files of a result that hold the positions of its rows or columns, and their mesh."""

import functools
import json
import os
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from distsvd._base import Array, Json
from distsvd.labels.axis import Axis
from distsvd.labels.mesh import Mesh
from distsvd.labels.positions import Positions
from distsvd.parallel.layout import Layout
from distsvd.write import integrity
from distsvd.write.files import shared_files

FILES = r"positions\.(npy|json)|input_rows\.npy|mesh\.npz"
_DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile)


def write(
    folder: Path, axes: tuple[Axis, Axis], rows: Layout, columns: Layout, report: Json
) -> None:
    """Collective. At most one axis has positions, and those of the columns are whole."""
    if axes[0].positions is not None:
        _write(folder, "rows", axes[0].positions, rows, report)
    elif axes[1].positions is not None:
        _write(folder, "columns", axes[1].positions[columns.mine], columns, report)


def _write(folder: Path, side: str, positions: Positions, layout: Layout, report: Json) -> None:
    about = {"side": side, **positions.description(), "of": report["singular_values"][:1]}
    about["has_mesh"] = layout.group.on_root(_write_mesh, folder / "mesh.npz", positions)
    text = "" if layout.group.rank else json.dumps(about, indent=1) + "\n"
    shared_files.write_text(folder / "positions.json", layout, text)
    shared_files.write_rows(folder / "positions.npy", layout, positions.points)
    input_rows = np.asarray(positions.input_rows, np.int64)
    shared_files.write_rows(folder / "input_rows.npy", layout, input_rows)


def _write_mesh(path: Path, positions: Positions) -> bool:
    """Local: whether there is a mesh."""
    mesh = positions.mesh() if positions.mesh else None
    if mesh is None:
        return False
    with open(path, "wb") as file:
        np.savez(file, **mesh.arrays())  # type: ignore[arg-type]
        file.flush()
        os.fsync(file.fileno())
    return True


def _mapped(file: Path, shape: tuple[int, ...]) -> Array:
    try:
        array: Array = np.load(file, "r", allow_pickle=False)
    except _DAMAGE as error:
        raise integrity.damaged(file, error) from error
    if array.shape != shape:
        raise integrity.damaged(file, f"its shape is {array.shape}")
    return array


def _read_mesh(file: Path) -> Mesh:
    try:
        with integrity.archive(file) as arrays:
            return Mesh.from_arrays(dict(arrays))
    except _DAMAGE as error:
        raise integrity.damaged(file, error) from error


def read(folder: Path, side: str, count: int, report: Json) -> Positions | None:
    """Local: those of all the "rows" or "columns", mapped rather than read, if they have any."""
    file = folder / "positions.json"
    if not file.exists():
        return None
    try:
        about = json.loads(file.read_text("utf-8"))
        # An earlier release leaves these files behind when it replaces the result.
        if about["side"] != side or about["of"] != report["singular_values"][:1]:
            return None
        shape = (count, len(about["names"]))
        has_mesh = about["has_mesh"]
    except _DAMAGE as error:
        raise integrity.damaged(file, error) from error
    input_rows = _mapped(folder / "input_rows.npy", (count,))
    positions = Positions.described(about, input_rows, _mapped(folder / "positions.npy", shape))
    if not has_mesh:
        return positions
    return replace(positions, mesh=functools.partial(_read_mesh, folder.absolute() / "mesh.npz"))
