"""The first-order gBBKS scheme (as in Diele and Marangi, 2019, section 5.2)."""

from collections.abc import Iterator
from functools import reduce

import sympy as sp

from ecofem.models.symbols import Expr, Less, Where, maximum, minimum

from ..stepping.needs import LUMPED
from ..stepping.notation import Equation, Group, Step
from ..stepping.scheme import register
from ..stepping.splitting import ReactionScheme


@register
class Gbbks(ReactionScheme):
    name = "gbbks"
    summary = "explicit Euler, slowed by one factor so that no species is overdrawn"
    preserves = ("positivity", "linear invariants")
    needs = (LUMPED,)

    @classmethod
    def react(cls, s: Step, w: Group, W: Group, k: Expr, t: Expr) -> Iterator[Equation]:
        R, slowing = s.stage(w), s.stage([0])
        yield Equation(R, s.R(w, t))
        m, falls = slowing[0], R.map(lambda rate: Less(rate, 0))
        q = maximum(sum(falls.values()), 1)
        product = sp.Mul(*(Where(falls[i], maximum(1 + k * m * R[i] / w[i], 0), 1) for i in w))
        # m^q = product. Its root lies below the factor at which the first species would run out.
        limit = reduce(minimum, (Where(falls[i], w[i] / (-k * R[i]), 1) for i in w), sp.S.One)
        yield Equation(slowing, Group({0: m - m**q + product}), guess=Group({0: limit}))
        # Where a species all but runs out, the difference can miss zero by round-off.
        Y = w + k * m * R
        yield Equation(W, Group({i: Where(Less(w[i], 0), Y[i], maximum(Y[i], 0)) for i in w}))
