"""Krogstad's exponential Runge-Kutta method of order 4 (2005), in the eigenvectors of the Riesz operator."""

import math
from collections.abc import Iterator
from typing import Any

from ecofem.forms.system import System
from ecofem.models.symbols import T

from ..stepping.adaptive import AdaptiveScheme
from ..stepping.needs import need
from ..stepping.notation import Equation, Step
from ..stepping.scheme import register


def _all_jump(model: Any) -> bool:
    """At order 2 a front's edge is exponentially small, and a transform's round-off would seed the land ahead."""
    kinds = [(one.fractional, one.diffusion) for one in model.species]
    return not model.has_fluxes and all(
        kind and kind.operator == "riesz" and kind.order < 2 and D != 0 and not D.has(T) for kind, D in kinds
    )


@register
class Etdrk4(AdaptiveScheme):
    name = "etdrk4"
    order = power = 4
    stride = 2.0
    summary = "exponential, for fractional diffusion on a grid"
    needs = (
        need("riesz diffusion of an order below 2, constant in time, for every species", lambda p: _all_jump(p.model)),
    )
    transforms = True
    takes_fluxes = False

    @classmethod
    def serves(cls, system: System) -> bool:
        return _all_jump(system.model) and all(one and getattr(one.operator, "exact") for one in system.transports)  # noqa: B009

    @classmethod
    def follows_thresholds(cls, system: System) -> bool:
        return False

    def longest(self, stiffness: float) -> float:
        return 2.5 / self.rhs.reaction_stiffness if self.rhs.reaction_stiffness else math.inf

    def work(self, k: float, stiffness: float) -> float:
        return 8

    def equations(self, s: Step) -> Iterator[Equation]:
        w, k, h, phi, N = s.old, s.k, s.k / 2, s.phi, s.stage(s.old)
        a, b, c, d = (s.stage(w) for _ in range(4))  # how far the rate of each stage is from the first, N
        yield Equation(N, s.rate(w, s.t0, local=True))
        half, whole = (phi(0, span, w) + span * phi(1, span, N) for span in (h, k))
        last = (
            whole
            + k * (2 * phi(2, k, a) + 2 * phi(2, k, b) - phi(2, k, c))
            + 4 * k * (phi(3, k, c) - phi(3, k, a) - phi(3, k, b))
        )
        stages = (half, half + k * phi(2, h, a), whole + 2 * k * phi(2, k, b), last)
        for formula, t, change in zip(stages, (s.t0 + h, s.t0 + h, s.t1, s.t1), (a, b, c, d), strict=True):
            Y, rate = s.new if change is d else s.stage(w), s.stage(w)
            yield Equation(Y, formula)
            yield Equation(rate, s.rate(Y, t, local=True))
            yield Equation(change, rate - N)
        # A method of order 3 takes the last rate for the fourth. That sees nothing of forcing in time; order 2 does.
        yield Equation(s.error, k / 6 * (c + d - 2 * a - 2 * b if self.rhs.varies else c - d))
