"""Poisson Euler composed with the exact flow of the transport (Diele and Marangi, 2019, section 3.4)."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

from ecofem.models.symbols import maximum

from ..stepping.notation import Equation, Step, bounded_exp
from ..stepping.scheme import Scheme, register
from ..stepping.splitting import sourced
from .partitioned import POISSON, POISSON_ADJOINT


@register
class Expp(Scheme):
    name = "expp"
    order = 1
    summary = "Poisson Euler and the exact transport"
    preserves = ("positivity", "Poisson structure")
    needs = POISSON.needs
    choices: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "reaction": (POISSON_ADJOINT.name, POISSON.name),
        "first": ("reaction", "transport"),
    }

    def equations(self, s: Step) -> Iterator[Equation]:
        reaction = POISSON if self.options["reaction"] == POISSON.name else POISSON_ADJOINT
        between = s.stage(s.old)
        if self.options["first"] == "reaction":
            yield from reaction.react(s, s.old, between, s.k, s.t0)
            yield Equation(s.new, s.flow(between, s.k, s.t1))
        else:
            yield Equation(between, s.flow(s.old, s.k, s.t1))
            yield from reaction.react(s, between, s.new, s.k, s.t0)


@register
class Expp2(Scheme):
    name = "expp2"
    order = 2
    summary = "the exact transport between half a step of Poisson Euler and half a step of its adjoint"
    preserves = ("positivity", "Poisson structure")
    needs = POISSON.needs

    def equations(self, s: Step) -> Iterator[Equation]:
        reacted, moved, half = s.stage(s.old), s.stage(s.old), s.k / 2
        feeding, fed = sourced(s, s.old, half, s.t0)
        grown = s.stage(s.old) if feeding else s.new
        yield from feeding
        yield from POISSON_ADJOINT.in_turn(s, fed, reacted, half, s.t0)
        # At a boundary `moved` takes the value from which the last half step reaches the given one.
        edge = (s.held(s.old, s.t1) - half * s.source(s.t1)) * (half * -1 * s.rho(s.old, s.t1)).map(bounded_exp)
        yield Equation(moved, s.flow(reacted, s.k, s.t0 + half), held=edge.map(lambda value: maximum(value, 0)))
        yield from POISSON.in_turn(s, moved, grown, half, s.t1)
        if feeding:
            yield Equation(s.new, grown + half * s.source(s.t1))
