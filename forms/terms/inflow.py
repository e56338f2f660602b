"""What the given fluxes through the boundary bring to a species."""

from typing import Any

import sympy as sp
import ufl

from ecofem.models.symbols import Expr

from ..boundary import Boundary
from ..fields import Fields
from ..term import Action, NonlocalTerm
from ..variables import Supplied


class Inflow(NonlocalTerm):
    is_transport = True

    @staticmethod
    def form(g: Any, v: Any, ds: ufl.Measure) -> ufl.Form:
        """`g` is the inward flux. For a Robin condition, that is its rate times the density outside."""
        return g * v * ds

    def __init__(self, fields: Fields, i: int, boundary: Boundary) -> None:
        super().__init__(fields, i)
        self._boundary = boundary

    def value(self, action: Action) -> Expr:
        time = self.fields.scalar(action.args[1] if self._boundary.inflow_varies else 0)
        return self.fields.weak_field(Supplied(self._boundary.inflow, time))

    def by_parameter(self, action: Action, parameter: Expr) -> Expr:
        if not sp.Tuple(*(flux for _, flux in self._boundary.fluxes)).has(parameter):
            return sp.S.Zero
        time = self.fields.scalar(action.args[1])
        return self.fields.weak_field(Supplied(lambda t, out: self._boundary.inflow(t, out, parameter), time))
