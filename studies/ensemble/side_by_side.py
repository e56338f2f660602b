"""Without space, many runs are the nodes of one simulation, which nothing couples.

A drawn parameter becomes a map over those nodes, and each measure a field. So one pass of compiled code serves all.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ecofem.configs.case import Case
from ecofem.configs.equations import build_model, parameters_of
from ecofem.core.arrays import Floats
from ecofem.core.errors import ComputationError
from ecofem.forms.maps.map import NodeValues
from ecofem.forms.nodes import Nodes
from ecofem.forms.space import Space
from ecofem.forms.system import System
from ecofem.models.symbols import T
from ecofem.solvers.stepping.events import Events

from ..job import Job
from ..simulation import Simulation
from .design import Design
from .layout import Layout, Outcome
from .parts import Parts
from .runs import Course

# The runs in one simulation. It must not follow the number of ranks, since they share their adaptive steps.
WIDTH = 1024
_MOST_AT_ONE_TIME = 1000


def can_share_steps(simulation: Simulation, design: Design) -> bool:
    """An event must not end the step of one run alone. With noise, one on a condition waits for the step's end."""
    model = simulation.case.model
    if simulation.space.dimension or simulation.restart_for(tuple(design.names)).changes.events:
        return False
    return bool(model.noisy) or all(event.condition is None for event in model.events)


class _Points(Space):
    def __init__(self, point: Space, count: int) -> None:
        super().__init__(point.habitat)
        index = np.arange(count)
        self.nodes = Nodes(self.comm, np.zeros((count, 0)), index, index, index)
        self.weights, self.measure = np.ones(count), float(count)


class _EventsAtEachNode(Events):
    """`stopped` holds the elapsed time at which an event stopped each node, or NaN. Such a node stays as it is."""

    def __init__(self, system: System, timetable: Sequence[tuple[float, int]], end: float, tolerance: float) -> None:
        super().__init__(system, timetable, end, tolerance)
        self._truth, conditions = (
            system.variable(len(self._watched)),
            (self._events[n].condition for n in self._watched),
        )
        self._judge = self._watched and system.nodal(dict(zip(self._truth.symbols, conditions, strict=True)))
        self.stopped, self.held = np.full(system.space.nodes.count, np.nan), np.zeros_like(self._truth.values)
        self._turned_at_nodes(0.0)
        self.held_at_first = [n for n, holds in zip(self._watched, self.held, strict=True) if holds.any()]

    def happen(self, t: float) -> bool:
        state, going = self._system.state.values, np.isnan(self.stopped)
        due, count = [(n, going) for n in self._due(t)], 0
        due = sorted([*due, *self._turned_at_nodes(t)], key=lambda pair: pair[0])
        while due:
            n, nodes = due.pop(0)
            if not (nodes := nodes & np.isnan(self.stopped)).any():
                continue
            if changes := self._events[n].changes:
                self._system.now[T] = t
                self._system.refresh(t)
                self._kernels[n]()
                for u, values in zip(changes, self._new.values, strict=False):
                    np.copyto(self._system.values(u), values, where=nodes)
            if (count := count + 1) > _MOST_AT_ONE_TIME or not np.isfinite(state).all():
                raise ComputationError(f"events.{n} has failed")  # the run alone will tell why
            self.stopped[nodes & self._events[n].stops] = t
            due += self._turned_at_nodes(t)
        self.memory["stopped"] = not np.isnan(self.stopped).any()
        return count > 0

    def _turned_at_nodes(self, t: float) -> list[tuple[int, Floats]]:
        if not self._judge:
            return []
        self._system.now[T] = t
        self._judge()
        holds = np.abs(self._truth.values) > 0
        turned, self.held[:] = holds & (self.held == 0), holds
        return list(zip(self._watched, turned, strict=True))


class _Simulation(Simulation):
    _events_kind = _EventsAtEachNode

    @property
    def node_events(self) -> _EventsAtEachNode:
        assert isinstance(self._loop.events, _EventsAtEachNode)
        return self._loop.events


def _side_by_side(case: Case, design: Design, runs: range) -> Case:
    maps = {name: NodeValues(design.values[runs, i]) for i, name in enumerate(design.names)}
    joined = copy.copy(case)
    joined.spec = spec = case.spec.model_copy(
        update={"parameters": case.spec.parameters | maps, "seed": design.seeds[runs].tolist()}
    )
    model = build_model(spec, parameters_of(spec))[0]
    joined.model = replace(
        model, measures={name: replace(one, is_number=False) for name, one in model.measures.items()}
    )
    return joined


class SideBySide(Course):
    def __init__(self, one: Simulation, layout: Layout, job: Job, parts: Parts, design: Design, runs: range) -> None:
        """`one` is the simulation of a single run."""
        simulation = _Simulation.on(_side_by_side(one.case, design, runs), _Points(one.space, len(runs)))
        super().__init__(simulation, layout, job, parts)
        self._runs, self._events, self._common = runs, simulation.node_events, {*one.notes, *one.unresolved}
        # Each species and each measure is kept once, however many columns tell of it.
        self._names = [*one.case.model.names, *one.case.model.measures]
        self._series, self._last = (np.zeros((*n, len(self._names), len(runs))) for n in ([len(layout.times)], []))
        self._kept = np.zeros(len(runs))
        self.nodal = {"series": self._series, "last": self._last, "kept": self._kept}
        self.nodal |= {"stopped": self._events.stopped, "held": self._events.held}
        self._may_stop = any(event.stops for event in one.case.model.events)

    def __call__(self, progress: Callable[[float], None]) -> list[Outcome]:
        """Raises the error of any run that fails."""
        layout, runs, calendar = self.layout, self._runs, self.simulation.case.calendar
        with self.simulation:
            self.follow(runs, progress)
            warnings = [one for one in self.simulation.warnings if one not in self._common]
        columns, fields = (list(map(self._names.index, names)) for names in (layout.columns.values(), layout.fields))
        frames, outcomes = self._series[list(layout.frames)][:, fields], []
        for i, (run, stopped) in enumerate(zip(runs, self._events.stopped.tolist(), strict=True)):
            end = calendar.time(stopped) if stopped >= 0 else None
            outcomes.append(Outcome(run, self._series[:, columns, i], frames[:, :, i : i + 1], end))
        outcomes[0].shared_warnings = warnings
        return outcomes

    def _present(self) -> Floats:
        simulation = self.simulation
        return np.array([*simulation.system.state.values, *simulation.measures.fields(simulation.elapsed).values()])

    def stepped(self) -> None:
        if self._may_stop:
            state, stopped = self.simulation.system.state.values, self._events.stopped >= 0
            if (new := stopped > self._kept).any():
                self._last[:, new], self._kept[new] = self._present()[:, new], 1
            np.copyto(state, self._last[: len(state)], where=stopped)

    def record(self, row: int) -> None:
        self._series[row] = np.where(self._kept, self._last, self._present())
