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


@dataclass(frozen=True)
class Leg:
    """Transport at `time` from `start` to `end`, for a span that is taken `explicit`ly and one taken `implicit`ly."""

    start: Group
    end: Group
    time: Expr
    explicit: Expr
    implicit: Expr

    def equation(self, s: Step, part: Part = "all", held: Group | None = None) -> Equation:
        moved = self.start + self.implicit * s.L(self.end, self.time, part)
        moved = moved + self.explicit * s.L(self.start, self.time, part) if self.explicit else moved
        return Equation(self.end, moved, held=held)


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
        self.second_transport = (
            Leg(reacted, s.new, s.t1 - s.k / 4, s.k / 4, s.k / 4)
            if self.order > 1
            else Leg(reacted, s.new, s.t1, sp.S.Zero, s.k)
        )
        yield self.second_transport.equation(s)

    def stage_equations(self, s: Step) -> Iterator[Equation]:
        """They set `stages`: the state and the time at which each stage takes its rates."""
        start = s.old
        if self.order > 1:
            start = s.stage(s.old)
            self.first_transport = Leg(s.old, start, s.t0 + s.k / 4, s.k / 4, s.k / 4)
            yield self.first_transport.equation(s, held=s.held(s.old, s.t0 + s.k / 2))
        self.stages: list[tuple[Group, Expr]] = [(start, s.t0)]
        for row in self.tableau.a[1:]:
            stage = s.stage(s.old)
            yield Equation(stage, self._advanced(s, row), held=s.held(s.old, s.t0 + s.k / 2))
            self.stages.append((stage, s.t0 + sum(row) * s.k))

    def _advanced(self, s: Step, weights: tuple[Expr, ...]) -> Group:
        return self.stages[0][0] + s.k * combined(weights, (s.R(*stage) for stage in self.stages))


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
