"""The adaptive schemes: each method by its name, and `auto`, which chooses among them as a run goes."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

from ecofem.forms.forcing import Forcing
from ecofem.models.errors import InputError
from ecofem.models.switches import has_switches

from ..adaptive.chebyshev import Chebyshev3
from ..adaptive.control import Control
from ..adaptive.dopri import Dopri5
from ..adaptive.exponential import Etdrk4
from ..adaptive.method import Method
from ..adaptive.rates import Rates
from ..adaptive.rosenbrock import Rodas4
from ..clock import Clock
from ..scheme import Scheme, register

METHODS = (Dopri5, Chebyshev3, Rodas4, Etdrk4)


class Adaptive(Scheme):
    adaptive = True
    preserves = ("positivity", "linear invariants")

    def methods(self) -> tuple[type[Method], ...]:
        raise NotImplementedError

    @property
    def takes_fixed_steps(self) -> bool:
        return self.options.get("steps") == "fixed"

    def prepare(self) -> None:
        self._rates = Rates(self.system, self.settings)

    def clock(self, step: float | None, tolerance: float, end: float) -> Clock:
        return self.control(step, tolerance, end)

    def control(self, step: float | None, tolerance: float, end: float) -> Control:
        self._methods = [kind(self._rates, tolerance) for kind in self.methods()]
        forcing = Forcing(self.system, end, (expr for _, expr in self.system.model.forcings))
        if not forcing.complete:
            self.notes.append(
                "The equations change too often in time for every change to be found, so a short pulse may be missed. "
                "Give a time.step that is shorter than any."
            )
        return Control(self._rates, self._methods, self.result, self.memory.numbers, step or math.inf, forcing)

    def report(self) -> dict[str, Any]:
        return {"choices": self.memory.numbers.get("choices", [])}


@register
class Auto(Adaptive):
    name = "auto"
    order = min(method.order for method in METHODS)
    summary = "whichever adaptive method is cheapest at the stiffness that it measures"
    # A method that it must not choose.
    left_out: ClassVar[str] = ""

    def methods(self) -> tuple[type[Method], ...]:
        thresholds = self.system.space.lumped and has_switches(self.system.model)
        serving = (method for method in METHODS if method.serves(self.system) and method.name != self.left_out)
        return tuple(method for method in serving if not thresholds or method.follows_thresholds(self.system))


class Named(Adaptive):
    """With `steps: fixed` it takes `time.step` without control, so that a study can measure its order."""

    method: ClassVar[type[Method]]
    choices: ClassVar[Mapping[str, tuple[str, ...]]] = {"steps": ("adaptive", "fixed")}

    def methods(self) -> tuple[type[Method], ...]:
        if not self.method.serves(self.system):
            raise InputError(f"{self.name} does not fit this mesh; auto does", ("time", "scheme"))
        return (self.method,)

    def clock(self, step: float | None, tolerance: float, end: float) -> Clock:
        if not self.takes_fixed_steps:
            return super().clock(step, tolerance, end)
        self._methods = [self.methods()[0](self._rates, 0.0)]
        return Scheme.clock(self, step, tolerance, end)

    def attempt(self, t: float, k: float) -> None:
        (method,) = self._methods
        if self._rates.span(t, k) or self.system.limited:
            method.forget()
        method.attempt(t, k, 1.1 * sum(self._rates.stiffness(t)), self.result)
        self._rates.hold(self.result, t + k)
        method.accepted(unchanged=True)


for _method in METHODS:
    _facts = {name: getattr(_method, name) for name in ("name", "order", "summary", "needs")}
    register(type(_method.__name__, (Named,), _facts | {"method": _method}))
