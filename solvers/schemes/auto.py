"""The scheme that chooses among the adaptive methods as a run goes."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from ecofem.models.switches import has_switches

from ..stepping.adaptive import AdaptiveScheme
from ..stepping.scheme import register
from .chebyshev import Chebyshev3
from .dopri import Dopri5
from .exponential import Etdrk4
from .rosenbrock import Rodas4

METHODS = (Dopri5, Chebyshev3, Rodas4, Etdrk4)


@register
class Auto(AdaptiveScheme):
    name = "auto"
    order = min(method.order for method in METHODS)
    summary = "whichever adaptive method is cheapest at the stiffness that it measures"
    choices: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    # A method that it must not choose.
    left_out: ClassVar[str] = ""

    def methods(self) -> Sequence[AdaptiveScheme]:
        system = self.system
        thresholds = system.space.lumped and has_switches(system.model)
        serving = (kind for kind in METHODS if kind.serves(system) and kind.name != self.left_out)
        return [
            kind(system, self.settings, {}, self)
            for kind in serving
            if not thresholds or kind.follows_thresholds(system)
        ]
