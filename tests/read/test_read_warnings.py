"""Python users hear of every number that a reader leaves out or doubts."""

import numpy as np
import pytest

import distsvd

pd = pytest.importorskip("pandas")


@pytest.fixture
def daily():
    values = np.random.default_rng(0).normal(size=(12, 3))
    return pd.DataFrame({"day": range(1, 13)} | dict(zip("abc", values.T, strict=True)))


@pytest.mark.parametrize(
    "call", [distsvd.load, distsvd.scatter, distsvd.RowMatrix, lambda A: distsvd.pca(A, k=2)]
)
def test_a_column_left_out_of_a_frame_is_one_warning_at_the_callers_line(daily, call):
    with pytest.warns(distsvd.ReadWarning, match="day") as caught:
        call(daily)
    ours = [warning for warning in caught if warning.category is distsvd.ReadWarning]
    assert [warning.filename for warning in ours] == [__file__]
