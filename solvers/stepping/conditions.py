"""Finds the moment within a step at which the condition of an event turns true."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import sympy as sp

from ecofem.forms.numbers import Numbers
from ecofem.forms.system import System
from ecofem.forms.variables import Variable
from ecofem.models.symbols import AtMost, Expr, Less, Where, maximum, minimum

from .dense_output import DenseOutput

_FAR = sp.Float(1e200)


def level_of(condition: Expr) -> Expr:
    """A quantity that passes through zero where the condition changes, as far as its form tells one."""
    if isinstance(condition, Less | AtMost):
        return condition.args[1] - condition.args[0]
    if condition.is_Number:
        return _FAR if condition else -_FAR
    if isinstance(condition, Where):
        test, a, b = map(level_of, condition.args)
        return maximum(minimum(test, a), minimum(-test, b))
    if condition.is_Mul:
        first, rest = condition.as_two_terms()
        return minimum(level_of(first), level_of(rest))
    return Where(condition, 1, -1)


class Conditions:
    def __init__(self, system: System, conditions: Sequence[Expr]) -> None:
        self._numbers = Numbers(system, [*conditions, *map(level_of, conditions)])
        self._count = len(conditions)

    def levels(self, state: Variable, t: float) -> list[float]:
        """Each is positive if its condition holds, and negative if not."""
        found = self._numbers(state, t)
        pairs = zip(found[: self._count], found[self._count :], strict=True)
        return [(1 if abs(holds) > 0 else -1) * (abs(level) if abs(level) > 0 else 1e-300) for holds, level in pairs]

    def first_turn(self, dense: DenseOutput, before: Sequence[float], slack: float) -> float | None:
        """The share of the step, or up to `slack` more, after which a condition first turns true.

        `before` are the levels at its start. One that holds there must first turn false, so then the share is that
        of a moment in between.
        """
        known = {0.0: list(before)}

        def level(n: int, x: float) -> float:
            if x not in known:
                known[x] = self.levels(dense.at(x), dense.t + x * dense.k)
            return known[x][n]

        turns = (_turn(partial(level, n), slack, dense.is_straight) for n in range(self._count))
        return min((x for x in turns if x is not None), default=None)


def _turn(level: Callable[[float], float], slack: float, is_straight: bool) -> float | None:
    shares = [0.0, 1.0] if is_straight else [0.0, 0.5, 1.0]
    if not is_straight and len({level(x) > 0 for x in shares}) == 1:
        # The level may cross zero and come back. Look where the parabola through it turns, if that is near zero.
        a, b, c = map(level, shares)
        bend = a - 2 * b + c
        if abs(bend) > 0.25 * min(abs(a), abs(b), abs(c)) and 0 < (x := 0.5 - (c - a) / (4 * bend)) < 1:
            shares = sorted({*shares, x, *(y for y in (x - 0.05, x + 0.05) if 0 < y < 1)})
    for low, high in pairwise(shares):
        if level(low) < 0 < level(high):
            return low if level(0.0) > 0 else root_of(level, low, high, slack)
    return None


def root_of(level: Callable[[float], float], low: float, high: float, slack: float) -> float:
    """A share at which the level is positive, within `slack` of one at which it is not.

    This is the Illinois method. Every fourth trial halves, since a level may jump.
    """
    below, above, last, trial = level(low), level(high), 0, 0
    while high - low > slack:
        trial += 1
        x = low + (high - low) * (below / (below - above) if trial % 4 and abs(below - above) < 1e300 else 0.5)
        x = min(max(x, low + slack / 2), high - slack / 2)
        if (found := level(x)) > 0:
            high, above, below, last = x, found, below / (1 + (last > 0)), 1
        else:
            low, below, above, last = x, found, above / (1 + (last < 0)), -1
    return high
