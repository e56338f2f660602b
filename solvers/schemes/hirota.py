"""Hirota's scheme for rock, paper and scissors (as in Diele and Marangi, 2019, section 2.5)."""

from collections.abc import Iterator

from ecofem.models.model import Model
from ecofem.models.rates import vanishes
from ecofem.models.symbols import Expr, Field

from ..stepping.needs import LUMPED, need
from ..stepping.notation import Equation, Group, Step
from ..stepping.scheme import register
from ..stepping.splitting import ReactionScheme, sourced


def cycle(model: Model) -> tuple[tuple[int, int, int], Expr] | None:
    """The order of the species in which each feeds on the next, and the rate `c` of `u' = c u (z - v)`."""
    y, species = model.densities, model.species
    for order in ((0, 1, 2), (0, 2, 1)) if len(y) == 3 else ():
        c = species[0].reaction.diff(y[0], y[order[1]])
        turns = (order[n:] + order[:n] for n in range(3))
        fits = all(vanishes(species[u].reaction - c * y[u] * (y[z] - y[v])) for u, z, v in turns)
        if fits and not c.has(Field) and not c.xreplace(model.values).could_extract_minus_sign():
            return order, c
    return None


@register
class Hirota(ReactionScheme):
    name = "hirota"
    summary = "a rational map for three species in a cycle"
    preserves = ("positivity", "the product of the densities", "Poisson structure of the cycle")
    needs = (need("the reactions of rock-paper-scissors", lambda problem: cycle(problem.model)), LUMPED)

    @classmethod
    def react(cls, s: Step, w: Group, W: Group, k: Expr, t: Expr) -> Iterator[Equation]:
        order, c = cycle(s.model) or ((), 0)
        feeding, w = sourced(s, w, k, t)
        yield from feeding
        h, food = k * s.at(c, w, t), dict(zip(order, order[1:] + order[:1], strict=True))
        gain = {i: 1 + h * w[food[i]] * (1 + h * w[food[food[i]]]) for i in w}
        yield Equation(W, Group({i: w[i] * gain[i] / gain[food[i]] for i in w}))
