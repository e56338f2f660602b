"""Krogstad's exponential Runge-Kutta method of order 4 (2005), in the eigenvectors of the Riesz operator."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ecofem.forms.system import System
from ecofem.forms.variables import Variable
from ecofem.meshes.data import Floats
from ecofem.models.symbols import T

from ..needs import need
from .method import Method


def _all_jump(model: Any) -> bool:
    """At order 2 a front's edge is exponentially small, and a transform's round-off would seed the land ahead."""
    kinds = [(one.fractional, one.diffusion) for one in model.species]
    return all(kind and kind.operator == "riesz" and kind.order < 2 and D != 0 and not D.has(T) for kind, D in kinds)


def _phis(z: Floats, count: int) -> list[Floats]:
    """`exp(z)` and the next `count` functions `phi`."""
    small = z > -0.25
    near, inverse = z[small], 1 / np.minimum(z, -0.25)
    phis = [np.exp(z)]
    for j in range(1, count + 1):
        phis.append((phis[-1] - 1 / math.factorial(j - 1)) * inverse)
    series = np.polyval([1 / math.factorial(count + n) for n in range(10, -1, -1)], near)
    for j in range(count, 0, -1):
        phis[j][small] = series
        series = series * near + 1 / math.factorial(j - 1)
    return phis


class Etdrk4(Method):
    name = "etdrk4"
    order = power = 4
    stride = 2.0
    summary = "exponential, for fractional diffusion on a grid"
    needs = (
        need("riesz diffusion of an order below 2, constant in time, for every species", lambda p: _all_jump(p.model)),
    )
    transforms = True
    _known: tuple[list[Floats], list[Floats]] | None = None

    @classmethod
    def serves(cls, system: System) -> bool:
        return _all_jump(system.model) and all(one and getattr(one.operator, "exact") for one in system.transports)  # noqa: B009

    @classmethod
    def follows_thresholds(cls, system: System) -> bool:
        return False

    def longest(self, stiffness: float) -> float:
        return 2.5 / self.rates.reaction_stiffness if self.rates.reaction_stiffness else math.inf

    def work(self, k: float, stiffness: float) -> float:
        return 8

    @cached_property
    def _parts(self) -> tuple[Any, Variable, Variable, list[Any], list[Floats]]:
        system = self.system
        y, value = system.variable(), system.variable()
        formulas = [system.at(one.reaction + one.source, y.symbols, T) for one in system.model.species]
        transports: list[Any] = system.transports
        spectra = [system.number(one.scale) * one.operator.eigenvalues for one in transports]
        return (
            system.nodal(dict(zip(value.symbols, formulas, strict=True))),
            y,
            value,
            [t.operator for t in transports],
            spectra,
        )

    def _react(self, state: Variable, t: float, out: Variable) -> None:
        kernel, y, value, *_ = self._parts
        y.follow(state)
        value.follow(out)
        self.system.now[T] = self.rates.inside(t)
        kernel()
        self.rates.settings.counts["evaluations"] += 1

    def _forward(self, variable: Variable) -> list[Floats]:
        return [operator.forward(row) for operator, row in zip(self._parts[3], variable.values, strict=True)]

    def attempt(self, t: float, k: float, stiffness: float, result: Variable) -> Variable:
        *_, operators, spectra = self._parts
        first, second, third, fourth, last = self.rates.spares(5)

        def stage(coefficients: list[Floats], time: float, out: Variable) -> None:
            for row, operator, values in zip(result.values, operators, coefficients, strict=True):
                row[:] = operator.backward(values)
            self._react(result, time, out)

        if self._known is None:
            self._react(self.system.state, t, first)
            self._known = self._forward(self.system.state), self._forward(first)
        (u, N), species = self._known, range(len(operators))
        half, whole = [_phis(k / 2 * z, 2) for z in spectra], [_phis(k * z, 3) for z in spectra]
        a = [half[i][0] * u[i] + k / 2 * half[i][1] * N[i] for i in species]
        stage(a, t + k / 2, second)
        da = [k * (value - N[i]) for i, value in enumerate(self._forward(second))]
        stage([a[i] + half[i][2] * da[i] for i in species], t + k / 2, third)
        db = [k * (value - N[i]) for i, value in enumerate(self._forward(third))]
        euler = [whole[i][0] * u[i] + k * whole[i][1] * N[i] for i in species]
        stage([euler[i] + 2 * whole[i][2] * db[i] for i in species], t + k, fourth)
        dc = [k * (value - N[i]) for i, value in enumerate(self._forward(fourth))]
        both = [da[i] + db[i] for i in species]
        self._next = [
            euler[i] + whole[i][2] * (2 * both[i] - dc[i]) + 4 * whole[i][3] * (dc[i] - both[i]) for i in species
        ]
        stage(self._next, t + k, last)
        # A method of order 3 takes the last rate for the fourth. That sees nothing of forcing in time; order 2 does.
        lower = [(k / 3, first), (-k / 3, second), (-k / 3, third), (k / 3, last)] if self.rates.varies else []
        self.rates.combine(second, [(k / 6, fourth), (-k / 6, last), *lower])
        return second

    def accepted(self, unchanged: bool) -> None:
        first, *_, last = self.rates.spares(5)
        first.swap(last)
        self._known = (self._next, self._forward(first)) if unchanged else None

    def forget(self) -> None:
        self._known = None
