"""The times of a case's events."""

from collections.abc import Mapping
from functools import partial

from mpi4py import MPI

import numpy as np

from ecofem.configs.case import Case
from ecofem.configs.management import EventSpec, TimesTableSpec
from ecofem.core.errors import InputError, listing, under_key
from ecofem.core.parallel import on_root
from ecofem.models.calendar import Calendar
from ecofem.solvers.stepping.events import MAX_OCCURRENCES


def timetable(
    case: Case, comm: MPI.Comm, notes: list[str], events: Mapping[int, EventSpec] | None = None
) -> list[tuple[float, int]]:
    """The elapsed times within the run, each with the number of its event. `notes` gains those outside it.

    `events` are taken in place of all the case's.
    """
    found, calendar, end = [], case.calendar, case.spec.time.duration * (1 + 1e-12)
    for n, given in enumerate(case.spec.events) if events is None else events.items():
        with under_key("events", n):
            if isinstance(given.at, TimesTableSpec):
                times, more = on_root(comm, partial(_from_a_table, given.at, calendar))
                notes += more
            else:
                times = _repeats(given, calendar, end) if given.every else list(map(calendar.elapsed, given.at or ()))
            found += [(t, n) for t in times if 0 <= t <= end]
            if len(found) > MAX_OCCURRENCES:
                raise InputError(f"the run would have {len(found):,} events; the limit is {MAX_OCCURRENCES:,}")
        if given.every and not any(0 <= t <= end for t in times):
            notes.append(f"events.{n} does not come within the run.")
        elif not given.every and (outside := [t for t in times if not 0 <= t <= end]):
            moments = listing(map(calendar.words, outside), 3)
            notes.append(f"events.{n} has {len(outside)} time(s) outside the run, which were left out: {moments}.")
        if len(set(times)) < len(times):
            notes.append(f"events.{n} names a time more than once, and comes as many times then.")
    return found


def _repeats(given: EventSpec, calendar: Calendar, end: float) -> list[float]:
    assert given.every
    first = 0.0 if given.first is None else calendar.elapsed(given.first)
    last = end if given.until is None else min(end, calendar.elapsed(given.until) + 1e-9 * given.every)
    if (count := (last - first) / given.every) > MAX_OCCURRENCES + 1:
        raise InputError(f"it would come {count:.3g} times; the limit is {MAX_OCCURRENCES:,}")
    # Round-off must not put a time that is the start before it.
    times = [t * (abs(t) > 1e-9 * given.every) + 0.0 for t in calendar.repeats(first, given.every, last)]
    return times[given.first is None :]


def _from_a_table(given: TimesTableSpec, calendar: Calendar) -> tuple[list[float], list[str]]:
    from ecofem.data.sheet import read_sheet

    sheet = read_sheet(given.table, given)
    columns = [sheet.column(given.column)] if given.column else sheet.filled()
    columns = [one for one in columns if sheet.holds_dates(one)] or columns
    if len(columns) != 1:
        names = listing(map(sheet.name, columns))
        raise InputError(f"{given.table}: the table has several columns. Set `column` to one of {names}")
    times = sheet.times(columns[0], calendar)
    if np.isnan(times).any():
        raise sheet.fault(int(np.isnan(times).argmax()), "this row has no time")
    return times.tolist(), list(sheet.notes)
