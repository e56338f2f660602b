"""The numbers that `series.csv` and the summary give of a state."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError
from ecofem.core.parallel import reduce
from ecofem.forms.system import System
from ecofem.models.invariants import as_formula, linear_invariants
from ecofem.models.symbols import T

from .probes import probe_sampler

STATISTICS = ("mean", "total", "min", "max")


class Measures:
    """`columns` names the entries of a row. Probes have their values on rank 0 only."""

    def __init__(self, system: System, probes: Mapping[str, list[float]]) -> None:
        self._system, self._space, model = system, system.space, system.model
        self.columns = ["t", *(f"{name}_{statistic}" for name in model.names for statistic in STATISTICS)]
        for probe in probes:
            self._add_columns([f"{name}_{probe}" for name in model.names], ("output", "probes", probe))
        for name in model.invariants:
            self._add_columns([name], ("invariants", name))
        self._sampler = probe_sampler(self._space, probes) if probes and self._space.dimension else None
        self._probes, self._found = len(probes), np.zeros((len(model.species), 2))
        tracked = system.weights(len(model.invariants))
        formulas = dict(zip(tracked.symbols, model.invariants.values(), strict=True))
        self._tracked, self._track = tracked, formulas and system.weak(formulas)
        self._linear = np.array(linear_invariants(model, model.values)).reshape(-1, len(model.species))
        # For each invariant, named ones first: its first value, its last, and its largest distance from the first.
        self.drift: list[list[float]] = []

    def _add_columns(self, names: list[str], key: tuple[str, ...]) -> None:
        if clash := set(names) & set(self.columns):
            raise InputError(f"series.csv already has a column {min(clash)!r}; choose another name", key)
        self.columns += names

    def statistics(self) -> Floats:
        """A row of `STATISTICS` for each species."""
        space, state = self._space, self._system.state.values
        totals, found = reduce(space.comm, state @ space.weights), self._system.extremes(state, self._found)
        return np.column_stack([totals / space.measure, totals, 0.0 - found[:, 1], found[:, 0]])

    def row(self, t: float) -> list[float]:
        statistics, state = self.statistics(), self._system.state.values
        if self._sampler:
            probes = np.array([self._sampler(values) for values in state]).T.ravel()
        else:
            probes = np.tile(statistics[:, 0], self._probes)
        named = self._means_of_invariants(t)
        values = [*named, *(self._linear @ statistics[:, 1]).tolist()]
        self.drift = [
            [first, value, max(far, abs(value - first))]
            for value, (first, _, far) in zip(values, self.drift or [[v, v, 0.0] for v in values], strict=True)
        ]
        return [self._system.model.calendar.time(t), *statistics.ravel().tolist(), *probes.tolist(), *named]

    def _means_of_invariants(self, t: float) -> list[float]:
        if not self._track:
            return []
        self._system.now[T] = t
        self._system.refresh(t)
        self._track()
        totals = reduce(self._space.comm, self._tracked.values @ self._system.mass.point_weights)
        return list((totals / self._space.measure).tolist())

    def summary(self) -> dict[str, Any]:
        model = self._system.model
        rows = self.statistics().tolist()
        names = [*model.invariants, *(as_formula(weights, model.names) for weights in self._linear.tolist())]
        return {
            "species": {
                name: dict(zip(STATISTICS, row, strict=True)) for name, row in zip(model.names, rows, strict=True)
            },
            "invariants": {
                name: {"found": i >= len(model.invariants), "initial": first, "final": last, "drift": far}
                for i, (name, (first, last, far)) in enumerate(zip(names, self.drift, strict=False))
            },
        }
