"""The steady states of a case along a scan, as a problem for continuation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError
from ecofem.core.parallel import reduce
from ecofem.solvers.algebra.continuation import Node
from ecofem.solvers.algebra.settings import SolverFailure
from ecofem.solvers.longrun.newton import newton_solve
from ecofem.solvers.longrun.shifted import Shifted
from ecofem.solvers.longrun.spectrum import Modes, Spectrum
from ecofem.solvers.longrun.totals import Totals

from .setting import Scan, Setting

# The parameter's range has this length, against 1 for the scale of a species.
LENGTH = 2.0
MOST_POINTS = 300
# No more growing modes than this are followed.
MOST_MODES = 24


@dataclass(frozen=True)
class _Bordered:
    residual: Floats
    solve: Callable[[Floats, float], Floats]
    orientation: float = 0.0  # the eigenvalues tell more


class States:
    """A point holds this rank's densities over their `scale`, and then the place along the scan, which all ranks have.

    The species that are not `signed` end a branch where they turn negative.
    """

    def __init__(self, setting: Setting, scan: Scan) -> None:
        self._setting, self.scan, self.group = setting, scan, range(len(setting.initial))
        setting.move(scan, scan.value(0.382))
        space, self._shape = setting.system.space, setting.initial.shape
        self._labels, self._weights = space.nodes.labels, np.tile(space.weights / space.measure, len(self.group))
        equations = setting.solver(self.group).equations
        self.scale, self.signed = equations.scale.copy(), np.zeros(len(self.group), bool)
        equations.linearise(setting.initial)
        self.totals = Totals(equations)

    def value(self, point: Floats) -> float:
        return self.scan.value(point[-1] / LENGTH)

    def point(self, state: Floats, share: float) -> Floats:
        return np.append(state / self.scale, share * LENGTH)

    def at(self, point: Floats) -> tuple[Shifted, Floats]:
        """Bring the equations to the point. Returns their solver, and the state."""
        self._setting.move(self.scan, self.value(point))
        solver = self._setting.solver(self.group)
        equations = solver.equations
        if equations.comm.allreduce(not np.array_equal(equations.space.nodes.labels, self._labels)):
            cause = (
                "it changes the mesh's nodes, so no branch can be followed. Scan the size of a mesh with fixed `cells`"
            )
            raise InputError(cause, ("steady", "parameter"))
        equations.scale = self.scale
        return solver, equations.held(point[:-1].reshape(self._shape) * self.scale)

    def _equations(self, point: Floats) -> tuple[Shifted, Floats, Floats]:
        """The solver, the state, and the residual with the excess of each total after it."""
        solver, u = self.at(point)
        if len(self.totals):
            solver.equations.linearise(u)
            found = Totals(solver.equations)
            self.totals = found if len(found) == len(self.totals) else self.totals
        return solver, u, np.append(solver.equations.residual(u), self.totals.of(u - self._setting.initial))

    def linearise(self, point: Floats, normal: Floats) -> _Bordered:
        size, nudged = len(point) - 1, point.copy()
        nudged[-1] += (nudge := 1e-6 if point[-1] < LENGTH / 2 else -1e-6)
        try:
            beside = self._equations(nudged)[2]
            solver, u, residual = self._equations(point)
            solver.equations.linearise(u)
            inverse = newton_solve(solver, self.totals)
        except SolverFailure:
            return _Bordered(np.zeros(size + len(self.totals)), lambda *_: point * np.nan)

        def solved(right: Floats) -> Floats:
            try:
                return np.append(inverse(-right[:size].reshape(self._shape), right[size:]) / self.scale, 0.0)
            except SolverFailure:
                return point * np.nan

        with np.errstate(all="ignore"):
            along = solved((residual - beside) / nudge)
        along[-1] = 1

        def solve(right: Floats, last: float) -> Floats:
            with np.errstate(all="ignore"):
                change = solved(right)
                return change + along * np.divide(last - self.inner(normal, change), self.inner(normal, along))

        return _Bordered(residual, solve)

    def inner(self, a: Floats, b: Floats) -> float:
        with np.errstate(all="ignore"):
            return float(reduce(self._setting.comm, (a[:-1] * b[:-1]) @ self._weights) + a[-1] * b[-1])

    def moments(self, point: Floats) -> Floats:
        """The mean and the mean square of each species, which a mirror image shares."""
        sums = [(point[:-1] ** power * self._weights).reshape(self._shape).sum(axis=1) for power in (1, 2)]
        return np.asarray(reduce(self._setting.comm, np.array(sums)))

    def _size(self, point: Floats) -> float:
        return float(np.sqrt(max(self.inner(point, point) - point[-1] ** 2, 0)))

    def longest_step(self, node: Node) -> float:
        return min(0.15 * max(self._size(node.point), 1), LENGTH / 30 / (abs(node.tangent[-1]) + 1e-9))

    def is_negative(self, point: Floats, margin: float = 1e-6) -> bool:
        """Elements of degree 2 may undershoot a little, so a species' mean decides, or a deep trough."""
        equations = self._setting.solver(self.group).equations
        rows = point[:-1].reshape(self._shape)[~self.signed]
        share = 0.0 if equations.space.lumped_p1 else 0.02
        return any(equations.largest(-row) > margin + share * max(equations.largest(row), 0) for row in rows)

    def ends(self, nodes: list[Node]) -> bool:
        """Also where the parameter stands still while the densities run away."""
        still = len(nodes) > 8 and all(
            abs(node.tangent[-1]) * max(self._size(node.point), 1) < 1e-3 for node in nodes[-8:]
        )
        return still or len(nodes) > MOST_POINTS or self.is_negative(nodes[-1].point)

    def modes(self, point: Floats, count: int) -> Modes:
        """At least `count`, and all that grow with one more, up to `MOST_MODES`."""
        solver, u, _ = self._equations(point)
        solver.equations.linearise(u)
        spectrum = Spectrum(solver, self.totals)
        while (modes := spectrum.rightmost(count)).growing >= count and count < MOST_MODES:
            count = min(2 * count + 1, MOST_MODES)
        return modes
