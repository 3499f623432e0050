"""All processes together read an input about once, whatever its format."""

import json

import pytest
from footprint import needs_linux
from read_once import makers
from support import ROOT, launch

SECONDS = 600
pytestmark = [pytest.mark.jobs, needs_linux, pytest.mark.timeout(SECONDS + 30)]
ABOUT_ONCE = 1.5


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    return tmp_path_factory.mktemp("read_once")


@pytest.fixture(scope="module", params=[8, 32])
def counts(request, inputs):
    """Of all the cases, from one job."""
    job = launch(request.param, ROOT / "tests/helpers/read_once/job.py", inputs, timeout=SECONDS)
    assert job.returncode == 0, job.stdout + job.stderr
    lines = map(json.loads, job.stdout.splitlines())
    return {line["name"]: line | {"processes": request.param} for line in lines}


@pytest.mark.parametrize("name", makers())
def test_an_input_is_read_about_once(counts, name):
    found = counts[name]
    assert found["read"] <= ABOUT_ONCE * found["input"], found
    # A file of a series is opened by its reader, and perhaps once for its header. Any process may
    # open a few files that all share.
    assert found["opened"] <= 2 * found["files"] + 4 * found["processes"], found
    if "pass" in found:
        # A pass may read scratch files, which are not compressed.
        assert found["pass"] <= ABOUT_ONCE * max(found["input"], found["stored"]), found
        assert found["opening"] <= ABOUT_ONCE * (found["input"] + found["stored"]), found
