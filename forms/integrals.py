"""The operators behind `total` and `mean`."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.parallel import reduce
from ecofem.models.integrals import MEAN, TOTAL
from ecofem.models.symbols import Expr

from .quadrature import Quadrature
from .space import Space


class IntegralOperator(Protocol):
    """`(K e)(x) = integral of k(x, y) e(y) dy`. `transposed` names the operator of `k(y, x)`."""

    @property
    def transposed(self) -> Expr: ...

    def __call__(self, load: Floats, out: Floats) -> None:
        """Set `out` to its values at the nodes. `load` holds the integral of `e` times each node's basis function."""


@dataclass(frozen=True)
class Total:
    """The kernel is the constant `factor`."""

    space: Space
    factor: float
    transposed: Expr

    def __call__(self, load: Floats, out: Floats) -> None:
        out[:] = self.factor * reduce(self.space.comm, load.sum())


def integral_operators(space: Space) -> dict[Expr, IntegralOperator]:
    return {TOTAL: Total(space, 1.0, TOTAL), MEAN: Total(space, 1 / space.measure, MEAN)}


class IntegralMap:
    """An operator applied once, to the nodal values `integrand`."""

    def __init__(self, space: Space, operator: IntegralOperator, integrand: Floats) -> None:
        self._values = np.empty(space.nodes.count)
        operator(integrand * space.weights, self._values)

    def at_nodes(self) -> Floats:
        return self._values

    def in_cells(self, quadrature: Quadrature) -> Floats:
        return np.asarray(quadrature.interpolate(self._values)[0])
