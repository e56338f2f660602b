"""Diffusion, drift and loss through the boundary. They are one term, since the upwinding of drift needs diffusion."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
import ufl

from ecofem.models.equilibria.dispersion import Spread
from ecofem.models.evaluation import evaluate
from ecofem.models.model import Model
from ecofem.models.symbols import Absolute, AtMost, Expr, Less, T, Where

from ..fields import Fields
from ..operators.local import Part
from ..operators.store import Operators
from ..term import Action, NonlocalTerm

# The relative change of a parameter in a central difference. It leaves an error of about 1e-10.
_NUDGE = 1e-5


class Transport(NonlocalTerm):
    """The `part` of a species' transport. Fractional diffusion has no weak form; it is a power of this one."""

    is_transport = linear = True

    @staticmethod
    def form(u: Any, v: Any, D: Any, velocity: Any, rate: Any, dx: ufl.Measure, ds: ufl.Measure) -> ufl.Form:
        """`rate` is that of the Robin conditions. At lumped degree 1, drift is this form plus upwinding."""
        return ufl.dot(u * velocity - D * ufl.grad(u), ufl.grad(v)) * dx - rate * u * v * ds

    def __init__(self, fields: Fields, i: int, operators: Operators, part: Part = "all") -> None:
        super().__init__(fields, i)
        self.reads, self.part, self._operators = (i,), part, operators
        self._nudges: dict[Expr, Expr] = {}

    def value(self, action: Action, changes: dict[Expr, Expr] | None = None) -> Expr:
        _, t, density = action.args
        if not (found := self._operators.of(self.i, self.part, changes)):
            return sp.S.Zero
        return found.scale.xreplace({T: t}) * self.fields.applied(found.operator, density, t)

    def derivative(self, action: Action, n: int, transposed: bool = False) -> tuple[Expr, Any]:
        found = self._operators.of(self.i, "adjoint" if transposed else self.part)
        return (found.scale.xreplace({T: action.args[1]}), found.operator) if found else (sp.S.Zero, None)

    def by_parameter(self, action: Action, parameter: Expr) -> Expr:
        """Exact where the parameter only scales the operator. Upwinding is not linear in its coefficients."""
        if not self._operators.depends_on(self.i, self.part, parameter):
            return self.value(action).diff(parameter)
        least = sp.Float(1e-3 * abs(self.fields.data.values[parameter]) or 1e-6)
        nudge = self._nudges.setdefault(parameter, sp.Float(_NUDGE) * (Absolute(parameter) + least))
        back = Where(AtMost(0, parameter) * Less(parameter, nudge), parameter, nudge)  # a rate must not pass zero
        ahead, behind = (self.value(action, {parameter: parameter + change}) for change in (nudge, -back))
        return (ahead - behind) / (nudge + back)

    def fourier(self, model: Model, value_of: Callable[[Expr], Any]) -> list[Spread]:
        species, dimension = model.species[self.i], self.fields.space.dimension
        D = float(evaluate(species.diffusion, value_of)) * (self.part != "drift")
        velocity = [
            evaluate(v, value_of) * (self.part != "diffusion") for v in (species.velocity or [0] * 3)[:dimension]
        ]
        order, kind = (species.fractional.order, species.fractional.operator) if species.fractional else (2.0, "upwind")
        return [Spread(self.i, self.i, D * np.eye(dimension), np.array(velocity, dtype=float), order, kind)]
