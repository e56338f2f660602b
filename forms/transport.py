"""Diffusion, drift and loss through the boundary, as a linear operator on the nodes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol

from mpi4py import MPI

import numpy as np
import sympy as sp

from ecofem.meshes.data import Floats
from ecofem.meshes.parallel import reduce
from ecofem.models.errors import InputError
from ecofem.models.model import Species
from ecofem.models.symbols import Expr, Place, T

from . import weak_forms
from .boundary import Boundary
from .data import Data
from .space import Space
from .sparse import Sparse, Stencil

# "adjoint" is the transpose of all transport, in the inner product of the mass, without its boundary data.
type Part = Literal["all", "drift", "diffusion", "adjoint"]


class Operator(Protocol):
    """A linear map from nodal values to their rate of change, which is zero at held nodes."""

    symmetric: bool
    varies: bool
    # With a stencil the compiled passes apply the operator themselves. Without one it is a `Nonlocal`.
    stencil: Stencil | None
    # Whether its round-off at a node is relative to the densities around there, and not to the largest anywhere.
    resolves_tails: bool

    @property
    def radius(self) -> float:
        """A bound on the size of its eigenvalues."""

    @property
    def outflow(self) -> float:
        """The largest rate at which a node loses its density."""

    @property
    def monotone(self) -> bool:
        """Whether its flow keeps densities non-negative."""

    def update(self, t: float) -> None:
        """Bring the coefficients to time `t`."""


class Nonlocal(Operator, Protocol):
    """An operator that couples every node to every other, and is never assembled."""

    # Whether `invert` is exact, and not only a preconditioner.
    exact: bool

    def apply(self, x: Floats, out: Floats) -> None: ...

    def invert(self, shift: float, values: Floats) -> None:
        """Multiply `values` by the inverse of `I - shift L`."""


@dataclass(frozen=True)
class Transport:
    """`scale` times `operator`. The scale does not vary in place, so species can share an operator."""

    scale: Expr
    operator: Operator

    @property
    def varies(self) -> bool:
        return self.operator.varies or bool(self.scale.has(T))


@dataclass(frozen=True)
class Motion:
    """What a local operator is made from. Equal motions give equal operators."""

    diffusion: Expr
    velocity: tuple[Expr, ...] = ()
    rates: tuple[tuple[str, Expr], ...] = ()
    held: tuple[str, ...] = ()
    transposed: bool = False

    @classmethod
    def of(cls, species: Species, boundary: Boundary, dimension: int, part: Part) -> "Motion":
        if species.velocity and len(species.velocity) != dimension:
            cause = f"needs {dimension} component(s), one for each axis of the mesh, not {len(species.velocity)}"
            raise InputError(cause, ("species", species.name, "velocity"))
        drifts = part != "diffusion" and any(component != 0 for component in species.velocity)
        return cls(
            diffusion=sp.S.Zero if part == "drift" else species.diffusion,
            velocity=species.velocity if drifts else (),
            rates=() if part == "drift" else boundary.rates,
            held=tuple(name for name, _ in boundary.values),
            transposed=drifts and part == "adjoint",
        )

    def factored(self, number: Callable[[Expr], float]) -> tuple[Expr, "Motion"]:
        """A scale that does not vary in place, and the motion that it multiplies."""
        scale, shape = self.diffusion.as_independent(Place, as_Add=False)
        if self.velocity or self.rates or number(scale) < 0:
            return sp.S.One, self
        return scale, Motion(shape, held=self.held)

    @property
    def varies(self) -> bool:
        return bool(sp.Tuple(self.diffusion, *self.velocity, *(rate for _, rate in self.rates)).has(T))


class LocalOperator:
    """The operator of a motion, assembled once, or once for each time if the motion varies."""

    def __init__(self, space: Space, data: Data, motion: Motion, boundary: Boundary, name: str, positive: bool) -> None:
        self._space, self._data, self._motion, self._boundary = space, data, motion, boundary
        self._key, self._positive = ("species", name), positive
        self.symmetric, self.varies, self.resolves_tails = not motion.velocity, motion.varies, True
        self.stencil: Stencil | None = Stencil(space.pattern)
        self._stencil = self.stencil
        self._time: float | None = None
        self.update(0.0)

    @property
    def radius(self) -> float:
        return self._stencil.radius

    @property
    def outflow(self) -> float:
        return self._stencil.outflow

    @property
    def monotone(self) -> bool:
        return self._space.lumped_p1 and (self._positive or not self.symmetric or not self._wrong_signs)

    @cached_property
    def _wrong_signs(self) -> bool:
        matrix = self._stencil.matrix
        wrong = (matrix.off < 1e-11 * matrix.diagonal[self._space.pattern.rows]).any()
        return bool(reduce(self._space.comm, wrong, MPI.MAX))

    def update(self, t: float) -> None:
        if self._time is not None and (t == self._time or not self.varies):
            return
        self._time = t
        matrix = self._diffusion(t) if self._motion.diffusion.has(T) else self._steady_diffusion
        if self._space.lumped_p1 and (self._motion.velocity or self._positive):
            matrix = self._fitted(-matrix.off, self._edge_drift(t))
        elif self._motion.velocity:
            matrix += self._galerkin_drift(t)
        for loss in self._boundary.losses(t) if self._motion.rates else ():
            matrix += loss
        factors = -1 / self._space.scaling
        factors[self._boundary.held] = 0
        self._stencil.fill(self._space.pattern.scaled_rows(matrix, factors))

    @cached_property
    def _steady_diffusion(self) -> Sparse:
        return self._diffusion(0.0)

    def _diffusion(self, t: float) -> Sparse:
        coefficient = self._motion.diffusion
        if coefficient == 1:
            return self._space.stiffness
        sites = self._data.in_cells if coefficient.has(Place) else self._data.at_nodes
        values = sites.require(sites.evaluate(coefficient, t), (*self._key, "diffusion"), t, lowest=0)
        if not coefficient.has(Place):
            return self._space.stiffness * reduce(self._space.comm, values.max(initial=0), MPI.MAX)
        return self._assemble_diffusion([values])

    def _assembler(self, count: int, form: Callable[..., object]) -> Callable[[list[Floats]], Sparse]:
        """Assembles a form of `count` coefficients from their values at the quadrature points."""
        quadrature = self._space.quadrature
        coefficients = [quadrature.function() for _ in range(count)]
        assemble = self._space.matrix_assembler(form(coefficients, quadrature.dx))

        def with_values(values: list[Floats]) -> Sparse:
            for coefficient, value in zip(coefficients, values, strict=True):
                quadrature.fill(coefficient, value)
            return assemble()

        return with_values

    @cached_property
    def _assemble_diffusion(self) -> Callable[[list[Floats]], Sparse]:
        return self._assembler(1, lambda D, dx: self._space.diffusion_form(D[0], dx))

    @cached_property
    def _assemble_drift(self) -> Callable[[list[Floats]], Sparse]:
        return self._assembler(
            self._space.dimension, lambda v, dx: weak_forms.drift(self._space.V, v, dx, self._motion.transposed)
        )

    def _velocity(self, t: float, at_nodes: bool) -> list[Floats]:
        sites = self._data.at_nodes if at_nodes else self._data.in_cells
        return [sites.require(sites.evaluate(v, t), (*self._key, "velocity"), t) for v in self._motion.velocity]

    def _galerkin_drift(self, t: float) -> Sparse:
        return self._assemble_drift(self._velocity(t, at_nodes=False))

    def _edge_drift(self, t: float) -> Floats:
        """The flow along each edge, from its row's node to its column's, for a unit density."""
        pattern = self._space.pattern
        flow, rows = np.zeros(len(pattern.columns)), pattern.rows
        for axis, component in enumerate(self._velocity(t, at_nodes=True)):
            v = pattern.halo.extended(component)
            flow += self._space.edge_moments[axis] * (v[rows] + v[pattern.columns]) / 2
        return flow

    def _fitted(self, conductance: Floats, flow: Floats) -> Sparse:
        """Scharfetter and Gummel's flux on each edge: central where diffusion dominates, upwind where drift does.

        No entry off the diagonal is positive, and what leaves one node enters another.
        """
        with np.errstate(all="ignore"):
            conductance = np.maximum(conductance, 0) + 0.0
            peclet = np.abs(flow) / conductance
            against = np.where(peclet > 1e-14, np.abs(flow) / np.expm1(peclet), conductance)
        leaving, entering = against + np.maximum(flow, 0), against - np.minimum(flow, 0)
        return Sparse(self._space.pattern.row_sums(leaving), -(leaving if self._motion.transposed else entering))
