"""Which snapshots make up a season, in any calendar and at any interval."""

import cftime
import numpy as np
import pytest

from distsvd import InputError
from distsvd.labels import calendar
from distsvd.labels.grid import Coordinate
from distsvd.labels.seasons import months_of, whole_seasons


def times(days, name="standard", **about):
    about |= {"units": "days since 1999-01-01", "calendar": name}
    return Coordinate("time", ("time",), np.asarray(days, float), about)


def months(count, first=0, **about):
    dates = [cftime.datetime(1999 + i // 12, i % 12 + 1, 1) for i in range(first, first + count)]
    return times(cftime.date2num(dates, "days since 1999-01-01"), **about)


@pytest.mark.parametrize(
    ("season", "first", "date", "partial"),
    [
        ("DJF", [11, 12, 13], "2000-01-15", [1999, 2002]),
        ("ndjfma", [10, 11, 12, 13, 14, 15], "2000-02-15", [1999, 2002]),
        ("ONDJ", [9, 10, 11, 12], "2000-01-15", [1999, 2002]),
        ("JJA", [5, 6, 7], "1999-07-15", []),
        ("OND", [9, 10, 11], "1999-11-15", []),
        ("Jul", [6], "1999-07-15", []),
        ("JFMAMJJASOND", list(range(12)), "1999-07-15", []),
    ],
)
def test_months_years_and_dates(season, first, date, partial):
    found = whole_seasons(months(36), season)
    assert found.snapshots[: found.sizes[0]].tolist() == first
    assert calendar.as_text(found.time)[0] == date
    assert found.partial_years == partial
    assert len(found.sizes) == (2 if partial else 3)


@pytest.mark.parametrize("per_day", [1, 4])
@pytest.mark.parametrize(
    ("name", "sizes"),
    [("standard", [91, 90]), ("noleap", [90, 90]), ("360_day", [90, 90]), ("all_leap", [91, 91])],
)
def test_days_in_every_calendar(name, sizes, per_day):
    found = whole_seasons(times(np.arange(850 * per_day) / per_day, name), "DJF")
    assert (found.sizes / per_day).tolist() == sizes


def test_a_season_that_lacks_a_day_is_dropped_unless_the_record_has_no_leap_days():
    days = np.arange(850)
    assert whole_seasons(times(np.delete(days, 750)), "DJF").partial_years == [1999, 2001]
    assert whole_seasons(times(days[340:]), "DJF").partial_years == [2000]
    assert whole_seasons(times(np.delete(days, 365 + 59)), "DJF").sizes.tolist() == [90, 90]


def test_weeks_and_times_out_of_order():
    found = whole_seasons(times(np.arange(0, 850, 7)[::-1]), "DJF")
    assert calendar.as_text(found.time) == ["2000-01-15", "2001-01-15"]
    assert found.sizes.tolist() == [13, 13]


def test_a_mean_that_is_stamped_with_its_end_counts_for_the_month_before():
    found = whole_seasons(months(24, first=1, stamp="end"), "DJF")
    assert found.snapshots.tolist() == [11, 12, 13]
    assert not calendar.ends_its_bounds(found.time)


def test_refusals():
    with pytest.raises(InputError, match="hold no whole DJF"):
        whole_seasons(months(12), "DJF")
    with pytest.raises(InputError, match="occurs twice"):
        whole_seasons(times([0, 31, 31, 59]), "JF")
    for season in ("", "winter", "JFMAMJJASONDJ", 3):
        with pytest.raises(InputError, match="initials"):
            months_of(season)
