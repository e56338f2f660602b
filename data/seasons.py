"""A series in time from a text table."""

import re

import numpy as np

from ecofem.configs.table_schema import TableSpec
from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError, listing, suggestion
from ecofem.models.calendar import Calendar
from ecofem.models.series import TimeSeries

from .text_table import TextTable, read_table

_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}\b|\d{1,2}:\d\d|\d{4}-\d\d$")
_UNITS = ("hour", "day", "week", "month", "year")
# Spreadsheets round times such as 1/3.
_SLACK = 1e-9
# Of a repeating table, its rows times its periods. A step must end at each.
MAX_CORNERS = 5_000_000


def read_series(spec: TableSpec, end: float, calendar: Calendar = Calendar()) -> TimeSeries:
    """The series of `spec`, which must cover a run from 0 to `end` unless it repeats."""
    table = read_table(spec.table, spec.decimal)
    time_column, value_column = _columns(table, spec)
    times, values = (_numbers(table, column) for column in (time_column, value_column))
    if len(times) < 2:
        raise InputError(f"{spec.table}: a series needs at least two rows. Write a constant as a number")
    if (stalled := np.diff(times) <= 0).any():
        row = int(stalled.argmax()) + 1
        raise table.fault(row, f"times must increase, but {times[row]:g} follows {times[row - 1]:g}")
    if spec.repeat or (spec.period and "repeat" not in spec.model_fields_set):
        series = _repeating(spec, times, values)
        if (periods := end / (series.period or end)) * (len(series.times) - 1) > MAX_CORNERS and periods > 2:
            raise InputError(
                f"{spec.table}: the run would pass through {periods:.3g} periods of {series.period:g}; the limit is "
                f"{MAX_CORNERS:,} rows in all. Are its times in the model's unit? If so, use its mean"
            )
        return series
    if spec.period:
        raise InputError(f"{spec.table}: `period` is given, but `repeat` is false. Remove one of them")
    if times[0] > _SLACK * end:
        raise InputError(
            f"{spec.table}: the table starts at time {times[0]:g}, after the run does at 0. "
            "Add a row for time 0, or set `repeat: true`"
        )
    if times[-1] < end * (1 - _SLACK):
        raise InputError(
            f"{spec.table}: the table ends at time {times[-1]:g}, before the run does at {end:g}. "
            "Add rows, shorten the run, or set `repeat: true`"
        )
    return TimeSeries(times, values)


def _repeating(spec: TableSpec, times: Floats, values: Floats) -> TimeSeries:
    span = float(times[-1] - times[0])
    if spec.period is None or abs(spec.period - span) <= _SLACK * span:
        return TimeSeries(times, values, span)
    if spec.period < span:
        raise InputError(f"{spec.table}: the rows span the time {span:g}, more than the period {spec.period:g}")
    return TimeSeries(np.append(times, times[0] + spec.period), np.append(values, values[0]), spec.period)


def _numbers(table: TextTable, column: int) -> Floats:
    cells = [row[column] if column < len(row) else "" for row in table.cells]
    return np.array([table.number(row, cell) for row, cell in enumerate(cells)])


def _fold(name: str) -> str:
    return re.sub(r"[\s_–—-]+", " ", name).strip().casefold()


def _matches(name: str, header: list[str]) -> list[int]:
    """The columns of that name: as written, else in any letter case, else without a unit in brackets."""
    for form in (str, _fold, lambda text: _fold(re.sub(r"\s*[(\[].*", "", text))):
        if found := [i for i, title in enumerate(header) if title and form(title) == form(name)]:
            return found
    return []


def _header(table: TextTable, spec: TableSpec) -> list[str]:
    """The names of the columns. A line of units may stand between them and the data."""
    headers = [header for header in table.headers() if len(header) > 1]
    named = (h for name in (spec.column, spec.time, "time", "t") if name for h in headers if _matches(name, h))
    header = next(named, headers[0] if headers else [])
    widths = [len(row) for row in table.cells]
    if table.separator is None and len(header) != max(widths):
        return []  # a sentence, or names with blanks in them
    # Decimal commas in a file that commas separate show as rows that are too long.
    if table.separator == "," and max(widths) > (width := len(header) or min(widths)):
        row = next(i for i, found in enumerate(widths) if found > width)
        raise table.fault(
            row,
            f"this row has {widths[row]} cells, but the table has {width} columns. "
            "Where commas mark decimals, separate the columns with semicolons",
        )
    return header


def _columns(table: TextTable, spec: TableSpec) -> tuple[int, int]:
    """The columns of times and of values."""
    header = _header(table, spec)
    width = max(map(len, table.cells))
    filled = [i for i in range(width) if any(i < len(row) and row[i] for row in table.cells)]
    # R and pandas write the numbers of the rows in a first column without a name.
    filled = filled[1:] if header and not header[0] and filled[0] == 0 and len(filled) > 2 else filled

    def find(name: str) -> int:
        found = _matches(name, header)
        if len(found) > 1:
            raise InputError(f"{spec.table}: {len(found)} columns are named {name!r}. Rename all but one")
        if found:
            return found[0]
        if name.isdecimal() and 1 <= int(name) <= width:
            return int(name) - 1
        mend = (
            suggestion(name, filter(None, header))
            if header
            else f"No header fits the {width} column(s), so give a column's number, counted from 1."
        )
        raise InputError(f"{spec.table}: unknown column {name!r}. {mend}")

    value = find(spec.column) if spec.column else None
    time = find(spec.time) if spec.time else _time_column(table, header, filled[0], value)
    first = "".join(table.cells[0][time : time + 1])
    if _DATE.match(first) or not table.holds_numbers(time):
        what = "a date or clock time" if _DATE.match(first) else "no time"
        raise table.fault(
            0, f"{first!r} is {what}. Give times as numbers in the model's unit, and their column as `time`"
        )
    others = [i for i in filled if i != time]
    if not others or value == time:
        raise InputError(f"{spec.table}: a series needs a column of times and another of values")
    if value is None and len(others) > 1:
        names = [header[i] if i < len(header) and header[i] else i + 1 for i in others]
        raise InputError(f"{spec.table}: the table has several columns. Set `column` to one of {listing(names)}")
    return time, others[0] if value is None else value


def _time_column(table: TextTable, header: list[str], first: int, value: int | None) -> int:
    """The only column that is named like a time, or else the first. A capital T may be a temperature."""
    for names in (("time", "t"), [unit + s for unit in _UNITS for s in ("", "s")]):
        found = {i for name in names for i in _matches(name, header) if header[i][:2].strip(" ([") != "T"}
        if len(found := {i for i in found - {value} if table.holds_numbers(i)}) == 1:
            return found.pop()
    return first
