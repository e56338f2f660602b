"""The adaptive schemes: each method by its name, and `auto`, which chooses among them as a run goes."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

from ecofem.models.errors import InputError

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

    def prepare(self) -> None:
        self._rates = Rates(self.system, self.settings)

    def clock(self, step: float | None, tolerance: float, end: float) -> Clock:
        self._methods = [kind(self._rates, tolerance) for kind in self.methods()]
        return Control(self._rates, self._methods, self.result, self.memory.numbers, step or math.inf, end)

    def report(self) -> dict[str, Any]:
        return {"choices": self.memory.numbers.get("choices", [])}


@register
class Auto(Adaptive):
    name = "auto"
    order = min(method.order for method in METHODS)
    summary = "whichever adaptive method is cheapest at the stiffness that it measures"

    def methods(self) -> tuple[type[Method], ...]:
        return tuple(method for method in METHODS if method.serves(self.system))


class Named(Adaptive):
    """With `steps: fixed` it takes `time.step` without control, so that a study can measure its order."""

    method: ClassVar[type[Method]]
    choices: ClassVar[Mapping[str, tuple[str, ...]]] = {"steps": ("adaptive", "fixed")}

    def methods(self) -> tuple[type[Method], ...]:
        if not self.method.serves(self.system):
            raise InputError(f"{self.name} does not fit this mesh; auto does", ("time", "scheme"))
        return (self.method,)

    def clock(self, step: float | None, tolerance: float, end: float) -> Clock:
        if self.options["steps"] == "adaptive":
            return super().clock(step, tolerance, end)
        self._methods = [self.methods()[0](self._rates, 0.0)]
        return Scheme.clock(self, step, tolerance, end)

    def attempt(self, t: float, k: float) -> None:
        (method,) = self._methods
        method.attempt(t, k, 1.1 * sum(self._rates.stiffness(t)), self.result)
        self._rates.hold(self.result, t + k)
        method.accepted(unchanged=True)


for _method in METHODS:
    _facts = {name: getattr(_method, name) for name in ("name", "order", "summary", "needs")}
    register(type(_method.__name__, (Named,), _facts | {"method": _method}))
