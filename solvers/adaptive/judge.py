"""Whether an attempted step is accurate enough, and keeps densities non-negative where the equations do."""

from mpi4py import MPI

import numpy as np
import sympy as sp

from ecofem.forms.variables import Variable
from ecofem.meshes.parallel import reduce
from ecofem.models.symbols import Absolute, maximum

from ..settings import SMALLEST
from .rates import Rates

# Errors are relative to the density at each node, down to this share of the species' largest.
RESOLVED = 1e-18


class Judge:
    """After `error`, `culprit` is the species with the largest."""

    def __init__(self, rates: Rates, result: Variable, tolerance: float, transforms: bool) -> None:
        """`transforms`: a method of this run spreads the round-off of the largest density over all nodes."""
        self._rates, self._result, self._tolerance = rates, result, tolerance
        self._system = system = rates.system
        self._ratio, self._size, self._step = system.variable(), system.variable(), system.moment()
        self._floors = [system.moment() for _ in system.model.species]
        self._before, self._after, self._worst = np.zeros((3, len(self._floors), 2))
        sharp = [not transforms and (one is None or one.operator.resolves_tails) for one in system.transports]
        self._resolved = np.where(sharp, RESOLVED, min(1e-14 / tolerance, 1.0))
        formulas = {}
        for i, (one, e) in enumerate(zip(system.model.species, self._ratio.symbols, strict=True)):
            # Terms that do not vanish with the density leave their round-off in it, however small it is.
            terms = sp.Add.make_args(one.source + (one.reaction if one.rate is None else 0))
            noise = self._step * sp.Float(1e-14 / tolerance) * sum(map(Absolute, terms))
            size = maximum(Absolute(one.symbol), Absolute(self._size.symbols[i]))
            formulas[e] = Absolute(e) / (size + self._floors[i] + noise)
        self._kernel = system.nodal(formulas)
        self._around = system.variable()
        self.culprit, self._known = 0, False

    def error(self, estimate: Variable, t: float, k: float) -> float:
        """The largest error over what is allowed. A density that must not be negative counts as too large an error."""
        system, result = self._system, self._result
        if not self._known:
            system.extremes(system.state.values, self._before)
            self._known = True
        system.extremes(result.values, self._after)
        self.culprit = int(self._after.argmax()) // 2
        if self._after.max() == np.inf:
            return np.inf
        floors = np.maximum(self._resolved * self._after.max(axis=1), SMALLEST)
        system.now.update(zip([self._step, *self._floors], [k, *floors.tolist()], strict=True))
        # Where a density passes through zero, its neighbours tell its size.
        signed = self._after[:, 1].max() >= 0 and (self._before[:, 1].max() > 0 or not system.monotone)
        for values, size in zip(result.values, self._around.values, strict=True) if signed else ():
            system.local_size(values, size)
        self._size.follow(self._around if signed else result)
        self._ratio.follow(estimate)
        self._kernel()
        worst = system.extremes(estimate.values, self._worst)[:, 0] / self._tolerance
        self.culprit = int(worst.argmax())
        if worst.max() <= 1 and not self._signs_hold(floors, estimate, t + k):
            return 10.0
        return float(worst.max())

    def _signs_hold(self, floors: np.ndarray, spare: Variable, t: float) -> bool:
        values = self._result.values
        fallen = np.flatnonzero((self._after[:, 1] > 0) & (self._before[:, 1] <= 0))
        deep = [i for i in fallen if self._after[i, 1] > min(floors[i], 1e-13 * self._after[i, 0])]
        if deep:
            # The equations allow it only if they would take the density down from zero.
            np.maximum(values, 0, out=self._around.values)
            self._rates(self._around, t, spare)
            allowed = [(spare.values[i][values[i] < 0] < 0).any() for i in deep]
            for i, somewhere in zip(deep, reduce(self._system.comm, allowed, MPI.MAX), strict=True):
                if not somewhere and self._system.boundaries[i].held_is_non_negative(t):
                    self.culprit = int(i)
                    return False
        for i in set(fallen) - set(deep):  # below what is resolved: left alone, it would grow
            np.maximum(values[i], 0, out=values[i])
            self._after[i, 1] = 0
        return True

    def accepted(self) -> None:
        self._before[:] = self._after

    def size_of_culprit(self) -> float:
        return float(self._before[self.culprit].max())
