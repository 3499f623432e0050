"""`coordinates`: the columns or variables that hold each point's position."""

import pickle

import h5py
import meshes
import numpy as np
import pytest
from meshes import as_matrix, save_piv
from support import command, command_json, lapack, stacked, write

import distsvd

pytestmark = pytest.mark.mpi
POINTS = meshes.CENTRES[:, :2]
U, V, _ = meshes.flow()[0].transpose(2, 0, 1)
KEPT = POINTS[:, 0] < 2
PIV = {"stack": "snapshots", "columns": "u [m/s],v [m/s]", "coordinates": "x [m],y [m]"}
PIV_FLAGS = [word for name, value in PIV.items() for word in (f"--{name}", value)]


def loaded(path, **options):
    return stacked(distsvd.load(path, **options).local)


def save_h5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def odd_ones_reversed(snapshot):
    return slice(None, None, -1 if snapshot % 2 else 1)


@pytest.mark.parametrize("origin", [0, 5e6])
def test_tables_are_matched_selected_and_kept_by_their_points(folder, origin):
    write(save_piv, folder / "piv", POINTS + origin, U, V, odd_ones_reversed)
    where = ["--where", f"x<{origin + 2}"]
    report = command_json("svd", folder / "piv", *PIV_FLAGS, *where, "-k", 2, "-o", folder / "r")
    expected = lapack(as_matrix(U[:, KEPT], V[:, KEPT]))[:2]
    np.testing.assert_allclose(report["singular_values"], expected)
    assert "another order" in " ".join(report["notes"])
    saved = np.load(folder / "r/positions.npy")
    np.testing.assert_array_equal(saved, np.tile(POINTS[KEPT] + origin, (2, 1)))

    assert command("project", folder / "r", folder / "piv/frame_[13].txt")[0] == 0
    write(save_piv, folder / "new", POINTS + origin + [0, 0.01], U, V)
    status, _, err = command("project", folder / "r", folder / "new")
    assert status == 2 and "the result's points" in err


def test_without_columns_all_the_others_are_variables(folder):
    write(save_piv, folder, POINTS, U, V)
    found = loaded(folder, **PIV | {"columns": None, "drop_columns": "Vector type [-]"})
    np.testing.assert_array_equal(found, as_matrix(U, V))


def test_tables_whose_points_move_are_refused(folder):
    write(save_piv, folder, lambda snapshot: POINTS * (1 + snapshot / 100), U, V)
    with pytest.raises(distsvd.InputError, match=r"frame_2\.txt has other points"):
        loaded(folder, **PIV)
    np.testing.assert_array_equal(loaded(folder, as_is=True, **PIV), as_matrix(U, V))


def test_tables_without_a_header_and_one_table_of_all_the_snapshots(folder):
    for j in range(3):
        write(np.savetxt, folder / f"{j}.dat", np.column_stack([POINTS, U[j], V[j]]))
    found = loaded(folder, stack="snapshots", coordinates="0,1", where="x<2")
    np.testing.assert_array_equal(found, as_matrix(U[:3, KEPT], V[:3, KEPT]))
    header = {"header": "a,b,c,d,e,f,east,north", "comments": "", "delimiter": ","}
    write(np.savetxt, folder / "all.csv", np.column_stack([U.T, POINTS]), **header)
    found = loaded(folder / "all.csv", coordinates="east,north", where="east<2")
    np.testing.assert_array_equal(found, U.T[KEPT])


X, Y = POINTS.T
LAYOUTS = {
    "flat": ((12,), {"x": X, "y": Y}),
    "one array": ((12,), {"points": POINTS}),
    "one array by coordinates": ((12,), {"points": POINTS.T}),
    "meshgrid": ((3, 4), {"x": X.reshape(3, 4), "y": Y.reshape(3, 4)}),
    "lines": ((3, 4), {"x": X[:4], "y": Y[::4]}),
    "for each snapshot": ((12,), {"x": np.tile(X, (6, 1)), "y": np.tile(Y, (6, 1))}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("memory", [None, "1M"])
def test_arrays_of_coordinates_serve_where(folder, layout, memory):
    shape, arrays = LAYOUTS[layout]
    fields = {"u": U.reshape(-1, *shape), "v": V.reshape(-1, *shape), "time": np.arange(6.0)}
    write(save_h5, folder / "run.h5", **fields, **arrays)
    options = {"variable": "u,v", "snapshot_axis": 0, "where": ["x<2", "time>0"], "memory": memory}
    A = distsvd.load(folder / "run.h5", coordinates=list(arrays), **options)
    expected = lapack(as_matrix(U[1:, KEPT], V[1:, KEPT]))[:2]
    np.testing.assert_allclose(distsvd.svd(A, 2).s, expected)


def test_arrays_whose_points_differ_or_do_not_fit_are_refused(folder):
    for j in range(4):
        write(np.savez, folder / f"{j}.npz", u=U[j], x=X[odd_ones_reversed(j // 3)], y=Y)
    options = {"variable": "u", "stack": "snapshots", "coordinates": "x,y"}
    np.testing.assert_array_equal(loaded(folder / "[012].npz", **options), U[:3].T)
    with pytest.raises(distsvd.InputError, match=r"x in .*3\.npz differs"):
        loaded(folder / "*.npz", **options)
    write(save_h5, folder / "run.h5", u=U, moving=X + U / 100, short=X[:5])
    options = {"variable": "u", "snapshot_axis": 0}
    for name, message in (("moving", "snapshot to snapshot"), ("short", "shapes"), ("z", "no num")):
        with pytest.raises(distsvd.InputError, match=message):
            loaded(folder / "run.h5", coordinates=name, **options)


def test_a_pickle_keeps_the_positions(folder):
    write(save_piv, folder / "piv", POINTS, U, V)
    result = pickle.loads(pickle.dumps(distsvd.svd(distsvd.load(folder / "piv", **PIV), 2)))
    result.save(folder / "r")
    np.testing.assert_array_equal(np.load(folder / "r/positions.npy"), np.tile(POINTS, (2, 1)))
