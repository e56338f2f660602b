"""The state at any time within a step, and the times at which events fall."""

from collections.abc import Sequence
from typing import Protocol

from ecofem.core.arrays import Floats

from .scheme import Scheme


class Event(Protocol):
    """Something that happens when a number turns positive. All ranks get the same number."""

    def level(self, state: Floats, t: float) -> float: ...

    def fire(self, state: Floats, t: float) -> None:
        """It may change `state`."""


class DenseOutput:
    """Hermite's cubic over the step of length `k` from `t`, which `scheme` has attempted and not yet committed."""

    def __init__(self, scheme: Scheme, t: float, k: float) -> None:
        self._rhs, self._old, self._new, self._t, self._k = scheme.rhs, scheme.system.state, scheme.result, t, k
        self._slopes: list[Floats] = []

    def at(self, time: float) -> Floats:
        if not self._slopes:
            self._rhs.span(self._t, self._k)
            for state, t in ((self._old, self._t), (self._new, self._t + self._k)):
                self._rhs(state, t, self._rhs.scratch)
                self._slopes.append(self._k * self._rhs.scratch.values)
        x, old, new, (first, last) = (time - self._t) / self._k, self._old.values, self._new.values, self._slopes
        return old + x**2 * (3 - 2 * x) * (new - old) + x * (1 - x) * ((1 - x) * first - x * last)

    def first(self, events: Sequence[Event]) -> float | None:
        """If an event falls in the step, fire the first, make that the scheme's result, and return its time."""
        t, end = self._t, self._t + self._k
        due = [one for one in events if one.level(self._old.values, t) <= 0 < one.level(self._new.values, end)]
        while due and t < (middle := (t + end) / 2) < end:
            state = self.at(middle)
            past = [one for one in due if one.level(state, middle) > 0]
            t, end, due = (t, middle, past) if past else (middle, end, due)
        if not due:
            return None
        self._new.values[:] = self.at(end)
        for one in due:
            one.fire(self._new.values, end)
        return end
