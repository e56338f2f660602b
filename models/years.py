"""`year` and `day_of_year`, as series that jump when a year begins."""

import numpy as np
import sympy as sp

from .calendar import Calendar
from .series import TimeSeries
from .symbols import Expr, Series, T

_DAY, _YEAR = sp.Symbol("@day_of_year"), sp.Symbol("@year")
DATE_PARTS = {"day_of_year": Series(_DAY, T, 0), "year": Series(_YEAR, T, 0)}


def date_series(calendar: Calendar, end: float) -> dict[Expr, TimeSeries]:
    """They cover the years of a run up to the elapsed time `end`, and one more."""
    if not calendar.origin:
        return {}
    years = np.arange(calendar.origin.year, calendar.date(end).year + 3)
    starts = (years - 1970).astype("datetime64[Y]").astype("datetime64[s]")
    days = (starts - np.datetime64(calendar.origin)) / np.timedelta64(1, "D")
    times = np.repeat(days / calendar.days, 2)[1:-1]
    counted = np.column_stack([np.ones(len(days) - 1), 1 + np.diff(days).round()]).ravel()
    return {_DAY: TimeSeries(times, counted), _YEAR: TimeSeries(times, np.repeat(years[:-1], 2).astype(float))}
