"""A·Aᴴ·Y by panels of columns, against NumPy."""

import numpy as np
import pytest
from support import gaussian, split

from distsvd.matrix import wide
from distsvd.prepare.pipeline import Pipeline

pytestmark = pytest.mark.mpi
STEPS = [{}, {"center": "rows"}, {"center": "columns", "scale": True}]


@pytest.mark.parametrize("steps", STEPS, ids=["plain", "rows centred", "standardised"])
@pytest.mark.parametrize("dtype, order", [("f8", "C"), ("f8", "F"), ("f4", "C"), ("c16", "C")])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_one_sweep_gives_both_products(monkeypatch, steps, dtype, order, is_weighted):
    monkeypatch.setattr(wide, "_LEAST_BLOCK_BYTES", 0)
    monkeypatch.setattr(wide, "_SUMMED_BYTES", 0)  # which leaves panels of 512 columns
    entries = np.asarray(gaussian(23, 3 * 512 + 1, dtype) + 0.5, order=order)
    source = split(entries)._matrix
    weights = np.arange(23.0) % 4 if is_weighted else np.ones(23)
    own_weights = {"weights": weights[source.layout.mine]} if is_weighted else {}
    A = Pipeline(source, steps | own_weights)
    B = entries.astype(np.promote_types(dtype, float))
    if "center" in steps:
        B = B - B.mean(axis=1 if steps["center"] == "rows" else 0, keepdims=True)
    if "scale" in steps:
        B = B / B.std(axis=0, ddof=1)
    B = B * np.sqrt(weights)[:, None] / A.terms.unit
    Y = gaussian(23, 5, dtype)

    AhY, product = A.H.normal(Y[A.rows.mine], keep=True)
    assert (A.work.passes, A.work.products) == (1, 2)
    expected = B.conj().T @ Y
    allowed = 100 * np.finfo(dtype).eps
    assert np.linalg.norm(A.cols.allgather(AhY) - expected) < allowed * np.linalg.norm(expected)
    expected = B @ expected
    assert np.linalg.norm(A.rows.allgather(product) - expected) < allowed * np.linalg.norm(expected)
