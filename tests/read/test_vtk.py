"""Series of VTK files."""

import base64
import json
import zlib

import meshes
import meshio
import numpy as np
import pytest
from meshes import CENTRES, HEXAHEDRA, TIMES, VERTICES, VOLUMES, as_matrix, save_vtk_series
from support import command, command_json, lapack, stacked, write

import distsvd

U, P = meshes.flow()
T = meshes.flow(len(VERTICES))[1]


def loaded(path, **options):
    return stacked(distsvd.load(path, **options).local)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "suffix, how",
    [
        (".vtu", {"binary": False}),
        (".vtu", {"compression": None}),
        (".vtu", {"compression": "zlib", "header_type": "UInt64"}),
        (".vtu", {"compression": "lzma"}),
        (".vtk", {"binary": False}),
        (".vtk", {"binary": True}),
        (".vtk", {"file_format": "vtk42", "binary": False}),
        (".vtk", {"file_format": "vtk42"}),
    ],
)
def test_point_and_cell_data_as_meshio_writes_them(folder, suffix, how):
    write(save_vtk_series, folder, suffix, **how)
    np.testing.assert_allclose(loaded(folder / f"*{suffix}", variable="U,p"), as_matrix(U, P))
    left = VERTICES[:, 0] < 2
    np.testing.assert_allclose(loaded(folder, variable="T", where="x<2"), as_matrix(T[:, left]))


@pytest.mark.mpi
@pytest.mark.parametrize("index", ["run.pvd", "run.vtu.series"])
def test_an_index_gives_the_times(folder, index):
    write(save_vtk_series, folder)
    files = [{"name": f"step_{j}.vtu", "time": float(time)} for j, time in enumerate(TIMES)]
    series = json.dumps({"file-series-version": "1.0", "files": files})
    write((folder / "run.vtu.series").write_text, series)
    flags = ["--variable", "U:y", "--where", "time=1:12.5", "--where", "y>1", "--weights", "volume"]
    report = command_json("svd", folder / index, *flags, "-k", 2, "--memory", "1M")
    kept = CENTRES[:, 1] > 1
    expected = as_matrix(U[1:5, kept, 1] * np.sqrt(VOLUMES[kept]))
    np.testing.assert_allclose(report["singular_values"], lapack(expected)[:2])
    export = ["--export", folder / "step_1.vtu", "--overwrite"]
    status, _, err = command("svd", folder / index, *flags, "-k", 2, *export)
    assert status == 2 and "is an input" in err


def appended(values, encoding, block=None):
    """An array as VTK appends it, big-endian, and compressed in blocks of so many bytes."""
    content = values.astype(">f8").tobytes()
    sizes = [len(content)]
    if block:
        blocks = [zlib.compress(content[at : at + block]) for at in range(0, len(content), block)]
        sizes = [len(blocks), block, len(content) % block, *map(len, blocks)]
        content = b"".join(blocks)
    parts = [np.array(sizes, ">u4").tobytes(), content]
    return b"".join(map(base64.b64encode, parts) if encoding == "base64" else parts)


@pytest.mark.mpi
@pytest.mark.parametrize("encoding, block", [("raw", None), ("raw", 40), ("base64", 40)])
def test_an_image_with_appended_data_and_its_own_time(folder, encoding, block):
    for j in range(3):
        time = appended(np.array([0.5 * j]), encoding, block)
        compressor = 'compressor="vtkZLibDataCompressor"' if block else ""
        array = '<DataArray type="Float64" Name="{}" format="appended" offset="{}"/>'.format
        markup = (
            f'<VTKFile type="ImageData" byte_order="BigEndian" {compressor}>'
            '<ImageData WholeExtent="1 4 0 2 0 0" Origin="10 0 0" Spacing="2 1 1">'
            f'<FieldData>{array("TimeValue", 0)}</FieldData><Piece Extent="1 4 0 2 0 0">'
            f"<PointData>{array('p', len(time))}</PointData></Piece></ImageData>"
            f'<AppendedData encoding="{encoding}">\n_'
        )
        data = time + appended(P[j], encoding, block) + b"\n</AppendedData></VTKFile>"
        write((folder / f"{j}.vti").write_bytes, markup.encode() + data)
    found = loaded(folder / "*.vti", where=["time>0", "x>13"])
    np.testing.assert_array_equal(found, as_matrix(P[1:3].reshape(2, 3, 4)[..., 1:].reshape(2, 9)))


SURFACE = """# vtk DataFile Version 2.0
a sampled surface
ASCII
DATASET POLYDATA
FIELD FieldData 1
case 1 1 string
a%20name

POINTS 5 float
0 0 0 2 0 0 2 2 0
0 2 0 5 1 0
POLYGONS 2 9
4 0 1 2 3
3 1 4 2
CELL_DATA 2
SCALARS wall%20shear float
LOOKUP_TABLE default
{} 7
METADATA
COMPONENT_NAMES

INFORMATION 0

FIELD attributes 1
2nd 1 2 float
3 4
"""


@pytest.mark.parametrize("newline", ["\n", "\r\n", " \n"])
def test_a_legacy_surface(folder, newline):
    for j in range(2):
        (folder / f"{j}.vtk").write_text(SURFACE.format(j).replace("\n", newline), newline="")
    assert loaded(folder, variable="wall shear,2nd").tolist() == [[0, 1], [7, 7], [3, 3], [4, 4]]
    assert loaded(folder, variable="2nd", where="x=2.9:3.1").tolist() == [[4, 4]]


def test_the_pieces_of_a_parallel_file_are_joined(folder):
    for name, cells in (("a", slice(5)), ("b", slice(5, None))):
        mesh = meshio.Mesh(VERTICES, [("hexahedron", HEXAHEDRA[cells])], {}, {"p": [P[0, cells]]})
        mesh.write(folder / f"{name}.vtu")
    (folder / "all.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid><Piece Source="a.vtu"/>'
        '<Piece Source="b.vtu"/></PUnstructuredGrid></VTKFile>'
    )
    kept = CENTRES[:, 0] > 2
    np.testing.assert_array_equal(loaded(folder, where="x>2").ravel(), P[0, kept])


@pytest.mark.mpi
@pytest.mark.parametrize(
    "points, cells", [(VERTICES * 1.01, HEXAHEDRA), (VERTICES, HEXAHEDRA[[*range(10), 11, 10]])]
)
def test_moved_points_and_reordered_cells_are_refused(folder, points, cells):
    write(save_vtk_series, folder)
    write(
        meshio.Mesh(points, [("hexahedron", cells)], {}, {"p": [P[3]]}).write, folder / "step_3.vtu"
    )
    with pytest.raises(distsvd.InputError, match=r"step_3\.vtu has other points or cells"):
        loaded(folder, variable="p")
    np.testing.assert_array_equal(loaded(folder, variable="p", as_is=True), as_matrix(P))


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
def test_faulty_requests_and_files_get_a_message(folder, suffix):
    save_vtk_series(folder, suffix)
    with pytest.raises(distsvd.InputError, match="partly on the cells"):
        loaded(folder, variable="p,T")
    with pytest.raises(distsvd.InputError, match="from: U, p, V, T"):
        loaded(folder, variable="q")
    path = folder / f"step_2{suffix}"
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(distsvd.InputError, match=r"step_2.* cut short"):
        loaded(folder, variable="p")
