"""The discrete system `M du/dt = transport(u) + reactions(u)`: all that a scheme sees of a case."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import cast

from mpi4py import MPI

import numpy as np
import sympy as sp

from ecofem.meshes.data import Floats
from ecofem.meshes.parallel import together
from ecofem.models.evaluation import evaluate
from ecofem.models.model import Model
from ecofem.models.symbols import Expr, Field, Given, Moment, T

from .boundary import Boundary
from .correction import added_by_dropping
from .data import Data
from .kernels import NodalKernel, Row
from .limiter import Limiter
from .mass import ConsistentMass, LumpedMass, Mass
from .native import address, native
from .sites import Sites
from .space import Space
from .sparse import Stencil
from .transport import LocalOperator, Motion, Operator, Part, Transport, WrongSigns
from .variables import Applied, Scalar, Supplied, Term, Variable

# A fractional power of a local operator needs solvers, so whoever builds a system supplies it.
type Power = Callable[["System", int, Operator, float], Operator]


class System:
    """`state` holds the densities, and `now` the value of each time or step that formulas use."""

    def __init__(self, model: Model, space: Space, data: Data, spectral: Power, positive: bool = False) -> None:
        self.model, self.space, self.data, self.comm = model, space, data, space.comm
        self._spectral, self._positive = spectral, positive
        with together(self.comm):
            native()
        self.mass: Mass = LumpedMass(self) if space.lumped else ConsistentMass(self)
        self.now: dict[Expr, float] = {T: 0.0}
        # What a user should know about how transport was discretised.
        self.notes: list[str] = []
        self.terms: dict[Expr, Applied | Supplied] = {}
        self._rows: dict[Expr, Row] = {}
        self._mapped: dict[tuple[Expr, Sites], Variable] = {}
        self._operators: dict[object, Operator] = {}
        self._limiters: dict[int, Limiter] = {}
        self._numbers = itertools.count()
        self.state = self._register(Variable(model.densities, space.nodes.count))
        given = sorted(sp.Tuple(*model.parameters.values()).atoms(Given), key=str)
        self._register(Variable(given, space.nodes.count))
        self.refresh(0.0)
        self.boundaries = [Boundary(space, data.at_nodes, species) for species in model.species]
        self.transports = [self.transport(i) for i in range(len(model.species))]

    def variable(self, rows: int | None = None) -> Variable:
        """New nodal fields, one for each species by default."""
        return self._register(Variable(self._symbols(rows), self.space.nodes.count))

    def weights(self, rows: int) -> Variable:
        """New fields at the sites of the mass."""
        return self._register(Variable(self._symbols(rows), len(self.mass.sites), nodal=self.space.lumped))

    def moment(self) -> Expr:
        """A new symbol for a number in `now`."""
        symbol = Moment(f"@m{next(self._numbers):04}", real=True)
        self.now[symbol] = 0.0
        return symbol

    def _symbols(self, rows: int | None) -> list[Expr]:
        count = len(self.model.species) if rows is None else rows
        return [Field(f"@f{next(self._numbers):04}", real=True) for _ in range(count)]

    def _register(self, variable: Variable) -> Variable:
        self._rows.update({symbol: (variable, i) for i, symbol in enumerate(variable.symbols)})
        return variable

    def row(self, symbol: Expr) -> Row:
        return self._rows[symbol]

    def values(self, symbol: Expr) -> Floats:
        variable, i = self._rows[symbol]
        return variable.values[i]

    def scalar(self, expr: Expr) -> Scalar:
        return Scalar(expr, self.data.values, self.now)

    def number(self, expr: Expr, t: float = 0.0) -> float:
        """The value at time `t` of an expression that does not vary in place."""
        return float(evaluate(expr, lambda symbol: t if symbol == T else self.data.values[symbol]))

    def mapped(self, expr: Expr, sites: Sites) -> Variable:
        """The values of an expression of place, computed once."""
        if (expr, sites) not in self._mapped:
            self._mapped[expr, sites] = variable = Variable([expr], 0, nodal=sites is self.data.at_nodes)
            variable.bind(sites.evaluate(expr)[None, :])
        return self._mapped[expr, sites]

    def nodal(self, formulas: Mapping[Expr, Expr]) -> NodalKernel:
        return NodalKernel(self, formulas)

    def transport(self, i: int, part: Part = "all") -> Transport | None:
        """How species i moves, or None if it does not."""
        species, boundary = self.model.species[i], self.boundaries[i]
        if not self.space.dimension:
            return None
        motion = Motion.of(species, boundary, self.space.dimension, part)
        if motion.diffusion == 0 and not motion.velocity and not motion.rates:
            return None
        if species.fractional and (species.fractional.operator == "riesz" or species.fractional.order < 2):
            return self._fractional(i, motion)
        scale, motion = motion.factored(self.number)
        return Transport(scale, self._local(i, motion, "limited" if self._positive else "kept"))

    def _shared[V: Operator](self, key: object, build: Callable[[], V]) -> V:
        if key not in self._operators:
            self._operators[key] = build()
        return cast(V, self._operators[key])

    def _local(self, i: int, motion: Motion, wrong_signs: WrongSigns) -> Operator:
        species, boundary = self.model.species[i], self.boundaries[i]
        # Which facets a condition has depends on the other conditions of the species.
        names = tuple(one.name for one in species.boundary) if motion.held or motion.rates else ()
        build = partial(LocalOperator, self.space, self.data, motion, boundary, species.name, wrong_signs)
        operator = self._shared((motion, names, wrong_signs), build)
        if not operator.limited or motion.transposed:
            return operator
        # Limits follow one species' density, so no other can share the operator.
        if any(operator in limiter.operators for j, limiter in self._limiters.items() if j != i):
            operator = self._shared((motion, i), build)
        if operator not in (own := self._limiters.setdefault(i, Limiter(self.space)).operators):
            own.append(operator)
        return operator

    def _fractional(self, i: int, motion: Motion) -> Transport:
        from .riesz import RieszOperator, require_fit

        species = self.model.species[i]
        fractional = require_fit(species, self.space)
        if fractional.operator == "riesz":
            return Transport(species.diffusion, self._shared(fractional, lambda: RieszOperator(self.space, fractional)))
        # A power needs a matrix that stays as it is, so no limiter can serve it.
        local = self._local(i, Motion(sp.S.One, held=motion.held), "dropped" if self._positive else "kept")
        if self._positive:
            self._note_dropped(i, "Its spectral diffusion cannot be limited node by node", "leave `positive` out")
        return Transport(
            species.diffusion,
            self._shared((local, fractional), lambda: self._spectral(self, i, local, fractional.order)),
        )

    def _note_dropped(self, i: int, cause: str, remedy: str) -> None:
        if (added := added_by_dropping(self.space)) > 0.01:
            note = (
                f"space.positive adds about {added:.0%} to the diffusion of {self.model.names[i]} on this mesh. "
                f"{cause}, so all edges that couple with the wrong sign were dropped. To avoid that, {remedy}."
            )
            self.notes += [note] * (note not in self.notes)

    def refresh(self, t: float) -> None:
        """Give the stored fields their values for the step from `t`."""
        self._start = t
        for symbol, stored in self.data.stored.items():
            stored.read(t, self.values(symbol))

    def applied(self, operator: Operator, argument: Expr, t: Expr) -> Expr:
        """The term for `operator` at time `t`, applied to the field `argument`."""
        return self._term(Applied(operator, argument, self.scalar(t)))

    def inflow(self, i: int, t: Expr, part: Part = "all") -> Expr:
        """What the given fluxes through the boundary add to the rate of species i."""
        boundary = self.boundaries[i]
        if not boundary.fluxes or part in ("drift", "adjoint"):
            return sp.S.Zero
        return self._term(Supplied(boundary.inflow, self.scalar(t if boundary.inflow_varies else 0)))

    def moving(self, i: int, argument: Expr, t: Expr, part: Part = "all") -> Expr:
        """The rate at which transport changes species i, if its density is the field `argument`."""
        transport = self.transport(i, part)
        inflow = self.inflow(i, t, part)
        if transport is None:
            return inflow
        return transport.scale.xreplace({T: t}) * self.applied(transport.operator, argument, t) + inflow

    def _term(self, meaning: Applied | Supplied) -> Expr:
        symbol = Term(f"@t{next(self._numbers):04}", real=True)
        self.terms[symbol] = meaning
        return symbol

    def at(self, expr: Expr, densities: Sequence[Expr], t: Expr) -> Expr:
        """An expression of the model, with these densities and this time."""
        return expr.xreplace({**dict(zip(self.model.densities, densities, strict=True)), T: t})

    def radius(self, t: float) -> float:
        """A bound on the eigenvalues of all transport."""
        return max((self.radius_of(transport, t) for transport in self.transports if transport), default=0.0)

    def radius_of(self, transport: Transport, t: float) -> float:
        transport.operator.update(t)
        return abs(self.number(transport.scale, t)) * transport.operator.radius * self.mass_spread

    @cached_property
    def mass_spread(self) -> float:
        """A bound on the inverse of the mass matrix over its diagonal, from one element (Wathen, 1987)."""
        if self.space.lumped:
            return 1.0
        points, weights = self.space.quadrature.rule
        basis = self.space.V.ufl_element().basix_element.tabulate(0, points)[0, :, :, 0]
        mass = basis.T @ (weights[:, None] * basis)
        return float(1 / np.linalg.eigvals(mass / np.diag(mass)[:, None]).real.min())

    @property
    def monotone(self) -> bool:
        """Whether transport keeps densities non-negative."""
        return self.space.lumped and all(t is None or t.operator.monotone for t in self.transports)

    @property
    def limited(self) -> bool:
        """Whether `keep_positive` may change the transport between two attempts at a step."""
        return bool(self._limiters)

    def keep_positive[V](self, attempt: Callable[[], V], result: Variable, floor: float = 0.0) -> V:
        """Call `attempt`, which fills `result`, until no limiter can keep a density there from being negative.

        A density counts as negative below `-floor` times the largest of its species.
        """
        if not self._limiters:
            return attempt()
        trials = [
            limiter.trials(self.state.values[i], partial(self.values, result.symbols[i]), self._start, floor)
            for i, limiter in self._limiters.items()
        ]
        while sum(next(one, False) for one in trials):
            value = attempt()
        for i in (i for i, limiter in self._limiters.items() if limiter.dropped):
            self._note_dropped(i, "In some steps no local limit kept it non-negative", "use a smaller time.step")
        return value

    def extremes(self, values: Floats, found: Floats) -> Floats:
        """Over all ranks, each row's maximum and minus its minimum. Further entries of `found` get their maximum."""
        native().extremes(len(values), self.space.nodes.count, address(values), address(found))
        if self.comm.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, found, MPI.MAX)
        return found

    def local_size(self, values: Floats, out: Floats) -> None:
        """The magnitude against which the error at each node is measured: the largest around it."""
        if self._neighbours is None:
            np.abs(values, out=out)
        else:
            self._neighbours.local_size(values, out)

    @cached_property
    def _neighbours(self) -> Stencil | None:
        if not self.space.dimension:
            return None
        for operator in self._operators.values():
            if operator.stencil is not None:
                return operator.stencil
        stencil = Stencil(self.space.pattern)
        stencil.fill(stencil.matrix)
        return stencil
