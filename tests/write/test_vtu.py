"""Exports for ParaView, read back by meshio."""

import meshes
import meshio
import numpy as np
import pytest
import xarray as xr
from meshes import CENTRES, HEXAHEDRA, TIMES, VERTICES, as_matrix
from support import command, command_json, stacked, write

import distsvd
from distsvd.cli import decompose
from distsvd.labels.positions import vectors_among

U, P = meshes.flow()


def corners(mesh):
    """The coordinates of each cell's vertices, in their order."""
    return mesh.points[mesh.cells[0].data]


def handedness(cells, right, up, above):
    edges = [cells[:, corner] - cells[:, 0] for corner in (right, up, above)]
    return np.sign(np.linalg.det(np.stack(edges, axis=1)))


@pytest.mark.mpi
@pytest.mark.parametrize("arch", [None, "MSB;label=64;scalar=32"])
def test_a_case_is_exported_on_its_own_cells(folder, arch):
    case = folder / "case"
    write(meshes.save_case, case, arch=arch)
    flags = ["--variable", "U,p", "--where", "x>1", "--center", "rows", "--dtype", "float64"]
    command_json("svd", case, *flags, "-k", 2, "-o", folder / "r", "--export", case / "pod.vtu")
    assert command("export", folder / "r", folder / "again.vtu")[0] == 0
    assert (folder / "again.vtu").read_bytes() == (case / "pod.vtu").read_bytes()

    mesh, result = meshio.read(case / "pod.vtu"), distsvd.load_result(folder / "r")
    kept = CENTRES[:, 0] > 1
    assert mesh.cells[0].type == "hexahedron" and len(mesh.points) == 32
    cells = corners(mesh)
    np.testing.assert_allclose(cells.mean(axis=1), CENTRES[kept])
    assert (handedness(cells, 1, 3, 4) == 1).all()
    assert ((cells[:, 4:] != cells[:, :4]).sum(axis=2) == 1).all()  # each lies above its fellow
    data = {name: blocks[0] for name, blocks in mesh.cell_data.items()}
    mode = np.append(data["mode_2_U"].T, data["mode_2_p"])
    np.testing.assert_array_equal(mode, result.U[:, 1])
    np.testing.assert_allclose(data["mean_U"], U[:, kept].mean(axis=0))
    np.testing.assert_array_equal(mesh.field_data["singular_values"], result.s)
    np.testing.assert_array_equal(mesh.field_data["times"], [*map(float, TIMES)])
    np.testing.assert_allclose(mesh.field_data["coefficients"], result.Vh.T * result.s)


@pytest.mark.parametrize("sides, kind", [(3, "wedge"), (5, "polyhedron10")])
def test_prisms_keep_their_faces(folder, sides, kind):
    angles = 2 * np.pi * np.arange(sides) / sides
    vertices = np.array([(np.cos(a), np.sin(a), z) for z in range(3) for a in angles])
    rings = np.arange(3 * sides).reshape(3, sides).tolist()
    cells = [meshes.prism_faces(*rings[:2]), meshes.prism_faces(*rings[1:])]
    meshes.save_poly_mesh(folder / "constant/polyMesh", cells, vertices)
    meshes.save_foam_field(folder / "1/C", np.array([[0, 0, 0.5], [0, 0, 1.5]]))
    command_json("svd", folder, "--variable", "C", "-k", 1, "--export", folder / "a.vtu")
    (block,) = meshio.read(folder / "a.vtu").cells
    assert block.type == kind
    for found, faces in zip(block.data, cells, strict=True):
        if kind == "wedge":
            assert {frozenset(found[:3]), frozenset(found[3:])} == {*map(frozenset, faces[:2])}
        else:
            assert sorted(map(directed_edges, found)) == sorted(map(directed_edges, faces))


def test_a_damaged_mesh_does_not_cost_the_result(folder):
    meshes.save_case(folder / "case")
    faces = folder / "case/constant/polyMesh/faces"
    faces.write_bytes(faces.read_bytes()[:-100])
    outputs = ["-o", folder / "r", "--export", folder / "a.vtu"]
    status, _, err = command("svd", folder / "case", "--variable", "p", "-k", 1, *outputs)
    assert status == 0 and "faces is cut short" in err
    np.testing.assert_array_equal(meshio.read(folder / "a.vtu").points, CENTRES)


def test_flattened_tables_are_not_taken_for_a_grid(folder):
    meshes.save_piv(folder / "piv", CENTRES[:, :2], U[..., 0], U[..., 1])
    result = distsvd.svd(distsvd.load(folder / "piv", stack="snapshots"), 1)
    with pytest.raises(distsvd.InputError, match="`coordinates`"):
        result.export(folder / "a.vtu")


def directed_edges(face):
    return sorted(zip(map(int, face), np.roll(face, 1).tolist(), strict=True))


@pytest.mark.mpi
def test_point_data_keep_the_cells_that_lose_no_vertex(folder):
    write(meshes.save_vtk_series, folder / "run")
    A = distsvd.load(folder / "run", variable="T", where="x<2.7")
    result = distsvd.svd(A, 2)
    result.export(folder / "a.vtu")
    mesh = meshio.read(folder / "a.vtu")
    np.testing.assert_array_equal(corners(mesh), VERTICES[HEXAHEDRA[CENTRES[:, 0] < 2]])
    np.testing.assert_array_equal(mesh.point_data["mode_1"], stacked(result.U)[:, 0])


@pytest.mark.mpi
@pytest.mark.parametrize("jitter, kind, count", [(0, "quad", 6), (0.1, "vertex", 12)])
def test_points_of_tables_get_cells(folder, jitter, kind, count):
    points = CENTRES[::-1, :2] + jitter * U[0, :, :2]
    u, v = U[..., 0].copy(), U[..., 1].copy()
    u[:, 5] = v[:, 5] = np.nan
    write(meshes.save_piv, folder / "piv", points, u, v)
    options = {"columns": "u [m/s],v [m/s]", "coordinates": "x [m],y [m]"}
    result = distsvd.svd(distsvd.load(folder / "piv", stack="snapshots", **options), 2)
    result.export(folder / "a.vtu")
    mesh = meshio.read(folder / "a.vtu")
    assert (mesh.cells[0].type, len(mesh.cells[0].data)) == (kind, count)
    np.testing.assert_array_equal(mesh.points[:, :2], points)
    expected = np.append(stacked(result.U)[:, 0], np.zeros(12))
    np.testing.assert_array_equal(mesh.point_data["mode_1"].T.ravel(), expected)


@pytest.mark.mpi
@pytest.mark.parametrize("transpose", [False, True])
def test_a_regular_grid(folder, transpose):
    coordinates = {"time": np.arange(6), "lat": [10.0, 20, 40], "lon": [0.0, 1, 2, 5]}
    write(xr.DataArray(P.reshape(6, 3, 4), coordinates, name="p").to_netcdf, folder / "p.nc")
    A = distsvd.load(folder / "p.nc", snapshot_axis="time", transpose=transpose)
    result = distsvd.pca(A, 2) if transpose else distsvd.svd(A, 2, center="rows")
    result.export(folder / "a.vtu")
    mesh = meshio.read(folder / "a.vtu")
    assert corners(mesh)[-1].tolist() == [[2, 20, 0], [5, 20, 0], [5, 40, 0], [2, 40, 0]]
    np.testing.assert_allclose(mesh.point_data["mean"], P.mean(axis=0))
    expected = np.linalg.svd(P - P.mean(axis=0))[2][0]
    np.testing.assert_allclose(np.abs(mesh.point_data["mode_1"]), np.abs(expected))


@pytest.mark.mpi
def test_a_reconstruction_is_a_series_that_reads_back(folder):
    write(meshes.save_case, folder / "case")
    flags = ["--variable", "U,p", "--center", "rows", "--weights", "volume", "-k", 5]
    command_json("svd", folder / "case", *flags, "-o", folder / "r")
    for _ in range(2):  # its own files are replaced
        assert command("reconstruct", folder / "r", "-o", folder / "all.pvd")[0] == 0
    np.testing.assert_allclose(meshio.read(folder / "all/all_4.vtu").cell_data["U"][0], U[4])
    again = distsvd.load(folder / "all.pvd", variable="U,p", where="time>5")
    np.testing.assert_allclose(stacked(again.local), as_matrix(U[3:], P[3:]))


def test_nothing_is_lost_and_nothing_is_left_by_a_refusal(folder):
    meshes.save_vtk_series(folder / "run")
    result = distsvd.svd(distsvd.load(folder / "run", variable="p"), 2)
    path = folder / "a.vtu"
    result.export(path)
    path.write_bytes(path.read_bytes().replace(b"mode_1", b"mine_1"))
    with pytest.raises(distsvd.InputError, match="has been changed"):
        result.export(path)
    with pytest.raises(distsvd.InputError, match="`coordinates`"):
        distsvd.svd(P, 2).export(folder / "b.vtu")
    assert sorted(entry.name for entry in folder.iterdir()) == ["a.vtu", "run"]


@pytest.mark.parametrize(
    "names, fields",
    [
        (["U:x", "U:y", "p"], {"U": {"x": 0, "y": 1}, "p": {"": 2}}),
        (["v [m/s]", "u [m/s]"], {"velocity": {"y": 0, "x": 1}}),
        (["Ux", "Uy", "B_x", "B_z"], {"U": {"x": 0, "y": 1}, "B": {"x": 2, "z": 3}}),
        (["x-velocity", "y-velocity"], {"velocity": {"x": 0, "y": 1}}),
        (["vorticity:z", "u"], {"vorticity:z": {"": 0}, "u": {"": 1}}),
        (["flux", "fluy", "T"], {"flux": {"": 0}, "fluy": {"": 1}, "T": {"": 2}}),
    ],
)
def test_components_are_known_by_their_names(names, fields):
    assert vectors_among(names) == fields


@pytest.mark.mpi
def test_an_input_without_positions_is_refused_before_the_solve(folder, monkeypatch):
    write(np.save, folder / "a.npy", np.eye(6))
    monkeypatch.setattr(decompose, "decompose", lambda *arguments: pytest.fail("it was solved"))
    status, _, errors = command("svd", folder / "a.npy", "-k", 1, "--export", folder / "m.vtu")
    assert status == 2 and "needs the position of each point" in errors
