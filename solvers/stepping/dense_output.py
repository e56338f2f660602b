"""The state at any time within the step that a scheme has attempted and not yet committed."""

from functools import cached_property

from ecofem.forms.variables import Variable

from .scheme import Scheme

# Where a further rate raises Hermite's cubic to a quartic. That is done up to this product of step and stiffness:
# beyond it, the rate would magnify the cubic's error.
_INNER, _NOT_STIFF = 0.25, 4.0


class DenseOutput:
    """It is as accurate as the scheme. Up to order 2 that takes only a straight line, which cannot overshoot."""

    def __init__(self, scheme: Scheme) -> None:
        self.system, self._rhs, self._new = scheme.system, scheme.rhs, scheme.result
        self.is_straight = scheme.order <= 2 and not scheme.adaptive
        self.over(0.0, 0.0)

    def over(self, t: float, k: float) -> None:
        """Turn to the step of length `k` from `t`."""
        self.t, self.k = t, k
        self.__dict__.pop("_slopes", None)

    @cached_property
    def _work(self) -> list[Variable]:
        return [self.system.variable() for _ in range(1 if self.is_straight else 4)]

    @cached_property
    def _slopes(self) -> list[tuple[float, Variable]]:
        """The step times the rates at its start, at its end, and perhaps inside: each a factor and a variable."""
        rhs, t, k, (state, inner, *ends) = self._rhs, self.t, self.k, self._work
        if rhs.slopes:
            slopes = [(rhs.slopes[2], rhs.slopes[0]), (rhs.slopes[2], rhs.slopes[1])]
        else:
            rhs(self.system.state, t, ends[0])
            rhs(self._new, t + k, ends[1])
            slopes = [(k, ends[0]), (k, ends[1])]
        if k * rhs.fastest > _NOT_STIFF:
            return slopes
        rhs(self._combined(_INNER, slopes, state), t + _INNER * k, inner)
        return [*slopes, (k, inner)]

    def at(self, x: float) -> Variable:
        """The state after the share `x` of the step. The next call may overwrite it."""
        if x in (0, 1):
            return self._new if x else self.system.state
        return self._combined(x, [] if self.is_straight else self._slopes, self._work[0])

    def shorten(self, x: float) -> None:
        """Make the step end after the share `x`, which must be so near to 1 that its slopes stay as they are."""
        self._new.values[:] = self.at(x).values
        self.k *= x
        if not self.is_straight:
            self._slopes[:] = [(x * factor, slope) for factor, slope in self._slopes]

    def _combined(self, x: float, slopes: list[tuple[float, Variable]], out: Variable) -> Variable:
        new, weights = x, []
        if slopes:
            new, weights = x**2 * (3 - 2 * x), [x * (1 - x) ** 2, -(x**2) * (1 - x)]
        if len(slopes) > 2:  # add the multiple of x^2 (1 - x)^2 that gives the inner slope
            c = _INNER
            bump = (x * (1 - x)) ** 2 / (2 * c * (1 - c) * (1 - 2 * c))
            new -= bump * 6 * c * (1 - c)
            weights = [weights[0] - bump * (1 - c) * (1 - 3 * c), weights[1] - bump * c * (3 * c - 2), bump]
        terms = [(weight * factor, slope) for weight, (factor, slope) in zip(weights, slopes, strict=True)]
        self._rhs.combine(out, [(1 - new, self.system.state), (new, self._new), *terms])
        return out
