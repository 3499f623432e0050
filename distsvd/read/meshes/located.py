"""Opening an input whose rows have positions."""

from collections.abc import Callable

from distsvd._base import InputError
from distsvd.read.errors import reading
from distsvd.read.formats import FORMATS, recognise
from distsvd.read.request import Request
from distsvd.read.sources.base import Source

OpenJoined = Callable[[list[str], Request], tuple[Source, str]]
OpenAll = Callable[[list[str], Request], list[Source]]

_NOT_FOR_MESHES = ["coordinates", "snapshot_axis", "columns", "drop_columns", "label_column"]
_NOT_FOR_MESHES += ["undirected", "header", "decimal", "encoding", "separator"]


def open_located(
    files: list[str], request: Request, open_joined: OpenJoined, open_all: OpenAll
) -> tuple[Source, str]:
    """Collective: the files as one source, and their format.

    `open_joined` does that without positions, and `open_all` gives a source for each file.
    The files that a VTK index lists are added to `files`, since they are inputs too.
    """
    with reading(files[0]):
        format = request.group.on_root(recognise, files[0], request.format, request.position)
        if format in ("openfoam", "vtk"):
            return _open_mesh(files, format, request), format
    if not request.coordinates:
        return open_joined(files, request)
    if len(request.coordinates) > 3:
        raise InputError(f"`coordinates` takes up to three names, not {len(request.coordinates)}")
    options = FORMATS[format].options
    if "label_column" in options:
        from distsvd.read.meshes import coordinate_columns

        return coordinate_columns.open_tables(files, request, open_joined, open_all), format
    if "variable" in options:
        from distsvd.read.meshes import coordinate_arrays

        return coordinate_arrays.open_fields(files, request, open_joined), format
    raise InputError(
        f"`coordinates` names columns or variables, and {files[0]}, read as {format}, has neither. "
        "Save the positions with the data, in .npz or HDF5."
    )


def _open_mesh(files: list[str], format: str, request: Request) -> Source:
    """Collective: an input that has its own snapshots and positions."""
    from distsvd.read.formats import openfoam, vtk  # which most inputs do not need

    given = [f"`{option}`" for option in _NOT_FOR_MESHES if request.is_set(option)]
    if request.stack not in (None, "snapshots"):
        given.append("`stack`")
    if given:
        raise InputError(
            f"{given[0]} does not apply to {files[0]}, which is read as {format} and has its own "
            "positions and snapshots. Leave it out; `variable` and `where` choose among them."
        )
    if format == "vtk":
        source = vtk.read_all(files, request)
        files[:] = request.group.on_root(vtk.files_of, files)
        return source
    if len(files) > 1:
        raise InputError(f"{files[0]} is an OpenFOAM case, which cannot be stacked. Give one case.")
    return openfoam.read(files[0], request)
