"""The exact schemes of the two test systems of Diele and Marangi (2019, section 5.3)."""

from collections.abc import Iterator

import sympy as sp

from ecofem.models.model import Model
from ecofem.models.rates import vanishes
from ecofem.models.symbols import Expm1, Expr, Field, Where

from ..stepping.needs import LUMPED, need
from ..stepping.notation import Equation, Group, Step
from ..stepping.scheme import register
from ..stepping.splitting import ReactionScheme, sourced


def exchange_rate(model: Model) -> Expr | None:
    """`q a + b`, if the reactions are `u' = -q (a u - b v)` and `v' = a u - b v`."""
    if len(model.species) != 2:
        return None
    J = sp.Matrix(model.jacobian)
    rest = sp.Matrix([one.reaction for one in model.species]) - J * sp.Matrix(model.densities)
    singular = J[0, 0] * J[1, 1] - J[0, 1] * J[1, 0]
    return -J.trace() if not J.has(Field) and all(map(vanishes, [*rest, singular])) else None


def mass_action(model: Model) -> tuple[int, int, Expr, Expr] | None:
    """`(u, v, q, c)`, if the reactions are `u' = -q c u v` and `v' = c u v` for the species u and v."""
    if len(model.species) != 2:
        return None
    rates = [one.reaction.diff(*model.densities) for one in model.species]
    product = sp.Mul(*model.densities)
    if any(
        c == 0 or c.has(Field) or not vanishes(one.reaction - c * product)
        for one, c in zip(model.species, rates, strict=True)
    ):
        return None
    falls = [c.xreplace(model.values).could_extract_minus_sign() for c in rates]
    u, v = (0, 1) if falls[0] else (1, 0)
    return (u, v, -rates[u] / rates[v], rates[v]) if falls[0] != falls[1] else None


@register
class Nonstandard(ReactionScheme):
    name = "nonstandard"
    summary = "the exact flow of a linear exchange, or of mass action"
    preserves = ("positivity", "linear invariants", "the exact reactions")
    needs = (
        need(
            "the reactions of linear-exchange or mass-action",
            lambda problem: exchange_rate(problem.model) is not None or mass_action(problem.model),
        ),
        LUMPED,
    )

    @classmethod
    def react(cls, s: Step, w: Group, W: Group, k: Expr, t: Expr) -> Iterator[Equation]:
        feeding, w = sourced(s, w, k, t)
        yield from feeding
        if not (found := mass_action(s.model)):
            rate = s.at(exchange_rate(s.model), w, t)
            yield Equation(W, w + Where(rate, -Expm1(-k * rate) / rate, k) * s.reaction(w, t))
            return
        # The paper's step with its exponential divided out, so that a long step cannot overflow.
        u, v, q, c = w[found[0]], w[found[1]], s.at(found[2], w, t), s.at(found[3], w, t)
        left = u * sp.exp(-k * c * (u + q * v))
        share = (u + q * v) / (left + q * v)
        yield Equation(W, Group({found[0]: Where(v, left * share, u), found[1]: v * share}))
