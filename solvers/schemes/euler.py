"""Euler's two methods."""

from collections.abc import Iterable, Iterator, Mapping
from typing import ClassVar

from ecofem.forms.operators.local import Part
from ecofem.models.symbols import Expr

from ..stepping.notation import Equation, Group, Step
from ..stepping.scheme import register
from ..stepping.splitting import ReactionScheme


@register
class ExplicitEuler(ReactionScheme):
    name = "explicit-euler"
    takes_fluxes = True
    summary = "explicit in everything, so transport limits the step"
    preserves = ("linear invariants",)
    choices: ClassVar[Mapping[str, tuple[str, ...]]] = {"transport": ("explicit", "implicit", "exact")}

    @classmethod
    def react(cls, s: Step, w: Group, W: Group, k: Expr, t: Expr) -> Iterator[Equation]:
        yield Equation(W, w + k * s.R(w, t))

    def explicit_parts(self) -> Iterable[Part]:
        return ["all"] if self.options["transport"] == "explicit" else []

    def equations(self, s: Step) -> Iterator[Equation]:
        if self.explicit_parts():
            yield Equation(s.new, s.old + s.k * (s.R(s.old, s.t0) + s.L(s.old, s.t0)))
        else:
            yield from super().equations(s)


@register
class ImplicitEuler(ReactionScheme):
    name = "implicit-euler"
    takes_fluxes = True
    summary = "implicit reactions"
    preserves = ("linear invariants",)

    @classmethod
    def react(cls, s: Step, w: Group, W: Group, k: Expr, t: Expr) -> Iterator[Equation]:
        yield Equation(W, w + k * s.R(W, t + k))
