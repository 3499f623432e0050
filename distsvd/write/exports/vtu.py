"""The modes on their mesh, for ParaView; and a reconstruction as a series of such files."""

import functools
import os
import pathlib
from collections.abc import Callable, Iterator
from xml.sax.saxutils import quoteattr

import numpy as np

from distsvd._base import Array, InputError, Path
from distsvd.labels.axis import Axis
from distsvd.labels.positions import vectors_among
from distsvd.parallel.layout import Layout
from distsvd.write.exports import vtu_file
from distsvd.write.exports.split_array import tile_entries
from distsvd.write.exports.vtu_file import DataArray
from distsvd.write.exports.vtu_places import Places, places_of
from distsvd.write.files import targets
from distsvd.write.results import Held

_SYMMETRIC = ["xx", "yy", "zz", "xy", "yz", "xz"]  # in VTK's order


def _components(parts: dict[str, int]) -> list[str]:
    """A vector has three, as ParaView's arrows need. Those that were not read are zero."""
    for whole in (["x", "y", "z"], ["0", "1", "2"]):
        if set(parts) <= set(whole):
            return whole
    return _SYMMETRIC if set(parts) == set(_SYMMETRIC) else list(parts)


def _parts_of(dtype: np.dtype) -> dict[str, Callable[[Array], Array]]:
    """VTK has no complex numbers."""
    return {"_real": np.real, "_imag": np.imag} if dtype.kind == "c" else {"": np.real}


def _fields(
    places: Places, blocks: list[Array], column: int, name_of: Callable[[str], str]
) -> Iterator[DataArray]:
    """An array for each field, from one column of the variables' `blocks`."""
    section = "CellData" if places.on_cells else "PointData"
    dtype = blocks[0].real.dtype

    def lines(numbers: list[int | None], part: Callable[[Array], Array]) -> Array:
        out = np.zeros((places.points.count, len(numbers)), dtype)
        for j, number in enumerate(numbers):
            if number is not None:
                out[:, j] = part(blocks[number][:, column])
        return out

    for field, parts in vectors_among(places.variables).items():
        components = _components(parts)
        shown = [name.upper() for name in components] if len(components) not in (1, 3) else []
        for ending, part in _parts_of(blocks[0].dtype).items():
            own = functools.partial(lines, [parts.get(name) for name in components], part)
            name = name_of(field) + ending
            yield DataArray(section, name, places.points, own, dtype, len(components), shown)


def _times_of(axis: Axis) -> Array | None:
    lines = axis.grids[0].coordinates if axis.is_line else ()
    times = (c.values for c in lines if c.is_time or c.name in ("time", "t"))
    return next((values.astype(float) for values in times if values.dtype.kind in "iuf"), None)


def _field_data(held: Held, places: Places) -> Iterator[DataArray]:
    contents = held.contents
    group = held.rows.group
    s = contents.s.astype(float)
    small = {"singular_values": s}
    if norm := held.report.get("frobenius_norm"):
        small["variance_fraction"] = (s / norm) ** 2
    if places.along_rows:
        axis, vectors, layout = contents.columns, contents.V.conj(), held.columns
    else:
        axis, vectors, layout = contents.rows, contents.U, held.rows
    if (times := _times_of(axis)) is not None:
        small["times"] = times
    for name, values in small.items():
        share = Layout.even(group, len(values))
        yield DataArray("FieldData", name, share, values[share.mine].view, values.dtype)
    for ending, part in _parts_of(vectors.dtype).items():
        lines = part(vectors) * s
        yield DataArray("FieldData", f"coefficients{ending}", layout, lines.view, s.dtype, len(s))


def write(path: pathlib.Path, held: Held) -> None:
    """Collective."""
    contents = held.contents
    places = places_of(held)
    is_one_field = len(vectors_among(places.variables)) == 1

    def named(stem: str) -> Callable[[str], str]:
        return lambda field: stem if is_one_field else f"{stem}_{field}"

    modes = places.by_point(contents.U if places.along_rows else contents.V.conj())
    arrays: list[DataArray] = []
    for j in range(len(contents.s)):
        arrays += _fields(places, modes, j, named(f"mode_{j + 1}"))
    mean = contents.learned.get("mean")
    if mean is not None and mean.per_row == places.along_rows:
        own = mean.values if mean.per_row else mean.of_columns(held.columns)
        arrays += _fields(places, places.by_point(own[:, None]), 0, named("mean"))
    vtu_file.write(path, [*_field_data(held, places), *arrays, *places.geometry])


def write_series(
    path: Path, held: Held, tiles: Callable[[slice, slice], Array], *, overwrite: bool
) -> str:
    """Collective: a .vtu for each column of `tiles`, in a folder that is named after `path`.

    Returns the text of the .pvd that lists them.
    """
    group = held.rows.group
    places = places_of(held)
    if not places.along_rows:
        raise InputError("a .pvd needs the snapshots as columns. Write a .nc or a .npy file.")
    n = held.columns.total
    folder = pathlib.Path(path).with_suffix("")
    files = [folder / f"{folder.name}_{j:0{len(str(n - 1))}}.vtu" for j in range(n)]
    if group.on_root(lambda: os.path.exists(folder) and not os.path.isdir(folder)):
        raise InputError(f"the snapshots go in the folder {folder}, which is a file. Rename one.")
    for file in files:
        targets.check(group, file, [".vtu"], held.contents.inputs, overwrite=overwrite)
    height = max(held.rows.total // group.size, 1)
    width = max(tile_entries(height * n) // height, 1)
    for left in range(0, n, width):
        blocks = places.by_point(tiles(slice(None), slice(left, left + width)))
        for j, file in enumerate(files[left : left + width]):
            arrays = _fields(places, blocks, j, lambda field: field or "values")
            with targets.new_file(group, file, overwrite=overwrite) as new:
                vtu_file.write(new, [*arrays, *places.geometry])
    times = _times_of(held.contents.columns)
    if times is None or len(np.unique(times)) < n:
        times = np.arange(n)
    entries = (
        f'<DataSet timestep="{time!r}" file={quoteattr(f"{folder.name}/{file.name}")}/>\n'
        for time, file in zip(times.tolist(), files, strict=True)
    )
    return (
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n<Collection>\n'
        f"{''.join(entries)}</Collection>\n</VTKFile>\n"
    )
