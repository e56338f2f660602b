"""The reactions as a function of one parameter, and their equilibria as a problem for continuation."""

import copy
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import qr

from ecofem.configs.case import Case
from ecofem.configs.equations import build_model, parameters_of
from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError
from ecofem.models.equilibria.dispersion import Movement
from ecofem.models.equilibria.kinetics import Kinetics, Totals
from ecofem.models.equilibria.rounding import Formulas
from ecofem.models.evaluation import evaluate
from ecofem.models.integrals import FixedIntegral, holds, integrals_in
from ecofem.models.symbols import Constant, Expr, Place
from ecofem.solvers.algebra.continuation import Node

from .frozen import Frozen

# No step of a branch covers more than one of so many equal parts of the range.
PARTS = 40


class Axis:
    """A coordinate along the parameter that has no units and gives each decade its share, from 0 to `length`.

    It is the logarithm. For a range that holds zero, it turns linear within a millionth of the range from zero.
    """

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high
        self._unit = 1e-6 * (min(abs(low), abs(high)) if low > 0 or high < 0 else high - low)
        self._start = float(np.arcsinh(low / self._unit))
        span = float(np.arcsinh(high / self._unit)) - self._start
        self.length = max(span, 4.0)
        self._rate = span / self.length

    def place(self, value: float) -> float:
        return (float(np.arcsinh(value / self._unit)) - self._start) / self._rate

    def value(self, place: Floats) -> Floats:
        return np.clip(self._unit * np.sinh(self._start + self._rate * place), self.low, self.high)

    def slope(self, value: Floats) -> Floats:
        """That of the value by the place."""
        return self._rate * np.hypot(value, self._unit)


class Family:
    """The frozen model at any value of the parameter `name`. The parameters that are defined by it follow."""

    def __init__(self, case: Case, frozen: Frozen, name: str, axis: Axis) -> None:
        self._case, self._frozen, self.name, self.axis = case, frozen, name, axis
        first, last = self._replaced(axis.low), self._replaced(axis.high)
        self.model, self._reshaped = first.model, first.model.species != last.model.species
        given = parameters_of(first.spec)
        scope = build_model(first.spec, given)[1]
        self._symbol = scope[name]
        self._derived: dict[Expr, Expr] = {}
        for symbol in self.model.values:  # each stands after those that it needs
            if isinstance(text := given[symbol.name], str):
                definition = scope.read(text).xreplace(self._derived)
                self._derived |= {symbol: definition} if definition.has(self._symbol) else {}
        integrals = (one for species in self.model.species for one in integrals_in(species.reaction + species.source))
        if any(
            holds(one, p) for one in integrals if isinstance(one, FixedIntegral) for p in (self._symbol, *self._derived)
        ):
            cause = f"{name} stands in an integral that holds no species, which a scan cannot follow. Take it outside"
            raise InputError(cause, ("stability", "parameter"))
        self._values, self._uniform = frozen.values(self.model), frozen.uniform(self.model)
        self.kinetics = lru_cache(64)(self._kinetics)
        self._slopes: dict[tuple[bool, ...], Formulas] = {}
        # Values that are no round numbers show which totals are conserved all along, and whether they change.
        some, other = (self.kinetics(axis.low + share * (axis.high - axis.low)).totals for share in (0.382, 0.854))
        self._totals = some
        self._same_weights = some.weights.shape != other.weights.shape or _same_span(some, other)

    def _replaced(self, value: float) -> Case:
        return self._case.replace({f"parameters.{self.name}": value})

    def values(self, value: float | Floats) -> dict[Expr, Any]:
        values = self._values | {self._symbol: value}
        return values | {symbol: evaluate(expr, values.__getitem__) for symbol, expr in self._derived.items()}

    def _kinetics(self, value: float) -> Kinetics:
        values, typical = self.values(value), self._frozen.typical.copy()
        for i, one in enumerate(self.model.species):
            if one.initial.has(self._symbol, *self._derived) and not one.initial.has(Place):
                typical[i] = evaluate(one.initial, values.__getitem__)
        return Kinetics(self._uniform, values, typical)

    def batch(self, values: Floats) -> Kinetics:
        """Kinetics for as many states as there are `values`, each with its own."""
        kinetics = copy.copy(self.kinetics(self.axis.low + 0.382 * (self.axis.high - self.axis.low)))
        kinetics.values = self.values(values if len(values) > 1 else values[0])
        return kinetics

    def movement(self, value: float, state: Floats) -> Movement:
        if self._reshaped:  # the parameter is in a setting, such as a fractional order
            return self._frozen.movement(self._replaced(value).model, state)
        values = {symbol: float(v) for symbol, v in self.values(value).items() if isinstance(symbol, Constant)}
        return self._frozen.movement(replace(self.model, values=values), state)

    def totals(self, value: float) -> Totals:
        """Those that are conserved all along the range, with weights that change smoothly with the parameter."""
        if not len(weights := self._totals.weights):
            return self._totals
        kinetics = self.kinetics(value)
        if not self._same_weights and (own := kinetics.totals.weights).shape == weights.shape:
            weights = _like(own, weights)
        return Totals(weights, weights @ kinetics.typical)

    def slopes(self, kinetics: Kinetics, states: Floats) -> Floats:
        """Those of the equations of `kinetics` by the parameter."""
        if kinetics.optional not in self._slopes:
            slopes = [equation.xreplace(self._derived).diff(self._symbol) for equation in kinetics.equations]
            self._slopes[kinetics.optional] = Formulas(slopes)
        return np.nan_to_num(kinetics.at(self._slopes[kinetics.optional], states)[0], posinf=0, neginf=0)


def _like(weights: Floats, pattern: Floats) -> Floats:
    """The combinations of the rows of `weights` that agree with `pattern` in the columns that only one total has."""
    columns = [np.flatnonzero((row != 0) & ((pattern != 0).sum(axis=0) == 1))[0] for row in pattern]
    if not np.linalg.slogdet(weights[:, columns])[0]:
        return pattern
    return np.asarray(pattern[:, columns] @ np.linalg.solve(weights[:, columns], weights))


def _same_span(a: Totals, b: Totals) -> bool:
    return not len(a.weights) or bool(np.allclose(_like(b.weights, a.weights), a.weights, rtol=1e-9, atol=0))


@dataclass(frozen=True)
class _Dense:
    residual: Floats
    matrix: Floats

    @property
    def orientation(self) -> float:
        return float(np.linalg.slogdet(self.matrix)[0])

    def solve(self, right: Floats, last: float) -> Floats:
        try:
            return np.asarray(np.linalg.solve(self.matrix, np.append(right, last)), dtype=float)
        except np.linalg.LinAlgError:
            return np.full(len(self.matrix), np.nan)


class Branch:
    """The equilibria with the same survivors as `state`.

    A point holds the logarithms of their densities and the place on the axis, so no units are left. Each conserved
    total takes the place of an equation that it makes redundant.
    """

    def __init__(self, family: Family, state: Floats, value: float) -> None:
        self.family, self.support = family, np.flatnonzero(state).tolist()
        self.absent = np.flatnonzero(state == 0).tolist()
        totals = family.totals(value)
        self.held = totals.count_among(self.support)
        self._rows, self._totals = self.support, []
        if self.held:
            flows = totals.weights * np.maximum(family.kinetics(value).changes(state[None])[1], 1e-200)
            flows = flows[:, self.support] / (np.abs(flows[:, self.support]).max(axis=1, keepdims=True) + 1e-300)
            self._rows = np.delete(self.support, qr(flows, pivoting=True)[2][: self.held]).tolist()
            self._totals = qr(flows.T, pivoting=True)[2][: self.held].tolist()

    def point(self, state: Floats, value: float) -> Floats:
        return np.append(np.log(state[self.support]), self.family.axis.place(value))

    def value(self, point: Floats) -> float:
        return float(self.family.axis.value(point[-1]))

    def state(self, point: Floats) -> Floats:
        state = np.zeros(len(self.support) + len(self.absent))
        state[self.support] = np.exp(point[:-1])
        return state

    def linearise(self, point: Floats, normal: Floats) -> _Dense:
        family, value, states = self.family, self.value(point), self.state(point)[None]
        kinetics, rows = family.kinetics(value), self._rows
        residuals, slopes, sizes = (part[0] for part in kinetics.gross(states))
        along = family.slopes(kinetics, states)[0] * family.axis.slope(np.array(value))
        table = (np.column_stack([residuals, slopes[:, self.support], along]) / sizes[:, None])[rows]
        if self.held:
            gaps, weights = family.totals(value).linearised(states)
            places = np.clip(point[-1] + np.array([-1e-5, 1e-5]), 0, family.axis.length)
            before, after = (family.totals(v).linearised(states)[0][0] for v in family.axis.value(places).tolist())
            more = np.column_stack([gaps[0], weights[0][:, self.support], (after - before) / np.ptp(places)])
            table = np.vstack([table, more[self._totals]])
        return _Dense(table[:, 0], np.vstack([table[:, 1:], normal]))

    def inner(self, a: Floats, b: Floats) -> float:
        return float(a @ b)

    def speed(self, node: Node) -> float:
        """The share of the range that the parameter covers in a unit of arclength."""
        axis = self.family.axis
        return float(abs(node.tangent[-1]) * axis.slope(axis.value(node.point[-1])) / (axis.high - axis.low))

    def longest_step(self, node: Node) -> float:
        return min(1.5 if abs(node.tangent[-1]) < 1e-3 else 0.4, 1 / (PARTS * self.speed(node) + 1e-9))

    def is_at_rest(self, point: Floats) -> bool:
        """Whether the absent species stay absent."""
        kinetics, state = self.family.kinetics(self.value(point)), self.state(point)
        fed = [i for i in self.absent if not kinetics.optional[i]]
        return not fed or bool((np.abs(kinetics.linearised(state[None])[0][0, fed]) < 1e-9).all())

    def ends(self, nodes: list[Node]) -> bool:
        """It does where the parameter stands still while a density goes to zero or to infinity."""
        still = len(nodes) > 2 and all(abs(node.tangent[-1]) < 1e-9 for node in nodes[-3:])
        gone = np.abs(nodes[-1].point - nodes[0].point)[:-1].max(initial=0) > 200
        return bool(still or gone or not self.is_at_rest(nodes[-1].point))
