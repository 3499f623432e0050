"""Weights that are measured from the cells of VTK files without a field of volumes."""

import meshio
import numpy as np
import pytest
from scipy.spatial import ConvexHull
from support import command, command_json, lapack, write

from distsvd.labels.cell_sizes import cell_sizes
from distsvd.labels.mesh import POLYHEDRON, Lists, Mesh

SQUARE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
SOLIDS = {
    "tetra": [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
    "hexahedron": [*SQUARE, (0, 0, 1), (2, 0, 1), (2, 2, 1), (0, 2, 1)],
    "wedge": [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 2), (0, 1, 3)],
    "pyramid": [*SQUARE, (0.2, 0.3, 1)],
}


def save_series(folder, vertices, cells, side, values):
    for number, snapshot in enumerate(values.T):
        data = {"point_data": {"p": snapshot}}
        if side == "cells":
            edges = np.cumsum([len(block) for _, block in cells])[:-1]
            data = {"cell_data": {"p": np.split(snapshot, edges)}}
        meshio.write(folder / f"step_{number}.vtu", meshio.Mesh(vertices, cells, **data))


def assert_weighted_by(weights, folder, vertices, cells, side):
    values = np.random.default_rng(0).normal(size=(len(weights), 3))
    write(save_series, folder, vertices, cells, side, values)
    report = command_json("svd", folder, "--weights", "volume", "-k", 2)
    expected = lapack(values * np.sqrt(weights)[:, None])[:2]
    np.testing.assert_allclose(report["singular_values"], expected)
    assert "measured" in str(report["read"])


@pytest.mark.mpi
@pytest.mark.parametrize("side", ["cells", "points"])
def test_sheared_solids_far_from_the_origin(folder, side):
    rng = np.random.default_rng(1)
    solids = [np.array(corners) @ rng.normal(size=(3, 3)) + 1e5 for corners in SOLIDS.values()]
    counts = np.array([len(solid) for solid in solids])
    numbers = np.split(np.arange(counts.sum()), np.cumsum(counts)[:-1])
    cells = [(kind, own[None]) for kind, own in zip(SOLIDS, numbers, strict=True)]
    volumes = np.array([ConvexHull(solid - solid[0]).volume for solid in solids])
    weights = volumes if side == "cells" else np.repeat(volumes / counts, counts)
    assert_weighted_by(weights, folder, np.vstack(solids), cells, side)


@pytest.mark.mpi
def test_a_plane_mesh_has_areas_and_its_edges_have_none(folder):
    vertices = np.array([*SQUARE, (4, 0, 0)], float)
    cells = [("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]]), ("line", [[0, 1]])]
    weights = np.array([0.25, 0.75, 0.75, 0.25, 0.5])
    assert_weighted_by(weights, folder, vertices, cells, "points")


@pytest.mark.parametrize("has_a_turned_face", [False, True])
def test_polyhedra(has_a_turned_face):
    # A prism on an L, whose centre lies outside it; or on a convex outline.
    outline = [(0, 0), (5, 0), (5, 1), (1, 1), (1, 5), (0, 5)]
    if has_a_turned_face:
        outline[3] = (4, 4)
    vertices = np.array([(x, y, z) for z in (0, 2) for x, y in outline], float)
    faces = [[5, 4, 3, 2, 1, 0], [6, 7, 8, 9, 10, 11]]
    faces += [[i, (i + 1) % 6, (i + 1) % 6 + 6, i + 6] for i in range(6)]
    if has_a_turned_face:
        faces[0].reverse()
    mesh = Mesh(
        vertices,
        Lists.of_rows(np.arange(12)[None]),
        np.array([POLYHEDRON]),
        Lists.of_sizes(np.concatenate(faces), np.array([*map(len, faces)])),
        np.array([8]),
    )
    expected = ConvexHull(vertices).volume if has_a_turned_face else 18
    np.testing.assert_allclose(cell_sizes(mesh, 0, 1), [expected])


@pytest.mark.mpi
@pytest.mark.parametrize("kind, table", [("triangle6", [range(6)]), ("vertex", [[0], [1]])])
def test_cells_that_cannot_be_measured_are_refused(folder, kind, table):
    values = np.random.default_rng(0).normal(size=(6, 3))
    write(save_series, folder, values, [(kind, np.array(table))], "points", values)
    status, _, err = command("svd", folder, "--weights", "volume", "-k", 1)
    assert status == 2 and "cannot be measured" in err


@pytest.mark.parametrize("kind, corners, size", [(8, 4, 6), (11, 8, 30)])
def test_pixels_and_voxels_have_their_corners_in_the_order_of_a_grid(kind, corners, size):
    vertices = np.array([(x, y, z) for z in (0, 5) for y in (0, 3) for x in (0, 2)], float)
    mesh = Mesh(vertices, Lists.of_rows(np.arange(corners)[None]), np.array([kind]))
    np.testing.assert_allclose(cell_sizes(mesh, 0, 1), [size])
