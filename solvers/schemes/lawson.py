"""The forward halves of the pairs that `ecofem control` uses (Diele and Marangi, 2019, section 4.1).

An explicit Runge-Kutta method takes the reactions. `adjoint.py` derives the backward half from the same tableau.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import sympy as sp

from ecofem.forms.operators.local import Part
from ecofem.models.symbols import Expr

from ..stepping.needs import LUMPED
from ..stepping.notation import Equation, Group, Step, combined
from ..stepping.scheme import Scheme, register


@dataclass(frozen=True)
class Tableau:
    """Row j of `a` has j entries."""

    a: tuple[tuple[Expr, ...], ...]
    b: tuple[Expr, ...]


class Lawson(Scheme):
    """At order 1 implicit transport follows the reactions. Above it, half a trapezoidal step is on each side."""

    tableau: ClassVar[Tableau]
    takes_fluxes = True
    needs = (LUMPED,)
    preserves = ("linear invariants",)

    def equations(self, s: Step) -> Iterator[Equation]:
        yield from self.stage_equations(s)
        reacted, inside = s.stage(s.old), s.held(s.old, s.t0 + s.k / 2)
        yield Equation(reacted, self._advanced(s, self.tableau.b), held=inside)
        yield self.after(s, reacted, s.new)

    def stage_equations(self, s: Step) -> Iterator[Equation]:
        """They set `stages`: the state and the time at which each stage takes its rates."""
        start = s.old
        if self.order > 1:
            start = s.stage(s.old)
            yield self.before(s, s.old, start, held=s.held(s.old, s.t0 + s.k / 2))
        self.stages: list[tuple[Group, Expr]] = [(start, s.t0)]
        for row in self.tableau.a[1:]:
            stage = s.stage(s.old)
            yield Equation(stage, self._advanced(s, row), held=s.held(s.old, s.t0 + s.k / 2))
            self.stages.append((stage, s.t0 + sum(row) * s.k))

    def _advanced(self, s: Step, weights: tuple[Expr, ...]) -> Group:
        return self.stages[0][0] + s.k * combined(weights, (s.R(*stage) for stage in self.stages))

    def before(self, s: Step, start: Group, end: Group, part: Part = "all", held: Group | None = None) -> Equation:
        return _trapezoid(s, start, end, s.t0 + s.k / 4, part, held)

    def after(self, s: Step, start: Group, end: Group, part: Part = "all", held: Group | None = None) -> Equation:
        if self.order > 1:
            return _trapezoid(s, start, end, s.t1 - s.k / 4, part, held)
        return Equation(end, start + s.k * s.L(end, s.t1, part), held=held)


def _trapezoid(s: Step, start: Group, end: Group, t: Expr, part: Part, held: Group | None) -> Equation:
    return Equation(end, start + s.k / 4 * (s.L(start, t, part) + s.L(end, t, part)), held=held)


@register
class LawsonEuler(Lawson):
    name = "lawson-euler"
    order = 1
    summary = "explicit reactions and implicit transport, with an exact adjoint for control"
    tableau = Tableau(a=((),), b=(sp.S.One,))


@register
class LawsonHeun(Lawson):
    name = "lawson-heun"
    order = 2
    summary = "Heun's method between two half steps of transport, with an exact adjoint for control"
    tableau = Tableau(a=((), (sp.S.One,)), b=(sp.S.Half, sp.S.Half))
