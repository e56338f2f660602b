"""Lets a front pass the density below which its species cannot grow, without a step for each node.

Each node that crosses gets a small error, once, and its neighbours get a ripple. Held to the tolerance relative to so
low a density, these would make the steps as many as the nodes, which only a line can afford.
See "Thresholds" in docs/methods.md.
"""

from typing import Any

from mpi4py import MPI

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.parallel import reduce
from ecofem.forms.system import System

# Errors are absolute up to this multiple of the cutoff.
_NEAR = 3.0
# There they are relative to the smaller of these multiples of the species' peak and of the cutoff.
_OF_PEAK, _OF_CUTOFF = 100.0, 1e5
# But none may pass this share of the cutoff.
_MOST = 0.3


class Fronts:
    """`memory["fronts"]` lists the species that crossed their `extinct_below` somewhere in the last step."""

    def __init__(self, system: System, tolerance: float, memory: dict[str, Any]) -> None:
        self._system, self._tolerance, self._memory = system, tolerance, memory
        species = enumerate(system.model.species if system.space.dimension > 1 else ())
        self._cutoffs = {i: one.extinct_below for i, one in species if one.extinct_below != 0}
        memory.setdefault("fronts", [])

    def _at(self, i: int, t: float) -> Any:
        cutoff, system = self._cutoffs[i], self._system
        is_uniform = cutoff.free_symbols <= system.model.values.keys()
        return system.number(cutoff) if is_uniform else system.data.at_nodes.evaluate(cutoff, t)

    def find(self, state: Floats, t: float, errors: Floats) -> None:
        """`errors` are those that crossings have left."""
        if self._cutoffs:
            crossed = [((errors[i] > 0) & (state[i] < _NEAR * self._at(i, t))).any() for i in self._cutoffs]
            crossed = reduce(self._system.comm, crossed, MPI.MAX)
            self._memory["fronts"] = [i for i, flag in zip(self._cutoffs, crossed, strict=True) if flag]

    def loosen(self, state: Floats, t: float, peaks: Floats, slack: Floats) -> bool:
        """Raise the `slack` ahead of the fronts. Returns whether there are any."""
        for i in self._memory["fronts"]:
            cutoff = self._at(i, t)
            size = np.minimum(min(_OF_CUTOFF, _MOST / self._tolerance) * cutoff, _OF_PEAK * peaks[i])
            np.maximum(slack[i], size, out=slack[i], where=state[i] < _NEAR * cutoff)
        return bool(self._memory["fronts"])
