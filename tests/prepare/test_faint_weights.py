"""Restoring U in rows of tiny weight must leave the measured residuals true."""

import numpy as np
import pytest
from support import factors, gaussian, residuals, split

import distsvd

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(60)]


@pytest.mark.parametrize("dtype, lowest, root", [("f4", 1e-4, 2.0**-7), ("f8", 1e-8, 2.0**-14)])
def test_small_values_keep_their_residuals(dtype, lowest, root):
    """The faint rows hold the large values, which magnify any change to a small value's vector."""
    rotation = np.linalg.qr(gaussian(20, 20))[0]
    A = (np.eye(40, 20) * np.geomspace(1, lowest, 20) @ rotation).astype(dtype)
    roots = np.where(np.arange(40) < 10, root, 1)[:, None]
    given = split((A / roots).astype(dtype))
    result = distsvd.svd(given, 2, which="smallest", method="exact", weights=roots[:, 0] ** 2)
    U, s, Vh = factors(result)
    assert result.report.converged
    assert np.all(residuals(A, U * roots, s, Vh) <= 100 * np.finfo(dtype).eps)
