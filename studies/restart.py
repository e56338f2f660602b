"""Puts a system back to its start, with new values of some plain parameters."""

from collections.abc import Collection

import numpy as np

from ecofem.configs.case import Case
from ecofem.configs.changes import Changes
from ecofem.forms.initial import impose_dirichlet, require_diffusion
from ecofem.forms.parameters import constants_in
from ecofem.forms.system import System
from ecofem.models.symbols import T
from ecofem.solvers.algebra.projection import project_initial

from .timetable import timetable


class Restart:
    """For the parameters `names`. `fixed` is the timetable of the case as it was given."""

    def __init__(self, case: Case, system: System, names: Collection[str], fixed: list[tuple[float, int]]) -> None:
        self._case, self._system, self.changes = case, system, Changes(case, names)
        self._fixed = [(t, n) for t, n in fixed if n not in self.changes.events]
        varied, species = {*self.changes.symbols, *self.changes.derived}, system.model.species
        self._diffusing = [one for one in species if system.space.dimension and varied & constants_in(one.diffusion)]
        self._initial = [system.mapped(one.initial, system.data.at_nodes).values[0] for one in species]
        self._load = system.variable(2) if case.spec.space.initial == "project" and system.space.dimension else None

    def __call__(self, given: Collection[float]) -> list[tuple[float, int]]:
        """Returns the timetable of the events."""
        system, values = self._system, self.changes.values(given)
        system.data.parameters.assign(values)
        for species in self._diffusing:
            require_diffusion(system, species, self._case.spec.time.duration)
        system.now[T] = 0.0
        system.refresh(0.0)
        if self._load:
            project_initial(system, self._load)
        else:
            system.state.values[:] = self._initial
            impose_dirichlet(system, 0.0)
        if system.comm.size > 1 or not np.isfinite(system.state.values).all():
            for species, row in zip(system.model.species, system.state.values, strict=True):
                system.data.at_nodes.require(row, ("species", species.name, "initial"))
        return [*self._fixed, *self.moving_events(given)] if self.changes.events else self._fixed

    def moving_events(self, given: Collection[float]) -> list[tuple[float, int]]:
        """The part of the timetable that depends on the parameters."""
        return timetable(self._case, self._system.comm, [], self.changes.event_specs(self.changes.values(given)))
