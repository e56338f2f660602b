"""The two ways to take a formula's weak form: at the nodes, or by quadrature."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

from ecofem.meshes.data import Floats
from ecofem.models.symbols import Expr

from . import weak_forms
from .kernels import GalerkinKernel, NodalKernel
from .sites import Sites
from .sparse import Sparse

if TYPE_CHECKING:
    from .system import System


class Mass(Protocol):
    @property
    def sites(self) -> Sites:
        """Where reactions and weights are evaluated."""

    @property
    def site_weights(self) -> Floats:
        """What integrates values at the sites."""

    def kernel(self, formulas: Mapping[Expr, Expr]) -> Callable[[], None]:
        """Sets each nodal field to its formula's weak form over `Space.scaling`, and each weight to its values."""

    def matrix(self, weight: Floats | None) -> Sparse:
        """The mass matrix with a weight at each site."""


class LumpedMass:
    def __init__(self, system: "System") -> None:
        self._system, self._space = system, system.space

    @property
    def sites(self) -> Sites:
        return self._system.data.at_nodes

    @property
    def site_weights(self) -> Floats:
        return self._space.weights

    def kernel(self, formulas: Mapping[Expr, Expr]) -> Callable[[], None]:
        return NodalKernel(self._system, formulas)

    def matrix(self, weight: Floats | None) -> Sparse:
        return Sparse(self._space.weights * (1 if weight is None else weight))


class ConsistentMass:
    def __init__(self, system: "System") -> None:
        self._system, self._space = system, system.space

    @property
    def sites(self) -> Sites:
        return self._system.data.in_cells

    @property
    def site_weights(self) -> Floats:
        return self._space.quadrature.weights

    def kernel(self, formulas: Mapping[Expr, Expr]) -> Callable[[], None]:
        return GalerkinKernel(self._system, formulas)

    def matrix(self, weight: Floats | None) -> Sparse:
        if weight is None:
            return self._space.mass_matrix
        coefficient, assemble = self._weighted
        self._space.quadrature.fill(coefficient, weight)
        return assemble()

    @cached_property
    def _weighted(self) -> tuple[Any, Callable[[], Sparse]]:
        space = self._space
        coefficient = space.quadrature.function()
        return coefficient, space.matrix_assembler(weak_forms.mass(space.V, coefficient, space.quadrature.dx))
