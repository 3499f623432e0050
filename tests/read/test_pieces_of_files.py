"""Files whose pieces one process reads for all: the same entries, and one message for a fault."""

import netCDF4
import numpy as np
import pytest
from read_once.arrays import as_matrix, write_netcdf
from support import gaussian, stacked, write

import distsvd
from distsvd.read import scratch

pytestmark = pytest.mark.mpi
FIELD = gaussian(9, 1200).astype(np.float32).reshape(9, 30, 40)
BUDGETS = [None, "20K"]


@pytest.fixture(autouse=True)
def any_folder(monkeypatch):
    monkeypatch.setattr(scratch, "_in_memory", lambda folder: False)


def entries(path, **options):
    A = distsvd.load(path, **options)
    parts = [part.dense().copy() for _, part in A._matrix.store.panels()]
    return stacked(np.concatenate([np.empty((0, A.shape[1]), A.dtype), *parts]))


def damage(path):
    content = bytearray(path.read_bytes())
    content[-3000:-2900] = bytes(100)
    path.write_bytes(content)


@pytest.mark.parametrize("memory", BUDGETS)
@pytest.mark.parametrize("chunks", [(1, 30, 40), (4, 7, 11), (9, 30, 40)])
def test_a_region_across_the_seam_of_a_chunked_field(folder, chunks, memory):
    write(write_netcdf, folder / "a.nc", {"u": FIELD}, zlib=True, chunksizes=chunks)
    with netCDF4.Dataset(folder / "a.nc") as file:
        north, lon = file["lat"][:] >= 0, file["lon"][:]
    across = np.append(np.flatnonzero(lon >= 300), np.flatnonzero(lon <= 50))
    where = ["lat=0:90", "lon=300:50"]
    found = entries(folder / "a.nc", snapshot_axis=0, where=where, memory=memory)
    assert np.array_equal(found, as_matrix(FIELD[:, north][:, :, across]))


@pytest.mark.parametrize("memory", BUDGETS)
@pytest.mark.parametrize("axis", [0, 2])
@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
def test_records_that_lie_among_those_of_other_variables(folder, format, axis, memory):
    write(write_netcdf, folder / "a.nc", {"u": -FIELD, "v": FIELD, "w": 2 * FIELD}, format=format)
    found = entries(folder / "a.nc", variable="v", snapshot_axis=axis, memory=memory)
    assert np.array_equal(found, as_matrix(np.moveaxis(FIELD, axis, 0)))


@pytest.mark.parametrize("memory", BUDGETS)
@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("order", "CF")
def test_a_compressed_archive_is_inflated_in_parts(folder, order, transpose, memory):
    write(np.savez_compressed, folder / "a.npz", np.asarray(FIELD, order=order))
    found = entries(folder / "a.npz", snapshot_axis=0, transpose=transpose, memory=memory)
    assert np.array_equal(found.T if transpose else found, as_matrix(FIELD))


@pytest.mark.parametrize("memory", BUDGETS)
@pytest.mark.parametrize("name", ["a.nc", "a.npz", "b.npz"])
def test_a_damaged_piece_gives_every_process_one_message(folder, group, name, memory):
    write(write_netcdf, folder / "a.nc", {"u": FIELD}, zlib=True)
    write(np.savez_compressed, folder / "a.npz", FIELD)
    write(np.savez, folder / "b.npz", FIELD)
    write(damage, folder / name)
    with pytest.raises(distsvd.InputError, match=rf"{name}.*(damaged|cut short)") as raised:
        distsvd.load(folder / name, snapshot_axis=0, memory=memory)
    assert len(set(group.collect(str(raised.value)))) == 1


def test_the_frames_of_an_animation(folder):
    from PIL import Image

    frames = np.random.default_rng(0).integers(256, size=(7, 30, 40), dtype=np.uint8)
    first, *others = map(Image.fromarray, frames)
    write(first.save, folder / "a.png", save_all=True, append_images=others)
    assert np.array_equal(entries(folder / "a.png", memory="20K"), as_matrix(frames))


@pytest.mark.parametrize("moved", [0, 3, 5])
def test_one_moved_point_is_noticed_by_whichever_process_reads_its_file(folder, moved):
    def save():
        for time in range(4):
            points = np.arange(18.0).reshape(6, 3) * (1 + time * 1e-9)  # which is rounding
            points[moved] += time == 3
            (folder / f"{time}.vtk").write_text(
                "# vtk DataFile Version 3.0\n\nASCII\nDATASET POLYDATA\nPOINTS 6 double\n"
                f"{' '.join(map(str, points.flat))}\nPOINT_DATA 6\nSCALARS p double\n1 2 3 4 5 6\n"
            )

    write(save)
    with pytest.raises(distsvd.InputError, match=r"3\.vtk has other points"):
        distsvd.load(folder)
