"""The error of a field, against an exact solution or against other nodal values."""

from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.parallel import reduce
from ecofem.models.symbols import COORDINATES, Expr

from . import weak_forms
from .jit import compile_form
from .quadrature import Quadrature
from .space import Space
from .system import System


class _Norms:
    """Calls give the largest error at a node, and the squares of the L2 norm and of the full H1 norm."""

    def __init__(self, space: Space, exact: list[Any], dx: Any) -> None:
        self._space, self._forms = space, []
        if space.dimension:
            self._u = space.function()
            forms = (
                weak_forms.squared_error(self._u, exact[0], dx),
                weak_forms.squared_gradient_error(self._u, exact[1:], dx),
            )
            self._forms = [compile_form(form, space.comm) for form in forms]

    def _measure(self, field: Floats, nodal_error: Floats) -> tuple[float, float, float]:
        comm = self._space.comm
        largest = reduce(comm, np.abs(nodal_error).max(initial=0), MPI.MAX)
        if not self._forms:
            return largest, largest**2, largest**2
        self._space.function(field, self._u)
        l2, gradient = reduce(comm, [dolfinx.fem.assemble_scalar(form) for form in self._forms]).tolist()
        return largest, l2, l2 + gradient


class NodalNorms(_Norms):
    """The norms of the finite-element function with given nodal values."""

    def __init__(self, space: Space) -> None:
        super().__init__(space, [0] * (1 + space.dimension), space.dimension and space.dx)

    def __call__(self, error: Floats) -> tuple[float, float, float]:
        return self._measure(error, error)


class ExactNorms(_Norms):
    """The norms of each species' error, with a quadrature of well above the elements' order."""

    def __init__(self, system: System) -> None:
        self._system, space = system, system.space
        self._exact: list[list[Expr]] = [
            [exact, *(exact.diff(x) for x in COORDINATES[: space.dimension])]
            for exact in (species.exact for species in system.model.species)
            if exact is not None
        ]
        self._coefficients, dx = [], None
        if space.dimension:
            self._quadrature = Quadrature(space.habitat, space.V, space.nodes, 2 * space.degree + 4)
            self._sites, dx = system.data.at(self._quadrature), self._quadrature.dx
            self._coefficients = [self._quadrature.function() for _ in self._exact[0]]
        super().__init__(space, self._coefficients, dx)

    def __call__(self, i: int, t: float) -> tuple[float, float, float]:
        for coefficient, expr in zip(self._coefficients, self._exact[i], strict=False):
            self._quadrature.fill(coefficient, self._sites.evaluate(expr, t))
        values = self._system.state.values[i]
        return self._measure(values, values - self._system.data.at_nodes.evaluate(self._exact[i][0], t))
