"""Sums of the functions `phi_j(span L)` times states, in the eigenvectors of the Riesz operator."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from ecofem.codegen.passes import Solve
from ecofem.core.arrays import Floats
from ecofem.forms.variables import Variable
from ecofem.models.symbols import Expr

from .notation import Step
from .plan import Plan


def phis(z: Floats, count: int) -> list[Floats]:
    """`exp(z)` and the next `count` functions `phi`."""
    small = z > -0.25
    near, inverse = z[small], 1 / np.minimum(z, -0.25)
    found = [np.exp(z)]
    for j in range(1, count + 1):
        found.append((found[-1] - 1 / math.factorial(j - 1)) * inverse)
    series = np.polyval([1 / math.factorial(count + n) for n in range(10, -1, -1)], near)
    for j in range(count, 0, -1):
        found[j][small] = series
        series = series * near + 1 / math.factorial(j - 1)
    return found


class Exponentials:
    """Each state is transformed once in a step, and the new state's coefficients are kept for the next."""

    def __init__(self, step: Step) -> None:
        self._system, self._result, self._sums = step.system, step.result, 0
        self._transports: list[Any] = step.system.transports
        self._known: dict[Variable, list[Floats]] = {}
        self._highest: dict[Expr, int] = defaultdict(int)
        self._phis = lru_cache(2)(self._phis_of)

    def _phis_of(self, span: float, count: int, revision: int) -> list[list[Floats]]:
        return [
            phis(span * self._system.number(one.scale) * one.operator.eigenvalues, count) for one in self._transports
        ]

    def lowered(self, out: Variable, parts: list[tuple[Expr, Expr, Variable]]) -> Solve:
        """`parts` are the terms of a stage's formula: each `Phi`, its factor, and its state."""
        groups = defaultdict(list)
        for atom, factor, state in parts:
            _, j, span = atom.args
            groups[int(j), span].append((factor, state))
            self._highest[span] = max(self._highest[span], int(j))
        first, self._sums = self._sums == 0, self._sums + 1

        def bind(plan: Plan) -> Callable[[], None]:
            bound = [
                (
                    j,
                    plan.scalar(span),
                    self._highest[span],
                    [(plan.scalar(f), one, plan.storage(one)) for f, one in terms],
                )
                for (j, span), terms in groups.items()
            ]
            return lambda: self._sum(out, plan.storage(out), bound, first)

        return Solve(bind, (out, *(state for *_, state in parts)))

    def _sum(self, out: Variable, storage: Variable, groups: list[Any], first: bool) -> None:
        if first:
            self._known = {state: known for state, known in self._known.items() if state is self._system.state}
        totals: list[Any] = [0] * len(self._transports)
        for j, span, count, terms in groups:
            factors = [(factor(), self._coefficients(state, values)) for factor, state, values in terms]
            for i, functions in enumerate(self._phis(span(), count, self._system.data.parameters.revision)):
                totals[i] += functions[j] * sum(factor * coefficients[i] for factor, coefficients in factors)
        for row, one, total in zip(storage.values, self._transports, totals, strict=True):
            row[:] = one.operator.backward(total)
        if out is self._result:
            self._known[out] = totals

    def _coefficients(self, state: Variable, storage: Variable) -> list[Floats]:
        if state not in self._known:
            self._known[state] = [
                one.operator.forward(row) for one, row in zip(self._transports, storage.values, strict=True)
            ]
        return self._known[state]

    def accepted(self) -> None:
        self._known = {self._system.state: self._known[self._result]} if self._result in self._known else {}

    def forget(self) -> None:
        self._known = {}
