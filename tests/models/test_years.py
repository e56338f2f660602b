"""`year` and `day_of_year`, against Python's calendar, and the names that a case may take for its own."""

from datetime import datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecofem
from ecofem.models.calendar import UNITS, Calendar
from ecofem.models.years import date_series
from support import final, make


@given(st.dates(), st.integers(0, 23), st.sampled_from(list(UNITS)), st.integers(0, 100_000))
def test_values(start, hour, unit, hours):
    origin = datetime(min(start.year, 9000), start.month, min(start.day, 28), hour)
    calendar, date = Calendar(0.0, origin, unit), origin + timedelta(hours=hours)
    t = calendar.time_of(date)
    day, year = (series(t) for series in date_series(calendar, t).values())
    assert year == date.year
    assert day == pytest.approx(1 + (date - datetime(date.year, 1, 1)) / timedelta(days=1), abs=1e-10)


@pytest.mark.parametrize(
    ("source", "days"),
    [
        ("day_of_year >= 366", 1),
        ("day_of_year < 1.01", 0.03),
        ("floor(day_of_year) == 60", 3),
        ("year - 2023", 366 + 2 * 365 + 3 * 151),
        ("day_of_year", (366**2 - 335**2 + 367**2 + 366**2 + 152**2 - 3) / 2),
    ],
)
@pytest.mark.parametrize("unit", ["days", "years"])
def test_auto_follows_the_calendar(source, days, unit):
    case = make(
        {"u": {"source": source, "initial": 0}}, time={"start": "2023-12-01", "end": "2026-06-01", "unit": unit}
    )
    assert final(case)[0, 0] == pytest.approx(days / UNITS[unit], rel=1e-9)


def test_a_run_goes_on_into_later_years(tmp_path):
    case = make({"u": {"source": "year == 2028", "initial": 0}}, time={"start": "2023-12-01", "end": "2024-01-01"})
    ecofem.run(case, tmp_path)
    result = ecofem.run(case.replace({"time.end": "2030-01-01"}), tmp_path, resume=True)
    assert result.series["u_mean"][-1] == pytest.approx(366)


def test_the_new_names_stay_the_users():
    parameters = {"span": "2*year + not - 1", "year": 3, "not": 2, "floor": 5, "lon": 7, "distance": 11}
    lat = {"reaction": "not + floor*floor(1.5) + lon + distance - 0*lat", "initial": "not - 1"}
    assert final(make({"lat": lat}, end="span", parameters=parameters))[0, 0] == pytest.approx(1 + 7 * 25)
