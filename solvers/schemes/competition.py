"""The decoupled schemes of Mohebujjaman, Buenrostro, Kamrujjaman and Khan.

Each species sees the old values of all, so one linear solve gives it, and their order does not matter.
"""

from collections.abc import Iterator

from ..stepping.multistep import TwoStep
from ..stepping.needs import PER_CAPITA
from ..stepping.notation import Equation, Step
from ..stepping.scheme import Scheme, register


@register
class Dbe(Scheme):
    name = "dbe"
    order = 1
    summary = "decoupled backward Euler"
    needs = (PER_CAPITA,)

    def equations(self, s: Step) -> Iterator[Equation]:
        u, U, k, t = s.old, s.new, s.k, s.t1
        yield Equation(U, u + k * (s.L(U, t) + U * s.rho(u, t) + s.source(t)))


@register
class Dbdf2(TwoStep):
    name = "dbdf2"
    order = 2
    summary = "decoupled backward differences, with extrapolated rates"
    needs = (PER_CAPITA,)

    def equations(self, s: Step) -> Iterator[Equation]:
        u, U, t, w = s.old, s.new, s.t1, self.ratio
        # With equal steps these are 2 u - u_old, (4 u - u_old)/3 and 2 k/3. The first step is dbe.
        ahead = u + w * (u - self.older)
        past = u + w**2 / (1 + 2 * w) * (u - self.older)
        k = s.k * (1 + w) / (1 + 2 * w)
        yield Equation(U, past + k * (s.L(U, t) + U * s.rho(ahead, t) + s.source(t)), guess=ahead)
