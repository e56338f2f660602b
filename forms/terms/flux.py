"""A movement that is given by its flux. All that a term offers is derived here from that one formula."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
import sympy as sp
import ufl

from ecofem.core.arrays import Floats, Ints
from ecofem.core.parallel import reduce
from ecofem.models.equilibria.dispersion import Spread
from ecofem.models.evaluation import evaluate
from ecofem.models.fluxes import Slope
from ecofem.models.model import Model
from ecofem.models.symbols import Expr

from ..fields import Fields
from ..sparse import Sparse
from ..variables import Supplied
from .term import Action, NonlocalTerm


class FluxTerm(NonlocalTerm):
    """The flux of species i that has the key `key`. It is integrated by quadrature, with lumped mass too."""

    @staticmethod
    def form(flux: Any, v: Any, dx: ufl.Measure) -> ufl.Form:
        return ufl.dot(flux, ufl.grad(v)) * dx

    def __init__(self, fields: Fields, i: int, key: str, dirichlet: Ints) -> None:
        super().__init__(fields, i)
        self._key, self._space, self._axes = key, fields.space, range(fields.space.dimension)
        self._flux = self._components(fields.model)
        used = sp.Tuple(*self._flux).free_symbols
        self.reads = tuple(j for j, u in enumerate(fields.model.densities) if used & {u, *self._slopes(u)})
        # What turns a row of the weak form into a rate. It is zero at held nodes.
        self._rows = 1 / self._space.scaling
        self._rows[dirichlet] = 0

    def _slopes(self, u: Expr) -> list[Expr]:
        return [Slope.of(u, axis) for axis in self._axes]

    def _components(self, model: Model) -> list[Expr]:
        absent = {Slope.of(u, axis): 0 for u in model.densities for axis in range(len(self._axes), 3)}
        return [one.xreplace(absent) for one in model.species[self.i].fluxes[self._key][: len(self._axes)]]

    def _linearised(self, model: Model, n: int) -> list[Expr]:
        """A small change `w` of the n-th species that it reads has the flux `a w + B grad w`: `a`, then `B`."""
        flux, u = self._components(model), model.densities[self.reads[n]]
        return [*(one.diff(u) for one in flux), *(one.diff(slope) for one in flux for slope in self._slopes(u))]

    def _fill(self, coefficients: Sequence[Any], formulas: Sequence[Expr], action: Action, t: float) -> None:
        """Set coefficients of a form to the values of formulas at the quadrature points."""
        known: dict[Expr, Floats] = {}
        quadrature = self._space.quadrature
        for j, field in zip(self.reads, action.args[2:], strict=True):
            u = self.fields.model.densities[j]
            known |= dict(zip([u, *self._slopes(u)], quadrature.interpolate(self.fields.values(field)), strict=True))
        for coefficient, formula in zip(coefficients, formulas, strict=True):
            quadrature.fill(coefficient, self.fields.data.in_cells.evaluate(formula, t, known.__getitem__))

    @cached_property
    def _load(self) -> tuple[list[Any], Callable[[], Floats]]:
        space = self._space
        flux = [space.quadrature.function() for _ in self._axes]
        return flux, space.vector_assembler(
            self.form(ufl.as_vector(flux), ufl.TestFunction(space.V), space.quadrature.dx)
        )

    def _divergence(self, flux: Sequence[Expr], action: Action) -> Expr:
        def fill(t: float, out: Floats) -> None:
            self._fill(self._load[0], flux, action, t)
            np.multiply(self._load[1](), self._rows, out=out)

        return self.fields.weak_field(Supplied(fill, self.fields.scalar(action.args[1]), action.args[2:]))

    def value(self, action: Action) -> Expr:
        return self._divergence(self._flux, action)

    def by_parameter(self, action: Action, parameter: Expr) -> Expr:
        return self._divergence([one.diff(parameter) for one in self._flux], action)

    @cached_property
    def _matrices(self) -> tuple[list[Any], list[Callable[[], Sparse]]]:
        """The coefficients `a` and `B`, and what assembles the linearised form and its adjoint."""
        space, d = self._space, len(self._axes)
        coefficients = [space.quadrature.function() for _ in range(d + d * d)]
        a, B = ufl.as_vector(coefficients[:d]), ufl.as_matrix([coefficients[d * (n + 1) :][:d] for n in self._axes])
        w, v = ufl.TrialFunction(space.V), ufl.TestFunction(space.V)
        forms = (self.form(a * one + B * ufl.grad(one), other, space.quadrature.dx) for one, other in ((w, v), (v, w)))
        return coefficients, [space.matrix_assembler(form, whole=True) for form in forms]

    def derivative(self, action: Action, n: int, transposed: bool = False) -> tuple[Expr, Any]:
        formulas = self._linearised(self.fields.model, n)

        def assemble(t: float) -> Sparse:
            self._fill(self._matrices[0], formulas, action, t)
            return self._matrices[1][transposed]()

        dirichlet, free = self._rows == 0, np.ones(len(self._rows))
        rows, columns = (1 / self._space.scaling, 1.0 * ~dirichlet) if transposed else (self._rows, free)
        return sp.S.One, AssembledOperator(self._space.whole_pattern, assemble, rows, columns, action.args[2:])

    def fourier(self, model: Model, value_of: Callable[[Expr], Any]) -> list[Spread]:
        d, found = len(self._axes), []
        for n, j in enumerate(self.reads):
            values = [
                evaluate(one, lambda s: 0.0 if isinstance(s, Slope) else value_of(s))
                for one in self._linearised(model, n)
            ]
            found.append(Spread(self.i, j, -np.reshape(values[d:], (d, d)), np.array(values[:d], dtype=float)))
        return found


class AssembledOperator:
    """A matrix that depends on the fields `reads`. `update` assembles it, and scales its `rows` and `columns`."""

    varies, stencil = True, None

    def __init__(
        self, pattern: Any, assemble: Callable[[float], Sparse], rows: Floats, columns: Floats, reads: Any
    ) -> None:
        self.pattern, self._assemble, self._rows, self._columns, self.reads = pattern, assemble, rows, columns, reads

    def update(self, t: float) -> None:
        pattern, matrix = self.pattern, self.pattern.scaled_rows(self._assemble(t), self._rows)
        self.matrix = Sparse(
            matrix.diagonal * self._columns, matrix.off * pattern.halo.extended(self._columns)[pattern.columns]
        )
        sums = np.abs(self.matrix.diagonal) + pattern.row_sums(np.abs(self.matrix.off))
        self.radius = reduce(pattern.nodes.comm, sums.max(initial=0), MPI.MAX)

    def apply(self, x: Floats, out: Floats) -> None:
        around = self.pattern.halo.extended(x)[self.pattern.columns]
        out[:] = self.matrix.diagonal * x + self.pattern.row_sums(self.matrix.off * around)
