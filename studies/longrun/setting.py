"""A case's equations on its habitat, at any value of a scanned key."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ecofem.configs.case import Case
from ecofem.configs.longrun_schema import ScanSpec
from ecofem.core.errors import InputError, suggestion
from ecofem.core.parallel import Collective
from ecofem.forms.resolution.notes import unresolved_data
from ecofem.solvers.algebra.settings import Settings
from ecofem.solvers.longrun.equations import Equations
from ecofem.solvers.longrun.shifted import Shifted

from ..restart import Restart
from ..setup import Spaces, free_garbage, remarks, system_of


class Scan:
    """The range of a key. A `share` runs from 0 to 1 along it, by the logarithm if the range covers decades."""

    def __init__(self, case: Case, spec: ScanSpec, section: str) -> None:
        assert spec.parameter
        assert spec.range
        self.name, (self.first, self.last) = spec.parameter.removeprefix("parameters."), spec.range
        numbers = {symbol.name: value for symbol, value in case.model.values.items()}
        self.is_parameter = "." not in self.name
        self.key = f"parameters.{self.name}" if self.is_parameter else self.name
        if self.is_parameter and self.name not in numbers:
            known = self.name in case.model.parameters
            cause = "is no plain number" if known else f"is no parameter. {suggestion(self.name, numbers)}"
            raise InputError(f"{self.name!r} {cause}", (section, "parameter"))
        self.own = float(numbers[self.name]) if self.is_parameter else None
        self._logarithmic = self.first * self.last > 0 and not 1 / 30 <= self.last / self.first <= 30
        for value in spec.range:
            case.replace({self.key: value})

    def value(self, share: float) -> float:
        if not 0 < share < 1:
            return self.first if share <= 0 else self.last
        if self._logarithmic:
            return float(self.first * (self.last / self.first) ** share)
        return float(self.first + share * (self.last - self.first))

    def share(self, value: float) -> float:
        if self._logarithmic:
            return math.log(value / self.first) / math.log(self.last / self.first) if value * self.first > 0 else -1.0
        return (value - self.first) / (self.last - self.first)


class Setting(Collective):
    """`system` and its `initial` state. After `move`, they and the solvers must be asked for anew."""

    def __init__(self, case: Case, spaces: Spaces) -> None:
        self._given, self._spaces = case, spaces
        self._changes: dict[str, float] = {}
        self._builds = 0
        self._build(case)

    def _build(self, case: Case) -> None:
        with case.located():
            self.settings = Settings(case.spec.solver.tolerance, case.spec.solver.petsc)
        self.system = system_of(case, self._spaces.of(case), self.settings, to_run=False)
        self.comm, self.initial = self.system.comm, self.system.state.values.copy()
        self._solvers: dict[object, Shifted] = {}
        self._restart: Restart | None = None
        self._builds += 1

    @property
    def case(self) -> Case:
        return self._given.replace(self._changes) if self._changes else self._given

    def notes(self) -> list[str]:
        spec = self._given.spec
        self.system.state.values[:] = self.initial
        narrow = unresolved_data(self.system, spec.time.duration, spec.space.initial == "project")
        return [*remarks(self._given, self.system), *narrow, *self.system.operators.notes]

    def solver(self, group: Sequence[int], reactions: tuple[Any, ...] | None = None) -> Shifted:
        if (key := (tuple(group), reactions)) not in self._solvers:
            self._solvers[key] = Shifted(Equations(self.system, self.settings, group, reactions))
        return self._solvers[key]

    def move(self, scan: Scan, value: float) -> None:
        """A plain parameter changes in place. For any other key, such as the mesh's size, all is built again."""
        if self._changes == {scan.key: value}:
            return
        if not self._changes and scan.is_parameter:
            with suppress(InputError):
                self._restart = Restart(self._given, self.system, [scan.name], [])
        self._changes = {scan.key: value}
        if self._restart:
            with self._given.located():
                self._restart([value])
            self.initial = np.array(self.system.state.values)
            return
        self.close()
        self._build(self.case)
        if not self._builds % 20:
            free_garbage(self.comm, thoroughly=True)

    def close(self) -> None:
        self.settings.close()


def to_step(case: Case, duration: float, tolerance: float, changes: dict[str, Any]) -> Case:
    """The case for accurate runs under `auto` that store nothing."""
    time = case.spec.time
    plain: dict[str, Any] = dict.fromkeys(("measures", "invariants", "output", "fit", "ensemble", "time.options"))
    plain |= {"time.scheme": "auto", "time.step": time.step if time.scheme == "auto" else None}
    plain |= {"time.end": time.start + duration, "time.tolerance": min(time.tolerance, tolerance)}
    return case.replace(plain | changes)
