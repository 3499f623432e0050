"""Every option of `svd`, `pca` and `load` is handed on under its own name."""

import importlib
import inspect
from types import SimpleNamespace

import pytest

import distsvd
from distsvd._options import values_of
from distsvd.parallel.group import Group


class Arrived(Exception):
    pass


def stop(_, record):
    raise Arrived(record)


def distinct_values(function, *others):
    names = inspect.signature(function).parameters
    return {name: f"the value of {name}" for name in names if name not in others}


@pytest.mark.parametrize("function", [distsvd.svd, distsvd.pca])
def test_the_job_has_every_option(function, monkeypatch):
    module = importlib.import_module("distsvd.api.svd")
    monkeypatch.setattr(
        module, "distributed", lambda *_, **__: SimpleNamespace(group=Group.alone())
    )
    monkeypatch.setattr(module, "decompose", stop)
    given = distinct_values(function, "A", "snapshot_axis", "steps", "where", "unknown")
    with pytest.raises(Arrived) as arrived:
        function(None, **given)
    (job,) = arrived.value.args
    assert given.items() <= (values_of(job) | job.preparation).items()


def test_the_request_has_every_option(monkeypatch):
    monkeypatch.setattr(importlib.import_module("distsvd.api.load"), "read_matrix", stop)
    given = distinct_values(distsvd.load, "path", "comm")
    with pytest.raises(Arrived) as arrived:
        distsvd.load("A.npy", **given)
    assert values_of(*arrived.value.args) == given
