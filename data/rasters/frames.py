"""Lays the frames of a raster over the time of a run.

A frame keeps its date, whatever the file's calendar. So 16 July of a model with 360 days a year is 16 July of the run.
"""

import re
import warnings
from calendar import monthrange
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError
from ecofem.models.calendar import NEEDS_A_DATE, UNITS, Calendar

from ..repeating import Cover, cover
from .source import TimeAxis

# An earlier year is no real one, but that of a climatology or of a model's own count.
_FIRST_REAL_YEAR = 1000
# What some libraries of data call CF's calendars.
_CALENDARS = {"360": "360_day", "365": "365_day", "366": "366_day", "no_leap": "noleap"}


def frames_of_a_run(axis: TimeAxis, end: float, calendar: Calendar, repeat: bool | None, period: float | None) -> Cover:
    """The frames that hold from 0 to the elapsed time `end`. The caller adds the file to an error."""
    if not (np.abs(axis.values) < 1e30).all() or len(np.unique(axis.values)) < len(axis.values):
        raise InputError(f"its axis {axis.name} lacks a time, or holds one twice. Give each frame a time of its own")
    axis = _with_dates(axis) if calendar.origin else axis
    frames = np.argsort(axis.values)
    if dated := " since " in axis.units.lower() or _is_written_out(axis):
        if not calendar.origin:
            raise InputError(
                f"its frames have dates ({axis.units}), but the run has no calendar. {NEEDS_A_DATE}, "
                "or choose one frame with `band`"
            )
        times = _elapsed(_dates(axis, axis.values[frames]), calendar, bool(repeat or period))
        # A day that the real month lacks was put on its last day, and gives way to a frame of that day.
        later = times > np.maximum.accumulate(np.append(-np.inf, times[:-1]))
        times, frames = times[later], frames[later]
        if len(times) < 2:
            raise InputError("all its frames fall on one moment. Choose one with `band`")
    else:
        unit = axis.units.lower().removesuffix("s") + "s"
        factor = UNITS[unit] / calendar.days if unit in UNITS and (calendar.unit or calendar.origin) else 1
        times = calendar.elapsed(axis.values[frames] * factor)
    found = cover(times, end, calendar, repeat, period, dated, "map").unrolled(end)
    first = min(max(int(np.searchsorted(found.times, 0, "right")) - 1, 0), len(found.times) - 2)
    used = slice(first, max(int(np.searchsorted(found.times, end)) + 1, first + 2))
    return Cover(found.times[used], frames[found.rows[used]])


def _is_written_out(axis: TimeAxis) -> bool:
    """Whether its numbers are dates, such as 20240131.5, as CDO writes them."""
    return axis.units.startswith("day as %Y%m%d")


def _with_dates(axis: TimeAxis) -> TimeAxis:
    """Means that were grouped by the year, the month or the day of the year have only its number."""
    values, name = axis.values, axis.name.lower()
    if " since " not in axis.units.lower() and values.min() >= 1 and not (values % 1).any():
        if name == "year" and values.min() >= _FIRST_REAL_YEAR:
            return TimeAxis(axis.name, values + 0.5, "years since 0000-01-01", "noleap")
        if name == "month" and values.max() <= 12:
            return TimeAxis(axis.name, values - 0.5, "months since 0000-01-01", "noleap")
        if name == "dayofyear" and values.max() <= 366:
            return TimeAxis(axis.name, values - 0.5, "days since 0000-01-01", "all_leap" if 366 in values else "noleap")
    return axis


def _dates(axis: TimeAxis, values: Floats) -> list[Any]:
    """In the file's own calendar. Months and years are counted on that calendar."""
    import cftime

    unit, origin = (part.strip() for part in [*re.split(" since ", axis.units, maxsplit=1, flags=re.I), ""][:2])
    unit, kind, in_year_zero = unit.lower(), _CALENDARS.get(axis.calendar, axis.calendar), bool(re.match("0+-", origin))
    months = {"month": 1, "year": 12, "yr": 12}.get(unit.removesuffix("s"))
    origin += "-01" * (2 - origin.count("-")) * bool(re.fullmatch(r"\d+(-\d+)?", origin))

    def after(numbers: Any, unit: str, kind: str) -> Any:
        return cftime.num2date(numbers, f"{unit} since {origin}", kind, has_year_zero=in_year_zero or None)

    def months_after(start: Any, count: float) -> Any:
        year, month = divmod(12 * start.year + start.month - 1 + int(whole := np.floor(count + 1e-6)), 12)
        first = start.replace(year=year, month=month + 1, day=1)
        days = min(start.day, first.daysinmonth) - 1 + max(count - whole, 0) * first.daysinmonth
        return first + timedelta(days=days)

    def written_out(number: float) -> Any:
        digits = int(number)
        day = cftime.datetime(digits // 10_000, digits // 100 % 100, digits % 100, calendar=kind)
        return day + timedelta(days=number - digits)

    try:
        with warnings.catch_warnings(action="ignore"):
            if _is_written_out(axis):
                return [*map(written_out, values)]
            if months:
                return [months_after(after(0, "days", kind), value * months) for value in values]
            dates = after(values, unit, kind)
            # CF makes the year 0 a leap year, but most climatologies are written for one of 365 days.
            if kind in ("standard", "gregorian", "proleptic_gregorian") and in_year_zero and dates[-1].year == 0:
                ordinary = after(values, unit, "noleap")
                dates = ordinary if ordinary[-1].year == 0 and not _fill_a_long_year(dates) else dates
            return list(dates)
    except (ValueError, OverflowError, TypeError) as error:
        raise InputError(
            f"its times, in {axis.units!r} on the calendar {kind!r}, are no dates ({error}). "
            "Give the axis units such as `days since 2000-01-01`, or choose one frame with `band`"
        ) from error


def _fill_a_long_year(dates: Any) -> bool:
    """Whether they are even parts of a mean year or a leap year, as the months of Ferret's climatologies are."""
    steps = np.array([step / timedelta(days=1) for step in np.diff(dates)])
    return bool(len(steps) > 1 and np.ptp(steps) < 0.01 and 365.1 < steps.mean() * len(dates) < 366.1)


def _elapsed(dates: list[Any], calendar: Calendar, repeats: bool) -> Floats:
    assert calendar.origin
    shift = calendar.origin.year - dates[0].year if dates[0].year < _FIRST_REAL_YEAR else 0
    if shift and not repeats:
        raise InputError(
            f"its frames begin in the year {dates[0].year}, as those of a climatology do, so the map ends before "
            "the run does. Set `repeat: true`"
        )
    if dates[-1].year + shift > 9998:
        raise InputError(f"its last frame lies in the year {dates[-1].year}. Check the units of its times")
    times = []
    for date in dates:
        year, seconds = date.year + shift, 3600 * date.hour + 60 * date.minute + date.second + date.microsecond / 1e6
        day = datetime(year, date.month, min(date.day, monthrange(year, date.month)[1]))
        times.append(calendar.time_of(day + timedelta(seconds=round(seconds))))
    return np.array(times)
