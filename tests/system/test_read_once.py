"""All processes together read an input about once, whatever its format."""

import functools
import json
import os

import pytest
from footprint import needs_linux
from read_once import makers
from support import ROOT, launch

SECONDS = 900
pytestmark = [pytest.mark.jobs, needs_linux, pytest.mark.timeout(SECONDS + 30)]
ABOUT_ONCE = 1.5
# A case takes two cores about five seconds on 32 processes, so there each format has only one,
# unless the tests are in their long mode.
ONE_OF_EACH_FORMAT = [
    *("netcdf_by_time_step", "hdf5_in_blocks", "zarr_by_time_step", "mat", "npy_snapshots"),
    *("npz_dense", "safetensors", "tiff_stack", "png", "vtk_series", "openfoam", "h5ad_gzip"),
    *("tenx_h5", "tenx_folder", "bed", "csv.gz", "xlsx", "mtx", "edges", "svmlight"),
    "parquet of one row group",
]
NAMES = {8: list(makers()), 32: ONE_OF_EACH_FORMAT}
if "DISTSVD_EXAMPLES" in os.environ:
    NAMES[32] = NAMES[8]


@pytest.fixture(scope="module")
def job_on(tmp_path_factory):
    """One job for all the cases of a process count."""
    folder = tmp_path_factory.mktemp("read_once")
    program = ROOT / "tests/helpers/read_once/job.py"
    return functools.cache(lambda n: launch(n, program, folder, *NAMES[n], timeout=SECONDS))


@pytest.mark.parametrize("processes, name", [(n, name) for n in NAMES for name in NAMES[n]])
def test_an_input_is_read_about_once(job_on, processes, name):
    job = job_on(processes)
    assert job.returncode == 0, job.stdout + job.stderr
    (found,) = (line for line in map(json.loads, job.stdout.splitlines()) if line["name"] == name)
    assert found["read"] <= ABOUT_ONCE * found["input"], found
    # A file of a series is opened by its reader, and perhaps once for its header. Any process may
    # open a few files that all share.
    assert found["opened"] <= 2 * found["files"] + 4 * processes, found
    if "pass" in found:
        # A pass may read scratch files, which are not compressed.
        assert found["pass"] <= ABOUT_ONCE * max(found["input"], found["stored"]), found
        assert found["opening"] <= ABOUT_ONCE * (found["input"] + found["stored"]), found
