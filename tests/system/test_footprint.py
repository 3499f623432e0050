"""The memory of a whole job, with its exports, falls with the number of processes."""

import pytest
from footprint import needs_linux
from support import ROOT, launch

SECONDS = 900
pytestmark = [pytest.mark.jobs, needs_linux, pytest.mark.timeout(SECONDS + 30)]


@pytest.fixture(scope="module")
def peaks(tmp_path_factory):
    """The most megabytes that Python and NumPy hold on a process, by job and process count."""
    cache = tmp_path_factory.mktemp("footprint")
    options = "--traced", "--scale", 0.25, "--processes", 16, "--cache", cache
    done = launch(0, ROOT / "benchmarks/footprint.py", *options, timeout=SECONDS)
    assert done.returncode == 0, done.stdout + done.stderr
    header, _, *lines = (line.strip("| ").split(" | ") for line in done.stdout.splitlines())
    rows = [dict(zip(header, line, strict=False)) for line in lines]
    return {(row["Job"].split(",")[0], int(row["Processes"])): int(row["Peak MB"]) for row in rows}


@pytest.mark.parametrize("job", ["cells", "genotypes", "field", "graph"])
def test_a_process_of_sixteen_holds_at_most_a_sixth(peaks, job):
    assert 6 * peaks[job, 16] <= peaks[job, 1]
