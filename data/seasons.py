"""A series in time from a table."""

import re

import numpy as np

from ecofem.configs.table_schema import TableSpec
from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError, listing
from ecofem.models.calendar import Calendar, iso
from ecofem.models.series import TimeSeries

from .repeating import cover
from .sheet import Sheet, are_serial_dates, read_sheet

_DAY_OF_YEAR = ("doy", "day of year", "dayofyear", "yday", "julian day")
# The names of a column of times that tell its unit.
_UNITS = {
    "hours": ("hour", "hours", "hr"),
    "days": ("day", "days", *_DAY_OF_YEAR),
    "weeks": ("week", "weeks", "wk"),
    "months": ("month", "months"),
    "years": ("year", "years", "yr"),
}
_SYMBOLS = {"h": "hours", "d": "days", "a": "years", "y": "years"}


def read_series(
    spec: TableSpec, end: float, calendar: Calendar = Calendar(), notes: list[str] | None = None
) -> TimeSeries:
    """The series of `spec` in elapsed time, for a run from 0 to `end`. Warnings are added to `notes`."""
    sheet = read_sheet(spec.table, spec)
    value = sheet.column(spec.column) if spec.column else None
    time = sheet.column(spec.time) if spec.time else _time_column(sheet, value, calendar)
    value = _value_column(sheet, time, value)
    times, values = _rows(sheet, spec, time, value, calendar)
    dated = sheet.is_dated(time, calendar)
    repeat = spec.repeat if "repeat" in spec.model_fields_set else None
    period = spec.period
    if repeat and not (period or dated):  # rows that were left out still count for it
        every = sheet.times(time, calendar)
        period = float(np.nanmax(every) - np.nanmin(every))
    try:
        covered = cover(times, end, calendar, repeat, period, dated)
    except InputError as error:
        raise InputError(f"{spec.table}: {error.cause}") from None
    if notes is not None:
        notes += sheet.notes + ([] if dated else _doubts(sheet, time, times, period, calendar))
    return TimeSeries(covered.times, values[covered.rows], covered.period)


def _rows(sheet: Sheet, spec: TableSpec, time: int, value: int, calendar: Calendar) -> tuple[Floats, Floats]:
    """The increasing times and the values of the rows that have both."""
    times, values = sheet.times(time, calendar), sheet.numbers(value)
    for column in (time, value) if spec.missing is None else ():
        if any(gaps := sheet.gaps(column)):
            cell = sheet.texts(column)[row := gaps.index(True)]
            raise sheet.fault(
                row,
                f"expected a number, but found {repr(cell) if cell else 'nothing'} in the column "
                f"{sheet.name(column)}. Fill it in, or set `missing: NA` to leave out such rows",
            )
    rows = np.flatnonzero(~np.isnan(times + values))
    if len(rows) < 2:
        raise InputError(f"{spec.table}: a series needs at least two rows with values. Write a constant as a number")
    if sheet.is_dated(time, calendar) and (np.diff(times[rows]) < 0).all():  # the newest first
        rows = rows[::-1]
    if (stalled := np.diff(times[rows]) <= 0).any():
        before, row = rows[stalled.argmax() :][:2]
        cells = sheet.texts(time)
        raise sheet.fault(row, f"times must increase, but {cells[row]} follows {cells[before]}")
    return times[rows], values[rows]


def _value_column(sheet: Sheet, time: int, value: int | None) -> int:
    others = [i for i in sheet.filled() if i != time] if value is None else [value]
    if not others or value == time:
        raise InputError(f"{sheet.path}: a series needs a column of times and another of values")
    if len(others) > 1:
        names = listing(map(sheet.name, others))
        raise InputError(f"{sheet.path}: the table has several columns. Set `column` to one of {names}")
    return others[0]


def _time_column(sheet: Sheet, value: int | None, calendar: Calendar) -> int:
    """The only column that is named `time`, holds dates or is named for a unit of time; or else the first."""
    filled = [i for i in sheet.filled() if i != value]
    if not filled:
        raise InputError(f"{sheet.path}: a series needs a column of times and another of values")

    def named(*names: str) -> list[int]:  # a capital T may be a temperature
        found = {i for name in names for i in sheet.named(name) if sheet.name(i)[:2].strip(" ([") != "T"}
        return [i for i in filled if i in found]

    dates = [i for i in filled if calendar.origin and sheet.is_dated(i, calendar)]
    by_unit = named(*(name for names in _UNITS.values() for name in names[:2]))
    only = (found[0] for found in (named("time", "t"), dates) if len(found) == 1)
    if (time := next(only, None)) is not None:
        return time
    time = by_unit[0] if len(by_unit) == 1 else filled[0]
    if len(rivals := sorted({time, *(dates or named(*(name for names in _UNITS.values() for name in names)))})) > 1:
        sheet.notes.append(
            f"{sheet.path}: the columns {listing(map(sheet.name, rivals))} may each be the time, and "
            f"{sheet.name(time)} was taken. Set `time` to the one that is meant."
        )
    return time


def _doubts(sheet: Sheet, column: int, times: Floats, period: float | None, calendar: Calendar) -> list[str]:
    """Signs that the numbers in the column of times are not in the model's unit."""
    name, notes = sheet.name(column), []
    words = {sheet.unit(column).casefold(), re.split(r"[\W_]+", name.casefold())[0], name.casefold().split("_")[-1]}
    units = {unit for unit, names in _UNITS.items() if words & set(names)} or {_SYMBOLS.get(sheet.unit(column), "")}
    own = calendar.unit or (calendar.origin and "days")
    if own and len(units) == 1 and (unit := units.pop()) not in (own, ""):
        notes.append(
            f"{sheet.path}: the column {name} seems to count {unit}, but was read in {own}, the `time.unit` of the "
            "run. Convert it, or give dates."
        )
    origin = calendar.origin
    if origin and (origin.month, origin.day) != (1, 1) and any(column in sheet.named(one) for one in _DAY_OF_YEAR):
        notes.append(
            f"{sheet.path}: the column {name} seems to count from 1 January, but was read as the time since "
            f"`time.start`, {iso(origin)}. Give dates."
        )
    elif origin and are_serial_dates(times):
        notes.append(
            f"{sheet.path}: the column {name} was read as the time since `time.start`. If it holds a spreadsheet's "
            "numbers for dates, name it `date`."
        )
    span = times[-1] - times[0]
    if period and span + np.diff(times).max() < period / 3:
        notes.append(
            f"{sheet.path}: the rows span only {span:g} of the period {period:g}, and the rest is one straight line. "
            f"Is the column {name} in the model's unit of time?"
        )
    return notes
