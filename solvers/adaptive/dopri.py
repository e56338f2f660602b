"""Dormand and Prince's explicit pair of orders 5 and 4 (1980)."""

from ecofem.forms.variables import Variable

from .method import Method

_TIMES = (0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
_ROWS = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
# Of the 3.3 that are stable on the real axis; the rest keeps the fastest modes damped.
_REACH = 3.2


class Dopri5(Method):
    name = "dopri5"
    order = power = 5
    stride = 2.5
    summary = "Dormand and Prince's explicit pair, for what is not stiff"
    _first_known = False

    def longest(self, stiffness: float) -> float:
        return _REACH / stiffness if stiffness else super().longest(stiffness)

    def work(self, k: float, stiffness: float) -> float:
        return 7

    def attempt(self, t: float, k: float, stiffness: float, result: Variable) -> Variable:
        rates, u = self.rates, self.system.state
        *slopes, other = rates.spares(7)
        slopes.append(slopes[1])  # the second has no weight in the result, so the last takes its place
        if not self._first_known:
            rates(u, t, slopes[0])
            self._first_known = True
        stage, following = other, result
        rates.combine(stage, [(1, u), (k * _ROWS[0][0], slopes[0])])
        for i in range(1, 6):
            terms = [(1, u), *((k * a, slope) for a, slope in zip(_ROWS[i], slopes, strict=False))]
            rates(stage, t + _TIMES[i] * k, slopes[i], following, terms)
            stage, following = following, stage
        rates(result, t + k, slopes[6], other, [(k * e, slope) for e, slope in zip(_ERROR, slopes, strict=True)])
        return other

    def accepted(self, unchanged: bool) -> None:
        first, last = self.rates.spares(2)
        first.swap(last)
        self._first_known = unchanged

    def forget(self) -> None:
        self._first_known = False
