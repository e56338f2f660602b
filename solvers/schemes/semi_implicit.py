"""Garvie and Trenchea's first scheme (2007)."""

from collections.abc import Iterator

from ecofem.models.model import Model
from ecofem.models.rates import linear_parts, per_capita
from ecofem.models.symbols import Expr

from ..stepping.needs import need
from ..stepping.notation import Equation, Step
from ..stepping.scheme import Scheme, register


def classical_form(model: Model) -> tuple[Expr, Expr, Expr] | None:
    """`(a, h, G)`, if the reactions are `f = u a(u) - v h(u)` and `g = v G(u)`."""
    if len(model.prey) != 1 or len(model.predators) != 1:
        return None
    reactions = model.analysed or [species.reaction for species in model.species]
    (u, f), (v, g) = ((model.densities[i], reactions[i]) for i in (*model.prey, *model.predators))
    parts, G = linear_parts(f, v), per_capita(g, v)
    a = parts and per_capita(parts[0], u)
    return None if parts is None or a is None or G is None or G.has(v) else (a, -parts[1], G)


@register
class SemiImplicit(Scheme):
    name = "semi-implicit"
    order = 1
    summary = "linearly implicit; the predator first"
    needs = (need("two species with reactions u a(u) - v h(u) and v G(u)", lambda p: classical_form(p.model)),)

    def equations(self, s: Step) -> Iterator[Equation]:
        (u, v), (U, V), k = s.split(s.old), s.split(s.new), s.k
        a, h, G = (s.at(part, s.old, s.t0) for part in classical_form(s.model) or ())
        (predator,) = V.values()
        yield Equation(V, v + k * (s.L(V, s.t1) + G * V + s.source(s.t0)))
        yield Equation(U, u + k * (s.L(U, s.t1) + a * U - h * predator + s.source(s.t0)))
