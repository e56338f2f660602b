"""The scheme that chooses among the adaptive methods as a run goes."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from ecofem.models.switches import has_switches

from ..algebra.policy import is_small_band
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
        # Where a solve is so cheap, many explicit stages do not pay.
        left_out = self.left_out or (
            Chebyshev3.name if self.rhs.is_nodal and is_small_band(system.space, len(system.terms)) else ""
        )
        serving = (kind for kind in METHODS if kind.serves(system) and kind.name != left_out)
        return [
            kind(system, self.settings, {}, self)
            for kind in serving
            if not thresholds or kind.follows_thresholds(system)
        ]
