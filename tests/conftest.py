"""One suite for every process count. Only process 0 reports, and a failure ends the job."""

import os
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from distsvd.parallel import cores, runtime
from distsvd.parallel.group import Group

settings.register_profile(
    "seeded",
    max_examples=int(os.environ.get("DISTSVD_EXAMPLES", 60)),
    derandomize="DISTSVD_EXAMPLES" not in os.environ,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    if runtime.launched_on_node() > 1:  # the tests' own LAPACK calls would fight for the cores
        cores.blas().limit(limits=1)
    if runtime.launcher_rank():
        reporter = config.pluginmanager.get_plugin("terminalreporter")
        reporter._tw._file = open(os.devnull, "w")  # noqa: SIM115


def pytest_collection_modifyitems(config, items):
    """DISTSVD_TEST_SHARE=i/n keeps the i-th of n shares of the cases of each parametrised test."""
    share, parts = map(int, os.environ.get("DISTSVD_TEST_SHARE", "0/1").split("/"))
    seen = Counter()

    def keep(item):
        seen[item.function] += 1
        # Counting bits keeps the choice from falling in step with any one parameter.
        return not hasattr(item, "callspec") or seen[item.function].bit_count() % parts == share

    items[:] = filter(keep, items)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed and (runtime.launcher() or ("", 1))[1] > 1:
        item.config.pluginmanager.get_plugin("capturemanager").suspend_global_capture()
        where = f"{item.nodeid} on process {runtime.launcher_rank()}"
        print(f"\nFAILED {where}\n{report.longreprtext}", file=sys.stderr, flush=True)
        runtime.let_first_process_finish()
        runtime.world().Abort(1)
    return report


@pytest.fixture
def group():
    return Group.of(None)


@pytest.fixture
def folder(group):
    """A temporary directory that all processes share."""
    path = Path(group.once(tempfile.mkdtemp))
    yield path
    group.barrier()
    group.once(shutil.rmtree, path)


@pytest.fixture(scope="session")
def data():
    if not os.path.isdir(os.environ.get("DISTSVD_TEST_DATA", "")):
        pytest.skip("needs the public matrices: set DISTSVD_TEST_DATA to their folder")
    return Path(os.environ["DISTSVD_TEST_DATA"])
