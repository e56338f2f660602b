"""A stabilised explicit method of order 3, whose stable step grows with the square of its stages.

It is the Runge-Kutta-Chebyshev method of Sommeijer, Shampine and Verwer (1997), extrapolated from one step and
two half steps. The damping is strong enough to keep the extrapolation stable.
"""

import math
from functools import cache

import numpy as np

from ecofem.forms.variables import Variable

from .method import Method

_DAMPING = 1.0
# With more stages, round-off would grow past tight tolerances.
_MOST_STAGES = 300


@cache
def _recurrence(s: int) -> tuple[float, list[tuple[float, ...]]]:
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
        stages.append((b[j - 1] * w1 * T[j - 1, 1], 1 - mu - nu, mu, nu, push, -(1 - b[j - 1] * T[j - 1, 0]) * push))
    return float((1 + w0) / w1), [tuple(map(float, stage)) for stage in stages]


def _stages(reach: float) -> int:
    s = max(2, int(math.sqrt(reach / 0.62)))
    while s < _MOST_STAGES and _recurrence(s)[0] < reach:
        s += 1
    return s


class Chebyshev3(Method):
    name = "chebyshev3"
    order = power = 3
    stride = 1.0
    summary = "stabilised explicit, for stiff diffusion"

    def longest(self, stiffness: float) -> float:
        return _recurrence(_MOST_STAGES)[0] / stiffness if stiffness else super().longest(stiffness)

    def work(self, k: float, stiffness: float) -> float:
        return 3 * max(2.0, math.sqrt(k * stiffness / 0.58) + 0.5)

    def attempt(self, t: float, k: float, stiffness: float, result: Variable) -> Variable:
        rates, u, s = self.rates, self.system.state, _stages(k * stiffness)
        slope, whole, half = rates.spares(5)[2:]
        rates(u, t, slope)
        self._step(u, slope, t, k, s, whole)
        self._step(u, slope, t, k / 2, s, half)
        rates(half, t + k / 2, slope)
        self._step(half, slope, t + k / 2, k / 2, s, result)
        rates.combine(whole, [(1 / 3, result), (-1 / 3, whole)])
        rates.combine(result, [(1, result), (1, whole)])
        return whole

    def _step(self, start: Variable, slope: Variable, t: float, k: float, s: int, out: Variable) -> None:
        rate, spare = self.rates.spares(2)
        first, *others = _recurrence(s)[1]
        # Each stage overwrites the one before the last, and the final one lands in `out`.
        last, before = (out, spare) if s % 2 else (spare, out)
        self.rates.combine(last, [(1, start), (k * first[5], slope)])
        for j, (time, keep, mu, nu, push, pull) in enumerate(others):
            terms = [(keep, start), (mu, last), (nu, before if j else start), (k * push, rate), (k * pull, slope)]
            self.rates(last, t + time * k, rate, before, terms)
            last, before = before, last
