"""`month` as a condition on the dates of the snapshots."""

import climate
import numpy as np
import pytest
from support import stacked

import distsvd


@pytest.mark.mpi
@pytest.mark.parametrize(
    "condition, months, calendar",
    [
        ("month=12,1,2", [12, 1, 2], "standard"),
        ("month=11:2", [11, 12, 1, 2], "360_day"),
        ("month=JJA,Jan", [6, 7, 8, 1], "noleap"),
        ("month!=NDJFMA", [5, 6, 7, 8, 9, 10], "standard"),
        ("month>=11", [11, 12], "standard"),
        ("month=:2", [1, 2], "standard"),
    ],
)
def test_months_are_kept_in_every_year(folder, condition, months, calendar):
    field = climate.monthly(years=3, calendar=calendar)
    climate.save(field, folder / "field.nc")
    A = distsvd.load(folder / "field.nc", snapshot_axis="time", where=condition)
    kept = field.isel(time=field.time.dt.month.isin(months)).values
    expected = kept.reshape(len(kept), -1).T
    has_data = ~np.isnan(expected[:, 0])
    np.testing.assert_array_equal(stacked(A.local)[has_data], expected[has_data])


@pytest.mark.parametrize("value", ["0", "13", "winter", "1.5", "1:13"])
def test_what_is_no_month_is_refused(value):
    with pytest.raises(distsvd.InputError, match="from 1 to 12"):
        distsvd.load(climate.monthly(years=2), where=f"month={value}")


def test_a_coordinate_of_that_name_wins():
    field = climate.monthly(years=2).assign_coords(month=("time", np.arange(24)))
    assert distsvd.load(field, where="month=10:20").shape[1] == 11
