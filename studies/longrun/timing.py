"""What in a case depends on time, and whether it repeats."""

import math
from collections.abc import Iterator
from typing import Any

from mpi4py import MPI

import numpy as np

from ecofem.configs.case import Case
from ecofem.core.errors import InputError, Key, listing
from ecofem.core.parallel import reduce
from ecofem.forms.system import System
from ecofem.models.calendar import as_text
from ecofem.models.integrals import Sealed, opened
from ecofem.models.model import Model
from ecofem.models.symbols import Expr, Given, Lookup, T

from ..timetable import timetable


def _through(model: Model, expr: Expr) -> str:
    """The words for the parameters that bring the time into `expr`."""
    whole = opened(expr, Sealed)
    varying = {name: one for name, one in model.parameters.items() if one.has(T, Given)}
    names = [f"parameters.{name}" for name, one in varying.items() if whole.has(opened(one, Sealed))]
    return f", through {listing(names, 3)}" if names else ""


def _stored_fields(model: Model) -> Iterator[tuple[Key, Expr]]:
    return ((key, expr) for key, expr in model.expressions() if key[0] == "species" and expr.has(Given))


def changes_in_time(model: Model) -> Iterator[tuple[Key, str]]:
    """Each key that keeps the equations from being the same at all times, with words that say so."""
    for key, expr in (*model.forcings, *_stored_fields(model)):
        yield key, f"this depends on time{_through(model, expr)}"
    for n, event in enumerate(model.events):
        if event.changes:
            yield ("events", n), "this event changes the densities at single moments"


class Period:
    """One period of a case, from the elapsed time `start` to `end`, by which all its events have begun.

    `events` are those of the case for a run that goes as far. It refuses an event that does not have the period.
    """

    def __init__(self, case: Case, comm: MPI.Comm, span: float) -> None:
        # The run that the case describes may end before its first period, or before some event.
        named = [t for given in case.spec.events if isinstance(given.at, list) for t in given.at]
        if (end := max([case.spec.time.start + span, *named])) > case.spec.time.end:
            case = case.replace({"time.end": float(end)})
        self._case, self._calendar, self._span = case, case.calendar, span
        self._words = f"persistence.period, {as_text(span)}"
        # Leap years move a date by a day. Else a period may be rounded to five digits.
        self._slack = 1.5 / case.calendar.days if case.calendar.origin and span * case.calendar.days > 27 else 0.0
        events = [(n, given) for n, given in enumerate(case.spec.events) if case.model.events[n].changes]
        firsts = [case.calendar.elapsed(given.first) for _, given in events if given.every and given.first is not None]
        number = max(math.ceil(max(firsts, default=0) / span - 1e-9) - 1, 0)
        self.start, self.end = self._later(0.0, number), self._later(0.0, number + 1)
        times, written = timetable(case, comm, []), case.to_dict().get("events") or []
        written = written if isinstance(written, list) else [written]
        self.events = [self._event(n, written[n], [t for t, m in times if m == n]) for n, _ in events]

    def _later(self, t: float, periods: int) -> float:
        return self._calendar.later(t, self._span, periods)

    def _event(self, n: int, written: dict[str, Any], times: list[float]) -> dict[str, Any]:
        given, duration, span = self._case.spec.events[n], self._case.spec.time.duration, self._span
        if self._case.model.events[n].condition is not None:
            raise InputError("an event on a condition has no period. Give it times, or leave it out", ("events", n))
        slack = self._slack or 1e-5 * span
        if given.every:
            count = round(span / given.every)
            first = (
                self._calendar.later(0, given.every, 1) if given.first is None else self._calendar.elapsed(given.first)
            )
            fits = count and abs(count * given.every - span) <= slack
            ends = given.until is not None and self._calendar.elapsed(given.until) < duration - given.every
            if not fits or ends:
                cause = "it ends before the run does" if fits else f"it does not come in step with {self._words}"
                raise InputError(
                    f"{cause}. The period must hold a whole number of it", ("events", n, "until" if fits else "every")
                )
            times = [self._calendar.later(first, given.every, i) for i in range(count)]
        else:
            known = [t for t in times if t < span - slack] or times[:1]
            repeats = [self._later(t, i) for i in range(int(duration / span) + 2) for t in known]
            due = np.array([t for t in repeats if t < duration - slack])
            found = np.array([t for t in times if t < duration - slack])
            if len(due) != len(found) or (np.abs(np.sort(due) - np.sort(found)) > slack).any():
                cause = f"these times do not repeat with {self._words}, up to time.end. Write the event with `every`"
                raise InputError(cause, ("events", n, "at"))
            times = known
        length = self.end - self.start
        phases = [(t - self.start) % length for t in times]
        moments = [self.end if min(one, length - one) < 1e-9 * length else self.start + one for one in phases]
        return {"at": sorted(map(self._calendar.time, moments)), "set": written["set"]}

    def require_forcing(self, system: System, duration: float) -> None:
        """Refuse a formula that does not repeat, within the `duration` for which the system has its data."""
        model, sites, span = system.model, system.data.at_nodes, self._span
        for key, expr in _stored_fields(model):
            raise InputError(f"a stored field in time has no period{_through(model, expr)}. Give it a `time`", key)
        slack, shares = self._slack or 2e-5 * span, np.arange(1, 49) * 0.6180339887 % 1
        in_events = [(key, e) for key, e in model.expressions() if key[0] == "events" and key[2] == "set" and e.has(T)]
        for key, expr in (*model.forcings, *in_events):
            # Tables and maps are known only as far as the run goes.
            gaps, sizes, reach = [0.0], [0.0], max(duration - span - slack, 0)
            times = np.append(shares * span, shares[:24] * reach)
            for t in times[times < reach] if expr.has(Lookup) else times:
                later = self._later(t, 1)
                moments = (t, later - slack, later, later + slack)
                now, *then = (
                    sites.evaluate(expr, one, lambda s: 0.3 + sum(map(ord, str(s))) % 17 / 23) for one in moments
                )
                with np.errstate(invalid="ignore"):
                    gap = np.maximum(now - np.max(then, axis=0), np.min(then, axis=0) - now)
                gaps.append(np.nanmax(gap, initial=0))
                sizes.append(np.nanmax(np.abs(now), initial=0))
            gaps, sizes = reduce(system.comm, [gaps, sizes], MPI.MAX)
            if gaps.max() > (1e-3 if self._slack else 1e-7) * sizes.max():
                raise InputError(
                    f"this varies in time{_through(model, expr)}, but does not repeat with {self._words}", key
                )
