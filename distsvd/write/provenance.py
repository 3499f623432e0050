"""The part of a result that says where its matrix came from: files, options, and grids."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from distsvd._base import Array, InputError, Json
from distsvd.labels.annotations import Annotation, Table
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Coordinate, Grid
from distsvd.parallel.layout import Layout
from distsvd.write import integrity
from distsvd.write.files.shared_files import npy_header

_SIDES = ("rows", "columns")
_ROUND_BYTES = 2**20  # of an annotation, that process 0 takes from the others at a time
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


def write_annotations(folder: Path, axes: Sequence[Axis], layouts: Sequence[Layout]) -> None:
    """Collective: a file for each axis that has any, with the arrays named by column and part."""
    for side, axis, layout in zip(_SIDES, axes, layouts, strict=True):
        if table := axis.annotations_in(layout):
            _write_table(folder / f"{side}.npz", table, layout)


def _write_table(path: Path, table: Table, layout: Layout) -> None:
    """Collective. An archive has one writer, which never holds more than a piece of a column."""
    group = layout.group
    with ExitStack() as stack:
        archive = None
        if group.rank == 0:
            file = stack.enter_context(open(path, "wb"))
            archive = stack.enter_context(zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED))
        _add_whole(archive, "names", np.array(list(table)))
        for j, column in enumerate(table.values()):
            _add_split(archive, f"{j}_values", column.values, layout)
            if column.categories is not None:
                _add_whole(archive, f"{j}_categories", column.categories)
            _add_whole(archive, f"{j}_ordered", np.array(column.ordered))
            if group.any(column.missing is not None):
                _add_split(archive, f"{j}_missing", column.unknown(), layout)
        if archive is not None:
            archive.close()
            file.flush()
            os.fsync(file.fileno())


def _add_whole(archive: zipfile.ZipFile | None, name: str, array: Array) -> None:
    if archive is not None:
        with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
            np.lib.format.write_array(member, array, allow_pickle=False)


def _add_split(archive: zipfile.ZipFile | None, name: str, own: Array, layout: Layout) -> None:
    """Collective. Texts may have another width on each process."""
    dtype = np.result_type(*{*layout.group.collect(own.dtype.str)})
    own = own.astype(dtype, copy=False)
    height = max(_ROUND_BYTES // max(dtype.itemsize, 1), 1)
    with ExitStack() as stack:
        member = None
        if archive is not None:
            member = stack.enter_context(archive.open(f"{name}.npy", "w", force_zip64=True))
            member.write(npy_header((layout.total, *own.shape[1:]), dtype))
        for start in range(0, layout.total, height):
            stop = start if member is None else min(start + height, layout.total)
            piece = layout.fetch(own, start, stop)
            if member is not None:
                member.write(piece.tobytes())


def _annotation(arrays: Mapping[str, Array], number: int) -> Annotation:
    return Annotation(
        arrays[f"{number}_values"],
        arrays.get(f"{number}_categories"),
        bool(arrays.get(f"{number}_ordered")),
        arrays.get(f"{number}_missing"),
    )


def read_annotations(path: Path, count: int) -> dict[str, Annotation]:
    try:
        with integrity.archive(path) as arrays:
            found = {str(name): _annotation(arrays, j) for j, name in enumerate(arrays["names"])}
        if any(len(annotation.values) != count for annotation in found.values()):
            raise ValueError(f"its columns do not have {count} entries")
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged ({error}). Copy it again, or delete it.") from error
    return found


def read(folder: Path) -> tuple[list[tuple[Grid, ...]], list[str], Json]:
    """Local: the grids of the rows and of the columns, the inputs, and the reading options."""
    if not (folder / "source.json").exists():
        return [(), ()], [], {}

    def coordinate(c: Json) -> Coordinate:
        with integrity.archive(folder / "coordinates.npz") as arrays:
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
