"""A stabilised explicit method of order 3, whose stable step grows with the square of its stages.

It is the Runge-Kutta-Chebyshev method of Sommeijer, Shampine and Verwer (1997), extrapolated from one step and
two half steps. The damping is strong enough to keep the extrapolation stable.
"""

import math
from collections.abc import Generator, Iterator
from functools import cache

import numpy as np

from ecofem.models.symbols import Expr

from ..stepping.adaptive import AdaptiveScheme
from ..stepping.notation import Equation, Group, Repeat, Step
from ..stepping.scheme import register

_DAMPING = 1.0
# With more stages, round-off would grow past tight tolerances.
MOST_STAGES = 300


@cache
def recurrence(s: int) -> tuple[float, list[tuple[float, ...]]]:
    """The stable length of `s` stages; and for each stage the time of the one before, and its five factors."""
    w0 = 1 + _DAMPING / s**2
    T = np.zeros((s + 1, 3))  # Chebyshev's polynomials and their first two derivatives at w0
    T[0, 0], T[1, :2] = 1, (w0, 1)
    for j in range(2, s + 1):
        T[j] = 2 * w0 * T[j - 1] - T[j - 2] + (0, 2 * T[j - 1, 0], 4 * T[j - 1, 1])
    w1 = T[s, 1] / T[s, 2]
    b = [T[max(j, 2), 2] / T[max(j, 2), 1] ** 2 for j in range(s + 1)]
    stages = [(0.0, 1.0, 0.0, 0.0, 0.0, b[1] * w1)]
    for j in range(2, s + 1):
        mu, nu, push = 2 * w0 * b[j] / b[j - 1], -b[j] / b[j - 2], 2 * w1 * b[j] / b[j - 1]
        nu *= j > 2  # the stage before the first is the start itself
        stages.append((b[j - 1] * w1 * T[j - 1, 1], 1 - mu - nu, mu, nu, push, -(1 - b[j - 1] * T[j - 1, 0]) * push))
    return float((1 + w0) / w1), [tuple(map(float, stage)) for stage in stages]


def stages_for(reach: float) -> int:
    s = max(2, int(math.sqrt(reach / 0.62)))
    while s < MOST_STAGES and recurrence(s)[0] < reach:
        s += 1
    return s


@register
class Chebyshev3(AdaptiveScheme):
    name = "chebyshev3"
    order = power = 3
    summary = "stabilised explicit, for stiff diffusion"

    def longest(self, stiffness: float) -> float:
        return recurrence(MOST_STAGES)[0] / stiffness if stiffness else math.inf

    def work(self, k: float, stiffness: float) -> float:
        return 3 * max(2.0, math.sqrt(k * stiffness / 0.58) + 0.5)

    def prepare(self) -> None:
        self._first_push = self.system.runtime_scalar()

    def set_times(self, t: float, k: float) -> None:
        super().set_times(t, k)
        first, *self._rows = recurrence(stages_for(k * self.rhs.fastest))[1]
        self.system.now[self._first_push] = first[5]

    def equations(self, s: Step) -> Iterator[Equation | Repeat]:
        w, k, slope, middle = s.old, s.k, s.stage(s.old), s.stage(s.old)
        yield Equation(slope, s.rate(w, s.t0))
        whole = yield from self._step(s, w, slope, s.t0, k)
        half = yield from self._step(s, w, slope, s.t0, k / 2)
        yield Equation(middle, s.rate(half, s.t0 + k / 2))
        halves = yield from self._step(s, half, middle, s.t0 + k / 2, k / 2)
        yield Equation(s.error, (halves - whole) / 3)
        yield Equation(s.new, halves + s.error)

    def _step(self, s: Step, start: Group, slope: Group, t: Expr, k: Expr) -> Generator[Equation | Repeat, None, Group]:
        """Each stage overwrites the one before the last. Returns the final one."""
        last, before, rate = (s.stage(start) for _ in range(3))
        scalars = time, keep, mu, nu, push, pull = [s.system.runtime_scalar() for _ in range(6)]
        yield Equation(last, start + k * self._first_push * slope)
        stage = [
            Equation(rate, s.rate(last, t + time * k)),
            Equation(before, keep * start + mu * last + nu * before + k * push * rate + k * pull * slope),
        ]
        yield Repeat(stage, scalars, lambda: self._rows, swap=(last, before))
        return last
