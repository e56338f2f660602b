"""Events for nodes that are separate runs: each has its own conditions, and stops by itself."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.errors import ComputationError
from ecofem.forms.system import System
from ecofem.forms.variables import Variable
from ecofem.models.symbols import T
from ecofem.solvers.stepping.conditions import level_of, root_of
from ecofem.solvers.stepping.dense_output import DenseOutput
from ecofem.solvers.stepping.events import BRIEF, CHATTER, Events

# The shares of a step at which conditions are looked at, since one may hold for less than a step.
_SHARES = np.linspace(0, 1, 9).tolist()


class NodeEvents(Events):
    """`stopped` holds the elapsed time at which an event stopped each node, or NaN. Such a node has no further events.

    `held` is 1 where a condition held at the last look. An error does not say which node it came from.
    """

    def __init__(self, system: System, timetable: Sequence[tuple[float, int]], end: float, tolerance: float) -> None:
        super().__init__(system, timetable, end, tolerance)
        conditions, count = [self._events[n].condition for n in self._watched], system.space.nodes.count
        self._state, self._time, self._found = (
            system.variable(),
            system.runtime_scalar(),
            system.variable(2 * len(conditions)),
        )
        formulas = (
            system.at(one, self._state.symbols, self._time) for one in (*conditions, *map(level_of, conditions))
        )
        self._judge = system.nodal(dict(zip(self._found.symbols, formulas, strict=True))) if conditions else None
        self.stopped, self.held = np.full(count, np.nan), np.zeros((len(conditions), count))
        # When the latest burst of events began at each node, and how many it has had.
        self._burst = np.zeros((2, count))
        self._turned_at_nodes(0.0)
        self.held_at_first = [n for n, holds in zip(self._watched, self.held, strict=True) if holds.any()]

    def _holds(self, state: Variable, t: float) -> Any:
        assert self._judge
        self._state.follow(state)
        self._system.now[self._time] = t
        self._judge()
        return np.abs(self._found.values[: len(self._watched)]) > 0

    def _first_turn(self, dense: DenseOutput, slack: float) -> float | None:
        def level(x: float) -> float:
            holds = self._holds(dense.at(x), dense.t + x * dense.k)[turning]
            sizes = np.fmax(np.abs(self._found.values[len(self._watched) :][turning]), 1e-300)
            return float(np.where(holds, sizes, -sizes).max())

        going, before = np.isnan(self.stopped), self.held > 0
        for low, high in pairwise(_SHARES):
            now = self._holds(dense.at(high), dense.t + high * dense.k)
            if (turning := now & ~before & going).any():
                # One that held at the start must first be seen to be false.
                return low if self.held[turning].any() else root_of(level, low, high, slack)
            before = now
        return None

    def happen(self, t: float) -> bool:
        system, any_came = self._system, False
        due = [*((n, np.isnan(self.stopped)) for n in self._due(t)), *self._turned_at_nodes(t)]
        due.sort(key=lambda pair: pair[0])
        while due:
            n, nodes = due.pop(0)
            if not (nodes := nodes & np.isnan(self.stopped)).any():
                continue
            event, any_came = self._events[n], True
            if event.changes:
                system.now[T] = t
                system.refresh(t)
                self._kernels[n]()
                for u, values in zip(event.changes, self._new.values, strict=False):
                    np.copyto(system.values(u), values, where=nodes)
            if event.condition is not None:
                self._burst[:, nodes & (t - self._burst[0] > BRIEF * self._end)] = [[t], [0.0]]
                self._burst[1, nodes] += 1
            if self._burst[1].max() > CHATTER or not np.isfinite(system.state.values).all():
                raise ComputationError(f"events.{n} has failed")
            self.stopped[nodes & event.stops] = t
            due += self._turned_at_nodes(t)
        self.memory["stopped"] = not np.isnan(self.stopped).any()
        return any_came

    def _turned_at_nodes(self, t: float) -> list[tuple[int, Floats]]:
        if not self._watched:
            return []
        holds = self._holds(self._system.state, t)
        turned, self.held[:] = holds & (self.held == 0), holds
        return list(zip(self._watched, turned, strict=True))
