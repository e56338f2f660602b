"""The frames of a raster fall on the right days of a run."""

from datetime import datetime

import numpy as np
import pytest

from ecofem.core.errors import InputError
from ecofem.data.rasters.frames import frames_of_a_run
from ecofem.data.rasters.source import TimeAxis
from ecofem.models.calendar import Calendar, iso


def laid(values, units, kind="standard", start="2024-01-01", days=366, repeat=None, period=None, name="time"):
    """The frame on each date."""
    calendar = Calendar(origin=datetime.fromisoformat(start))
    found = frames_of_a_run(TimeAxis(name, np.array(values, float), units, kind), days, calendar, repeat, period)
    assert found.times[0] <= 0 < days <= found.times[-1]
    assert (np.diff(found.times) > 0).all()
    return {iso(calendar.date(time)): row for time, row in zip(found.times, found.rows, strict=True)}


@pytest.mark.parametrize(
    ("kind", "march"), [("standard", 425), ("julian", 425), ("noleap", 424), ("all_leap", 426), ("360_day", 420)]
)
def test_a_frame_keeps_its_date(kind, march):
    found = laid(range(800), "days since 2023-01-01", kind, "2023-02-01", 400)
    assert (found["2023-02-28"], found["2024-03-01"]) == (57 if kind == "360_day" else 58, march)
    assert 390 < len(found) <= 402


def test_hours_since_the_year_one_are_counted_on_the_mixed_calendar():
    assert laid([17067072, 17067096], "hours since 1-1-1 00:00:0.0", start="1948-01-01", days=1) == {
        "1948-01-01": 0,
        "1948-01-02": 1,
    }


def test_months_are_those_of_the_calendar():
    found = laid(np.arange(760, 790)[::-1] + 0.5, "months since 1960-01-01")
    assert (found["2024-02-15T12:00:00"], found["2024-04-16"]) == (20, 18)


@pytest.mark.parametrize(
    "axis",
    [
        {"values": 366 + 730.485 * np.arange(12), "units": "hour since 0000-01-01 00:00:00"},
        {"values": 15.25 + 30 * np.arange(12), "units": "days since 1985-01-01", "kind": "360_day"},
        {"values": np.arange(1, 13), "units": "", "name": "month"},
    ],
)
def test_a_climatology_does_not_drift(axis):
    found = laid(**axis, days=36525, repeat=True)
    assert {date[4:10] for date, frame in found.items() if frame == 0} == {"-01-16"}
    assert all(int(date[5:7]) == frame + 1 for date, frame in found.items())


def test_plain_numbers_are_the_users_time():
    axis = TimeAxis("t", np.array([1990.0, 2000, 2010, 2020]))
    found = frames_of_a_run(axis, 5, Calendar(2001), None, None)
    assert (found.times.tolist(), found.rows.tolist()) == ([-1, 9], [1, 2])
    found = frames_of_a_run(axis, 30, Calendar(2015), None, 40)
    assert (found.times.tolist(), found.rows.tolist()) == ([-5, 5, 15, 25, 35], [2, 3, 0, 1, 2])


@pytest.mark.parametrize(
    ("values", "units", "message"),
    [
        ([0, 100], "days since 2024-01-01", r"ends at .*2024-04-10.*`time.end`.*`repeat: true`"),
        ([9, 400], "days since 2024-01-01", r"starts at .*2024-01-10.*`time.start`"),
        ([15, 350], "days since 0000-01-01", "climatology.*`repeat: true`"),
        ([0, 0, 400], "days since 2024-01-01", "twice"),
        ([0, 400], "days since the flood", "are no dates"),
    ],
)
def test_frames_that_do_not_fit(values, units, message):
    with pytest.raises(InputError, match=message):
        laid(values, units)


def test_dates_need_a_calendar():
    with pytest.raises(InputError, match=r"`time\.start`"):
        frames_of_a_run(TimeAxis("t", np.arange(2.0), "days since 2024-01-01"), 1, Calendar(), None, None)


def test_axes_as_common_tools_write_them():
    assert laid([20240228.5, 20240301], "day as %Y%m%d.%f", start="2024-02-29", days=1) == {
        "2024-02-28T12:00:00": 0,
        "2024-03-01": 1,
    }
    assert laid([768.5, 769.5], "months since 1960-01-01", "360", "2024-02-01", 5) == {"2024-01-16": 0, "2024-02-16": 1}
    assert laid(range(2020, 2030), "", name="year", days=100) == {"2023-07-01": 3, "2024-07-01": 4}
    with pytest.raises(InputError, match="are no dates"):
        laid([20240230, 20240301], "day as %Y%m%d.%f")


def test_even_twelfths_of_the_year_zero_have_their_dates_by_cf():
    found = laid(366 + 730.485 * np.arange(12), "hour since 0000-01-01 00:00:00", start="2023-01-01", repeat=True)
    assert found["2023-07-16T20:54:36"] == 6
