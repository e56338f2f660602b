"""Hairer and Wanner's Rosenbrock method RODAS, of orders 4 and 3 (Solving Ordinary Differential Equations II)."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy as sp

from ecofem.forms.variables import Variable
from ecofem.models.symbols import T

from .. import policy
from ..linear import LinearSolver
from ..matrices import ShiftedMatrix
from .method import Method

_GAMMA = 0.25
_TIMES = (0, 0.386, 0.21, 0.63, 1, 1)
_SLOPES = (0.25, -0.1043, 0.1035, -0.0362, 0, 0)
_LAST = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_A = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _LAST,
    (*_LAST, 1),
)
_C = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)


class Rodas4(Method):
    name = "rodas4"
    order = power = 4
    stride = 2.0
    summary = "a Rosenbrock method, for stiff reactions and very stiff diffusion"

    def work(self, k: float, stiffness: float) -> float:
        return policy.work_of_implicit_step(self.system.space, len(self.system.model.species))

    @cached_property
    def _parts(self) -> tuple[LinearSolver, Any, Any, Any, Variable, Variable]:
        """The solver for `M - shift J`, the symbol and kernel that set its weights, and a kernel that applies `M`."""
        system, shift = self.system, self.system.moment()
        entries = {(a, b): d for a, row in enumerate(system.model.jacobian) for b, d in enumerate(row) if d != 0}
        weights = dict(zip(entries, system.weights(len(entries)).symbols, strict=True))
        formulas = {weights[a, b]: sp.Integer(a == b) - shift * entry for (a, b), entry in entries.items()}
        # The increments need not be much more accurate than the step that they make up.
        settings = replace(self.rates.settings, tolerance=max(self.rates.settings.tolerance, 1e-4 * self.tolerance))
        operators = [transport.operator if transport else None for transport in system.transports]
        solver = LinearSolver(ShiftedMatrix(system, settings, range(len(operators)), operators, weights, pinned=True))
        past, weak_past = system.variable(), system.variable()
        weigh = system.mass.kernel(dict(zip(weak_past.symbols, past.symbols, strict=True)))
        return solver, shift, system.mass.kernel(formulas) if formulas else lambda: None, weigh, past, weak_past

    def attempt(self, t: float, k: float, stiffness: float, result: Variable) -> Variable:
        system, rates, u, g = self.system, self.rates, self.system.state, _GAMMA * k
        solver, shift, set_weights, weigh, past, weak_past = self._parts
        *increments, rate, trend = rates.spares(8)
        start = system.now[T] = rates.inside(t)
        system.now[shift] = g
        set_weights()
        if rates.varies:
            self._trend(start, k / 1000, trend, increments[:3])
        shifts = [g * system.number(one.scale, start) if one else 0.0 for one in system.transports]
        for i, increment in enumerate(increments):
            rates.combine(result, [(1, u), *zip(_A[i], increments, strict=False)])
            rates.weak(result, t + _TIMES[i] * k, rate)
            rates.hold(rate, t + _TIMES[i] * k, derivative=1)
            rates.combine(past, [(_GAMMA * c, earlier) for c, earlier in zip(_C[i], increments, strict=False)])
            weigh()
            for row, values, boundary in zip(weak_past.values, past.values, system.boundaries, strict=True):
                row[boundary.held] = values[boundary.held]
            rates.combine(rate, [(g, rate), (1, weak_past), (g * k * _SLOPES[i] * rates.varies, trend)])
            solver.solve(increment.values, rate.values, shifts, start, again=i > 0)
        rates.combine(result, [(1, result), (1, increments[-1])])
        return increments[-1]

    def _trend(self, t: float, delta: float, out: Variable, work: list[Variable]) -> None:
        """How the rate changes with time at a fixed state, by a difference of order 2."""
        for n, variable in enumerate(work):
            self.rates.weak(self.system.state, t + n * delta, variable)
        self.rates.combine(out, [(c / delta, variable) for c, variable in zip((-1.5, 2, -0.5), work, strict=True)])
        self.rates.hold(out, t, derivative=2)
