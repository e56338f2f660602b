"""The right-hand side of the discrete system, and its stiffness."""

from contextlib import nullcontext
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ecofem.forms.system import System
from ecofem.forms.variables import Combination, Variable
from ecofem.models.symbols import Absolute, Expr, T

from ..linear import LinearSolver
from ..matrices import ShiftedMatrix
from ..settings import Settings
from .held import HeldSlopes
from .thresholds import Thresholds


class Rates:
    """Times are kept inside `window`, so a step that ends at a switch sees one side of it only."""

    def __init__(self, system: System, settings: Settings) -> None:
        self.system, self.settings = system, settings
        self.window, self.reaction_stiffness = (0.0, np.inf), 0.0
        self._argument, self._value = system.variable(), system.variable()
        self._combination = Combination(*system.state.values.shape)
        self._held = [(i, boundary) for i, boundary in enumerate(system.boundaries) if boundary.values]
        self._fused = system.space.lumped and not self._held
        self._spares: list[Variable] = []
        self._slopes = {i: HeldSlopes(one) for i, one in self._held if any(value.has(T) for _, value in one.values)}
        self.varies = bool(system.model.forcings)
        self.thresholds: Thresholds | None = None
        self._reactions = [one.reaction for one in system.model.species]
        self._at_nodes: Any = None

    def follow(self, thresholds: Thresholds) -> None:
        """From now on, take each node's side of the reactions' thresholds from `thresholds`."""
        self.thresholds, reactions, system = thresholds, thresholds.switched.reactions, self.system
        for compiled in ("_kernel", "_reaction_radii"):
            self.__dict__.pop(compiled, None)
        if system.space.lumped:
            self._reactions = reactions
            return
        # Sides belong to nodes, so the terms that hold one are interpolated, and not integrated.
        sides = [switch.side for switch in thresholds.switched.switches]
        self._reactions, switched = zip(*(one.as_independent(*sides, as_Add=True) for one in reactions), strict=True)  # type: ignore[assignment]
        terms = zip(self._value.symbols, switched, thresholds.free, strict=True)
        self._at_nodes = system.nodal(
            {r: r + free * system.at(term, self._argument.symbols, T) for r, term, free in terms}
        )

    @property
    def jacobian(self) -> list[list[Expr]]:
        if not self.thresholds:
            return self.system.model.jacobian
        return [[reaction.diff(u) for u in self.system.model.densities] for reaction in self.thresholds.linearised]

    def span(self, t: float, k: float) -> bool:
        """Make ready for the step of length `k` from `t`. Returns whether that has changed the rate at `t`."""
        for slopes in self._slopes.values():
            slopes.fit(t, k, self.window)
        return bool(self._slopes)

    def spares(self, count: int) -> list[Variable]:
        """Work space, which the methods share."""
        self._spares += [self.system.variable() for _ in range(count - len(self._spares))]
        return self._spares[:count]

    def inside(self, t: float) -> float:
        return min(max(t, self.window[0]), self.window[1])

    @cached_property
    def _kernel(self) -> Any:
        system, y = self.system, self._argument.symbols
        return system.mass.kernel(
            {
                self._value.symbols[i]: system.at(self._reactions[i] + one.source, y, T) + system.moving(i, y[i], T)
                for i, one in enumerate(system.model.species)
            }
        )

    def weak(self, y: Variable, t: float, out: Variable, *then: Combination) -> None:
        """The weak form of the rate. At held nodes it has no meaning."""
        self._argument.follow(y)
        self._value.follow(out)
        self.system.now[T] = self.inside(t)
        self._kernel(*then)
        self.settings.counts["evaluations"] += 1

    def from_below(self, y: Variable, t: float, out: Variable) -> None:
        """The rate at `y`, with every condition as it holds where the densities are the least bit lower."""
        with self.thresholds.just_below(y, self.inside(t)) if self.thresholds else nullcontext():
            self(y, t, out)

    def __call__(self, y: Variable, t: float, out: Variable, then: Variable | None = None, terms: Any = ()) -> None:
        """`out` is the rate at `y`. Then `then` is the combination `terms`: in the same pass, if mass is lumped."""
        sliding = self.thresholds and self.thresholds.any_sliding
        if then and self._fused and not sliding:
            self.weak(y, t, out, self._combination.of(then, terms))
            return
        load = out if self.system.space.lumped else self._load
        self.weak(y, t, load)
        self.hold(load, t, derivative=1)
        for i, solver in enumerate(self._mass_solvers):
            solver.solve(out.values[i : i + 1], load.values[i : i + 1], [0.0], t)
        if self._at_nodes:
            self._value.follow(out)
            self._at_nodes()
        if self.thresholds and sliding:
            self.thresholds.slide(y, out)
        if then:
            self.combine(then, terms)

    def combine(self, out: Variable, terms: Any) -> None:
        self._combination.of(out, terms)()

    def hold(self, variable: Variable, t: float, derivative: int = 0) -> None:
        for i, boundary in self._held:
            if not derivative:
                variable.values[i, boundary.held] = boundary.held_values(self.inside(t))
            else:
                variable.values[i, boundary.held] = self._slopes[i].at(t, derivative) if i in self._slopes else 0

    @cached_property
    def _load(self) -> Variable:
        return self.system.variable()

    @cached_property
    def _mass_solvers(self) -> list[LinearSolver]:
        def solver(i: int) -> LinearSolver:
            return LinearSolver(ShiftedMatrix(self.system, self.settings, [i], [None], {}, pinned=True))

        if self.system.space.lumped:
            return []
        free = [solver(i) for i, boundary in enumerate(self.system.boundaries) if not boundary.values][:1]
        return [solver(i) if boundary.values else free[0] for i, boundary in enumerate(self.system.boundaries)]

    @cached_property
    def _reaction_radii(self) -> tuple[Variable, Any]:
        """Gershgorin's bound with each pair of couplings balanced, so the species' units do not matter."""
        J, radii = self.jacobian, self.system.variable()
        bounds = [
            Absolute(row[i]) + sum(sp.sqrt(Absolute(entry * J[j][i])) for j, entry in enumerate(row) if j != i)
            for i, row in enumerate(J)
        ]
        return radii, self.system.nodal(dict(zip(radii.symbols, bounds, strict=True)))

    def stiffness(self, t: float) -> tuple[float, float]:
        """The fastest rate of the transport, and that of the reactions at the present state."""
        radii, kernel = self._reaction_radii
        self.system.now[T] = self.inside(t)
        kernel()
        reactions = self.system.extremes(radii.values, np.zeros(2 * len(radii.values))).max()
        # A root of a density has no finite slope at zero. The error control deals with that.
        self.reaction_stiffness = float(reactions) if reactions < 1e50 else 0.0
        return self.system.radius(self.inside(t)), self.reaction_stiffness
