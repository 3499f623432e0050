"""Examining a NetCDF file leaves nothing open, whether or not the library takes it in memory."""

import os
from contextlib import suppress

import netCDF4
import numpy as np
import pytest

import distsvd

pytestmark = pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="needs Linux's /proc")


def is_open(path):
    targets = []
    for descriptor in os.listdir("/proc/self/fd"):
        with suppress(OSError):  # the listing's own is closed by now
            targets.append(os.readlink(f"/proc/self/fd/{descriptor}"))
    return os.path.realpath(path) in targets


def test_a_classic_file_that_is_mostly_header_is_closed(tmp_path):
    path = tmp_path / "small.nc"
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("time", None)
        file.createDimension("x", 4)
        file.history = "h" * 3000
        file.createVariable("v", "i2", ("time", "x"))[:] = np.arange(12).reshape(3, 4)
        file.createVariable("time", "f8", ("time",))[:] = np.arange(3)
    assert distsvd.load(path).shape == (3, 4)
    assert not is_open(path)


def test_a_damaged_file_is_closed(tmp_path):
    path = tmp_path / "damaged.nc"
    path.write_bytes(b"CDF\x01" + b"\xff" * 100)
    with pytest.raises(distsvd.InputError, match="damaged"):
        distsvd.load(path)
    assert not is_open(path)
