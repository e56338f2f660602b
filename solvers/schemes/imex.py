"""Garvie and Trenchea's second scheme (2007)."""

from collections.abc import Iterator

from ..stepping.notation import Equation, Step
from ..stepping.scheme import Scheme, register


@register
class Imex(Scheme):
    name = "imex"
    order = 1
    summary = "explicit reactions, implicit transport"
    preserves = ("linear invariants",)
    takes_fluxes = True

    def equations(self, s: Step) -> Iterator[Equation]:
        s.reactions = list(s.model.analysed or s.reactions)
        w, W, k = s.old, s.new, s.k
        yield Equation(W, w + k * s.R(w, s.t0) + k * s.L(W, s.t1))
