"""Hairer and Wanner's Rosenbrock method RODAS, of orders 4 and 3 (Solving Ordinary Differential Equations II)."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy as sp

from ecofem.forms.system import System
from ecofem.forms.variables import Variable
from ecofem.models.symbols import Expr, T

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

    @classmethod
    def follows_thresholds(cls, system: System) -> bool:
        return system.space.lumped

    def work(self, k: float, stiffness: float) -> float:
        return policy.work_of_implicit_step(self.system.space, len(self.system.model.species))

    @cached_property
    def _projection(self) -> dict[tuple[int, int], Expr]:
        return self.rates.thresholds.projection if self.rates.thresholds else {}

    @cached_property
    def _penalty(self) -> Expr:
        """A node that slides along a threshold has the Jacobian `(I - P) J`, with P the projection across it.

        Adding a large multiple of P to both sides of the system has that effect, and leaves transport as it is.
        """
        return self.system.moment()

    @cached_property
    def _penalise(self) -> tuple[Variable, Any]:
        load = self.system.variable()
        formulas = {load.symbols[a]: load.symbols[a] for a, _ in self._projection}
        for (a, b), entry in self._projection.items():
            formulas[load.symbols[a]] += self._penalty * entry * load.symbols[b]
        return load, self.system.nodal(formulas)

    def _load(self, y: Variable, t: float, out: Variable) -> None:
        """The weak form of the rate, with the slopes of the boundary values at held nodes."""
        if self.system.space.lumped:
            self.rates(y, t, out)
        else:
            self.rates.weak(y, t, out)
            self.rates.hold(out, t, derivative=1)

    @cached_property
    def _parts(self) -> tuple[LinearSolver, Any, Any, Any, Variable, Variable]:
        """The solver for `M - shift J`, the symbol and kernel that set its weights, and a kernel that applies `M`."""
        system, shift = self.system, self.system.moment()
        entries = {(a, b): d for a, row in enumerate(self.rates.jacobian) for b, d in enumerate(row) if d != 0}
        for key, entry in self._projection.items():
            entries[key] = entries.get(key, 0) - self._penalty / shift * entry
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
        system.now[shift], system.now[self._penalty] = g, 1e6 + 1e4 * g * stiffness
        if sliding := self._projection and rates.thresholds and rates.thresholds.any_sliding:
            rates(u, t, rate)  # for the shares of the jumps, which are in the Jacobian
        set_weights()
        if rates.varies:
            self._trend(start, k / 1000, trend, increments[:3])
        shifts = [g * system.number(one.scale, start) if one else 0.0 for one in system.transports]
        for i, increment in enumerate(increments):
            rates.combine(result, [(1, u), *zip(_A[i], increments, strict=False)])
            self._load(result, t + _TIMES[i] * k, rate)
            rates.combine(past, [(_GAMMA * c, earlier) for c, earlier in zip(_C[i], increments, strict=False)])
            weigh()
            for row, values, boundary in zip(weak_past.values, past.values, system.boundaries, strict=True):
                row[boundary.held] = values[boundary.held]
            rates.combine(rate, [(g, rate), (1, weak_past), (g * k * _SLOPES[i] * rates.varies, trend)])
            if sliding:
                self._penalise[0].follow(rate)
                self._penalise[1]()
            solver.solve(increment.values, rate.values, shifts, start, again=i > 0)
        rates.combine(result, [(1, result), (1, increments[-1])])
        return increments[-1]

    def _trend(self, t: float, delta: float, out: Variable, work: list[Variable]) -> None:
        """How the rate changes with time at a fixed state, by a difference of order 2."""
        for n, variable in enumerate(work):
            self._load(self.system.state, t + n * delta, variable)
        self.rates.combine(out, [(c / delta, variable) for c, variable in zip((-1.5, 2, -0.5), work, strict=True)])
        self.rates.hold(out, t, derivative=2)
