"""A case with its coefficients frozen, so that a uniform state can be an equilibrium."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp

from ecofem.core.arrays import Floats, format_point
from ecofem.core.errors import InputError, listing
from ecofem.core.parallel import reduce
from ecofem.forms.system import System
from ecofem.forms.terms.term import NonlocalTerm
from ecofem.models.equilibria.dispersion import Movement
from ecofem.models.equilibria.kinetics import Kinetics
from ecofem.models.integrals import VaryingIntegral
from ecofem.models.model import Model
from ecofem.models.series import TimeSeries
from ecofem.models.symbols import COORDINATES, Expr, Given, Place, T


class Frozen:
    """Time is 0, the place is the habitat's centre, and each map has its mean."""

    def __init__(self, system: System) -> None:
        self._system, space = system, system.space
        for one in (one for one in system.model.species if one.reaction.has(VaryingIntegral)):
            cause = "stability cannot analyse an integral over the habitat, but run, converge, sweep and control can"
            raise InputError(cause, ("species", one.name, "reaction"))
        self.dimension = space.dimension
        self.centre = self._means(space.nodes.points.T)
        maps = dict(system.data.at_nodes.maps) | {symbol: system.values(symbol) for symbol in system.data.stored}
        self._values: dict[Expr, Any] = {**system.data.values, T: 0.0}
        self._values |= dict(zip(COORDINATES, np.pad(self.centre, (0, 3 - space.dimension)), strict=True))
        for symbol, values in maps.items():
            (mean,) = self._means([values(0.0) if callable(values) else values])
            self._values[symbol] = TimeSeries(np.array([0.0, 1.0]), np.full(2, mean)) if callable(values) else mean
        self.typical = self._means(system.state.values)

    def _means(self, rows: Any) -> Floats:
        space = self._system.space
        return np.asarray(reduce(space.comm, [row @ space.weights for row in rows]) / space.measure)

    def values(self, model: Model) -> dict[Expr, Any]:
        return self._values | dict(model.values)

    def kinetics(self, model: Model) -> Kinetics:
        return Kinetics(self._system.data.with_series(model), self.values(model), self.typical)

    def movement(self, model: Model, state: Floats) -> Movement:
        """The Fourier symbols of the system's terms about `state`, with the coefficients of `model`."""
        model = self._system.data.with_series(model)
        value_of = (self.values(model) | dict(zip(model.densities, state, strict=True))).__getitem__
        terms = (term for some in self._system.terms for term in some if isinstance(term, NonlocalTerm))
        return Movement(len(state), self.dimension, [one for term in terms for one in term.fourier(model, value_of)])

    def notes(self) -> Iterator[str]:
        model = self._system.model
        used = {
            f"the {key[2]} of {key[1]}": expr
            for one in model.species
            for key, expr in one.expressions()
            if key[2] not in ("initial", "boundary")
        }
        used = {name: e for name, e in model.parameters.items() if sp.Tuple(*used.values()).has(*e.free_symbols)} | used
        if names := [name for name, expr in used.items() if expr.has(T, Given)]:
            yield f"What varies in time was frozen at {model.calendar.words(0)}: {listing(names)}."
        if names := [name for name, expr in used.items() if expr.has(Place)]:
            place = f"the habitat's centre {format_point(self.centre)}, with each map at its mean"
            yield f"What varies in place was frozen at {place}: {listing(names)}."
        if model.events:
            yield "This holds between events, which were left out."
        open_edges = [
            one.name
            for one in model.species
            if one.boundary
            or (one.fractional and one.fractional.operator == "riesz" and one.fractional.edge == "absorbing")
        ]
        if open_edges and self.dimension:
            yield f"This holds away from the edge: the boundary conditions of {listing(open_edges)} were left out."
