"""The part of a result that says where its matrix came from: files, options, and grids."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from distsvd._base import Array, InputError, Json
from distsvd.labels.annotations import Annotation
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Coordinate, Grid

_SIDES = ("rows", "columns")
_DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)


def _store(path: Path, content: bytes) -> None:
    with open(path, "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write(
    folder: Path,
    axes: Sequence[Axis],
    inputs: Sequence[str],
    reading: Json,
    files: Sequence[str] = (),
) -> None:
    """Local: source.json, which names the arrays of coordinates.npz.

    `files` are those of the `inputs` that hold the matrix.
    """
    arrays: dict[str, Array] = {}

    def coordinate(c: Coordinate) -> Json:
        same = (
            k
            for k, v in arrays.items()
            if v.shape == c.values.shape and v.dtype == c.values.dtype and (v == c.values).all()
        )
        key = next(same, f"{len(arrays)}_{c.name}".replace("/", "_"))
        arrays[key] = c.values
        return vars(c) | {"values": key}

    def grid(g: Grid) -> Json:
        return vars(g) | {"coordinates": [*map(coordinate, g.coordinates)]}

    about = {side: [*map(grid, axis.grids)] for side, axis in zip(_SIDES, axes, strict=True)}
    if inputs or reading or any(about.values()):
        fields = {"reading": reading, **about, "inputs": list(inputs), "files": list(files)}
        text = json.dumps(fields, indent=1, default=int)
        _store(folder / "source.json", text.encode() + b"\n")
    if arrays:
        np.savez(content := io.BytesIO(), **arrays)  # type: ignore[arg-type]
        _store(folder / "coordinates.npz", content.getvalue())


def write_annotations(folder: Path, axes: Sequence[Axis]) -> None:
    """Local: a file for each axis that has any, with the arrays named by column and part."""
    for side, axis in zip(_SIDES, axes, strict=True):
        if about := axis.annotations and axis.annotations():
            parts = (
                (j, *item) for j, a in enumerate(about.values()) for item in a._asdict().items()
            )
            arrays = {f"{j}_{key}": values for j, key, values in parts if values is not None}
            np.savez_compressed(content := io.BytesIO(), names=list(about), **arrays)
            _store(folder / f"{side}.npz", content.getvalue())


def read_annotations(path: Path, count: int) -> dict[str, Annotation]:
    try:
        with np.load(path, allow_pickle=False) as arrays:
            found = {
                str(name): Annotation(*(arrays.get(f"{j}_{key}") for key in Annotation._fields))
                for j, name in enumerate(arrays["names"])
            }
        if any(len(annotation.values) != count for annotation in found.values()):
            raise ValueError(f"its columns do not have {count} entries")
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged ({error}). Copy it again, or delete it.") from error
    return {name: a._replace(ordered=bool(a.ordered)) for name, a in found.items()}


def read(folder: Path) -> tuple[list[tuple[Grid, ...]], list[str], Json]:
    """Local: the grids of the rows and of the columns, the inputs, and the reading options."""
    if not (folder / "source.json").exists():
        return [(), ()], [], {}

    def coordinate(c: Json) -> Coordinate:
        with np.load(folder / "coordinates.npz", allow_pickle=False) as arrays:
            return Coordinate(c["name"], tuple(c["dims"]), arrays[c["values"]], c["attributes"])

    def grid(g: Json) -> Grid:
        dims, shape, places = (tuple(g[key]) for key in ("dims", "shape", "places"))
        coordinates = tuple(map(coordinate, g["coordinates"]))
        return Grid(dims, shape, places, coordinates, g["variable"], g["attributes"])

    try:
        about = json.loads((folder / "source.json").read_text("utf-8"))
        return [tuple(map(grid, about[side])) for side in _SIDES], about["inputs"], about["reading"]
    except _DAMAGE as error:
        raise InputError(
            f"source.json or coordinates.npz in {folder} is missing or damaged ({error}). Copy "
            "the result again, or delete source.json to open it without coordinates."
        ) from error


def read_files(folder: Path) -> list[str]:
    """Local, after `read`: the files that held the matrix. Release 1.1.0 did not record them."""
    if not (folder / "source.json").exists():
        return []
    return list(json.loads((folder / "source.json").read_text("utf-8")).get("files", []))
