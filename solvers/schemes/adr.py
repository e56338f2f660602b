"""Explicit upwind drift, explicit diffusion, and then the reactions (Diele and Marangi, 2019, section 3.1)."""

from collections.abc import Iterable, Iterator
from typing import ClassVar

from ecofem.forms.operators.local import Part

from ..stepping.needs import LUMPED_P1, PER_CAPITA, TWO_GROUPS
from ..stepping.notation import Equation, Step
from ..stepping.scheme import Scheme, register
from ..stepping.splitting import ReactionScheme
from .euler import ExplicitEuler
from .partitioned import VARIANTS


class _Adr(Scheme):
    order = 1
    reaction: ClassVar[type[ReactionScheme]]

    def explicit_parts(self) -> Iterable[Part]:
        return ["drift", "diffusion"]

    def equations(self, s: Step) -> Iterator[Equation]:
        carried, spread = s.stage(s.old), s.stage(s.old)
        yield Equation(carried, s.old + s.k * s.L(s.old, s.t0, "drift"))
        yield Equation(spread, carried + s.k * s.L(carried, s.t0, "diffusion"))
        yield from self.reaction.react(s, spread, s.new, s.k, s.t0)


@register
class AdrEuler(_Adr):
    name = "adr-euler"
    summary = "explicit drift and diffusion, then explicit-euler"
    preserves = ("linear invariants",)
    needs = (LUMPED_P1,)
    reaction = ExplicitEuler


@register
class AdrPoisson(_Adr):
    name = "adr-poisson"
    summary = "explicit drift and diffusion, then poisson-euler-explicit-adjoint"
    preserves = ("positivity", "Poisson structure if separable")
    needs = (TWO_GROUPS, PER_CAPITA, LUMPED_P1)
    reaction = VARIANTS[True, True, True]
