"""Published analyses, from raw files to the numbers that each field's own tool gives.

The commands, the expected numbers and the generators of the inputs are in the folder `analyses` of
DISTSVD_TEST_DATA. To run one: `launch/test --full -k "analyses and pdo"`. DISTSVD_ANALYSES may name
a folder in which the inputs have been generated already.
"""

import json
import os
import runpy
import shlex
import shutil
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from support import command, world, write

pytestmark = [pytest.mark.mpi, pytest.mark.slow, pytest.mark.timeout(200)]

# Each job's generator, and the function in it that makes the inputs.
JOBS = {
    "nao-monthly": ("make_fields.py", "slp"),
    "nao-winters": ("make_fields.py", "slp"),
    "pdo": ("make_fields.py", "sst"),
    "piv": ("make_fields.py", "flows"),
    "openfoam": ("make_fields.py", "flows"),
    "cells-filtered": ("make_counts.py", "cells"),
    "cells-vst": ("make_counts.py", "cells"),
    "cells-batches": ("make_counts.py", "cells"),
    "genotypes-lists": ("make_counts.py", "genotypes"),
    "genotypes-pruned": ("make_counts.py", "genotypes"),
    "genotypes-ancient": ("make_counts.py", "genotypes"),
    "whitening": ("make_counts.py", "embeddings"),
    "lsa": ("make_counts.py", "documents"),
    "eigenmaps": ("make_counts.py", "graph"),
}
WAYS = {"in_memory": [], "on_disk": ["--memory", "200M"]}
WAYS_ON = {1: ["in_memory"], 3: list(WAYS)}  # by the number of processes; other counts add little


@pytest.fixture(scope="module")
def inputs(data):
    """A function that gives the folder of the inputs, after making those of a job once."""
    analyses = data / "analyses"
    if not analyses.is_dir():
        pytest.skip("DISTSVD_TEST_DATA has no folder of analyses")
    if ready := os.environ.get("DISTSVD_ANALYSES"):
        yield lambda name: Path(ready).resolve()
        return
    folder = Path(world().on_root(tempfile.mkdtemp))
    made = set()

    def generate(script, part):
        runpy.run_path(str(analyses / script))[part](folder)
        for listing in analyses.glob("*.txt"):
            shutil.copyfile(listing, folder / listing.name)

    def with_inputs_of(name):
        if JOBS[name] not in made:
            write(generate, *JOBS[name])
            made.add(JOBS[name])
        return folder

    yield with_inputs_of
    world().barrier()
    write(shutil.rmtree, folder)


def numbers_in(file, key, at):
    if file.endswith(".nc"):
        return np.ravel(xr.load_dataset(file)[key].sel(at or {}))
    if file.endswith(".h5ad"):
        with h5py.File(file) as opened:
            return np.ravel(opened[key])
    if file.endswith(".npy"):
        return np.load(file)
    if file.endswith(".eigenval"):
        return np.loadtxt(file)
    first_row = Path(file).read_text().splitlines()[1]
    return np.array(
        first_row.split(",")[1:] if file.endswith(".csv") else first_row.split()[2:], float
    )


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", JOBS)
def test_an_analysis_gives_the_numbers_of_its_tool(name, way, data, inputs, folder, monkeypatch):
    if way not in WAYS_ON.get(world().size, ()):
        pytest.skip("another number of processes runs this")
    jobs = json.loads((data / "analyses/expected.json").read_text())
    (job,) = [job for job in jobs if job["name"] == name]
    source = inputs(name)
    write(lambda: [(folder / entry.name).symlink_to(entry) for entry in source.iterdir()])
    monkeypatch.chdir(folder)

    for line in job["commands"]:
        status, _, errors = command(*shlex.split(line), *WAYS[way])
        assert status == 0, errors
    for expected in job["expect"]:
        found = numbers_in(expected["file"], expected["key"], expected.get("at"))
        found = found[: len(expected["values"])]
        if expected.get("magnitudes"):
            found = np.abs(found)
        np.testing.assert_allclose(found, expected["values"], rtol=expected.get("within", 2e-3))
