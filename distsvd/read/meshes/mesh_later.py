"""The cells of a VTK file, which are read only when the result is saved or exported."""

import os
from collections.abc import Callable
from dataclasses import replace

from distsvd._base import InputError, log
from distsvd.labels.mesh import Mesh
from distsvd.read.errors import reading
from distsvd.read.meshes.vtk_data import Dataset


def _version(path: str) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns


def guarded(dataset: Dataset, path: str) -> Dataset:
    """Local: with a `mesh` that raises `InputError` unless the file is still as it is now."""
    absolute = os.path.abspath(path)
    version = _version(absolute)

    def mesh() -> Mesh:
        if not os.path.exists(absolute):
            raise InputError(f"{path} is no longer there")
        with reading(path):
            if _version(absolute) != version:
                raise InputError(f"{path} has changed since it was read")
            return dataset.mesh()

    return replace(dataset, mesh=mesh)


def if_sound(mesh: Callable[[], Mesh]) -> Mesh | None:
    """Local. The decomposition is done by now, and must not be lost for the mesh's sake."""
    try:
        return mesh()
    except InputError as error:
        log.warning(
            "note: the result has the positions of its points, but no mesh: %s. For the mesh, "
            "decompose the files again and leave them in place until the result is written",
            str(error).rstrip("."),
        )
        return None
