"""OpenFOAM cases."""

import shutil

import meshes
import numpy as np
import pytest
from meshes import CENTRES, COUNT, TIMES, VOLUMES, as_matrix, save_case, save_foam_field
from support import command, command_json, lapack, stacked, world, write

import distsvd

U, P = meshes.flow()
BINARY = "LSB;label=32;scalar=64"


def loaded(case, **options):
    return stacked(distsvd.load(case, **options).local)


def refusal(case, *flags):
    status, _, err = command("svd", case, "-k", 1, *flags)
    assert status == 2
    return err


@pytest.mark.mpi
@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("arch", [None, BINARY, "MSB;label=64;scalar=32"])
def test_fields_are_read_in_the_order_of_time(folder, arch, compress):
    write(save_case, folder, arch=arch, compress=compress)
    np.testing.assert_array_equal(loaded(folder, variable="U,p"), as_matrix(U, P))
    np.testing.assert_array_equal(loaded(folder, variable="U:z,U:0"), as_matrix(U[..., [2, 0]]))


@pytest.mark.mpi
@pytest.mark.parametrize("memory", [[], ["--memory", "1M"]])
def test_a_selection_is_weighted_by_its_volumes_and_keeps_its_centres(folder, memory):
    case = folder / "case"
    write(save_case, case, arch=BINARY)
    write((case / TIMES[0] / "U").write_text, "a time that is dropped is not read")
    write((case / "a.foam").touch)
    flags = ["--variable", "U", "--where", "time>=1", "--where", "x=1:3", "--weights", "volume"]
    report = command_json("svd", case / "a.foam", *flags, "-k", 3, "-o", folder / "r", *memory)
    kept = (CENTRES[:, 0] > 1) & (CENTRES[:, 0] < 3)
    expected = as_matrix(U[1:, kept] * np.sqrt(VOLUMES[kept, None]))
    np.testing.assert_allclose(report["singular_values"], lapack(expected)[:3])
    np.testing.assert_array_equal(
        np.load(folder / "r/positions.npy"), np.tile(CENTRES[kept], (3, 1))
    )


@pytest.mark.mpi
def test_new_snapshots_of_a_box_lose_the_mean_over_the_whole_volume(folder):
    case = folder / "case"
    write(save_case, case)
    flags = ["--variable", "p", "--where", "x=1:3", "--weights", "volume", "--remove-global-mean"]
    command_json("svd", case, *flags, "-k", 2, "-o", folder / "r")
    status, _, err = command("project", folder / "r", case, "-o", folder / "c.npy")
    assert status == 0, err
    kept = (CENTRES[:, 0] > 1) & (CENTRES[:, 0] < 3)
    anomalies = as_matrix(P) - np.average(as_matrix(P), axis=0, weights=VOLUMES)
    expected = np.load(folder / "r/U.npy").T * VOLUMES[kept] @ anomalies[kept]
    np.testing.assert_allclose(np.load(folder / "c.npy"), expected)


@pytest.mark.mpi
def test_the_processes_share_the_reading_of_a_binary_field(folder, monkeypatch):
    write(save_case, folder, arch=BINARY)
    counts = []
    fromfile = np.fromfile

    def counted(path, dtype, count, offset):
        counts.append(count if path.endswith("/p") and dtype != np.uint8 else 0)
        return fromfile(path, dtype, count, offset=offset)

    monkeypatch.setattr(np, "fromfile", counted)
    distsvd.load(folder, variable="p")
    read_by_each = world().collect(sum(counts))
    one_file = P.size / len(TIMES)
    assert sum(read_by_each) == P.size
    assert max(read_by_each) < P.size / world().size + one_file


@pytest.mark.parametrize(
    "text, note, column",
    [
        ("uniform (1 2 3)", "uniform initial U", [1, 2, 3]),
        ("uniform $flowVelocity", "by a macro, and was left out", None),
        (None, "has no U, and was left out", None),
    ],
)
def test_the_initial_folder_gets_a_note(folder, text, note, column):
    save_case(folder)
    save_foam_field(folder / "0" / ("U" if text else "p"), U[0], text)
    save_foam_field(folder / "0.orig" / "U", U[0])
    assert note in command("svd", folder, "--variable", "U", "-k", 1)[2]
    first = [] if column is None else [np.repeat(column, COUNT)]
    expected = np.column_stack([*first, as_matrix(U)])
    np.testing.assert_array_equal(loaded(folder, variable="U"), expected)


@pytest.mark.parametrize(
    "text, expected",
    [
        (f"nonuniform List<scalar> 12({' '.join(map(str, range(12)))})", np.arange(12)),
        ("nonuniform List<scalar> 12{2.5}", 2.5),
        ("nonuniform List<scalar>\r\n12\r\n( // (a comment);\r\n" + "3\r\n" * 12 + ")", 3),
    ],
)
def test_the_other_forms_of_a_list(folder, text, expected):
    save_case(folder)
    save_foam_field(folder / TIMES[2] / "p", P[0], text)
    np.testing.assert_array_equal(loaded(folder, variable="p")[:, 2], expected)


def test_what_is_missing_is_named_with_its_command(folder):
    save_case(folder)
    (folder / TIMES[0] / "C").unlink()
    (folder / TIMES[0] / "V").unlink()
    assert "writeCellVolumes" in refusal(folder, "--variable", "p", "--weights", "volume")
    assert "writeCellCentres" in refusal(folder, "--variable", "p", "--where", "x<2")
    assert "from: U, p" in refusal(folder)
    assert "U:x, U:y, U:z" in refusal(folder, "--variable", "U:r")
    (folder / TIMES[2] / "p").unlink()
    assert f"{TIMES[2]} has no field p" in refusal(folder, "--variable", "p")


def test_a_decomposed_case_is_sent_to_reconstructpar(folder):
    save_case(folder / "processor0")
    assert "reconstructPar" in refusal(folder, "--variable", "U")
    shutil.copytree(folder / "processor0" / TIMES[0], folder / TIMES[0])
    with pytest.warns(distsvd.ReadWarning, match="5 time.*reconstructPar"):
        assert loaded(folder, variable="p").shape == (COUNT, 1)


@pytest.mark.mpi
@pytest.mark.parametrize("arch", [None, BINARY])
def test_a_field_that_is_cut_short_or_of_another_mesh_is_refused(folder, arch):
    write(save_case, folder, arch=arch)
    path = folder / TIMES[3] / "U"
    write(lambda: path.write_bytes(path.read_bytes()[:-150]))
    assert "cut short" in refusal(folder, "--variable", "U")
    write(save_foam_field, path, U[0, :-1], arch=arch)
    assert "has 11 values" in refusal(folder, "--variable", "U")


def test_a_wrong_arch_is_not_read_as_other_numbers(folder):
    save_case(folder, arch="LSB;label=32;scalar=32")
    path = folder / TIMES[1] / "p"
    path.write_bytes(path.read_bytes().replace(b"scalar=32", b"scalar=64"))
    assert "arch" in refusal(folder, "--variable", "p")


@pytest.mark.mpi
def test_other_cells_are_noticed(folder):
    write(save_case, folder / "a")
    command_json("svd", folder / "a", "--variable", "U", "-k", 2, "-o", folder / "r")
    assert command("project", folder / "r", folder / "a")[0] == 0
    write(save_foam_field, folder / "a" / TIMES[-1] / "C", CENTRES[::-1])
    with pytest.warns(distsvd.ReadWarning, match="centres differ"):
        loaded(folder / "a", variable="p")
    write((folder / "a" / TIMES[0] / "C").unlink)
    status, _, err = command("project", folder / "r", folder / "a")
    assert status == 2 and "the result's points" in err


def test_a_folder_of_snapshots_is_no_case_for_a_name_alone(folder):
    A = np.arange(12.0).reshape(4, 3)
    write(lambda path: path.mkdir(), folder / "processor0")
    for j in range(3):
        write(lambda path, j=j: np.save(path, A[:, j]), folder / f"s{j}.npy")
    assert np.array_equal(loaded(folder), A)
