"""Dormand and Prince's explicit pair of orders 5 and 4 (1980)."""

import math
from collections.abc import Iterator

from ..stepping.adaptive import AdaptiveScheme
from ..stepping.notation import Equation, Step, combined
from ..stepping.scheme import register

TIMES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
ROWS = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
# Of the 3.3 that are stable on the real axis; the rest keeps the fastest modes damped.
_REACH = 3.2


@register
class Dopri5(AdaptiveScheme):
    name = "dopri5"
    order = power = 5
    stride = 2.5
    summary = "Dormand and Prince's explicit pair, for what is not stiff"

    def longest(self, stiffness: float) -> float:
        return _REACH / stiffness if stiffness else math.inf

    def work(self, k: float, stiffness: float) -> float:
        return 7

    def equations(self, s: Step) -> Iterator[Equation]:
        w, k, slopes = s.old, s.k, [s.stage(s.old)]
        yield Equation(slopes[0], s.rate(w, s.t0))
        for c, row in zip(TIMES, ROWS, strict=True):
            Y = s.new if row is ROWS[-1] else s.stage(w)
            yield Equation(Y, w + k * combined(row, slopes))
            slopes.append(s.stage(w))
            yield Equation(slopes[-1], s.rate(Y, s.t1 if c == 1 else s.t0 + c * k))
        yield Equation(s.error, k * combined(ERROR, slopes))
