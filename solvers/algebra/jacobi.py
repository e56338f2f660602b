"""Jacobi sweeps for a shifted system that is close to its diagonal.

Each sweep is one compiled pass. It adds and multiplies only, so it cannot make a density negative or seed an
empty node, and it is repeated until every node is accurate relative to its own density.
"""

import math

from mpi4py import MPI

import numpy as np

from ecofem.codegen.native import BORDER, EVERYWHERE, INTERIOR, address, native
from ecofem.core.arrays import Floats
from ecofem.forms.sparse import Stencil

from .settings import FLOOR, Settings


class JacobiSolver:
    def __init__(self, stencil: Stencil, settings: Settings) -> None:
        self._stencil, self._settings = stencil, settings
        self._comm, self._halo = stencil.pattern.nodes.comm, stencil.pattern.halo
        self._spare, self._found = np.zeros(stencil.pattern.nodes.count), np.zeros(3)
        self._fixed_addresses = address(stencil.halo_values), address(self._found)
        self._count = 2

    def contraction(self, shift: float, lowest_weight: float) -> float:
        """A bound on the factor by which a sweep shrinks the error."""
        reach = shift * self._stencil.reach
        return reach / (lowest_weight + min(reach, shift * self._stencil.outflow)) if lowest_weight > 0 else math.inf

    def solve(
        self, x: Floats, b: Floats, start: Floats, weight: Floats | None, shift: float, contraction: float
    ) -> None:
        contraction = max(contraction, 1e-16)
        # The error that is left is at most the last change times contraction / (1 - contraction).
        tolerance = self._settings.tolerance * (1 - contraction) / contraction
        most = math.ceil(math.log(self._settings.tolerance * FLOOR) / math.log(contraction))
        # Start so that as many sweeps as last time end in `x`.
        odd = self._count % 2 and not np.may_share_memory(start, x)
        source, targets = start, (x, self._spare) if odd else (self._spare, x)
        for count in range(1, most + 1):
            target = targets[(count - 1) % 2]
            excess, highest, deepest = self._sweep(source, target, b, weight, shift, tolerance)
            source = target
            # Where values of both signs meet, round-off is as small as a change gets.
            if excess <= tolerance * FLOOR * highest + 1e-15 * deepest:
                break
        if source is not x:
            x[:] = source
        self._count = count
        self._settings.counts["linear_solves"] += 1
        self._settings.counts["linear_iterations"] += count
        self._settings.methods.add("sweeps")

    def _sweep(
        self, x: Floats, out: Floats, b: Floats, weight: Floats | None, shift: float, tolerance: float
    ) -> list[float]:
        halo, found = self._fixed_addresses
        self._found[:] = 0
        arguments = (
            address(b),
            None if weight is None else address(weight),
            address(x),
            halo,
            address(out),
            shift,
            tolerance,
            found,
        )
        sweep, stencil = native().sweep, self._stencil
        if self._comm.size == 1:
            sweep(stencil.address, EVERYWHERE, *arguments)
        else:
            self._halo.begin(x, stencil.halo_values)
            sweep(stencil.address, INTERIOR, *arguments)
            self._halo.end(x, stencil.halo_values)
            sweep(stencil.address, BORDER, *arguments)
            self._comm.Allreduce(MPI.IN_PLACE, self._found, MPI.MAX)
        return self._found.tolist()
