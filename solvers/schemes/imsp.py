"""The implicit-symplectic schemes of Diele, Garvie and Trenchea."""

from collections.abc import Iterator

from ..stepping.needs import TWO_GROUPS
from ..stepping.notation import Equation, Step
from ..stepping.scheme import Scheme, register


@register
class Imsp1(Scheme):
    name = "imsp1"
    order = 1
    summary = "symplectic Euler for the reactions, then implicit transport"
    preserves = ("Poisson structure if separable",)
    needs = (TWO_GROUPS,)

    def equations(self, s: Step) -> Iterator[Equation]:
        (u, v), (U, V), k = s.split(s.old), s.split(s.new), s.k
        v1 = s.stage(v)
        yield Equation(v1, v + k * s.R(u | v1, s.t0))
        yield Equation(U, u + k * s.R(u | v1, s.t0) + k * s.L(U, s.t1))
        yield Equation(V, v1 + k * s.L(V, s.t1))


@register
class Imsp2(Scheme):
    name = "imsp2"
    order = 2
    summary = "Störmer-Verlet for the reactions, joined with the trapezoidal rule for transport"
    preserves = ("Poisson structure if separable",)
    needs = (TWO_GROUPS,)

    def equations(self, s: Step) -> Iterator[Equation]:
        (u, v), (U, V), half = s.split(s.old), s.split(s.new), s.k / 2
        v1, v3, t0, t1, L, R = s.stage(v), s.stage(v), s.t0, s.t1, s.L, s.R
        # At a boundary v3 takes the value from which the last half step reaches the given one.
        edge = s.held(v, t1) - half * R(u | s.held(v, t1), t1)
        # Consistent mass passes a stage's boundary values on to the nodes inside. So v1 must be held as the mirror
        # image of v3, or the two half steps differ by a term of order 1.
        start = None if s.system.space.lumped else s.held(v, t0) + half * R(u | s.held(v, t0), t0)
        yield Equation(v1, v + half * R(u | v1, t0), held=start)
        yield Equation(v3, v1 + half * (L(v1, t0) + L(v3, t1)), held=edge)
        yield Equation(U, u + half * (L(u, t0) + R(u | v1, t0) + L(U, t1) + R(U | v3, t1)))
        yield Equation(V, v3 + half * R(U | v3, t1))
